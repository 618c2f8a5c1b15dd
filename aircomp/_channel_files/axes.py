"""Which axis of an array counts what."""

import itertools
import math

import numpy as np

from aircomp._errors import InputError, unknown
from aircomp._model.matrix import check_size

_ORDER = ("realizations", "antennas", "devices")
_ALIASES = {"realisations": "realizations", "batch": "realizations", "cells": "realizations", "users": "devices"}
_SINGLETON = "1"


def parse_axes(axes: object) -> tuple[str, ...] | None:
    if axes is None:
        return None
    words = axes.split(",") if isinstance(axes, str) else axes if isinstance(axes, list | tuple) else [axes]
    names = []
    for word in (str(word).strip().lower() for word in words):
        name = _ALIASES.get(word, word + "s" if word + "s" in _ORDER else word)
        if name not in (*_ORDER, _SINGLETON):
            raise unknown("axis", word, (*_ORDER, _SINGLETON))
        names.append(name)
    if names.count("antennas") != 1 or names.count("devices") != 1:
        raise InputError(f"axes must name antennas and devices once each, not {axes!r}")
    return tuple(names)


def label_axes(shape: tuple[int, ...], axes: tuple[str, ...] | None) -> tuple[str, ...]:
    """A name for every axis. Those of length 1 need not be named, where that leaves one reading."""
    size = "×".join(map(str, shape)) or "a scalar"
    if 0 in shape:
        raise InputError(f"it is empty: its shape is {size}")
    if len(shape) < 2:
        raise InputError(f"it must be a matrix or a stack of them, but its shape is {size}")
    if axes is None:
        long = [axis for axis, length in enumerate(shape) if length > 1]
        if len(shape) > 2 and long and (len(long) != 2 or long[1] - long[0] > 1):
            raise InputError(
                f"it is a stack of shape {size}, so say what its axes are with --axes: "
                "antennas,devices,realizations is usual for MATLAB, and realizations,antennas,devices for Sionna"
            )
        axes = _ORDER[1:]
    if len(shape) == 2:
        axes = tuple(name for name in axes if name in _ORDER[1:])
    readings = {}
    for named in itertools.islice(itertools.combinations(range(len(shape)), len(axes)), 100_000):
        labels = tuple(axes[named.index(axis)] if axis in named else _SINGLETON for axis in range(len(shape)))
        if all(length == 1 for length, label in zip(shape, labels, strict=True) if label == _SINGLETON):
            readings[_stack_shape(shape, labels)] = labels
    if len(readings) != 1:
        problem = "can be read in several ways. Write 1 for each axis of length 1 that counts nothing"
        raise InputError(f"with the axes {','.join(axes)}, its shape {size} {problem if readings else 'does not fit'}")
    ((stack_shape, labels),) = readings.items()
    check_size(*stack_shape[1:])
    return labels


def _stack_shape(shape: tuple[int, ...], labels: tuple[str, ...]) -> tuple[int, ...]:
    return tuple(math.prod(n for n, label in zip(shape, labels, strict=True) if label == name) for name in _ORDER)


def as_stack(array: np.ndarray, labels: tuple[str, ...]) -> np.ndarray:
    """(realizations, antennas, devices). Of several axes of realizations, the last runs fastest."""
    moved = np.moveaxis(array, (labels.index("antennas"), labels.index("devices")), (-2, -1))
    return np.ascontiguousarray(moved.reshape(_stack_shape(array.shape, labels)), complex)
