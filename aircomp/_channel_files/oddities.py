"""Rows or columns whose numbers are of another kind than the rest, such as users' numbers or their positions."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from aircomp._channel_files.values import Call, Doubt
from aircomp._model.matrix import MAX_SIDE

WHOLE, ROUND = "whole numbers beside fractions", "round numbers beside those of many digits"
REAL, IMAGINARY = "real numbers beside complex ones", "imaginary numbers beside real ones"
LARGE = "far larger numbers, all of one sign"


class Oddity(NamedTuple):
    axis: int  # 0 for a row, and 1 for a column
    place: int
    kind: str
    is_clear: bool  # or it may well be a channel, such as that of the antenna to which the phases refer


def oddities(stack: np.ndarray, is_plain: np.ndarray | bool = False) -> list[Oddity]:
    """`is_plain` marks the entries that a text writes without an imaginary part."""
    if not np.abs(stack := stack.astype(complex)).max() < 1e100:  # the check of the channels names that fault
        return []
    plain, found = np.broadcast_to(is_plain, stack.shape), list(_evenly_spaced(stack[0]))
    for kind, has_kind in _kinds(stack):
        found += _lines_of_kind(stack, kind, has_kind, plain)
    return sorted({(one.axis, one.place): one for one in reversed(found)}.values())  # each with its first kind


def _lines_of_kind(stack: np.ndarray, kind: str, has_kind: np.ndarray, is_plain: np.ndarray) -> Iterator[Oddity]:
    """The rows and columns that are all of this kind, if few of the other entries are."""
    suspects = [np.asarray(has_kind.all(axis=across)) for across in ((0, 2), (0, 1))]
    others: tuple[np.ndarray, ...] = np.ix_(np.arange(len(stack)), ~suspects[0], ~suspects[1])
    if stack[others].size in (0, stack.size) or (share := has_kind[others].mean()) > 0.1:
        return
    for axis, is_suspect in enumerate(suspects):
        lines, rest = (np.moveaxis(one, axis + 1, 0) for one in (stack, stack[others]))
        are_parts = is_plain[others].all() and 2 * is_suspect.sum() > len(rest)
        # Among many short lines some are of any kind by chance, and only the first means anything.
        places = np.flatnonzero(is_suspect[: 1 if len(rest) * share ** rest[0].size > 0.01 else None])[:MAX_SIDE]
        odd, clear = set(), set()
        for place in places.tolist():
            line, is_first = lines[place][:, ~suspects[1 - axis]], axis == place == 0
            is_text = bool(are_parts if kind == IMAGINARY else is_plain.take(place, axis + 1).all())
            if not _is_usual(kind, line, rest, is_text, is_first):
                clear |= {place} if _is_clear(kind, line, rest, is_text, is_first) else set()
                odd |= {place} if line.size > 2 or _is_long(line, rest) else set()
        # Neighbours of one kind go together, as a fixed height does with two coordinates.
        runs = np.cumsum(~is_suspect)
        clear |= set(places[np.isin(runs[places], runs[list(clear - {0})])].tolist())
        yield from (Oddity(axis, place, kind, place in clear) for place in odd | clear)


def _kinds(stack: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each with the entries that are of it."""
    sizes = np.abs(stack)
    yield WHOLE, (stack == stack.round()) & (sizes < 1e13)
    decimals = next((count for count in range(5) if _is_round(stack, count).all()), 5)
    yield ROUND, _is_round(stack / 10 ** np.floor(np.log10(np.maximum(sizes, 1))), max(decimals - 2, 0))
    if np.logical_and(stack.real, stack.imag).any():
        yield REAL, stack.imag == 0
    elif stack.imag.any():
        yield IMAGINARY, stack.real == 0
    if stack.real.min() < 0 < stack.real.max():
        has_one_sign = (stack.real * stack.real.sum() > 0) & (stack.imag >= 0)
        yield LARGE, has_one_sign & (sizes > 10 * np.sort(sizes[sizes > 0])[np.count_nonzero(sizes) // 4])


def _is_usual(kind: str, line: np.ndarray, rest: np.ndarray, is_text: bool, is_first: bool) -> bool:
    """Whether channels are often like `line`, beside the lines of the `rest`."""
    is_large = _is_large(line, rest, is_text)
    # A line of sight gives all antennas one magnitude, a real first antenna, and a real device at broadside.
    is_steered = np.allclose(np.abs(line), np.abs(rest), rtol=1e-3, atol=0)
    is_steered |= _is_level(line) and (not is_text or (kind != WHOLE and not is_large and _is_level(rest)))
    # The antenna to which the others refer has ones, or real numbers of many digits in no order.
    is_unit = np.isin(line.round(12), (0, 1, -1)).all() and np.count_nonzero(line) in (0, 1, line.size)
    is_ragged = kind == REAL and not _is_round(line, 3).all() and len(np.unique(np.diff(line.real) > 0)) > 1
    is_near_device = kind == LARGE and not (is_large and line.size > 2)
    return bool(is_steered or is_unit or (is_ragged and is_first and not is_large) or is_near_device)


def _is_clear(kind: str, line: np.ndarray, rest: np.ndarray, is_text: bool, is_first: bool) -> bool:
    if kind == IMAGINARY:
        return is_text and (len(rest) > 1 or not _is_typed_in(rest))
    if kind == LARGE:
        return is_first and _is_long(line, rest)  # anywhere else, a near device is likelier
    if kind == REAL:
        return _is_large(line, rest, is_text) or (is_text and _is_long(line, rest) and bool(_is_round(line, 3).all()))
    could_number = is_text and line.size > 2 and len(np.unique(line[line.real >= 0])) == line.size
    return _is_large(line, rest, is_text) or _is_long(line, rest) or could_number


def _is_large(line: np.ndarray, rest: np.ndarray, is_text: bool) -> bool:
    return bool(np.abs(line).max() > 10 * np.abs(rest).max()) and (is_text or line.size > 1)


def _is_long(line: np.ndarray, rest: np.ndarray) -> bool:
    """Too long for chance."""
    return not _is_typed_in(rest) and (line.size > 2 or (line.size == 2 and rest.size >= 6))


def _is_typed_in(values: np.ndarray) -> bool:
    return bool(values.size < 16 and _is_round(values, 1).all() and np.abs(values).max() < 10)


def _is_round(values: np.ndarray, decimals: int) -> np.ndarray:
    return np.abs(values - values.round(decimals)) <= 1e-14 * np.abs(values)


def _is_level(lines: np.ndarray) -> bool:
    return lines.size > 1 and np.allclose(np.abs(lines), np.abs(lines).max(axis=-1, keepdims=True), rtol=1e-3, atol=0)


def _evenly_spaced(matrix: np.ndarray) -> Iterator[Oddity]:
    """A first row or column that steps evenly, as times or frequencies do, beside numbers of many digits."""
    for axis, lines in enumerate((matrix, matrix.T)):
        if len(lines) > 1 and lines.shape[1] > 2 and _is_round(lines[1:], 2).mean() < 0.5:
            is_even = [np.abs(steps - steps[0].real).max() < 1e-5 * abs(steps[0]) for steps in np.diff(lines[:2])]
            if is_even[0] and not is_even[1]:
                yield Oddity(axis, 0, "evenly spaced numbers", True)


def summary(reasons: Sequence[str]) -> str:
    return "; ".join(reasons[:4]) + "; and so on" * (len(reasons) > 4)


def not_all_channels(reasons: Sequence[str], variables: Mapping[str, str], axes: str | None = None) -> Doubt:
    """`variables` are the ways out, each by what it does."""
    message = f"not all of it seems to be channels: {summary(reasons)}. {', or '.join(variables).capitalize()}:"
    return Doubt(message, *(Call(variable, axes) for variable in variables.values()))
