"""Matrices in a text file. What could be read in two ways is refused, and what is skipped is reported."""

import csv
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aircomp._channel_files.formats.column_pairs import column_pairs, joined_parts, names_part
from aircomp._channel_files.formats.complex_text import parse_complex
from aircomp._channel_files.formats.csv_doubts import Odd, named_axes, odd_by_name, odd_by_value, titled_axis, totals
from aircomp._channel_files.formats.csv_lines import (
    INTEGER,
    Line,
    counts_up,
    is_heading,
    is_word,
    split_blocks,
    split_cells,
    split_lines,
)
from aircomp._channel_files.values import BLOCKS, Array, Call, Container, Contents, Doubt, Value
from aircomp._channel_files.variable_path import indices_of, split_outside_brackets
from aircomp._errors import InputError
from aircomp._model.matrix import MAX_ENTRIES, Complex

_NAME = "table"
_MOST_CELLS = 2**21
_INDEX_NAME = re.compile(
    r"|#|n|k|rx|tx|realizations?|no\.?|id|idx|index|row|ant(enna)?s?|devices?|users?|unnamed: 0", re.IGNORECASE
)


class _Table(NamedTuple):
    """One block below its headings."""

    lines: list[Line]
    names: list[str] | None  # of all columns


def csv_contents(text: str, variable: str | None, is_one_matrix: bool) -> Contents:
    """`variable` may pick each block's rows and columns. Those are then taken for channels without question."""
    picked = None
    if variable is not None:
        match = re.fullmatch(rf"{_NAME}\((.*)\)", variable)
        if not match or len(picked := split_outside_brackets(match[1])) != 2:
            raise InputError(f"it is a text file, which has no variables. '{_NAME}(1:4,2:end)' picks rows and columns")
    try:
        lines, delimiter = split_lines(text)
    except csv.Error as error:
        raise InputError(str(error)) from error
    if not lines:
        raise InputError("it holds no numbers")
    blocks = split_blocks(lines)
    if (cells := sum(len(line.cells) for line in lines)) > _MOST_CELLS:
        raise InputError(f"it has {cells} cells, past the size limit of {_MOST_CELLS} for a text file")
    if is_one_matrix and len(blocks) == 1 and cells > 3 * MAX_ENTRIES:
        raise InputError(
            f"it is past the size limit of {MAX_ENTRIES} entries for one matrix. --devices cuts a pool into groups"
        )
    # Rows that stand apart may be blocks of one row each, so no axis is dropped for them.
    contents = Contents({}, len(blocks) == 1 and all(line.follows_gap for line in lines[1:]) and len(lines) > 1, _NAME)
    contents.blocks_count = titled_axis([block[0].comment or block[0].cells[0] for block in blocks])
    arrays, names = list[Value](), None
    for block in blocks:
        remarks = [] if arrays else contents.remarks
        table = _table(block, delimiter, names, remarks)
        matrix, axes = _matrix(table, delimiter, picked, remarks)
        arrays.append(Array(matrix.shape, bool(matrix.imag.any()), (matrix if matrix.imag.any() else matrix.real).view))
        names = table.names
        if axes:
            contents.against_default = (
                f"by their names its rows are {axes[0]} and its columns {axes[1]}",
                ",".join(axes),
            )
    contents.variables = {_NAME: Container(BLOCKS, (len(arrays),), arrays.__getitem__) if arrays[1:] else arrays[0]}
    return contents


