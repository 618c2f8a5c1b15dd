"""HDF5, and MATLAB's v7.3, which is HDF5 with every array's axes reversed."""

import contextlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from aircomp._channel_files.stacks import check_entries
from aircomp._channel_files.variables import Variable, kind_of

_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("Real", "Imag"))


@contextlib.contextmanager
def hdf5_variables(path: Path) -> Iterator[list[Variable]]:
    with h5py.File(path, "r", locking=False) as file:
        variables = []

        def visit(name: str, item: h5py.HLObject) -> None:
            if isinstance(item, h5py.Dataset) and not name.startswith("#"):
                shape = (0, 0) if item.attrs.get("MATLAB_empty") else item.shape or ()
                if _matlab_class(item):
                    name, shape = name.replace("/", "."), shape[::-1]
                variables.append(Variable(name, shape, _kind(item), partial(_load, item)))

        file.visititems(visit)
        yield variables


def _matlab_class(dataset: h5py.Dataset) -> str:
    name = dataset.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _parts(dataset: h5py.Dataset) -> tuple[str, str] | None:
    return next((pair for pair in _PART_NAMES if set(pair) == set(dataset.dtype.names or ())), None)


def _kind(dataset: h5py.Dataset) -> str:
    if h5py.check_ref_dtype(dataset.dtype):
        return "cell"
    if _matlab_class(dataset) in ("char", "string") or h5py.check_string_dtype(dataset.dtype):
        return "text"
    return "numbers" if _parts(dataset) else kind_of(dataset.dtype)


def _load(dataset: h5py.Dataset) -> np.ndarray | list[np.ndarray]:
    if _kind(dataset) != "cell":
        return _array(dataset)
    members = [dataset.file[reference] for reference in dataset[()].ravel()]
    check_entries(sum(member.size or 0 for member in members if isinstance(member, h5py.Dataset)))
    return [_array(member) for member in members]


def _array(dataset: h5py.HLObject) -> np.ndarray:
    if not isinstance(dataset, h5py.Dataset) or _kind(dataset) != "numbers":
        return np.array("text" if isinstance(dataset, h5py.Dataset) and _kind(dataset) == "text" else None)
    if dataset.attrs.get("MATLAB_empty"):
        return np.empty((0, 0))
    array = np.asarray(dataset[()])
    if parts := _parts(dataset):
        array, imag = array[parts[0]].astype(complex), array[parts[1]]
        array.imag = imag
    return array.T if _matlab_class(dataset) else array
