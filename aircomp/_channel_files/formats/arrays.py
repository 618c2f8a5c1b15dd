"""NumPy's arrays: as the formats decode them, and as `.npy` and `.npz` hold them. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
import scipy.sparse
from numpy.lib import format as npy

from aircomp._channel_files.axes import from_parts
from aircomp._channel_files.names import PART_WORDS
from aircomp._channel_files.values import CELL, LOGICAL, NUMBERS, TEXT, Array, Contents, Value, by_name, in_turn
from aircomp._errors import InputError

PICKLED = "Python objects, which are never unpickled"


def _parts(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    pair = next((pair for pair in PART_WORDS if set(pair) == set(names)), None)
    return (names[pair[0]], names[pair[1]]) if pair and len(dtype.names or ()) == 2 else None


def _plain(array: np.ndarray) -> np.ndarray:
    parts = _parts(array.dtype)
    return from_parts(array[parts[0]], array[parts[1]]) if parts else array


def typed_array(shape: Sequence[int], dtype: np.dtype, load: Callable[[], np.ndarray], kind: str = NUMBERS) -> Value:
    if dtype.kind not in "biufc" and not _parts(dtype):
        return Value(PICKLED if dtype.hasobject else TEXT if dtype.kind in "US" else f"records of {dtype}", shape)
    return Array(shape, dtype.kind in "cV", lambda: _plain(load()), LOGICAL if dtype.kind == "b" else kind)


def from_columns(shape: Sequence[int], entries: np.ndarray, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """A matrix in compressed sparse column form, filled in."""
    count = int(starts.ravel()[-1])
    parts = _plain(entries).ravel()[:count], rows.ravel()[:count].astype(np.int64), starts.ravel().astype(np.int64)
    matrix = scipy.sparse.csc_array(parts, shape=tuple(shape))
    matrix.check_format()  # or a damaged index would write outside the array
    return matrix.toarray()


def npy_contents(path: Path) -> Contents:
    """`numpy.save` may have been called on it several times."""
    array, end = _array(lambda: path.open("rb"), 0)
    arrays = [array]
    while 0 < end < path.stat().st_size:
        try:
            array, end = _array(lambda: path.open("rb"), end)
        except ValueError:
            array, end = Value("bytes that are no array"), 0
        arrays.append(array)
    if arrays[1:] and end > path.stat().st_size:
        raise EOFError("its last array runs past the end of the file")
    return Contents({"array": in_turn(CELL, arrays)})


def npz_contents(archive: zipfile.ZipFile) -> Contents:
    if min((member.header_offset for member in archive.infolist()), default=0):
        raise InputError("it holds several archives, as `savez` was called on it again. Save all in one call")
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    return Contents(by_name((one.filename[:-4], _array(partial(archive.open, one), 0)[0]) for one in members))


def _array(opened: Callable[[], IO[bytes]], start: int) -> tuple[Value, int]:
    """And where it ends, or 0 if only unpickling could tell."""

    def load() -> np.ndarray:
        with opened() as file:
            file.seek(start)
            return npy.read_array(file, allow_pickle=False)

    with opened() as file:
        file.seek(start)
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        end = 0 if dtype.hasobject else file.tell() + abs(math.prod(shape)) * dtype.itemsize
    return typed_array(shape, dtype, load), end