def _table(lines: list[Line], delimiter: str, earlier_names: list[str] | None, remarks: list[str]) -> _Table:
    header, start = None, 0
    while start < len(lines) and is_heading(lines[start].cells, len(lines[-1].cells)):
        header, start = lines[start], start + 1
        remarks.append(f"skipped line {header.number} as a heading")
    if not (lines := lines[start:]):
        raise InputError("it holds no numbers below a heading")
    if counts_up(lines[0].cells[1:], 1) and not lines[0].cells[0] and len(lines) > 1:
        header = lines.pop(0)
        remarks.append(f"skipped line {header.number} as column numbers")
    elif header is None and _is_numbering(lines[0].cells, [line.cells for line in lines[1:]]):
        if lines[0].cells[0] != "0" or not any(cell.startswith("(") for cell in lines[1].cells):
            raise InputError(
                f"line {lines[0].number} may be column numbers. Delete it, or if it is data write 1.0 for 1"
            )
        remarks.append(f"skipped line {lines.pop(0).number} as column numbers")  # as pandas writes them
    width = len(lines[0].cells)
    for line in lines:
        if len(line.cells) != width:
            raise InputError(
                f"line {line.number} has {len(line.cells)} values, but line {lines[0].number} has {width}. "
                "Is the file cut short?"
            )
    if header and len(header.cells) > width and all(map(is_word, header.cells[1:])):
        raise InputError(f"line {header.number} names {len(header.cells)} columns, but only {width} have values")
    for names in (header and header.cells, _commented_names(lines[0], delimiter), earlier_names):
        if names and len(names) == width:
            return _Table(lines, names)
    return _Table(lines, None)


def _commented_names(line: Line, delimiter: str) -> list[str] | None:
    """`numpy.savetxt` writes its header as a comment. One that is prose has neither numbered names nor pairs."""
    comment = (line.comment or "").strip()
    names = split_cells(line.number, comment, delimiter) if re.fullmatch(r"[\w\s,;|()\[\].-]+", comment) else []
    numbered = sum(re.search(r"[^\W\d].*\d", name) is not None for name in names)
    is_header = numbered >= 2 or column_pairs(names) or (delimiter != " " and ", " not in comment and len(names) > 1)
    return names if is_header and all(map(is_word, names)) else None


def _matrix(
    table: _Table, delimiter: str, picked: Sequence[str] | None, remarks: list[str]
) -> tuple[Complex, tuple[str, str] | None]:
    """And what its rows and columns count, if by their names that is not the default."""
    (lines, names), width = table, len(table.lines[0].cells)
    if picked:
        lines, columns = [lines[row] for row in indices_of(picked[0], len(lines))], indices_of(picked[1], width)
        matrix = _numbers(lines, columns, delimiter, remarks)
        return joined_parts(matrix, [names[column] for column in columns] if names else [], remarks), None
    first = 0
    while first < width - 1 and (not any(line.cells[first] for line in lines) or _are_labels(lines, first, names)):
        first += 1
        remarks.append(f"skipped column {first} as labels")
    headings = names[first:] if names else []
    labels = [line.cells[first - 1] for line in lines] if first else []
    labels = labels if all(map(is_word, labels)) else []
    odd_rows, odd_columns = odd_by_name(labels, False), odd_by_name(headings, True)
    try:
        matrix = _numbers(lines, range(first, width), delimiter, remarks)
    except InputError:
        if not odd_rows and not odd_columns:
            raise
    else:
        is_plain = np.array([[cell[-1] not in "ijIJ)" for cell in line.cells[first:]] for line in lines])
        kept = np.delete(np.arange(len(lines)), list(odd_rows))
        odd_columns = odd_columns or odd_by_value(matrix[kept], is_plain[kept], headings) or totals(matrix[kept].T)
        odd_rows = odd_rows or totals(np.delete(matrix, list(odd_columns), axis=1))
    corner = " ".join(names[:first]) if names else ""
    corner = corner or " ".join(name for column, name in enumerate(headings) if column in odd_columns)
    axes = named_axes(corner, _without(labels, odd_rows), _without(headings, odd_columns))
    if odd_rows or odd_columns:
        raise _doubt(table, first, odd_rows, odd_columns, axes)
    if column_pairs(labels) or (any(map(names_part, labels)) and not column_pairs(headings)):
        return joined_parts(matrix.T, labels, remarks, "rows").T, axes
    return joined_parts(matrix, headings, remarks), axes


def _without(names: Sequence[str], odd: Odd) -> list[str]:
    return [name for index, name in enumerate(names) if index not in odd]


