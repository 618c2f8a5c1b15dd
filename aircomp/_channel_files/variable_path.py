"""Paths in MATLAB's spelling, such as `data{1}.user(devices).h`, and the arrays to which they lead."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from aircomp._channel_files.axes import LEADING, axis_name
from aircomp._channel_files.stacks import check_entries
from aircomp._channel_files.values import BLOCKS, CELL, LOGICAL, NUMBERS, STRUCT, Array, Value, size_text
from aircomp._errors import InputError, unknown

_STEP = re.compile(r"[./]([^./({]+)|\{([^{}()]*)\}|\(([^{}()]*)\)")
_RANGE = re.compile(r"(\d{1,18}|end)(?::(?:([1-9]\d{0,17}):)?(\d{1,18}|end))?")
_DEEPEST = 32

Step = str | list[str]  # a field, or subscripts


class Gathered(NamedTuple):
    """The elements of a container, as one more axis."""

    axis: str | None  # None if the user has not named it
    length: int
    member: Callable[[int], "Selection"]
    container: Value | None = None  # None for a list of variables


Selection = Gathered | Value


def select_path(variables: Mapping[str, Value], text: str, axes: Collection[str]) -> Selection | None:
    """None if it starts with no variable. A variable's own name may hold any character."""
    text = text if text in variables else text.lstrip("/")
    ends = [len(text), *reversed([match.start() for match in re.finditer(r"[./({]", text)])]
    if (end := next((end for end in ends if text[:end] in variables), None)) is None:
        return None
    root, steps = variables[text[:end]], list[Step]()
    while end < len(text):
        if not (match := _STEP.match(text, end)):
            raise InputError(f"cannot read {text!r} as a path such as h{{devices}} or sim(realizations).H")
        steps.append(match[1] or split_outside_brackets(match[2] or match[3] or ""))
        end = match.end()
    return follow(root, steps, axes)


def without_subscripts(text: str) -> str:
    return re.sub(r"\{[^{}]*\}|\([^()]*\)", "", text).lstrip("/")


def split_outside_brackets(text: str) -> list[str]:
    parts, depth = [""], 0
    for character in text:
        depth += (character in "({[") - (character in ")}]")
        if character == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def indices_of(subscript: str, length: int) -> Sequence[int]:
    """Counted from 0, for `3`, `:`, `2:5`, `2:end` or `[1 3 5:7]`."""
    if subscript == ":":
        return range(length)
    ranges = []
    for word in subscript.strip("[]").replace(",", " ").split() or [""]:
        if not (match := _RANGE.fullmatch(word)):
            raise InputError(f"cannot read the subscript {subscript!r}. Write a number, a range such as 2:5, or :")
        first, last = (length if end == "end" else int(end) for end in (match[1], match[3] or match[1]))
        if not 1 <= first <= last <= length:
            raise InputError(f"the subscript {word} must lie within 1:{length}, counting from 1")
        ranges.append(range(first - 1, last, int(match[2] or 1)))
    check_entries(sum(map(len, ranges)))
    return ranges[0] if len(ranges) == 1 else [index for one in ranges for index in one]


def picking(name: str, shape: Sequence[int], indices: Mapping[int, Sequence[int]]) -> str:
    """The path to these `indices` of some of an array's axes."""
    return f"{name}({','.join(subscript_of(indices.get(axis, range(n)), n) for axis, n in enumerate(shape))})"


