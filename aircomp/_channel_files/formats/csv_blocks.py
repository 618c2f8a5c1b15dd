"""Where a text file divides into blocks, and what their titles say."""

import re
from collections.abc import Sequence

from aircomp._channel_files.axes import ANTENNAS, COMPLEX, DEVICES
from aircomp._channel_files.formats.column_pairs import column_pairs
from aircomp._channel_files.formats.complex_text import parse_complex
from aircomp._channel_files.formats.csv_doubts import counted_by_all, odd_by_name
from aircomp._channel_files.formats.csv_lines import INTEGER, Line, are_whole, counts_up, is_heading, is_word
from aircomp._channel_files.names import counted_by, differences, names_phase, pattern_of

Block = list[Line]


def split_blocks(lines: Sequence[Line]) -> list[Block]:
    """Empty lines, comments and further headings divide blocks. A stray one, or double spacing, does not."""
    lines = _with_titles_as_comments(lines)
    blocks: list[Block] = [[]]
    heights, width, has_headings = [0], len(lines[-1].cells), False
    numbering = lines[0].cells if _starts_with_column_numbers(lines) else None
    for line in lines:
        # A line that is only too short may be one of values, cut off after its label.
        is_title = is_heading(line.cells, width) and (not heights[-1] or all(map(_could_be_title, line.cells)))
        is_title |= line.cells == numbering
        if heights[-1] and (line.follows_gap or (is_title and line is not lines[-1])):
            blocks.append([])
            heights.append(0)
            has_headings |= is_title and line is not lines[-1]
        blocks[-1].append(line)
        heights[-1] += not is_title
    if all(block[0].comment is not None for block in blocks):
        is_stray = max(heights) <= 1  # then the comments are the rows' labels
    else:
        is_stray = min(heights) <= 1 or (len(heights) == 2 and heights[0] != heights[1])
    return [list(lines)] if is_stray and not has_headings else blocks


def _starts_with_column_numbers(lines: Sequence[Line]) -> bool:
    """Whether the first line numbers the columns, or groups of them as in 0,0,1,1."""
    numbers = [cell for cell in lines[0].cells if cell]
    if len(lines) > 1 and is_heading(lines[1].cells, len(lines[-1].cells)):
        numbers = list(dict.fromkeys(numbers))
    return counts_up(numbers, 2) and not are_whole(lines[-1].cells)


def _could_be_title(cell: str) -> bool:
    return parse_complex(cell) is None or bool(INTEGER.fullmatch(cell))


def _with_titles_as_comments(lines: Sequence[Line]) -> Sequence[Line]:
    """A first line such as `t = 0.1 s`, `7` or `4 3` is a title if others like it follow, each before some values."""
    first, last = lines[0].cells, lines[-1].cells
    is_size = len(first) < len(last) and are_whole(first) and not are_whole(last)
    if not is_size and not (is_word(first[0]) and any(cell.endswith(("=", ":")) for cell in first[:-1])):
        return lines
    pattern = _title_pattern(" ".join(first))
    titles = {
        index
        for index, line in enumerate(lines)
        if _title_pattern(" ".join(line.cells)) == pattern and (not is_size or are_whole(line.cells))
    }
    if len(titles) < 2 or any(index + 1 in titles or index + 1 == len(lines) for index in titles):
        return lines
    return [
        line._replace(follows_gap=True, comment=" ".join(lines[index - 1].cells)) if index - 1 in titles else line
        for index, line in enumerate(lines)
        if index not in titles
    ]


def _title_pattern(title: str) -> str:
    return re.sub(r"-?[0-9]+(\.[0-9]*)?(e[+-]?[0-9]+)?", "0", title.strip())


def split_by_first_column(block: Block) -> list[Block]:
    """A table whose first column, such as `trial`, numbers groups of rows. That column becomes their titles."""
    (name, *others), rows = block[0].cells, block[1:]
    is_key = is_word(name) and len(name) > 1 and counted_by(name) not in (ANTENNAS, DEVICES)
    if not is_key or not rows or name.lower() in ("rx", "tx", "row") or pattern_of(name) in map(pattern_of, others):
        return [block]
    groups: dict[str, Block] = {}
    for line in rows:
        groups.setdefault(line.cells[0], []).append(line._replace(cells=["", *line.cells[1:]]))
    if not counts_up(list(groups), 2) or min(map(len, groups.values())) < 2 or are_whole(rows[-1].cells):
        return [block]
    heading = block[0]._replace(cells=["", *others])
    return [[heading._replace(comment=f"{name} {number}"), *lines] for number, lines in groups.items()]


def titles_of(blocks: Sequence[Block]) -> list[str]:
    """Empty unless there are several blocks and each has one."""
    titles = []
    for block in blocks:
        first, last = block[0], block[-1]
        is_title = is_word(first.cells[0]) and len(first.cells) < len(last.cells)
        titles.append(" ".join(first.cells) if is_title else (first.comment or "").strip())
    return titles if len(titles) > 1 and all(titles) else []


def titled_axis(titles: Sequence[str]) -> str | None:
    """What blocks count, if their titles read `user 1`, `user 2`, … or `real`, `imag`."""
    if len(titles) == 2 and column_pairs(titles):
        return COMPLEX
    numbers = [" ".join(re.findall(r"\d+", title)[:1]) for title in titles]
    return counted_by_all(titles) if counts_up(numbers, 2) else None


def phase_block(titles: Sequence[str]) -> int | None:
    """Which of the first two holds phases. A word in both titles, as in `training phase 1`, says nothing."""
    named = list(map(names_phase, differences(*titles[:2]))) if titles and not column_pairs(titles) else []
    return named.index(True) if sum(named) == 1 else None


def odd_blocks(titles: Sequence[str], blocks: Sequence[Block]) -> list[int]:
    """Those that by their titles are no channels, or have both another title and another shape than the largest."""
    patterns = list(map(_title_pattern, titles))
    if len(set(patterns)) < 2 or column_pairs(titles):
        return []
    shapes = [(len(block), len(block[-1].cells)) for block in blocks]
    largest = max(range(len(blocks)), key=lambda index: shapes[index][0] * shapes[index][1])
    return list(odd_by_name(patterns, False)) or [
        index for index, shape in enumerate(shapes) if shape != shapes[largest] and patterns[index] != patterns[largest]
    ]
