"""Weights or powers from a variable of the channel file: one vector, or one for each realization."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aircomp._channel_files.loader import Reading, read_variable
from aircomp._errors import InputError
from aircomp._problems.device_values import PerRealization

_WITH_AXES = re.compile(r"(.+)\((.*)\)")
_ORDERS = ("realizations,devices", "devices,realizations")


class DeviceVariable(NamedTuple):
    name: str
    order: str | None  # one of _ORDERS, if the user named the axes

    @classmethod
    def parse(cls, text: str) -> "DeviceVariable":
        if not (match := _WITH_AXES.fullmatch(text)):
            return cls(text.lstrip("/"), None)
        if (order := match[2].replace(" ", "")) not in _ORDERS:
            raise InputError(f"the axes in {text!r} must be {' or '.join(_ORDERS)}")
        return cls(match[1].lstrip("/"), order)

    def read(self, path: Path, channels: Reading) -> tuple[object, str]:
        """The values, and how they were read."""
        values, count = read_variable(path, self.name), len(channels.channels)
        if not isinstance(values, list):
            devices = channels.channels[0].shape[1]
            if values.size == devices and devices in (values.shape or (1,)):
                return values.ravel(), "one value for each device"
            if values.size == 1:
                return values.item(), "one value for all devices"
            values = self._by_realization(path, values, count, devices)
        return PerRealization(f"variable:{self.name}", values), "one vector for each realization"

    def _by_realization(self, path: Path, values: np.ndarray, count: int, devices: int) -> np.ndarray:
        long = tuple(length for length in values.shape if length != 1)
        shapes = dict(zip(_ORDERS, ((count, devices), (devices, count)), strict=True))
        fitting = [
            order
            for order, shape in shapes.items()
            if long == tuple(length for length in shape if length != 1) and self.order in (None, order)
        ]
        place = f"{path}, variable {self.name}: its shape is {'×'.join(map(str, values.shape)) or 'a scalar'}"
        if not fitting:
            raise InputError(f"{place}, but there are {devices} devices and {count} realizations")
        if len(fitting) > 1 and len(long) > 1:
            raise InputError(
                f"{place}, so either axis could count the devices. "
                f"Write {' or '.join(repr(f'{self.name}({order})') for order in _ORDERS)}"
            )
        matrix = values.reshape(shapes[fitting[0]])
        return matrix if fitting[0] == _ORDERS[0] else matrix.T
