"""Settle what every axis of a variable counts before anything is loaded, or refuse to guess."""

import contextlib
import itertools
from dataclasses import dataclass, field

import numpy as np

from aircomp._channel_files.axes import (
    ANTENNAS,
    COMPLEX,
    DEVICES,
    REALIZATIONS,
    SINGLETON,
    Axes,
    default_axes,
    label_axes,
    stack_shape,
)
from aircomp._channel_files.names import counted_by, differences, names_magnitude, names_phase, pattern_of
from aircomp._channel_files.polar import look_polar, polar_advice
from aircomp._channel_files.values import BLOCKS, NUMBERS, STRUCT, Call, Contents, Doubt, Value, size_text
from aircomp._channel_files.variable_path import (
    LEADING,
    Gathered,
    Selection,
    arrays_of,
    check_projected_size,
    first_route,
)
from aircomp._channel_files.variables import Chosen
from aircomp._errors import InputError

_SAMPLED_ARRAYS = 16


@dataclass
class Layout:
    selection: Selection
    axes: Axes | None  # of the arrays, without their containers
    leading: str | None  # what a list of variables or a text file's blocks count
    drops_axes: bool
    _labels: dict[tuple[int, ...], Axes] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.route, self.first = first_route(self.selection)
        self.outer = tuple(self.axis_of(gathered) for gathered in self.route)

    def axis_of(self, gathered: Gathered) -> str:
        return (self.leading if gathered.axis == LEADING else gathered.axis) or REALIZATIONS

    def labels(self, array: Value) -> Axes:
        if array.size == 0 and array.shape:
            raise InputError(f"it is empty: its shape is {size_text(array.shape)}")
        if array.kind != NUMBERS:
            array.field_names()  # which refuses a struct that is past the size limit
            raise InputError(f"it must hold numbers, not {array.kind}")
        if array.shape not in self._labels:
            axes = default_axes(array.shape, self.outer) if self.axes is None else self.axes
            may_drop_first = not self.drops_axes or REALIZATIONS in self.outer
            self._labels[array.shape] = label_axes(array.shape, axes, may_drop_first)
        return self._labels[array.shape]

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the stack, if all arrays are like the first."""
        lengths = (*(gathered.length for gathered in self.route), *self.first.shape)
        return stack_shape(lengths, (*self.outer, *self.labels(self.first)))

    def sample_shapes(self) -> set[tuple[int, ...]]:
        """Of the first arrays, each as a stack."""
        arrays = itertools.islice(arrays_of(self.selection), _SAMPLED_ARRAYS)
        return {stack_shape(array.shape, self.labels(array)) for array in arrays}

    def __str__(self) -> str:
        outer = [
            f"{gathered.length} {_elements(gathered)} as {'real and imaginary part' if axis == COMPLEX else axis}"
            for gathered, axis in zip(self.route, self.outer, strict=True)
        ]
        inner = f"{size_text(self.first.shape)} with axes {','.join(self.labels(self.first))}"
        return ", each ".join([*outer, inner])


def _elements(gathered: Gathered) -> str:
    kind = gathered.container.kind if gathered.container else "variable"
    return kind if kind == BLOCKS else f"{kind}s"


def layout_of(contents: Contents, chosen: Chosen, axes: Axes | None) -> Layout:
    check_projected_size(chosen.selection)
    if axes is None and contents.against_default and isinstance(chosen.selection, Value):
        raise Doubt(f"{contents.against_default[0]}, so give --axes", Call(axes=contents.against_default[1]))
    layout = _two_arrays(contents, chosen, axes) if chosen.possible_parts else _plain(contents, chosen.selection, axes)
    _check_unnamed_containers(layout, chosen.name)
    _check_names(layout)
    return layout


def _plain(contents: Contents, selection: Selection, axes: Axes | None) -> Layout:
    route, leading = first_route(selection)[0], None
    if route and route[0].axis == LEADING:
        if axes is None or (leading := axes[0]) == SINGLETON:
            raise InputError(f"say what its {route[0].length} {_elements(route[0])} count, as the first of --axes")
        if contents.blocks_count not in (None, leading):
            raise InputError(f"by their titles its blocks are {contents.blocks_count}, which must be first in --axes")
        axes = axes[1:]
    elif axes and route and route[0].axis == axes[0] == COMPLEX:
        axes = axes[1:]
    layout = Layout(selection, axes, leading, contents.drops_axes)
    try:
        layout.labels(layout.first)
    except InputError as error:
        if leading:
            error.args = (f"the first of --axes names its {route[0].length} {_elements(route[0])}. Then {error}",)
        raise
    return layout


def _two_arrays(contents: Contents, chosen: Chosen, axes: Axes | None) -> Layout:
    """Two real arrays are the parts of one complex array, unless --axes has a name to spare for them."""
    assert isinstance(listed := chosen.selection, Gathered)
    first, second = chosen.possible_parts
    as_list = None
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
    names = differences(*chosen.possible_parts)
    is_named = any(map(names_phase, names)) or any(map(names_magnitude, names))
    arrays = [first_route(layout.selection.member(index))[1] for index in range(2)]
    if is_named or (arrays[1].kind == NUMBERS and look_polar(*(np.ravel(array.load()) for array in arrays))):
        as_parts = [] if is_named else [Call(axes=",".join([COMPLEX, *layout.labels(layout.first)]))]
        raise Doubt(polar_advice(*chosen.possible_parts), *as_parts)


def _check_unnamed_containers(layout: Layout, name: str) -> None:
    """One of them counts realizations, where nothing speaks against that."""
    unnamed = [gathered.container for gathered in layout.route if gathered.axis is None and gathered.container]
    if not unnamed:
        return
    if len(unnamed) > 1:
        raise InputError("it has containers within containers, so say what each counts")
    container, axes = unnamed[0], layout.axes
    question = f"so say what the elements of its {size_text(container.shape)} {container.kind} count"
    if container.kind == STRUCT and not container.reads_as_cell:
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
