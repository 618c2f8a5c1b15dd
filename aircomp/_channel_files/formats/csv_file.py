"""The matrices in a text file as one variable: where it divides into blocks, and what their titles say."""

import re
from collections import Counter
from collections.abc import Sequence

from aircomp._channel_files.axes import ANTENNAS, COMPLEX, DEVICES, REALIZATIONS, from_parts
from aircomp._channel_files.formats.complex_text import parse_complex
from aircomp._channel_files.formats.csv_headings import Table, table_of
from aircomp._channel_files.formats.csv_lines import Line, are_whole, counts_up, is_heading, is_word, split_lines
from aircomp._channel_files.formats.csv_matrix import array_of, matrix_of
from aircomp._channel_files.names import PHASE, all_pairs, counted_by, each_says, odd_by_name, pattern_of, polar_advice
from aircomp._channel_files.values import BLOCKS, TABLE, Call, Contents, Doubt, Value, in_turn
from aircomp._channel_files.variable_path import indices_of, split_outside_brackets, subscript_of
from aircomp._errors import InputError
from aircomp._model.matrix import MAX_ENTRIES

_MOST_CELLS = 2**21

Block = list[Line]


def csv_contents(text: str, variable: str | None, is_one_matrix: bool) -> Contents:
    """`variable` may pick blocks, and rows and columns of each. Those are then taken for channels without question."""
    picks = {one: _subscripts(one) for one in split_outside_brackets(variable)} if variable else {TABLE: (None, None)}
    if len(picks) > 2:
        raise InputError("it is a text file, so a list can only be a real and an imaginary part")
    lines, delimiter = split_lines(text)
    if not lines:
        raise InputError("it holds no numbers")
    if (cells := sum(len(line.cells) for line in lines)) > _MOST_CELLS:
        raise InputError(f"it has {cells} cells, past the size limit of {_MOST_CELLS} for a text file")
    picks_rows = any(blocks is None and cells for blocks, cells in picks.values())
    blocks = _split_at_gaps(lines)
    blocks = _split_by_key(blocks[0]) if len(blocks) == 1 else blocks
    blocks = _split_by_labels(blocks[0]) if len(blocks) == 1 and not (is_one_matrix and picks_rows) else blocks
    if is_one_matrix and len(blocks) == 1 and cells > 3 * MAX_ENTRIES and not picks_rows:
        limit = f"it is past the size limit of {MAX_ENTRIES} entries for one matrix"
        raise InputError(f"{limit}. --devices cuts a pool into groups, as `aircomp inspect` shows")
    # Rows that stand apart may be blocks of one row each, so no axis is dropped for them.
    are_apart = len(blocks) == 1 and len(blocks[0]) > 1 and all(line.follows_gap for line in blocks[0][1:])
    contents = Contents(variables := dict[str, Value](), are_apart, ",".join(picks))
    for name, pick in picks.items():
        arrays = _arrays(blocks, delimiter, *pick, contents)
        if variables and not any(array.load().real.any() for array in arrays):  # imaginary parts, written as 0.5i
            arrays = [array_of(array.load().imag) for array in arrays]
        if len(picks) > 1 and any(array.is_complex for array in arrays):
            raise InputError(f"{name} is complex, so it cannot be a real or an imaginary part")
        variables[name] = in_turn(BLOCKS, arrays)
    return contents


def _arrays(
    blocks: list[Block], delimiter: str, picked: str | None, cells: list[str] | None, contents: Contents
) -> list[Value]:
    blocks = [blocks[index] for index in indices_of(picked or ":", len(blocks))]
    titles, tables = _titles_of(blocks), list[Table]()
    if not picked and (odd := _odd_blocks(titles, blocks)):
        choices = [index for index in range(len(blocks)) if index not in odd], range(len(blocks))
        raise Doubt(
            f"not all of it seems to be channels: block {odd[0] + 1} ({titles[odd[0]][:40]}) is unlike the others. "
            "Leave that out, or take all as channels:",
            *(_with_blocks(Call(f"{TABLE}{{{subscript_of(one, len(blocks))}}}"), len(one), None) for one in choices),
        )
    contents.blocks_count = _titled_axis(titles)
    remarks = [[] if index or contents.variables else contents.remarks for index in range(len(blocks))]
    for block, notes in zip(blocks, remarks, strict=True):
        tables.append(table_of(block, delimiter, tables[-1].names if tables else [], notes))
    try:
        arrays = [matrix_of(table, delimiter, cells, notes) for table, notes in zip(tables, remarks, strict=True)]
    except Doubt as doubt:
        if len({table.shape for table in tables}) > 1 and "(:," not in str(doubt.calls[0].variable):
            raise InputError(f"{str(doubt).rpartition('. ')[0]}. Its blocks differ, so delete that from it") from None
        start = TABLE + (f"{{{picked}}}" if picked else "")
        calls = [call._replace(variable=str(call.variable).replace(TABLE, start)) for call in doubt.calls]
        raise Doubt(str(doubt), *(_with_blocks(call, len(blocks), contents.blocks_count) for call in calls)) from None
    if not (pairs := all_pairs(titles)) or any(array.is_complex for array in arrays):
        return arrays
    if any(arrays[real].shape != arrays[imag].shape for real, imag in pairs.items()):
        raise InputError("by their titles its blocks are real and imaginary parts, but these differ in shape")
    contents.remarks.append("told real from imaginary blocks by their titles")
    if len(pairs) == 1:  # they stay two blocks, for the axis `complex`
        return [arrays[index] for index in (*pairs, *pairs.values())]
    return [array_of(from_parts(arrays[real].load(), arrays[imag].load())) for real, imag in pairs.items()]


