"""Load the arrays of a layout, and join them along the axes that their containers count."""

import itertools
from collections.abc import Sequence

import numpy as np

from aircomp._channel_files.axes import COMPLEX, REALIZATIONS, STACK_AXES, as_stack, from_parts, stack_shape
from aircomp._channel_files.layout import Layout
from aircomp._channel_files.stacks import check_entries
from aircomp._channel_files.values import Value, size_text
from aircomp._channel_files.variable_path import Selection
from aircomp._errors import InputError
from aircomp._model.matrix import check_size, numeric_array


class Gathering:
    def __init__(self, layout: Layout, group_size: int | None) -> None:
        """A pool that is to be cut into groups may have any number of devices."""
        self._layout, self._group_size, self._entries = layout, group_size, 0

    def stacks(self) -> list[np.ndarray]:
        """Each is (realizations, antennas, devices), and there is another wherever the shape changes."""
        self._check_size(self._layout.shape)
        return self._stacks(self._layout.selection, 0)

    def _check_size(self, shape: Sequence[int]) -> None:
        check_size(shape[1], self._group_size or shape[2])

    def _stacks(self, selection: Selection, depth: int) -> list[np.ndarray]:
        if isinstance(selection, Value):
            self._entries += selection.size
            check_entries(self._entries)
            labels = self._layout.labels(selection)
            if depth != len(self._layout.route) and set(self._layout.outer[depth:]) != {REALIZATIONS}:
                raise InputError("it is an array, where the first element is a container")
            self._check_size(stack_shape(selection.shape, labels))
            return [as_stack(numeric_array("it", selection.load()).reshape(selection.shape), labels)]
        if depth == len(self._layout.route):
            raise InputError("it is a container, where the first element is an array")
        axis, parts = self._layout.axis_of(selection), []
        for index in range(selection.length):
            try:
                parts.append(self._stacks(selection.member(index), depth + 1))
            except InputError as error:
                raise InputError(f"element {index + 1}: {error}") from error
        if axis == REALIZATIONS:
            return _in_runs([stack for part in parts for stack in part])
        if len(counts := {sum(map(len, part)) for part in parts}) > 1:
            raise InputError(f"its elements differ in the number of realizations, from {min(counts)} to {max(counts)}")
        if any(len(part) > 1 for part in parts):
            parts = [[matrix[None] for stack in part for matrix in stack] for part in parts]
        return _in_runs([_joined(stacks, axis) for stacks in zip(*parts, strict=True)])


def _in_runs(stacks: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [np.concatenate(list(run)) for _, run in itertools.groupby(stacks, lambda stack: stack.shape[1:])]


def _joined(stacks: Sequence[np.ndarray], axis: str) -> np.ndarray:
    kept = [name != axis for name in STACK_AXES]
    for number, stack in enumerate(stacks, 1):
        if np.not_equal(stack.shape, stacks[0].shape)[kept].any():
            raise InputError(
                f"elements 1 and {number} do not fit together: as antennas × devices they are "
                f"{size_text(stacks[0].shape[1:])} and {size_text(stack.shape[1:])}"
            )
    return from_parts(*stacks) if axis == COMPLEX else np.concatenate(stacks, STACK_AXES.index(axis))
