"""The matrices in a text file, as one variable."""

import csv
import re
from collections.abc import Sequence

from aircomp._channel_files.axes import ANTENNAS, DEVICES, REALIZATIONS, from_parts
from aircomp._channel_files.formats.column_pairs import column_pairs
from aircomp._channel_files.formats.csv_blocks import (
    Block,
    odd_blocks,
    phase_block,
    split_blocks,
    split_by_first_column,
    titled_axis,
    titles_of,
)
from aircomp._channel_files.formats.csv_headings import table_of
from aircomp._channel_files.formats.csv_lines import split_lines
from aircomp._channel_files.formats.csv_matrix import TABLE, matrix_of
from aircomp._channel_files.polar import polar_advice
from aircomp._channel_files.values import BLOCKS, Array, Call, Container, Contents, Doubt, Value
from aircomp._channel_files.variable_path import indices_of, split_outside_brackets, subscript_of
from aircomp._errors import InputError
from aircomp._model.matrix import MAX_ENTRIES, Complex

_MOST_CELLS = 2**21


def csv_contents(text: str, variable: str | None, is_one_matrix: bool) -> Contents:
    """`variable` may pick blocks, and rows and columns of each. Those are then taken for channels without question."""
    picked_blocks, picked_cells = _subscripts(variable)
    try:
        lines, delimiter = split_lines(text)
    except csv.Error as error:
        raise InputError(str(error)) from error
    if not lines:
        raise InputError("it holds no numbers")
    if (cells := sum(len(line.cells) for line in lines)) > _MOST_CELLS:
        raise InputError(f"it has {cells} cells, past the size limit of {_MOST_CELLS} for a text file")
    blocks = split_blocks(lines)
    blocks = split_by_first_column(blocks[0]) if len(blocks) == 1 else blocks
    if is_one_matrix and len(blocks) == 1 and cells > 3 * MAX_ENTRIES:
        raise InputError(
            f"it is past the size limit of {MAX_ENTRIES} entries for one matrix. --devices cuts a pool into groups"
        )
    # Rows that stand apart may be blocks of one row each, so no axis is dropped for them.
    are_apart = len(blocks) == 1 and len(blocks[0]) > 1 and all(line.follows_gap for line in blocks[0][1:])
    contents = Contents({}, are_apart, TABLE)
    if picked_blocks:
        blocks = [blocks[index] for index in indices_of(picked_blocks, len(blocks))]
    titles = titles_of(blocks)
    if not picked_blocks:
        _check_titles(titles, blocks)
    contents.blocks_count = titled_axis(titles)
    try:
        matrices = _matrices(blocks, delimiter, picked_cells, contents)
    except Doubt as doubt:
        start, leading = TABLE + (f"{{{picked_blocks}}}" if picked_blocks else ""), contents.blocks_count
        calls = [call._replace(variable=str(call.variable).replace(TABLE, start)) for call in doubt.calls]
        raise Doubt(str(doubt), *(_with_blocks(call, len(blocks), leading) for call in calls)) from None
    if (pairs := column_pairs(titles)) and not any(matrix.imag.any() for matrix in matrices):
        matrices = _paired(matrices, pairs, contents.remarks)
    arrays = list(map(_array, matrices))
    contents.variables = {TABLE: Container(BLOCKS, (len(arrays),), arrays.__getitem__) if arrays[1:] else arrays[0]}
    return contents


def _subscripts(variable: str | None) -> tuple[str | None, list[str] | None]:
    """Of the blocks, and of their rows and columns."""
    if variable is None:
        return None, None
    match = re.fullmatch(rf"{TABLE}(?=.)(?:\{{(.+)\}})?(?:\((.*)\))?", variable)
    cells = None if not match or match[2] is None else split_outside_brackets(match[2])
    if not match or (cells and len(cells) != 2):
        raise InputError(
            f"it is a text file, which has no variables. '{TABLE}(1:4,2:end)' picks rows and columns, "
            f"and '{TABLE}{{2}}' a block"
        )
    return match[1], cells


def _check_titles(titles: Sequence[str], blocks: Sequence[Block]) -> None:
    count = len(blocks)
    if (phase := phase_block(titles)) is not None and len(blocks[0]) == len(blocks[1]):
        raise InputError(polar_advice(f"block{2 - phase}", f"block{1 + phase}", "by their titles its blocks"))
    if odd := set(odd_blocks(titles, blocks)):
        choices = [index for index in range(count) if index not in odd], range(count)
        raise Doubt(
            f"not all of it seems to be channels: block {min(odd) + 1} ({titles[min(odd)][:40]}) is unlike the others. "
            "Leave that out, or take all as channels:",
            *(_with_blocks(Call(f"{TABLE}{{{subscript_of(kept, count)}}}"), len(kept), None) for kept in choices),
        )


def _with_blocks(call: Call, count: int, leading: str | None) -> Call:
    axes = f"{leading or REALIZATIONS},{call.axes or f'{ANTENNAS},{DEVICES}'}"
    return call._replace(axes=axes) if count > 1 else call


def _matrices(blocks: Sequence[Block], delimiter: str, picked: list[str] | None, contents: Contents) -> list[Complex]:
    matrices, names = list[Complex](), None
    for block in blocks:
        remarks = [] if matrices else contents.remarks
        table = table_of(block, delimiter, names, remarks)
        matrix, axes = matrix_of(table, delimiter, picked, remarks)
        matrices.append(matrix)
        names = table.names
        if axes:
            reason = f"by their names its rows are {axes[0]} and its columns {axes[1]}"
            contents.against_default = reason, ",".join(axes)
    return matrices


def _paired(matrices: Sequence[Complex], pairs: dict[int, int], remarks: list[str]) -> list[Complex]:
    """One pair stays two blocks, for the axis `complex`. Of several, each becomes one block."""
    if any(matrices[real].shape != matrices[imag].shape for real, imag in pairs.items()):
        raise InputError("by their titles its blocks are real and imaginary parts, but these differ in shape")
    remarks.append("told real from imaginary blocks by their titles")
    if len(pairs) == 1:
        return [matrices[index] for index in (*pairs, *pairs.values())]
    return [from_parts(matrices[real].real, matrices[imag].real) for real, imag in pairs.items()]


def _array(matrix: Complex) -> Value:
    is_complex = bool(matrix.imag.any())
    return Array(matrix.shape, is_complex, (matrix if is_complex else matrix.real).view)
