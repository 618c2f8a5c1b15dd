"""One matrix in a CSV file. What could be read in two ways is refused, and what is skipped is reported."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aircomp._channel_files.column_pairs import joined_parts
from aircomp._channel_files.complex_text import parse_complex
from aircomp._channel_files.text import read_text
from aircomp._errors import InputError
from aircomp._model.matrix import MAX_ENTRIES, Complex

_LARGEST_BYTES = 16 * 2**20
_INTEGER = re.compile(r"-?[0-9]{1,9}")
_MISSING = re.compile(r"#\S*[!?]|#?n/?a|#nv|null|none|missing|err(or|:\d+)?|true|false|[ij]", re.IGNORECASE)
_INDEX_NAME = re.compile(
    r"|#|n|k|rx|tx|realizations?|no\.?|id|idx|index|row|ant(enna)?s?|devices?|users?|unnamed: 0", re.IGNORECASE
)


class _Line(NamedTuple):
    number: int
    cells: list[str]


def read_csv(path: Path) -> tuple[Complex, list[str]]:
    """The matrix, and remarks on how it was read."""
    text = read_text(path, _LARGEST_BYTES, code_page="cp1252")
    try:
        return _matrix(text)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from error


def _matrix(text: str) -> tuple[Complex, list[str]]:
    lines, delimiter = _split(text)
    if sum(len(line.cells) for line in lines) > 3 * MAX_ENTRIES:
        raise InputError(f"it is past the size limit of {MAX_ENTRIES} entries for one matrix")
    remarks, header = [], None
    while lines and _is_heading(lines[0].cells, len(lines[-1].cells)):
        header = lines.pop(0)
        remarks.append(f"skipped line {header.number} as a heading")
    if not lines:
        raise InputError("it holds no numbers")
    if _counts_up(lines[0].cells[1:], 1) and not lines[0].cells[0] and len(lines) > 1:
        header = lines.pop(0)
        remarks.append(f"skipped line {header.number} as column numbers")
    elif header is None and _is_numbering(lines[0].cells, [line.cells for line in lines[1:]]):
        if lines[0].cells[0] != "0" or not any(cell.startswith("(") for cell in lines[1].cells):
            raise InputError(
                f"line {lines[0].number} may be column numbers. Delete it, or if it is data write 1.0 for 1"
            )
        remarks.append(f"skipped line {lines.pop(0).number} as column numbers")  # as pandas writes them
    for line in lines:
        if len(line.cells) != len(lines[0].cells):
            raise InputError(
                f"line {line.number} has {len(line.cells)} values, but line {lines[0].number} has "
                f"{len(lines[0].cells)}. Is the file cut short?"
            )
    width = len(lines[0].cells)
    if header and len(header.cells) > width and all(map(_is_word, header.cells[1:])):
        raise InputError(f"line {header.number} names {len(header.cells)} columns, but only {width} have values")
    names = header.cells if header and len(header.cells) == width else None
    first = 0
    while first < width - 1 and (not any(line.cells[first] for line in lines) or _are_labels(lines, first, names)):
        first += 1
        remarks.append(f"skipped column {first} as labels")
    matrix = _numbers(lines, first, delimiter, remarks)
    return joined_parts(matrix, names[first:] if names else [], remarks), remarks


def _split(text: str) -> tuple[list[_Line], str]:
    numbered = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not line.startswith(("# ", "%")) and not re.fullmatch(r'"?sep=."?\s*', line)
    ]
    # The last line of numbers is the one least likely to be a heading.
    last = next((line for _, line in reversed(numbered) if re.search(r"[0-9]", line)), "")
    unquoted = re.sub(r'"[^"]*"', "0", last)
    delimiter = next((mark for mark in ";|" if mark in unquoted), "")
    delimiter = delimiter or ("\t" if re.search(r"[^,\s] *\t\s*[^,\s]", unquoted) else "")
    if not delimiter:
        is_one_number = parse_complex(last.replace(",", ".")) is not None
        has_decimal_commas = is_one_number and re.search(r",[0-9]+(e[+-]?[0-9]+)? ?[+-] ?[0-9]+,", last, re.IGNORECASE)
        delimiter = ";" if has_decimal_commas else "," if "," in unquoted else " "
    lines = []
    for number, line in numbered:
        if delimiter != " ":
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
        elif re.search(r"[0-9.]\s+[+-][0-9.e]+[ij]|[0-9.][+-]\s", line, re.IGNORECASE):
            raise InputError(f"line {number} has spaces both between and inside numbers. Separate them with commas")
        else:
            cells = re.sub(r"\s+([+-])\s+", r"\1", line.replace('"', " ")).split()
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            lines.append(_Line(number, cells))
    return lines, delimiter


def _is_word(cell: str) -> bool:
    """Text that is neither a number, nor a mistyped one, nor a mark for a missing one."""
    starts_as_word = re.match(r"[^\W\d]|[#\[<*]", cell) is not None
    return starts_as_word and parse_complex(cell) is None and not _MISSING.fullmatch(cell)


def _is_heading(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    return all(map(_is_word, filled)) or (len(cells) < width and _is_word(filled[0]))


def _counts_up(cells: list[str], shortest: int) -> bool:
    starts = (0, 1) if len(cells) >= shortest else ()
    return any(cells == [str(start + step) for step in range(len(cells))] for start in starts)


def _is_numbering(cells: list[str], others: list[list[str]]) -> bool:
    """0, 1, 2, … or 1, 2, 3, … beside values that are mostly not whole numbers."""
    whole = [bool(_INTEGER.fullmatch(cell)) for other in others for cell in other]
    return _counts_up(cells, 2) and bool(whole) and sum(whole) < len(whole) / 5


def _are_labels(lines: list[_Line], column: int, names: list[str] | None) -> bool:
    cells = [line.cells[column] for line in lines]
    if all(map(_is_word, cells)) and len(set(cells)) == len(cells) and (names or len(cells) > 1):
        return True
    if names and _INDEX_NAME.fullmatch(names[column]) and all(map(_INTEGER.fullmatch, cells)):
        if len(set(cells)) < len(cells) or column > 0:
            raise InputError("it seems to list one entry a line. Write it as a matrix, with one line for each antenna")
        return True
    if _is_numbering(cells, [line.cells[column + 1 :] for line in lines]):
        raise InputError(f"column {column + 1} may be row numbers. Delete it, or if it is data write 1.0 for 1")
    return False


def _numbers(lines: list[_Line], first: int, delimiter: str, remarks: list[str]) -> Complex:
    cells = [
        (line.number, column, cell) for line in lines for column, cell in enumerate(line.cells, 1) if column > first
    ]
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