def _subscripts(variable: str) -> tuple[str | None, list[str] | None]:
    """Of the blocks, and of their rows and columns."""
    match = re.fullmatch(rf"{TABLE}(?=.)(?:\{{(.+)\}})?(?:\((.*)\))?", variable)
    cells = None if not match or match[2] is None else split_outside_brackets(match[2])
    if not match or (cells and len(cells) != 2):
        raise InputError(
            f"it is a text file, which has no variables. '{TABLE}(1:4,2:end)' picks rows and columns, "
            f"and '{TABLE}{{2}}' a block"
        )
    return match[1], cells


def _with_blocks(call: Call, count: int, leading: str | None) -> Call:
    axes = f"{leading or REALIZATIONS},{call.axes or f'{ANTENNAS},{DEVICES}'}"
    return call._replace(axes=axes) if count > 1 else call


def _split_at_gaps(lines: Sequence[Line]) -> list[Block]:
    """Empty lines, comments and further headings divide blocks. A stray one, or double spacing, does not."""
    lines = _with_titles_as_comments(lines)
    blocks: list[Block] = [[]]
    heights, width, has_headings = [0], len(lines[-1].cells), False
    numbering = lines[0].cells if _starts_with_column_numbers(lines) else None
    for line in lines:
        # A line that is only too short may be one of values, cut off after its label.
        numbers = (cell for cell in line.cells if parse_complex(cell) is not None)
        is_title = is_heading(line.cells, width) and (not heights[-1] or are_whole(numbers))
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


def _split_by_key(block: Block) -> list[Block]:
    """A table whose first column, such as `trial`, numbers groups of rows. That column becomes their titles."""
    (name, *others), rows = block[0].cells, block[1:]
    is_key = is_word(name) and len(name) > 1 and pattern_of(name) not in map(pattern_of, others)
    is_key &= counted_by(name) not in (ANTENNAS, DEVICES) and name.lower() not in ("rx", "tx", "row")
    is_outer_index = block[0].cells[:2] == ["", ""]  # pandas, for an index of two levels without names
    groups: dict[str, Block] = {}
    for line in rows if is_key or is_outer_index else ():
        groups.setdefault(line.cells[0], []).append(line._replace(cells=["", *line.cells[1:]]))
    are_keys = counts_up(list(groups), 2) or (is_outer_index and len(groups) > 1)
    if not are_keys or min(map(len, groups.values())) < 2 or are_whole(rows[-1].cells):
        return [block]
    heading = block[0]._replace(cells=["", *others])
    return [[heading._replace(comment=f"{name} {key}"), *lines] for key, lines in groups.items()]


def _split_by_labels(block: Block) -> list[Block]:
    """A table whose labels start again and again, as those of tables that were put below one another."""
    labels = [line.cells[0] for line in block]
    period = [label for label, times in Counter(labels).items() if times > 1]
    start = len(labels) - labels.count(labels[-1]) * len(period)  # the lines above are headings
    are_labels = counts_up(period, 2) or (len(period) > 1 and all(map(is_word, period)))
    if not are_labels or labels[start:] != period * labels.count(labels[-1]) or are_whole(block[-1].cells[1:]):
        return [block]
    return [block[:start] + block[first : first + len(period)] for first in range(start, len(block), len(period))]


def _titles_of(blocks: Sequence[Block]) -> list[str]:
    """Empty unless there are several blocks and each has one."""
    titles = []
    for block in blocks:
        first, last = block[0], block[-1]
        is_title = is_word(first.cells[0]) and len(first.cells) < len(last.cells)
        titles.append(" ".join(first.cells) if is_title else (first.comment or "").strip())
    return titles if len(titles) > 1 and all(titles) else []


def _titled_axis(titles: Sequence[str]) -> str | None:
    """What blocks count, if their titles read `user 1`, `user 2`, … or `real`, `imag`."""
    if len(titles) == 2 and all_pairs(titles):
        return COMPLEX
    numbers = [" ".join(re.findall(r"\d+", title)[:1]) for title in titles]
    return counted_by(*titles) if counts_up(numbers, 2) else None


def _odd_blocks(titles: Sequence[str], blocks: Sequence[Block]) -> list[int]:
    """Those that by their titles are no channels, or have both another title and another shape than the largest."""
    patterns = list(map(_title_pattern, titles))
    if len(set(patterns)) < 2 or all_pairs(titles):
        return []
    first, second = each_says(titles[0], titles[1], PHASE)
    if first != second and len(blocks[0]) == len(blocks[1]):
        raise InputError(polar_advice(f"block{1 + first}", f"block{2 - first}", "by their titles its blocks"))
    shapes = [(len(block), len(block[-1].cells)) for block in blocks]
    largest = max(range(len(blocks)), key=lambda index: shapes[index][0] * shapes[index][1])
    return list(odd_by_name(patterns, False)) or [
        index for index, shape in enumerate(shapes) if shape != shapes[largest] and patterns[index] != patterns[largest]
    ]