def _doubt(table: _Table, first: int, rows: Odd, columns: Odd, axes: tuple[str, str] | None) -> Doubt:
    lines, names = table
    reasons = [f"line {lines[row].number} {reason}" for row, reason in rows.items()]
    for column, reason in columns.items():
        reasons.append(f"column {first + column + 1}{f' ({names[first + column][:40]})' if names else ''} {reason}")
    every_row, every_column = range(len(lines)), range(first, len(lines[0].cells))
    kept = [row for row in every_row if row not in rows], [one for one in every_column if one - first not in columns]
    calls = [
        Call(f"{_NAME}({_subscript(picked_rows, len(lines))},{_subscript(picked_columns, len(lines[0].cells))})")
        for picked_rows, picked_columns in (kept, (every_row, every_column))
    ]
    if axes:
        calls = [call._replace(axes=",".join(axes)) for call in calls]
    are_numbers = all(
        parse_complex(cell.replace(",", ".")) is not None for line in lines for cell in line.cells[first:]
    )
    if not are_numbers or (columns and names and any(map(names_part, names[first:]))):
        calls.pop()
    reason = "; ".join(reasons[:4]) + "; and so on" * (len(reasons) > 4)
    choice = "Leave that out" + ", or take all as channels" * (len(calls) > 1)
    return Doubt(f"not all of it seems to be channels: {reason}. {choice}:", *calls)


def _subscript(indices: Sequence[int], length: int) -> str:
    if len(indices) == length:
        return ":"
    runs = [
        [one + 1 for _, one in run] for _, run in itertools.groupby(enumerate(indices), lambda pair: pair[1] - pair[0])
    ]
    words = [f"{run[0]}:{run[-1]}" if run[1:] else str(run[0]) for run in runs]
    return words[0] if len(words) == 1 else f"[{' '.join(words)}]"


def _is_numbering(cells: list[str], others: list[list[str]]) -> bool:
    """0, 1, 2, … or 1, 2, 3, … beside values that are mostly not whole numbers."""
    if not counts_up(cells, 2):
        return False
    whole = [bool(INTEGER.fullmatch(cell)) for other in others for cell in other]
    return bool(whole) and sum(whole) < len(whole) / 5


def _are_labels(lines: list[Line], column: int, names: list[str] | None) -> bool:
    cells = [line.cells[column] for line in lines]
    if all(map(is_word, cells)) and len(set(cells)) == len(cells) and (names or len(cells) > 1):
        return True
    if names and _INDEX_NAME.fullmatch(names[column]) and all(map(INTEGER.fullmatch, cells)):
        if len(set(cells)) < len(cells) or column > 0:
            raise InputError("it seems to list one entry a line. Write it as a matrix, with one line for each antenna")
        return True
    if _is_numbering(cells, [line.cells[column + 1 :] for line in lines]):
        calls = (Call(f"{_NAME}(:,{first}:end)") for first in (column + 2, column + 1))
        raise Doubt(f"column {column + 1} may be row numbers. Leave it out, or take it as channels:", *calls)
    return False


def _numbers(lines: list[Line], columns: Sequence[int], delimiter: str, remarks: list[str]) -> Complex:
    cells = [(line.number, column + 1, line.cells[column]) for line in lines for column in columns]
    with_commas = [entry for entry in cells if "," in entry[2]]
    if with_commas:
        number, _, cell = with_commas[0]
        could_be_thousands = all(re.fullmatch(r"-?[1-9][0-9]{0,2},[0-9]{3}", entry[2]) for entry in with_commas)
        if any("." in entry[2] for entry in cells) or (could_be_thousands and delimiter != ";"):
            raise InputError(f"line {number}: is the comma in {cell[:40]!r} a decimal mark? Use points throughout")
        remarks.append("read commas as decimal marks")
    values = []
    for number, column, cell in cells:
        # (1,2) is a complex number to C++ and Fortran, and (1.5) a negative one to a spreadsheet.
        value = None if re.fullmatch(r"\([^ijIJ]*\)", cell) else parse_complex(cell.replace(",", "."))
        if value is None:
            found = f"{cell[:40]!r} is not a number" if cell else "the value is missing"
            raise InputError(f"line {number}, column {column}: {found}")
        if delimiter == "," and re.match(r"0[0-9]|-0$", cell):
            raise InputError(
                f"line {number}: {cell[:40]!r} looks like half of a number with a decimal comma. Use points"
            )
        values.append(value)
    return np.array(values, complex).reshape(len(lines), -1)
