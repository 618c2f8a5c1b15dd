"""All rows in one file, for MATLAB or a spreadsheet."""

import os
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd
import scipy.io

from aircomp._errors import InputError
from aircomp._model.matrix import Complex
from aircomp._results.files import atomic_file
from aircomp._results.reading import ordered_rows
from aircomp._text import inert_cell


def export(folder: Path, target: Path) -> int:
    """Returns the number of rows."""
    writers = {".mat": _write_mat, ".csv": _write_csv}
    if target.suffix.lower() not in writers:
        raise InputError(f"the file to export to must end in .mat or .csv, not {target.name!r}")
    if os.path.lexists(target):
        raise InputError(f"{target} exists already. Remove it, or choose another name")
    if target.resolve().parent in (folder.resolve() / "results", folder.resolve() / "traces"):
        raise InputError(f"{target.parent} must hold only Parquet files. Export to another folder")
    rows = ordered_rows(folder)
    beamformers = np.full((len(rows), rows["antennas"].max() if len(rows) else 0), complex(np.nan, np.nan))
    for padded, real, imag in zip(beamformers, rows.pop("beamformer_real"), rows.pop("beamformer_imag"), strict=True):
        padded[: len(real)] = real + 1j * imag
    with atomic_file(target) as file:
        writers[target.suffix.lower()](file, rows, beamformers)
    return len(rows)


def csv_bytes(frame: pd.DataFrame) -> bytes:
    texts = {name: frame[name].map(inert_cell) for name in frame if not pd.api.types.is_numeric_dtype(frame[name])}
    return frame.assign(**texts).to_csv(index=False, lineterminator="\n").encode()


def _write_csv(file: BinaryIO, rows: pd.DataFrame, beamformers: Complex) -> None:
    parts = [pd.DataFrame(getattr(beamformers, part)).add_prefix(f"beamformer_{part}_") for part in ("real", "imag")]
    file.write(csv_bytes(pd.concat([rows, *parts], axis=1)))


def _write_mat(file: BinaryIO, rows: pd.DataFrame, beamformers: Complex) -> None:
    # MATLAB's integers round whatever they are mixed with, so counts go as doubles. A seed may not fit in one.
    variables = {
        name: column.to_numpy(np.int64 if name == "seed" else float)
        if pd.api.types.is_numeric_dtype(column)
        else column.fillna("").to_numpy(object)
        for name, column in rows.items()
    }
    scipy.io.savemat(file, variables | {"beamformer": beamformers}, oned_as="column", do_compression=True)
