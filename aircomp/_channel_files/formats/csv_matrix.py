"""From one table to its matrix. What could be read in two ways is refused, and what is skipped is reported."""

import re
from collections.abc import Sequence

import numpy as np

from aircomp._channel_files.formats.column_pairs import column_pairs, joined_parts, names_part, refuse_phases
from aircomp._channel_files.formats.complex_text import parse_complex
from aircomp._channel_files.formats.csv_doubts import Odd, named_axes, odd_by_name, odd_by_value, totals
from aircomp._channel_files.formats.csv_headings import Table
from aircomp._channel_files.formats.csv_lines import Line, are_whole, is_numbering, is_word
from aircomp._channel_files.values import Call, Doubt
from aircomp._channel_files.variable_path import indices_of, subscript_of
from aircomp._errors import InputError
from aircomp._model.matrix import Complex

TABLE = "table"  # the one variable of a text file
_INDEX_NAME = re.compile(
    r"|#|n|k|rx|tx|realizations?|no\.?|id|idx|index|row|ant(enna)?s?|devices?|users?|unnamed: 0", re.IGNORECASE
)


def matrix_of(
    table: Table, delimiter: str, picked: Sequence[str] | None, remarks: list[str]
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
    labels = [line.cells[first - 1] if first else (line.comment or "").strip() for line in lines]
    labels = labels if first or len(lines) > 1 else []
    labels = labels if all(map(is_word, labels)) else []
    odd_rows, odd_columns = odd_by_name(labels, False), odd_by_name(headings, True)
    try:
        matrix = _numbers(lines, range(first, width), delimiter, remarks)
    except InputError:
        if not odd_rows and not odd_columns:
            raise
    else:
        if not matrix.imag.any():
            refuse_phases(headings, "columns", first)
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


def _doubt(table: Table, first: int, rows: Odd, columns: Odd, axes: tuple[str, str] | None) -> Doubt:
    lines, names = table
    reasons = [f"line {lines[row].number} {reason}" for row, reason in rows.items()]
    for column, reason in columns.items():
        reasons.append(f"column {first + column + 1}{f' ({names[first + column][:40]})' if names else ''} {reason}")
    every_row, every_column = range(len(lines)), range(first, len(lines[0].cells))
    kept = [row for row in every_row if row not in rows], [one for one in every_column if one - first not in columns]
    calls = [
        Call(f"{TABLE}({subscript_of(picked_rows, len(lines))},{subscript_of(picked_columns, len(lines[0].cells))})")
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


def _are_labels(lines: list[Line], column: int, names: list[str] | None) -> bool:
    cells = [line.cells[column] for line in lines]
    if all(map(is_word, cells)) and len(set(cells)) == len(cells) and (names or len(cells) > 1):
        return True
    if names and _INDEX_NAME.fullmatch(names[column]) and are_whole(cells):
        if len(set(cells)) < len(cells) or any(lines[0].cells[:column]):
            raise InputError("it seems to list one entry a line. Write it as a matrix, with one line for each antenna")
        return True
    if is_numbering(cells, [line.cells[column + 1 :] for line in lines]):
        calls = (Call(f"{TABLE}(:,{first}:end)") for first in (column + 2, column + 1))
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
