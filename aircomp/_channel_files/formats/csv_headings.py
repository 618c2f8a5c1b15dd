"""The lines above a block's values, and the names that they give its columns."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from aircomp._channel_files.formats.complex_text import parse_complex
from aircomp._channel_files.formats.csv_lines import Line, are_whole, counts_up, is_heading, is_word, split_cells
from aircomp._channel_files.names import all_pairs, counted_by, names_part, odd_by_name, pattern_of
from aircomp._errors import InputError


class Table(NamedTuple):
    """One block below its headings."""

    lines: list[Line]
    names: list[str]  # of all columns, or of none

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.lines), len(self.lines[0].cells)


def table_of(lines: list[Line], delimiter: str, earlier_names: list[str], remarks: list[str]) -> Table:
    headers, lines = _split_headers(lines, remarks)
    width = len(lines[0].cells)
    for line in lines:
        if len(line.cells) != width:
            raise InputError(
                f"line {line.number} has {len(line.cells)} values, but line {lines[0].number} has {width}. "
                "Is the file cut short?"
            )
    if headers and len((last := headers[-1]).cells) > width and all(map(is_word, last.cells[1:])):
        raise InputError(f"line {last.number} names {len(last.cells)} columns, but only {width} have values")
    rows = [header.cells for header in headers]
    for names in (_joined_names(rows, width, delimiter), _commented_names(lines[0], delimiter), earlier_names):
        if len(names) == width:
            return Table(lines, names)
    return Table(lines, [])


def _split_headers(lines: list[Line], remarks: list[str]) -> tuple[list[Line], list[Line]]:
    start, last = 0, lines[-1].cells
    while start < len(lines) and (is_heading(lines[start].cells, len(last)) or _numbers_groups(lines, start)):
        remarks.append(f"skipped line {lines[start].number} as a heading")
        start += 1
    headers, lines = lines[:start], lines[start:]
    if not lines:
        raise InputError("it holds no numbers below a heading")
    (corner, *above), below = lines[0].cells, [line.cells[0] for line in lines[1:]]
    # pandas leaves the corner above its labels empty, or has neither but writes its complex numbers in brackets.
    has_labels = (are_whole(below) or all(map(is_word, below))) and not are_whole(last)
    is_index_name = is_word(corner) and are_whole(below) and are_whole(above) and not are_whole(last)
    if below and (is_index_name or (not corner and (counts_up(list(filter(None, above)), 1) or has_labels))):
        headers.append(lines.pop(0))
        remarks.append(f"skipped line {headers[-1].number} as column numbers")
    elif below and not headers and corner == "0" and counts_up([corner, *above], 2) and "(" in "".join(lines[1].cells):
        remarks.append(f"skipped line {lines.pop(0).number} as column numbers")
    return headers, lines


def _numbers_groups(lines: Sequence[Line], index: int) -> bool:
    """Whether this line tells apart the columns that the one above or below names alike: 0,1,0,1 by re,re,im,im."""
    cells, last = lines[index].cells, lines[-1].cells
    neighbour = index - 1 if index else 1
    if max(index, neighbour) >= len(lines) - 1 or are_whole(last) or not is_heading(lines[neighbour].cells, len(last)):
        return False
    groups = defaultdict[str, list[str]](list)
    for name, cell in zip(_spread(lines[neighbour].cells, len(last)), _spread(cells, len(last)), strict=True):
        if parse_complex(cell) is not None:
            groups[name].append(cell)
    numbers = list(groups.values())
    return len(numbers) > 1 and counts_up(numbers[0], 2) and numbers.count(numbers[0]) == len(numbers)


def _spread(cells: Sequence[str], width: int) -> list[str]:
    """A spreadsheet writes a merged cell once, and leaves the rest empty."""
    padded = [*cells, *[""] * width][:width]
    for column in range(1, width):
        padded[column] = padded[column] or padded[column - 1]
    return padded


def _joined_names(rows: Sequence[list[str]], width: int, delimiter: str) -> list[str]:
    """The last heading, with those above it that say more, as `re,re,im,im` does above names or units."""
    names = rows[-1] if rows else []
    if _pair_up(names):
        return names
    for row in reversed(rows[:-1]):
        is_merged = "" in row[1:] and len(row) - row.count("") > 1
        is_prose = delimiter == " " and len(set(map(pattern_of, row))) == len(row) and not all_pairs(row)
        if is_prose or not (len(row) == width or is_merged):
            continue
        upper = _spread(row, width)
        names_parts = _pair_up(upper) or any(map(names_part, upper))
        names_axis = counted_by(*upper[1:]) and not counted_by(*names)
        if names_parts or names_axis or odd_by_name(upper, True) or len(set(names)) < width:
            names = [" ".join(pair).strip() for pair in zip(upper, [*names, *[""] * width], strict=False)]
    return names


def _pair_up(names: Sequence[str]) -> bool:
    """As real and imaginary parts, perhaps after a column of labels."""
    return bool(all_pairs(names[1:]) or all_pairs(names))


def _commented_names(line: Line, delimiter: str) -> list[str]:
    """`numpy.savetxt` writes its header as a comment. One that is prose has neither numbered names nor pairs."""
    comment = (line.comment or "").strip()
    names = split_cells(line.number, comment, delimiter) if re.fullmatch(r"[\w\s,;|()\[\].-]+", comment) else []
    numbered = sum(re.search(r"[^\W\d].*\d", name) is not None for name in names)
    is_header = numbered >= 2 or all_pairs(names) or (delimiter != " " and ", " not in comment and len(names) > 1)
    return names if is_header and all(map(is_word, names)) else []
