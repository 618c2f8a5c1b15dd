"""From one table to its matrix. What could be read in two ways is refused, and what is skipped is reported."""

import re
from collections.abc import Sequence

import numpy as np

from aircomp._channel_files.formats.complex_text import parse_complex
from aircomp._channel_files.formats.csv_doubts import add_odd_numbers, refuse_phases, table_doubt
from aircomp._channel_files.formats.csv_headings import Table
from aircomp._channel_files.formats.csv_lines import Line, are_whole, is_word
from aircomp._channel_files.names import all_pairs, named_axes, names_part, odd_by_name, refuse_lone_parts
from aircomp._channel_files.values import Array, Value
from aircomp._channel_files.variable_path import indices_of
from aircomp._errors import InputError
from aircomp._model.matrix import Complex

_INDEX_NAME = re.compile(
    r"|#|n|k|rx|tx|realizations?|no\.?|id|idx|index|row|ant(enna)?s?|devices?|users?|unnamed: 0", re.IGNORECASE
)


def array_of(matrix: np.ndarray) -> Value:
    is_complex = bool(matrix.imag.any())
    return Array(matrix.shape, is_complex, (matrix if is_complex else matrix.real).view)


def matrix_of(table: Table, delimiter: str, picked: Sequence[str] | None, remarks: list[str]) -> Value:
    lines, width = table.lines, table.shape[1]
    if picked:
        lines, columns = [lines[row] for row in indices_of(picked[0], len(lines))], indices_of(picked[1], width)
    else:
        first = next((column for column in range(width - 1) if not _are_labels(table, column)), width - 1)
        remarks += [f"skipped column {column + 1} as labels" for column in range(first)]
        columns = range(first, width)
    labels = [line.cells[columns[0] - 1] if columns[0] else (line.comment or "").strip() for line in lines]
    labels = labels if (columns[0] or len(lines) > 1) and all(map(is_word, labels)) else []
    names = labels, [table.names[column] for column in columns] if table.names else []
    odd = [{} if picked else odd_by_name(one, bool(axis)) for axis, one in enumerate(names)]
    try:
        matrix = _numbers(lines, columns, delimiter, remarks)
    except InputError:
        if any(odd):
            raise table_doubt(table, columns[0], names, odd, None) from None
        raise
    is_real = not matrix.imag.any()
    if is_real:
        refuse_phases(names[1], 1, table, columns)
    if not picked:
        add_odd_numbers(odd, matrix, np.array([line.cells[columns[0] :] for line in lines], object), names)
    if any(odd):
        raise table_doubt(table, columns[0], names, odd, matrix)
    axis = 0 if all_pairs(labels) or (any(map(names_part, labels)) and not picked and not all_pairs(names[1])) else 1
    if (pairs := all_pairs(names[axis])) and not np.logical_and(matrix.real, matrix.imag).any():
        remarks.append(f"joined real and imaginary {('rows', 'columns')[axis]}")
        parts = matrix.real + matrix.imag  # an imaginary one may be written with its unit
        matrix = parts.take(list(pairs), axis) + 1j * parts.take(list(pairs.values()), axis)
    elif is_real:
        refuse_phases(names[axis], axis, table, columns if axis else range(len(lines)))
        refuse_lone_parts(names[axis], bool(picked))
    array = array_of(matrix)
    doubt, grid = named_axes(*names, " ".join(table.names[: columns[0]]))
    array.doubt = doubt if grid or not picked else None
    array.unfolded = (array_of(matrix.take(*grid[:2])), grid[2]) if grid else None
    return array


def _are_labels(table: Table, column: int) -> bool:
    cells = [line.cells[column] for line in table.lines]
    if not any(cells) or (all(map(is_word, cells)) and len(set(cells)) == len(cells) and (table.names or cells[1:])):
        return True
    is_index = bool(table.names and _INDEX_NAME.fullmatch(table.names[column]) and are_whole(cells))
    if is_index and (len(set(cells)) < len(cells) or any(table.lines[0].cells[:column])):
        raise InputError("it seems to list one entry a line. Write it as a matrix, with one line for each antenna")
    return is_index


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
        # (1.5) is a negative number to a spreadsheet.
        value = None if re.fullmatch(r"\([^ijIJ]*\)", cell) else parse_complex(cell.replace(",", "."))
        if value is None:
            found = f"{cell[:40]!r} is not a number" if cell else "the value is missing"
            raise InputError(f"line {number}, column {column}: {found}")
        if delimiter == "," and re.match(r"0[0-9]|-0$", cell):
            raise InputError(f"line {number}: {cell[:40]!r} looks like half a number with a decimal comma. Use points")
        values.append(value)
    parts = np.array(values, complex).reshape(len(lines), -1).view(float)
    return (parts * [[line.factor] for line in lines]).view(complex)