def subscript_of(indices: Sequence[int], length: int) -> str:
    """The inverse of `indices_of`."""
    if len(indices) == length:
        return ":"
    if len(indices) > 3 and set(np.diff(indices)) == {2}:
        return f"{indices[0] + 1}:2:{indices[-1] + 1}"
    runs = np.split(np.add(indices, 1), np.flatnonzero(np.diff(indices) != 1) + 1)
    words = [f"{run[0]}:{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return words[0] if len(words) == 1 else f"[{' '.join(words)}]"


def is_name(subscript: str) -> bool:
    return subscript[:1].isalpha() and not subscript.startswith("end")


def follow(value: Value, steps: Sequence[Step], axes: Collection[str], depth: int = 0) -> Selection:
    """`axes` are the names that a subscript may be. Only what the result is asked for is opened."""
    if depth > _DEEPEST:
        raise InputError(f"it is nested more than {_DEEPEST} deep, past the limit")
    step, is_container = steps[0] if steps else None, value.kind in (CELL, STRUCT, BLOCKS)
    if is_container and value.size == 0:
        return value
    if isinstance(step, list) and is_container:
        return _subscripted(value, step, lambda index: follow(value.element(index), steps[1:], axes, depth + 1), axes)
    if is_container and (value.kind != STRUCT or value.size > 1):
        axis = LEADING if value.kind == BLOCKS else None
        gathered = Gathered(axis, value.size, lambda index: follow(value.element(index), steps, axes, depth + 1), value)
        return gathered if value.size > 1 else gathered.member(0)
    if step is None:
        return value
    if isinstance(step, list):
        return follow(_sliced(value, step), steps[1:], axes, depth + 1)
    if step not in (names := list(value.fields)):
        raise unknown("field", step, names) if names else InputError(f"it has no field {step!r}: it holds {value.kind}")
    return follow(value.fields[step](), steps[1:], axes, depth + 1)


def _lengths(value: Value, subscripts: Sequence[str]) -> tuple[int, ...]:
    lengths = (*value.shape, *[1] * len(subscripts))
    if math.prod(lengths[len(subscripts) :]) != 1:
        raise InputError(f"its shape is {size_text(value.shape)}, so it needs {len(value.shape)} subscripts")
    return lengths[: len(subscripts)]


def _subscripted(
    value: Value, subscripts: Sequence[str], element: Callable[[int], Selection], axes: Collection[str]
) -> Selection:
    lengths = (value.size,) if len(subscripts) == 1 else _lengths(value, subscripts)

    def select(place: int, offset: int) -> Selection:
        if place == len(subscripts):
            return element(offset)
        axis = axis_name(subscripts[place], axes) if is_name(subscripts[place]) else None
        indices, stride = indices_of(":" if axis else subscripts[place], lengths[place]), math.prod(lengths[:place])
        if len(subscripts) == 1 and len(value.long_axes) > 1 and axis not in (None, "realizations"):
            raise InputError(f"its shape is {size_text(value.shape)}, so give a subscript for each of its axes")
        gathered = Gathered(
            axis, len(indices), lambda index: select(place + 1, offset + stride * indices[index]), value
        )
        return gathered if axis or len(indices) > 1 else gathered.member(0)

    return select(0, 0)


def _sliced(value: Value, subscripts: Sequence[str]) -> Value:
    if value.kind not in (NUMBERS, LOGICAL):
        raise InputError(f"it holds {value.kind}, which takes no subscript")
    if any(map(is_name, subscripts)):
        raise InputError("it is an array of numbers, whose axes are named with --axes and not in the path")
    check_entries(value.size)
    lengths = _lengths(value, subscripts)
    picked = [indices_of(subscript, length) for subscript, length in zip(subscripts, lengths, strict=True)]
    shape = list(map(len, picked))
    part = Array(shape, value.is_complex, lambda: value.load().reshape(lengths)[np.ix_(*picked)], value.kind)
    part.doubt = value.doubt if len(shape) == len(value.shape) else None
    return part


def first_route(selection: Selection) -> tuple[list[Gathered], Value]:
    """The containers on the way to the first array, and that array."""
    route = []
    while isinstance(selection, Gathered):
        route.append(selection)
        selection = selection.member(0)
    return route, selection


def arrays_of(selection: Selection) -> Iterator[Value]:
    if isinstance(selection, Gathered):
        for index in range(selection.length):
            yield from arrays_of(selection.member(index))
    else:
        yield selection
