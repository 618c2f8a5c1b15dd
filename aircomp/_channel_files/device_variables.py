"""Weights, powers or variances from a variable of the channel file: one vector, or one for each realization."""

from pathlib import Path

import numpy as np

from aircomp._channel_files.axes import DEVICES, REALIZATIONS, Axes
from aircomp._channel_files.loader import Reading
from aircomp._channel_files.opening import blamed_on, opened
from aircomp._channel_files.values import size_text
from aircomp._channel_files.variable_path import Selection, first_route
from aircomp._channel_files.variables import choose
from aircomp._channel_files.vectors import Dense, dense, in_order, orders_that_fit, with_axes
from aircomp._errors import InputError
from aircomp._problems.device_values import PerRealization

_AXES = (REALIZATIONS, DEVICES)
_EACH = "one vector for each realization"


def read_device_variable(path: Path, text: str, channels: Reading) -> tuple[object, str]:
    """The values, and how they were read. They are cut and skipped as the channels were."""
    if not channels.variable:
        raise InputError(f"{path} is a text file, which has no variable {text!r}")
    with opened(path, text) as contents, blamed_on(str(path)):
        name, named = with_axes(contents, text, _AXES)
        chosen = choose(contents, name, _AXES)
        with blamed_on(f"{path}, variable {chosen.name}"):
            values, account = _values(chosen.selection, chosen.name, named, channels)
    return (PerRealization(f"variable:{name.lstrip('/')}", values) if account == _EACH else values), account


def _values(selection: Selection, name: str, named: Axes | None, channels: Reading) -> tuple[object, str]:
    count, devices = len(channels.channels), channels.channels[0].shape[1]
    route, first = first_route(selection)
    if route and route[0].axis in (None, REALIZATIONS) and first.size > 1:
        vectors = [dense(route[0].member(index)).array for index in range(route[0].length)]
        return (_cut(vectors, channels) if len(vectors) == channels.stored_shape[0] else vectors), _EACH
    values = dense(selection)
    if values.array.size == devices and values.array.ndim < 2:
        return values.array.ravel(), "one value for each device"
    if values.array.size == 1:
        return values.array.item(), "one value for all devices"
    if values.array.shape == channels.stored_shape[1:]:
        return _cut([values.array] * channels.stored_shape[0], channels), _EACH
    if (matrix := _matrix(values, channels.stored_shape, name, named)) is not None:
        return _cut(list(matrix), channels), _EACH
    if (matrix := _matrix(values, (count, devices), name, named)) is not None:
        return matrix, _EACH
    raise InputError(
        f"its shape is {size_text(values.array.shape)}, but there are {devices} devices and {count} realizations"
    )


def _matrix(values: Dense, shape: tuple[int, int], name: str, named: Axes | None) -> np.ndarray | None:
    lengths = dict(zip(_AXES, shape, strict=True))
    if len(orders := orders_that_fit(values, lengths, named)) > 1:
        spellings = " or ".join(repr(f"{name}({','.join(order)})") for order in orders)
        raise InputError(f"its shape is {size_text(shape)}, so either axis could count the devices. Write {spellings}")
    return in_order(values, orders[0], lengths) if orders else None


def _cut(vectors: list[np.ndarray], channels: Reading) -> list[np.ndarray]:
    """Only a vector as long as the pool is cut, so that a wrong length is still found."""
    pool, picked = channels.stored_shape[1], []
    for (source, first), matrix in zip(channels.sources, channels.channels, strict=True):
        is_pool = vectors[source].shape == (pool,) and channels.call.devices is not None
        picked.append(vectors[source][first : first + matrix.shape[1]] if is_pool else np.atleast_1d(vectors[source]))
    return picked
