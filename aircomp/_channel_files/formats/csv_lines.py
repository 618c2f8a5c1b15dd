"""From text to lines of cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from aircomp._channel_files.formats.complex_text import parse_complex, with_pairs_joined
from aircomp._errors import InputError

_INTEGER = re.compile(r"-?[0-9]{1,9}")
_MISSING = re.compile(r"#\S*[!?]|#?n/?a|#nv|null|none|missing|err(or|:\d+)?|true|false|[ij]", re.IGNORECASE)
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\t ])"(?:[^"]|"")*$')
_COMMENT = re.compile(r"# |%|>>|\d+×\d+ ")  # the last two are MATLAB's prompt and Julia's title
_RULE = re.compile(r"[-=_*#]{3,}\s*")
# MATLAB and Octave print a common factor above a matrix, and break a wide one into pieces.
_FACTOR = re.compile(r"(?:.*=)?\s*(1(?:\.0*)?e[+-]\d+) *\*\s*|\s*Common scale factor is (1[0.]*e[+-]\d+)\s*")
_PIECE = re.compile(r"\s*Columns? (\d+)(?: (?:through|and) \d+)?:?\s*")
_MOST_LINES_IN_A_CELL = 10


class Line(NamedTuple):
    number: int
    cells: list[str]
    follows_gap: bool = False
    comment: str | None = None  # the last one between it and the line before
    factor: float = 1.0  # for all its numbers


def split_lines(text: str) -> tuple[list[Line], str]:
    """The lines that hold anything, and the delimiter."""
    numbered = [one for one in _whole_lines(with_pairs_joined(text)) if not re.fullmatch(r'"?sep=."?\s*', one[1])]
    # The last line of numbers is the one least likely to be a heading.
    last = next((line for _, line in reversed(numbered) if re.search(r"[0-9]", line) and not _COMMENT.match(line)), "")
    delimiter, lines, gap, comment, factor = _delimiter(last), list[Line](), False, None, 1.0
    first_piece, continued = 0, list[Line]()
    for number, line in numbered:
        if _COMMENT.match(line):
            comment = line[1:]
        elif common := _FACTOR.fullmatch(line):
            factor = float(common[1] or common[2])
        elif piece := _PIECE.fullmatch(line):
            first_piece = len(lines) if piece[1] == "1" else first_piece
            continued = lines[first_piece:][::-1]
        elif not _RULE.fullmatch(line) and (cells := split_cells(number, line, delimiter)):
            factor = 1.0 if cells[-1].endswith("=") else factor
            if continued:
                continued.pop().cells.extend(cells)
            else:
                lines.append(Line(number, cells, gap, comment, factor))
            gap, comment = False, None
            continue
        elif lines and not gap and not lines[-1].follows_gap:  # a matrix ends here, and is not just double-spaced
            factor = 1.0
        gap = True
    return lines, delimiter


def _whole_lines(text: str) -> Iterator[tuple[int, str]]:
    """A line break within quotes is part of its cell."""
    lines, start = text.split("\n"), 0
    while start < len(lines):
        end, line = start + 1, lines[start]
        if line.count('"') % 2 and _OPEN_QUOTE.search(line[-1000:]) and not _COMMENT.match(line):
            later = range(end, min(end + _MOST_LINES_IN_A_CELL, len(lines)))
            end = next((index + 1 for index in later if lines[index].count('"') % 2), end)
        yield start + 1, " ".join(lines[start:end])
        start = end


def _delimiter(line: str) -> str:
    unquoted = re.sub(r'"[^"]*"', "0", line)
    if mark := next((mark for mark in ";|" if mark in unquoted), None):
        return mark
    if re.search(r"[^,\s] *\t\s*[^,\s]", unquoted):
        return "\t"
    is_one_number = parse_complex(line.replace(",", ".")) is not None
    has_decimal_commas = is_one_number and re.search(r",[0-9]+(e[+-]?[0-9]+)? ?[+-] ?[0-9]+,", line, re.IGNORECASE)
    return ";" if has_decimal_commas else "," if "," in unquoted else " "


def split_cells(number: int, line: str, delimiter: str) -> list[str]:
    if delimiter != " ":
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    elif re.search(r"[0-9.]\s+[+-][0-9.e]+[ij]|[0-9.][+-]\s", line, re.IGNORECASE):
        raise InputError(f"line {number} has spaces both between and inside numbers. Separate them with commas")
    else:
        cells = re.sub(r"\s+([+-])\s+", r"\1", line.replace('"', " ")).split()
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_word(cell: str) -> bool:
    """Text that is neither a number, nor a mistyped one, nor a mark for a missing one."""
    starts_as_word = re.match(r"[^\W\d]|[#\[<*|]", cell) is not None
    return starts_as_word and parse_complex(cell) is None and not _MISSING.fullmatch(cell)


def is_heading(cells: Sequence[str], width: int) -> bool:
    if {"i", "q"} <= {cell.lower() for cell in cells}:  # alone, I may be the imaginary unit
        cells = [cell for cell in cells if cell.lower() != "i"]
    first = next(cell for cell in cells if cell)
    return is_word(first) and (len(cells) < width or all(is_word(cell) for cell in cells if cell))


def counts_up(cells: Sequence[str], shortest: int) -> bool:
    starts = (0, 1) if len(cells) >= shortest else ()
    return any(all(cell == str(start + step) for step, cell in enumerate(cells)) for start in starts)


def are_whole(cells: Iterable[str]) -> bool:
    return all(map(_INTEGER.fullmatch, cells))
