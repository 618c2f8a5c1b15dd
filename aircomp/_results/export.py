"""All rows in one file, for MATLAB or a spreadsheet."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd
import scipy.io

from aircomp._errors import InputError
from aircomp._model.matrix import Real
from aircomp._problems.arrays import BEAMFORMER, PHASES, NamedArray
from aircomp._problems.table import PROBLEMS, design_arrays
from aircomp._results.files import atomic_file
from aircomp._results.manifest import DEVICE_COLUMNS
from aircomp._results.reading import ordered_rows
from aircomp._results.schema import array_columns
from aircomp._text import inert_cell, unused_name

_MATLAB_NAME = re.compile(
    "(?!(break|case|catch|classdef|continue|else|elseif|end|for|function|global|if|otherwise|parfor|persistent|return"
    "|spmd|switch|try|while)$)[A-Za-z][A-Za-z0-9_]{0,62}"
)
_PER_DEVICE = [NamedArray(name, ("devices",), float) for name in DEVICE_COLUMNS]


def check_target(folder: Path, target: Path, suffixes: Sequence[str]) -> str:
    """Returns its suffix."""
    if (suffix := target.suffix.lower()) not in suffixes:
        hint = ". Channels are exported with --channels" * (suffix in (".npy", ".npz"))
        raise InputError(f"the file to export to must end in {' or '.join(suffixes)}, not {target.name!r}{hint}")
    if os.path.lexists(target):
        raise InputError(f"{target} exists already. Remove it, or choose another name")
    if target.resolve().parent in (folder.resolve() / "results", folder.resolve() / "traces"):
        raise InputError(f"{target.parent} must hold only Parquet files. Export to another folder")
    return suffix


def export(folder: Path, target: Path) -> int:
    """Returns the number of rows."""
    writers = {".mat": _write_mat, ".csv": _write_csv}
    suffix = check_target(folder, target, list(writers))
    rows = ordered_rows(folder)
    matrices = _taken_matrices(rows)
    with atomic_file(target) as file:
        writers[suffix](file, rows, matrices)
    return len(rows)


def _taken_matrices(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """Takes the columns of lists out. The beamformer is always given, and the others if some row has them."""
    declared = {array for name in rows["problem"].unique() for array in PROBLEMS[name].design_arrays} | {PHASES}
    matrices = {}
    for array in dict.fromkeys([BEAMFORMER, *_PER_DEVICE, *design_arrays()]):
        if not (columns := [rows.pop(name) for name in array_columns(array) if name in rows]):
            continue
        lengths = rows[array.axes[0]].dropna() if array.axes[0] in rows else map(np.size, columns[0].dropna())
        width = int(max(lengths, default=0))
        matrix: np.ndarray = _padded(columns[0], width)
        matrix = matrix + 1j * _padded(columns[1], width) if array.dtype is complex else matrix
        if array == BEAMFORMER or (array in {*declared, *_PER_DEVICE} and not np.isnan(matrix).all()):
            matrices[array.column] = matrix
    return matrices


def _padded(lists: pd.Series, width: int) -> Real:
    matrix = np.full((len(lists), width), np.nan)
    for row, values in zip(matrix, lists, strict=True):
        if np.ndim(values):
            row[: len(values)] = values
    return matrix


def csv_bytes(frame: pd.DataFrame, null: str = "") -> bytes:
    columns = {
        inert_cell(name): column if pd.api.types.is_numeric_dtype(column) else column.map(_cell)
        for name, column in frame.items()
    }
    return pd.DataFrame(columns).to_csv(index=False, na_rep=null, lineterminator="\n").encode()


def _cell(value: object) -> object:
    """A list that is no part of a design may have any length, so it stays in one cell."""
    return inert_cell(" ".join(map(repr, value.tolist())) if isinstance(value, np.ndarray) else value)


def _write_csv(file: BinaryIO, rows: pd.DataFrame, matrices: Mapping[str, np.ndarray]) -> None:
    parts = []
    for name, matrix in matrices.items():
        named = (
            {f"{name}_real": matrix.real, f"{name}_imag": matrix.imag} if matrix.dtype == complex else {name: matrix}
        )
        parts += [pd.DataFrame(part).add_prefix(f"{prefix}_") for prefix, part in named.items()]
    file.write(csv_bytes(pd.concat([rows, *parts], axis=1)))


def _write_mat(file: BinaryIO, rows: pd.DataFrame, matrices: Mapping[str, np.ndarray]) -> None:
    variables = {name: _matlab_column(name, column) for name, column in rows.items()} | dict(matrices)
    named = dict(zip(matlab_names(list(variables)), variables.values(), strict=True))
    scipy.io.savemat(file, named, oned_as="column", do_compression=True)


def _matlab_column(name: str, column: pd.Series) -> np.ndarray:
    # MATLAB's integers round whatever they are mixed with, so counts go as doubles. A seed may not fit in one.
    if pd.api.types.is_numeric_dtype(column) or pd.api.types.infer_dtype(column) == "boolean":
        return column.to_numpy(np.int64) if name == "seed" else column.astype(float).to_numpy()
    is_lists = column.dtype == object and any(isinstance(value, np.ndarray) for value in column)
    cells = column.to_numpy(object, copy=True)
    for row in np.flatnonzero(column.isna()):
        cells[row] = np.empty(0) if is_lists else ""
    return cells


def matlab_names(names: list[str], taken: Collection[str] = ()) -> list[str]:
    """A name that MATLAB can take stays as it is, unless it is `taken`."""
    valid = {name: name for name in names if _MATLAB_NAME.fullmatch(name) and name not in taken}
    for name in [name for name in names if name not in valid]:
        stem = re.sub("[^A-Za-z0-9]", lambda mark: "_" if mark[0].isascii() else f"u{ord(mark[0]):04x}", name)[:56]
        valid[name] = unused_name(stem if _MATLAB_NAME.fullmatch(stem) else f"x{stem}", {*taken, *valid.values()})
    return [valid[name] for name in names]
