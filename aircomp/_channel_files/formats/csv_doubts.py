"""Signs that some rows or columns of a table are not channels: by their names, by their numbers, or as totals."""

from collections.abc import Sequence

import numpy as np

from aircomp._channel_files.formats.csv_headings import Table
from aircomp._channel_files.formats.csv_lines import are_whole, counts_up
from aircomp._channel_files.names import PHASE, all_pairs, are_named_alike, named_axes, names_part, polar_advice, says
from aircomp._channel_files.oddities import IMAGINARY, not_all_channels, oddities
from aircomp._channel_files.values import TABLE, Doubt
from aircomp._channel_files.variable_path import picking
from aircomp._errors import InputError

Odd = dict[int, str]  # by row or column: why it seems to hold something else
Names = Sequence[Sequence[str]]  # of the rows, and of the columns


def add_odd_numbers(odd: Sequence[Odd], matrix: np.ndarray, cells: np.ndarray, names: Names) -> None:
    """`odd` and `names` are of the rows and of the columns. Names that are all alike settle what they name."""
    are_alike = list(map(are_named_alike, names))
    are_alike[0] |= bool(all_pairs(names[1]))  # a row of parts is not judged by its parts
    for axis, lines in enumerate((cells, cells.T)):
        may_number = (axis or not names[1]) and counts_up(list(lines[0]), 2)
        if may_number and sum(are_whole([cell]) for cell in lines[1:].flat) < lines[1:].size / 5:
            odd[axis].setdefault(0, f"may be {('column', 'row')[axis]} numbers")
    kept = [np.delete(np.arange(length), list(one)) for length, one in zip(matrix.shape, odd, strict=True)]
    is_plain = np.array([[cell[-1] not in "ijmIJ)" for cell in row] for row in cells[np.ix_(*kept)]])
    for axis, place, kind, is_clear in oddities(matrix[np.ix_(*kept)][None], is_plain):
        is_named_apart = axis and names[1] and is_plain[:, place].all()
        if (is_clear or is_named_apart) and not are_alike[axis]:
            odd[axis][int(kept[axis][place])] = f"has {kind}"
    for axis, lines in ((1, matrix.T), (0, matrix)):
        odd[axis].update({} if odd[axis] else _totals(np.delete(lines, list(odd[1 - axis]), axis=1)))


def _totals(matrix: np.ndarray) -> Odd:
    """Last or first rows that are the sum or the mean of the rest."""
    count = len(matrix)
    if count < 3 or not np.isfinite(matrix).all() or (matrix == np.round(matrix)).all():
        return {}
    for rows in ([count - 1], [0], [count - 2, count - 1]):
        rest = np.delete(matrix, rows, axis=0)
        if len(rest) >= 2 and all(_is_total(matrix[row], rest) for row in rows):
            return dict.fromkeys(rows, "is the sum or the mean of the others")
    return {}


def _is_total(row: np.ndarray, rest: np.ndarray) -> bool:
    """Within what rounding for display leaves, and in too many numbers for chance."""
    with np.errstate(all="ignore"):
        margin = 0.01 * rest.std(axis=0)
        is_near = [(np.abs(row - total) <= margin).all() for total in (rest.sum(axis=0), rest.mean(axis=0))]
    return any(is_near) and int(np.count_nonzero(margin)) * (1 + bool(row.imag.any())) >= 3


def refuse_phases(names: Sequence[str], axis: int, table: Table, places: Sequence[int]) -> None:
    phases = [place for place, name in zip(places, names, strict=False) if says(name, PHASE)]
    if not phases or all_pairs(names):
        return
    if 2 * len(phases) != len(names):
        raise InputError("its heading names phases. Write complex numbers, or real and imaginary parts")
    halves = (picking("x", table.shape, {axis: half}) for half in (sorted({*places} - {*phases}), phases))
    subject = f"its heading names phases, so the {('rows', 'columns')[axis]} of its table x"
    raise InputError(polar_advice(next(halves), next(halves), subject))


def table_doubt(table: Table, first: int, names: Names, odd: Sequence[Odd], matrix: np.ndarray | None) -> Doubt:
    """`first` columns are labels, and `matrix` is the rest, if that is all numbers."""
    reasons = [f"line {table.lines[row].number} {reason}" for row, reason in sorted(odd[0].items())]
    for column, reason in sorted(odd[1].items()):
        reasons.append(f"column {first + column + 1}{f' ({names[1][column][:40]})' if names[1] else ''} {reason}")
    every = {0: range(table.shape[0]), 1: range(first, table.shape[1])}
    kept = {axis: [one for place, one in enumerate(every[axis]) if place not in odd[axis]] for axis in every}
    rest, is_real = picking(TABLE, table.shape, kept), matrix is None or not matrix.imag.any()
    variables = {"leave that out": rest}
    for axis in every:
        imaginary = [every[axis][place] for place, reason in odd[axis].items() if IMAGINARY in reason]
        if len(imaginary) == len(kept[axis]):
            variables = {"join the parts": f"{rest},{picking(TABLE, table.shape, kept | {axis: imaginary})}"}
    if matrix is not None and not any(odd[axis] and any(map(names_part, names[axis])) for axis in every):
        variables["take all as channels"] = picking(TABLE, table.shape, every)
    if is_real and not names[1] and len(kept[1]) % 2 == 0:
        halves = (picking(TABLE, table.shape, kept | {1: kept[1][start::2]}) for start in (0, 1))
        variables["take the rest for real and imaginary parts in turn"] = ",".join(halves)
    corner = " ".join(table.names[:first]) or " ".join(names[1][column] for column in odd[1] if names[1])
    names = [[name for place, name in enumerate(names[axis]) if place not in odd[axis]] for axis in every]
    doubt, grid = named_axes(names[0], names[1], corner)
    axes = doubt.calls[0].axes if doubt else None
    return not_all_channels(reasons, {"leave that out": rest} if grid else variables, axes)
