"""HDF5 datasets, and what MATLAB's v7.3 makes of them. It marks each with its class, and reverses its axes."""

from functools import cache

import h5py
import numpy as np

from aircomp._channel_files.formats.arrays import from_columns, has_imaginary_part, typed_array
from aircomp._channel_files.stacks import check_entries
from aircomp._channel_files.values import (
    CELL,
    LOGICAL,
    NUMBERS,
    STRUCT,
    TEXT,
    Array,
    Container,
    Struct,
    Value,
    struct_array,
)

_NUMERIC = ("double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))
_KINDS = {"cell": CELL, "struct": STRUCT, "char": TEXT, "logical": LOGICAL} | dict.fromkeys(_NUMERIC, NUMBERS)


def matlab_value(item: h5py.HLObject) -> Value:
    name = item.attrs.get("MATLAB_class", "")
    matlab_class = name.decode() if isinstance(name, bytes) else str(name)
    if matlab_class and "MATLAB_empty" in item.attrs and item.attrs["MATLAB_empty"]:
        return Value(_KINDS.get(matlab_class, NUMBERS), (0, 0))
    kind = _KINDS.get(matlab_class, f"{matlab_class} object") if matlab_class else None
    if isinstance(item, h5py.Group):
        if "MATLAB_sparse" in item.attrs:
            return _sparse(item, kind or NUMBERS)
        return _struct(item) if kind in (STRUCT, None) else Value(kind)
    shape = item.shape or ()
    if h5py.check_ref_dtype(item.dtype):
        return _cell(item)
    if kind is None:
        is_text = h5py.check_string_dtype(item.dtype)
        return Value(TEXT, shape) if is_text else typed_array(shape, item.dtype, lambda: np.asarray(item[()]))
    if kind not in (NUMBERS, LOGICAL):
        return Value(kind, shape[::-1] if kind == TEXT else ())
    array = reversed_array(item)
    array.kind = LOGICAL if kind == LOGICAL else array.kind
    return array


def reversed_array(dataset: h5py.Dataset) -> Value:
    return typed_array((dataset.shape or ())[::-1], dataset.dtype, lambda: np.asarray(dataset[()]).T)


def _cell(dataset: h5py.Dataset) -> Value:
    @cache
    def references() -> np.ndarray:
        check_entries(dataset.size)
        return np.ravel(dataset[()])

    file = dataset.file
    return Container(CELL, dataset.shape[::-1], lambda index: matlab_value(file[references()[index]]))


def _struct(group: h5py.Group) -> Value:
    """In a struct array, each field is a cell without a class."""
    names = list(group)
    first = group[names[0]] if names else None
    if not isinstance(first, h5py.Dataset) or "MATLAB_class" in first.attrs or not h5py.check_ref_dtype(first.dtype):
        return Struct(names, lambda name: matlab_value(group[name]))
    column = cache(lambda name: _cell(group[name]))
    array = struct_array(first.shape[::-1], names, lambda name, index: column(name).element(index))
    array.reads_as_cell = True
    return array


def _sparse(group: h5py.Group, kind: str) -> Value:
    shape = int(group.attrs["MATLAB_sparse"]), group["jc"].size - 1
    if "data" not in group:
        return Array(shape, False, lambda: np.zeros(shape), kind)
    return sparse_array(shape, group["data"], group["ir"], group["jc"], kind)


def sparse_array(
    shape: tuple[int, int], entries: h5py.Dataset, rows: h5py.Dataset, starts: h5py.Dataset, kind: str
) -> Value:
    def load() -> np.ndarray:
        check_entries(max(entries.size, rows.size, starts.size - 1))
        return from_columns(shape, entries[()], rows[()], starts[()])

    return Array(shape, has_imaginary_part(entries.dtype), load, kind)
