"""Settle what every axis of a variable counts before anything is loaded, or refuse to guess. Then load it so."""

import contextlib
import itertools
from collections.abc import Sequence

import numpy as np

from aircomp._channel_files.axes import (
    ANTENNAS,
    COMPLEX,
    DEVICES,
    LEADING,
    REALIZATIONS,
    SINGLETON,
    STACK_AXES,
    Axes,
    as_stack,
    default_axes,
    from_parts,
    label_axes,
    stack_shape,
)
from aircomp._channel_files.names import MAGNITUDE, PHASE, counted_by, each_says, pattern_of, polar_advice
from aircomp._channel_files.stacks import check_entries
from aircomp._channel_files.values import BLOCKS, CELL, NUMBERS, STRUCT, Call, Contents, Doubt, Value, size_text
from aircomp._channel_files.variable_path import Gathered, Selection, arrays_of, first_route
from aircomp._channel_files.variables import Chosen
from aircomp._errors import InputError
from aircomp._model.matrix import check_size, numeric_array

_SAMPLED_ARRAYS = 16


class Layout:
    def __init__(self, selection: Selection, axes: Axes | None, leading: str | None, drops_axes: bool) -> None:
        """`axes` are those of the arrays, and `leading` is what a list of variables or a text file's blocks count."""
        self.selection, self.axes, self.leading, self.drops_axes = selection, axes, leading, drops_axes
        self.route, self.first = first_route(selection)
        self.outer, self._entries = tuple(map(self.axis_of, self.route)), 0

    def axis_of(self, gathered: Gathered) -> str:
        return (self.leading if gathered.axis == LEADING else gathered.axis) or REALIZATIONS

    def labels(self, array: Value) -> Axes:
        if array.size == 0 and array.shape:
            raise InputError(f"it is empty: its shape is {size_text(array.shape)}")
        if array.kind != NUMBERS:
            _ = array.fields  # which refuses a struct that is past the size limit
            raise InputError(f"it must hold numbers, not {array.kind}")
        axes = default_axes(array.shape, self.outer) if self.axes is None else self.axes
        return label_axes(array.shape, axes, may_drop_first=not self.drops_axes or REALIZATIONS in self.outer)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the stack, if all arrays are like the first."""
        lengths = (*(gathered.length for gathered in self.route), *self.first.shape)
        return stack_shape(lengths, (*self.outer, *self.labels(self.first)))

    def sample_shapes(self) -> set[tuple[int, ...]]:
        """Of the first arrays, each as a stack."""
        arrays = itertools.islice(arrays_of(self.selection), _SAMPLED_ARRAYS)
        return {stack_shape(array.shape, self.labels(array)) for array in arrays}

    def stacks(self, group_size: int | None) -> list[np.ndarray]:
        """One for each run of matrices of one shape. A pool that is to be cut into groups may be of any size."""
        check_size(self.shape[1], group_size or self.shape[2])
        return self._stacks(self.selection, 0, group_size)

    def _stacks(self, selection: Selection, depth: int, group_size: int | None) -> list[np.ndarray]:
        if isinstance(selection, Value):
            self._entries += selection.size
            check_entries(self._entries)
            labels = self.labels(selection)
            if depth != len(self.route) and set(self.outer[depth:]) != {REALIZATIONS}:
                raise InputError("it is an array, where the first element is a container")
            _, antennas, devices = stack_shape(selection.shape, labels)
            check_size(antennas, group_size or devices)
            return [as_stack(numeric_array("it", selection.load()).reshape(selection.shape), labels)]
        if depth == len(self.route):
            raise InputError("it is a container, where the first element is an array")
        axis, parts = self.axis_of(selection), []
        for index in range(selection.length):
            try:
                parts.append(self._stacks(selection.member(index), depth + 1, group_size))
            except InputError as error:
                raise InputError(f"element {index + 1}: {error}") from error
        if axis == REALIZATIONS:
            return _in_runs([stack for part in parts for stack in part])
        if len(counts := {sum(map(len, part)) for part in parts}) > 1:
            raise InputError(f"its elements differ in the number of realizations, from {min(counts)} to {max(counts)}")
        if any(len(part) > 1 for part in parts):
            parts = [[matrix[None] for stack in part for matrix in stack] for part in parts]
        return _in_runs([_joined(stacks, axis) for stacks in zip(*parts, strict=True)])

    def __str__(self) -> str:
        outer = [
            f"{gathered.length} {_elements(gathered)} as {'real and imaginary part' if axis == COMPLEX else axis}"
            for gathered, axis in zip(self.route, self.outer, strict=True)
        ]
        inner = f"{size_text(self.first.shape)} with axes {','.join(self.labels(self.first))}"
        return ", each ".join([*outer, inner])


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


def _elements(gathered: Gathered) -> str:
    kind = gathered.container.kind if gathered.container else "variable"
    return kind if kind == BLOCKS else f"{kind}s"


def layout_of(contents: Contents, chosen: Chosen, axes: Axes | None) -> Layout:
    route, first = first_route(chosen.selection)
    saved = route[0].container if route else None
    if saved and route[0].axis is None and saved.kind == CELL and not saved.reads_as_cell:
        raise InputError(f"{saved.size} arrays were saved in it, one after another, so say what they count")
    if axes is None and first.doubt and all(one.axis != LEADING for one in route[bool(chosen.possible_parts) :]):
        raise first.doubt
    if first.doubt and first.unfolded and axes and not route:
        unfolded, called = first.unfolded
        if len(axes) == len(called) and all(one in (None, axis) for one, axis in zip(called, axes, strict=True)):
            chosen = chosen._replace(selection=unfolded)
        elif len(axes) == len(called) or {ANTENNAS, DEVICES} <= {*called}:
            raise first.doubt
    layout = _two_arrays(contents, chosen, axes) if chosen.possible_parts else _plain(contents, chosen.selection, axes)
    _check_unnamed_containers(layout, chosen.name)
    _check_names(layout)
    return layout


def _plain(contents: Contents, selection: Selection, axes: Axes | None) -> Layout:
    route = first_route(selection)[0]
    if axes and route and route[0].axis == axes[0] == COMPLEX:
        axes = axes[1:]
    listed, leading = next((gathered for gathered in route if gathered.axis == LEADING), None), None
    if listed:
        if not axes or (leading := axes[0]) == SINGLETON:
            raise InputError(f"say what its {listed.length} {_elements(listed)} count, as the first of --axes")
        if contents.blocks_count not in (None, leading):
            raise InputError(f"by their titles its blocks are {contents.blocks_count}, which must be first in --axes")
        axes = axes[1:]
    layout = Layout(selection, axes, leading, contents.drops_axes)
    try:
        layout.labels(layout.first)
    except InputError as error:
        if listed:
            error.args = (f"the first of --axes names its {listed.length} {_elements(listed)}. Then {error}",)
        raise
    return layout


def _two_arrays(contents: Contents, chosen: Chosen, axes: Axes | None) -> Layout:
    """Two real arrays are the parts of one complex array, unless --axes has a name to spare for them."""
    assert isinstance(listed := chosen.selection, Gathered)
    first, second = chosen.possible_parts
    as_list = None
    if not contents.chosen:  # in a text file, the name to spare is for its blocks
        with contextlib.suppress(InputError):
            as_list = _plain(contents, listed, axes)
    is_series = pattern_of(first) == pattern_of(second)
    if as_list and (is_series or as_list.leading == COMPLEX):
        return as_list
    try:
        as_parts = _plain(contents, listed._replace(axis=COMPLEX), axes)
    except InputError:
        if as_list:
            return as_list
        raise
    _refuse_polar(chosen, as_parts)
    if as_list and axes and len(axes) > len(as_parts.first.shape) and as_list.leading != ANTENNAS:
        raise Doubt(
            f"these may be a real and an imaginary part, or two {as_list.leading}",
            Call(axes=",".join([COMPLEX, *as_parts.labels(as_parts.first)])),
            Call(f"{{{chosen.name}}}", ",".join(axes)),
        )
    return as_parts


def _refuse_polar(chosen: Chosen, layout: Layout) -> None:
    assert isinstance(layout.selection, Gathered)
    is_named = any(each_says(chosen.possible_parts[0], chosen.possible_parts[1], PHASE, MAGNITUDE))
    arrays = [first_route(layout.selection.member(index))[1] for index in range(2)]
    if is_named or (arrays[1].kind == NUMBERS and _look_polar(*(np.ravel(array.load()) for array in arrays))):
        as_parts = [] if is_named else [Call(axes=",".join([COMPLEX, *layout.labels(layout.first)]))]
        raise Doubt(polar_advice(*chosen.possible_parts), *as_parts)


def _look_polar(magnitudes: np.ndarray, phases: np.ndarray) -> bool:
    """Values of one sign, beside values that fill a turn and keep within it."""
    if len(phases) < 8 or not ((magnitudes >= 0).all() or (magnitudes < 0).all()):
        return False
    low, high = float(phases.min()), float(phases.max())
    turns = [turn for turn in (2 * np.pi, 360) if high - low > 0.6 * turn]
    return any(max(-low, high) <= 0.501 * turn or (low >= 0 and high <= 1.001 * turn) for turn in turns)


def _check_unnamed_containers(layout: Layout, name: str) -> None:
    """One of them counts realizations, where nothing speaks against that."""
    unnamed = [gathered.container for gathered in layout.route if gathered.axis is None and gathered.container]
    if not unnamed:
        return
    if len(unnamed) > 1:
        raise InputError("it has containers within containers, so say what each counts")
    container, axes = unnamed[0], layout.axes
    question = f"so say what the elements of its {size_text(container.shape)} {container.kind} count"
    if not container.reads_as_cell:
        raise InputError(f"it is a struct array, {question}")
    if container.element(0).kind == STRUCT and counted_by(name.rpartition(".")[0]) == DEVICES:
        raise InputError(f"its name speaks of devices, {question}")
    if axes is not None and not {ANTENNAS, DEVICES} <= {*axes, *layout.outer}:
        raise InputError(f"the axes lack antennas or devices, {question}")
    if axes and axes[0] == DEVICES and len(axes) > len(layout.first.shape):
        raise InputError(f"its arrays have fewer axes than are named, {question}")
    if DEVICES not in layout.outer and all(len(array.long_axes) < 2 for array in arrays_of(layout.selection)):
        raise InputError(f"it holds vectors, which may be devices, {question}")


def _check_names(layout: Layout) -> None:
    labels = zip(layout.labels(layout.first), layout.first.shape, strict=True)
    long_labels = [label for label, length in labels if length > 1]
    if (*layout.outer, *long_labels).count(COMPLEX) > 1:
        raise InputError("only one axis can be complex")
    for gathered, axis in zip(layout.route, layout.outer, strict=True):
        if axis == COMPLEX and gathered.length != 2:
            raise InputError(f"the axis complex must have length 2, not {gathered.length}")
        # Its name twice merges two axes. But --axes may be naming the container once more.
        is_merged = gathered.axis in (ANTENNAS, DEVICES) and gathered.axis in long_labels
        if is_merged and len([name for name in layout.axes or () if name != SINGLETON]) > len(long_labels):
            raise InputError(f"both the path and --axes name the {axis}. --axes is for the arrays inside")
