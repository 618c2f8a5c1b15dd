"""Variables that hold vectors, such as weights or beamformers: loaded whole, and told apart by their lengths."""

import itertools
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from aircomp._channel_files.axes import COMPLEX, LEADING, Axes, axis_name, from_parts
from aircomp._channel_files.stacks import check_entries
from aircomp._channel_files.values import LOGICAL, NUMBERS, Contents, Value, size_text
from aircomp._channel_files.variable_path import Selection, first_route, is_name, select_path
from aircomp._errors import InputError


class Dense(NamedTuple):
    """An array without its axes of length 1."""

    array: np.ndarray
    axes: tuple[str | None, ...]  # what each is known to count
    outer: int  # how many of them were containers


def with_axes(contents: Contents, text: str, known: Collection[str]) -> tuple[str, Axes | None]:
    """`w(devices,realizations)` as `w` and the names of its axes."""
    if (match := re.fullmatch(r"(.+)\(([^()]*)\)", text)) and text not in contents.variables:
        words, holder = [word.strip() for word in match[2].split(",")], select_path(contents.variables, match[1], known)
        is_struct = holder is not None and first_route(holder)[1].fields
        if all(map(is_name, words)) and not is_struct:
            return match[1], tuple(axis_name(word, known) for word in words)
    return text, None


def dense(selection: Selection) -> Dense:
    entries = 0

    def load(part: Selection) -> Dense:
        nonlocal entries
        if isinstance(part, Value):
            if part.kind not in (NUMBERS, LOGICAL):
                raise InputError(f"it must hold numbers, not {part.kind}")
            check_entries(entries := entries + part.size)
            array = (part.load() if part.size else np.empty(part.shape)).reshape(part.long_axes)
            return Dense(array, (None,) * array.ndim, 0)
        members = [load(part.member(index)) for index in range(part.length)]
        first, arrays = members[0], [member.array for member in members]
        for number, array in enumerate(arrays, 1):
            if array.shape != first.array.shape:
                shapes = f"{size_text(first.array.shape)} and {size_text(array.shape)}"
                raise InputError(f"its elements 1 and {number} differ in shape: {shapes}")
        if part.axis == COMPLEX and part.length == 2:
            return first._replace(array=from_parts(*arrays))
        if part.length == 1:
            return first
        return Dense(np.stack(arrays), (None if part.axis == LEADING else part.axis, *first.axes), first.outer + 1)

    return load(selection)


def orders_that_fit(values: Dense, lengths: Mapping[str, int], named: Axes | None) -> list[Axes]:
    """The last of `lengths` counts a vector's entries, so it is no container's axis if it can be an array's."""
    long, entries = [name for name, length in lengths.items() if length != 1], list(lengths)[-1]
    inner = [name for name in named or () if lengths.get(name, 1) != 1]
    orders = [
        order
        for order in itertools.permutations(long)
        if tuple(lengths[name] for name in order) == values.array.shape
        and all(known in (None, name) for known, name in zip(values.axes, order, strict=True))
        and [name for name in order if name in inner] == inner
    ]
    return [order for order in orders if entries not in order[: values.outer]] or orders


def in_order(values: Dense, order: Axes, lengths: Mapping[str, int]) -> np.ndarray:
    return values.array.transpose([order.index(name) for name in lengths if name in order]).reshape(*lengths.values())
