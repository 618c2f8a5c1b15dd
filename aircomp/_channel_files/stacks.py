"""Checked stacks of channel matrices."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from aircomp._errors import InputError
from aircomp._model.matrix import MAX_MAGNITUDE, MIN_MAGNITUDE, Complex, check_size, checked_channels, numeric_array
from aircomp._model.ris import RisChannels, without_empty_ris
from aircomp._problems.arrays import CHANNEL_MATRIX, Arrays
from aircomp._problems.with_ris import checked_ris_instance

MAX_STORED_ENTRIES = 2**25


class Group(NamedTuple):
    """The matrices of one shape."""

    stack: Complex  # (realizations, antennas, devices)
    positions: Sequence[int]  # among all that were given
    further: Mapping[str, Complex] = {}  # the stacks of a RIS

    @property
    def stacks(self) -> dict[str, Complex]:
        return {CHANNEL_MATRIX.name: self.stack, **self.further}


def check_entries(count: int) -> None:
    if count > MAX_STORED_ENTRIES:
        raise InputError(f"it has {count} entries, past the size limit of {MAX_STORED_ENTRIES}")


def check_stack(stack: Complex, allow_blocked: bool, first: int = 0) -> None:
    """`first` is the number of its first realization."""
    if stack.size == 0:
        raise InputError(f"the channels are empty: their shape is {stack.shape}")
    check_size(*stack.shape[1:])
    peaks = np.abs(stack).max(axis=1)
    if allow_blocked:
        peaks[peaks == 0] = 1
    if (faulty := np.flatnonzero(~((peaks >= MIN_MAGNITUDE) & (peaks <= MAX_MAGNITUDE)).all(axis=1))).size:
        _checked(stack[faulty[0]], first + faulty[0], allow_blocked)


def _checked(matrix: np.ndarray, realization: int, allow_blocked: bool) -> Complex:
    try:
        return checked_channels(matrix, allow_blocked)
    except InputError as error:
        raise InputError(f"realization {realization}: {error}") from error


def _groups_with_ris(channels: Sequence[RisChannels], allow_blocked: bool) -> list[Group]:
    groups, entries = defaultdict[tuple[int, ...], dict[int, Arrays]](dict), 0
    for position, given in enumerate(channels):
        try:
            instance = checked_ris_instance(given, allow_blocked)
        except InputError as error:
            raise InputError(f"realization {position}: {error}") from error
        check_entries(entries := entries + sum(array.size for array in instance.values()))
        groups[*given.direct.shape, len(given.from_devices)][position] = instance
    found = []
    for group in groups.values():
        stacks = {name: np.stack([one[name] for one in group.values()]) for name in next(iter(group.values()))}
        found.append(Group(stacks.pop(CHANNEL_MATRIX.name), list(group), stacks))
    return found


def grouped_by_shape(channels: Any, allow_blocked: bool) -> list[Group]:
    """A matrix, a stack or a list of matrices; or the same of `RisChannels`."""
    if isinstance(channels := without_empty_ris(channels), RisChannels):
        return _groups_with_ris([channels] if channels.direct.ndim == 2 else cast(Any, channels), allow_blocked)
    if isinstance(channels, list | tuple):
        channels = list(map(without_empty_ris, channels))
        if with_ris := sum(isinstance(one, RisChannels) for one in channels):
            if with_ris < len(channels):
                raise InputError(
                    f"only {with_ris} of the {len(channels)} channels have a RIS. Use a sweep for each kind"
                )
            return _groups_with_ris(channels, allow_blocked)
    if isinstance(channels, list) and channels and numeric_array("the channels", channels[0]).ndim == 2:
        groups, entries = defaultdict[tuple[int, ...], dict[int, Complex]](dict), 0
        for position, given in enumerate(channels):
            matrix = _checked(given, position, allow_blocked)
            check_entries(entries := entries + matrix.size)
            groups[matrix.shape][position] = matrix
        return [Group(np.stack(list(group.values())), list(group)) for group in groups.values()]
    array = numeric_array("the channels", channels)
    if array.ndim not in (2, 3):
        raise InputError(f"the channels must be (realizations, antennas, devices), but their shape is {array.shape}")
    check_entries(array.size)
    stack = np.ascontiguousarray(array if array.ndim == 3 else array[None], complex)
    check_stack(stack, allow_blocked)
    return [Group(stack, range(len(stack)))]
