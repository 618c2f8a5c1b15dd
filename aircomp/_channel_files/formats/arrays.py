"""What the formats share: complex numbers stored as two fields, and sparse matrices."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse

from aircomp._channel_files.values import LOGICAL, NUMBERS, TEXT, Array, Value

PICKLED = "Python objects, which are never unpickled"
_PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("real", "img"), ("re", "im"), ("r", "i"), ("i", "q"))


def _parts(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    pair = next((pair for pair in _PART_NAMES if set(pair) == set(names)), None)
    return (names[pair[0]], names[pair[1]]) if pair and len(dtype.names or ()) == 2 else None


def joined(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    array = real.astype(complex)
    array.imag = imag
    return array


def plain(array: np.ndarray) -> np.ndarray:
    parts = _parts(array.dtype)
    return joined(array[parts[0]], array[parts[1]]) if parts else array


def has_imaginary_part(dtype: np.dtype) -> bool:
    return dtype.kind == "c" or _parts(dtype) is not None


def typed_array(shape: Sequence[int], dtype: np.dtype, load: Callable[[], np.ndarray]) -> Value:
    if dtype.kind in "biufc" or _parts(dtype):
        return Array(shape, has_imaginary_part(dtype), lambda: plain(load()), LOGICAL if dtype.kind == "b" else NUMBERS)
    return Value(PICKLED if dtype.hasobject else TEXT if dtype.kind in "US" else f"records of {dtype}", shape)


def from_columns(shape: Sequence[int], entries: np.ndarray, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """A matrix in compressed sparse column form, filled in."""
    count = int(starts.ravel()[-1])
    parts = plain(entries).ravel()[:count], rows.ravel()[:count].astype(np.int64), starts.ravel().astype(np.int64)
    matrix = scipy.sparse.csc_array(parts, shape=tuple(shape))
    matrix.check_format()  # or a damaged index would write outside the array
    return matrix.toarray()
