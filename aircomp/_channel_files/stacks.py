"""Checked stacks of channel matrices."""

from collections.abc import Iterable

import numpy as np

from aircomp._errors import InputError
from aircomp._model.matrix import MAX_MAGNITUDE, MIN_MAGNITUDE, Complex, check_size, checked_channels, numeric_array

MAX_STORED_ENTRIES = 2**25


def check_entries(count: int) -> None:
    if count > MAX_STORED_ENTRIES:
        raise InputError(f"it has {count} entries, past the size limit of {MAX_STORED_ENTRIES}")


def check_stack(stack: Complex) -> None:
    if stack.size == 0:
        raise InputError(f"the channels are empty: their shape is {stack.shape}")
    check_size(*stack.shape[1:])
    peaks = np.abs(stack).max(axis=1)
    for realization in np.flatnonzero(~((peaks >= MIN_MAGNITUDE) & (peaks <= MAX_MAGNITUDE)).all(axis=1))[:1]:
        _checked(stack[realization], realization)


def _checked(matrix: np.ndarray, realization: int) -> Complex:
    try:
        return checked_channels(matrix)
    except InputError as error:
        raise InputError(f"realization {realization}: {error}") from error


def grouped_by_shape(channels: object) -> list[Complex]:
    """A matrix, a stack or a list of matrices, as one (realizations, antennas, devices) stack for each shape."""
    if isinstance(channels, list | tuple) and channels and numeric_array("the channels", channels[0]).ndim == 2:
        return _grouped(_checked(matrix, realization) for realization, matrix in enumerate(channels))
    array = numeric_array("the channels", channels)
    if array.ndim not in (2, 3):
        raise InputError(f"the channels must be (realizations, antennas, devices), but their shape is {array.shape}")
    check_entries(array.size)
    stack = np.ascontiguousarray(array if array.ndim == 3 else array[None], complex)
    check_stack(stack)
    return [stack]


def _grouped(matrices: Iterable[Complex]) -> list[Complex]:
    groups: dict[tuple[int, ...], list[Complex]] = {}
    entries = 0
    for matrix in matrices:
        check_entries(entries := entries + matrix.size)
        groups.setdefault(matrix.shape, []).append(matrix)
    return [np.stack(group) for group in groups.values()]
