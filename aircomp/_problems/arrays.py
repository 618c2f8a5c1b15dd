"""Instances and designs are records of named arrays. A problem declares which, and the layers above ask it."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from aircomp._errors import InputError
from aircomp._model.matrix import Complex, numeric_array

Arrays = Mapping[str, np.ndarray]  # by name


class NamedArray(NamedTuple):
    name: str  # in a record, and in the dictionaries of users' functions
    axes: tuple[str, ...]  # what each counts. An array of a design has one
    dtype: type = complex  # or float, or bool
    stored_as: str = ""  # in rows, if not under its name

    @property
    def column(self) -> str:
        return self.stored_as or self.name


CHANNEL_MATRIX = NamedArray("channels", ("antennas", "devices"))  # every instance has it
BEAMFORMER = NamedArray("beamformer", ("antennas",))  # and every design has this
TRANSMIT_SCALARS = NamedArray("transmit_scalars", ("devices",), stored_as="transmit")
SERVED = NamedArray("served", ("devices",), bool, stored_as="served_mask")
PHASES = NamedArray("phases", ("elements",))


class Design(NamedTuple):
    arrays: Arrays  # its beamformer is at the scale at which it is used
    objective: float

    @property
    def beamformer(self) -> Complex:
        return self.arrays["beamformer"]


def axis_lengths(declared: Iterable[NamedArray], arrays: Arrays) -> dict[str, int]:
    """Refuses arrays whose shapes do not fit together."""
    lengths: dict[str, int] = {}
    for name, axes, *_ in declared:
        shape = arrays[name].shape
        if len(shape) != len(axes) or shape != tuple(map(lengths.setdefault, axes, shape)):
            wanted = ", ".join(f"{lengths[axis]} {axis}" if axis in lengths else axis for axis in axes)
            raise InputError(f"{name} must have the shape ({wanted}), not {shape}")
    return lengths


def are_equal(first: Arrays, second: Arrays) -> bool:
    return first.keys() == second.keys() and all(np.array_equal(first[name], second[name]) for name in first)


def checked_array(declared: NamedArray, values: object) -> np.ndarray:
    array = numeric_array(declared.name, values)
    if not np.isfinite(array).all():
        raise InputError(f"{declared.name} has NaN or infinite entries")
    if declared.dtype is not complex and array.dtype.kind == "c":
        raise InputError(f"{declared.name} must be real, not complex")
    return np.array(array, declared.dtype, order="C")
