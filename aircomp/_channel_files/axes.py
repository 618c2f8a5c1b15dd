"""Which axis of an array counts what."""

import itertools
import math
from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np

from aircomp._channel_files.values import size_text
from aircomp._errors import InputError, unknown

REALIZATIONS, ANTENNAS, DEVICES, COMPLEX, SINGLETON = "realizations", "antennas", "devices", "complex", "1"
STACK_AXES = (REALIZATIONS, ANTENNAS, DEVICES)
CHANNEL_AXES = (*STACK_AXES, COMPLEX)
LEADING = "leading"  # stands for the first name in --axes
_ALIASES = {"realisations": REALIZATIONS, "batch": REALIZATIONS, "cells": REALIZATIONS, "users": DEVICES}

Axes = tuple[str, ...]


def axis_name(word: str, known: Collection[str]) -> str:
    word = word.strip().lower()
    name = _ALIASES.get(word, word + "s" if word + "s" in known else word)
    if name not in known:
        raise unknown("axis", word, known)
    return name


def parse_axes(axes: object) -> Axes | None:
    if axes is None:
        return None
    words = axes.split(",") if isinstance(axes, str) else axes if isinstance(axes, list | tuple) else [axes]
    return tuple(axis_name(str(word), (*CHANNEL_AXES, SINGLETON)) for word in words)


def default_axes(shape: Sequence[int], named: Collection[str | None]) -> Axes:
    """Antennas and devices, unless the containers that hold the array are `named` so."""
    axes = tuple(name for name in (ANTENNAS, DEVICES) if name not in named)
    long = [axis for axis, length in enumerate(shape) if length > 1]
    if len(axes) == 2 and len(shape) > 2 and long and (len(long) != 2 or long[1] - long[0] > 1):
        raise InputError(f"it is a stack of shape {size_text(shape)}, so say what its axes are with --axes")
    return axes


@lru_cache(maxsize=64)  # a cell may hold millions of arrays of one shape
def label_axes(shape: tuple[int, ...], axes: Axes, may_drop_first: bool) -> Axes:
    """A name for every axis. Those of length 1 need not be named, where that leaves one reading."""
    place = f"with the axes {','.join(axes) or 'that are left'}, its shape {size_text(shape)}"
    if len(axes) > len(shape):
        axes = _without_absent(axes, len(shape), may_drop_first)
    if len(axes) > len(shape):
        if len(shape) < 2:
            raise InputError(f"it must be a matrix or a stack of them, but its shape is {size_text(shape)}")
        raise InputError(f"{place} has no axis for one of the names, and which one is not clear")
    readings = {}
    for named in itertools.islice(itertools.combinations(range(len(shape)), len(axes)), 100_000):
        labels = tuple(axes[named.index(axis)] if axis in named else SINGLETON for axis in range(len(shape)))
        pairs = list(zip(shape, labels, strict=True))
        if all({SINGLETON: 1, COMPLEX: 2}.get(label, length) == length for length, label in pairs):
            readings[tuple(label for length, label in pairs if length > 1)] = labels
    if len(readings) > 1:
        raise InputError(f"{place} can be read in several ways. Write 1 for each axis of length 1 that counts nothing")
    if not readings:
        raise InputError(f"{place} does not fit" + ". The axis complex must have length 2" * (COMPLEX in axes))
    return next(iter(readings.values()))


def _without_absent(axes: Axes, count: int, may_drop_first: bool) -> Axes:
    """A single realization needs no axis, where its name stands first or last."""
    axes = tuple(name for name in axes if name != SINGLETON)
    trimmed = axes
    while len(trimmed) > count and trimmed[-1] == REALIZATIONS:
        trimmed = trimmed[:-1]
    while len(trimmed) > count and trimmed[0] == REALIZATIONS and may_drop_first:
        trimmed = trimmed[1:]
    return axes if REALIZATIONS in trimmed and may_drop_first else trimmed


def stack_shape(shape: Sequence[int], labels: Sequence[str | None]) -> tuple[int, ...]:
    return tuple(math.prod(n for n, label in zip(shape, labels, strict=True) if label == name) for name in STACK_AXES)


def as_stack(array: np.ndarray, labels: Axes) -> np.ndarray:
    """(realizations, antennas, devices). Axes of one name are merged, the last running fastest."""
    order = [axis for name in (COMPLEX, *STACK_AXES, SINGLETON) for axis, label in enumerate(labels) if label == name]
    parts = array.transpose(order).reshape(-1, *stack_shape(array.shape, labels))
    return from_parts(*parts) if COMPLEX in labels else parts[0]


def from_parts(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(real) or np.iscomplexobj(imag):
        raise InputError("these cannot be a real and an imaginary part, since one is complex")
    array = real.astype(complex)
    array.imag = imag
    return array
