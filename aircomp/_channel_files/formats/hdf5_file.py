"""HDF5, and the layouts within it of MATLAB's v7.3 and Octave's `-hdf5`. Both reverse the axes.

MATLAB marks each dataset with its class. In Octave's files, a variable is a group with a `type` and a `value`.
"""

import contextlib
import importlib
import re
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

import h5py
import numpy as np

from aircomp._channel_files.axes import ANTENNAS, DEVICES
from aircomp._channel_files.formats.arrays import from_columns, typed_array
from aircomp._channel_files.formats.octave_text import octave_kind, octave_range
from aircomp._channel_files.names import against_default, axis_called
from aircomp._channel_files.stacks import check_entries
from aircomp._channel_files.values import CELL, LOGICAL, NUMBERS, STRUCT, TEXT, Contents, Doubt, Value, struct_array
from aircomp._errors import InputError

_NUMERIC = ("double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))
_KINDS = {"cell": CELL, "struct": STRUCT, "char": TEXT, "logical": LOGICAL} | dict.fromkeys(_NUMERIC, NUMBERS)


def hdf5_contents(path: Path, asked: str, cleanup: contextlib.ExitStack) -> Contents:
    contents = Contents(variables := dict[str, Value]())
    file = cleanup.enter_context(_opened(path, contents.warnings))
    for name, item in _members(file, "", {file.id}, asked):
        if isinstance(item, Value):
            variables[name] = item
        elif _is_octave(item) and "/value" in asked:  # its own datasets, in the order in which they lie
            for inner, dataset in _members(item, name + "/", set(), ""):
                variables[inner] = stored = _value(dataset)
                stored.doubt = against_default([DEVICES, ANTENNAS], (2, 2), "as Octave stores a matrix,")
            contents.warnings = ["WARNING: these are Octave's axes reversed; without /value they are Octave's own"]
        else:
            variables[name] = _octave_value(item) if _is_octave(item) else _value(item)
            contents.drops_axes |= _is_octave(item) or "MATLAB_class" in item.attrs
    return contents


def _opened(path: Path, warnings: list[str]) -> h5py.File:
    """The usual way shares a file that this process has open. Some file systems have no locks, and a writer has it."""
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if not isinstance(error, BlockingIOError) and "already open" not in str(error):
            return h5py.File(path, "r", locking=False)
    with contextlib.suppress(OSError, RuntimeError, KeyError):
        if len(file := h5py.File(path, "r", locking=False)):
            warnings.append("WARNING: another program is writing to it, so this may not be all")
            return file
    raise InputError("another program has it open for writing, or ended so. Close it there, or run `h5clear -s` on it")


def _members(group: h5py.Group, prefix: str, seen: set[object], asked: str) -> Iterator[tuple[str, h5py.HLObject]]:
    """Plain groups are only part of a name. A second name for something is followed where it is `asked` for."""
    for name in (name for name in group if not name.startswith("#")):
        link, is_asked = group.get(name, getlink=True), prefix + name in asked
        is_followed = isinstance(link, h5py.HardLink) or (is_asked and isinstance(link, h5py.SoftLink))
        item = None
        with contextlib.suppress(RuntimeError):  # the links go round in a circle
            item = group.get(name) if is_followed else None
        if item is None or item.id.fileno != group.id.fileno:
            yield prefix + name, Value(f"a link to {getattr(link, 'filename', link.path)}")
        elif (is_asked or item.id not in seen) and not isinstance(item, h5py.Datatype):
            seen.add(item.id)
            if isinstance(item, h5py.Dataset) or "MATLAB_class" in item.attrs or _is_octave(item):
                yield prefix + name, item
            else:
                yield from _members(item, f"{prefix}{name}/", seen, asked)


def _value(item: h5py.HLObject) -> Value:
    name = item.attrs.get("MATLAB_class", "")
    matlab_class = name.decode() if isinstance(name, bytes) else str(name)
    if matlab_class and item.attrs.get("MATLAB_empty"):
        return Value(_KINDS.get(matlab_class, NUMBERS), (0, 0))
    kind = _KINDS.get(matlab_class, f"{matlab_class} object") if matlab_class else None
    if isinstance(item, h5py.Group):
        if "MATLAB_sparse" in item.attrs:
            size = int(item.attrs["MATLAB_sparse"]), item["jc"].size - 1
            return _sparse_array(size, item, ("ir", "jc"), kind or NUMBERS)
        return _struct(item) if kind in (STRUCT, None) else Value(kind)
    shape = item.shape or ()
    if h5py.check_ref_dtype(item.dtype):
        return _cell(item)
    if kind is None:
        return Value(TEXT, shape) if h5py.check_string_dtype(item.dtype) else _named_array(item)
    if kind not in (NUMBERS, LOGICAL):
        return Value(kind, shape[::-1] if kind == TEXT else ())
    return _reversed_array(item, kind)


def _reversed_array(dataset: h5py.Dataset, kind: str) -> Value:
    return typed_array((dataset.shape or (1, 1))[::-1], dataset.dtype, lambda: _loaded(dataset).T, kind)


def _named_array(dataset: h5py.Dataset) -> Value:
    """Its axes may have names: as dimension scales, as in netCDF, or listed in any attribute."""
    array = typed_array(dataset.shape or (), dataset.dtype, partial(_loaded, dataset))
    for key in dataset.attrs:
        with contextlib.suppress(OSError, TypeError, ValueError, KeyError):  # one that h5py cannot read names nothing
            if key == "DIMENSION_LIST":
                names = [dataset.file[one[0]].name.split("/")[-1] if len(one) else "" for one in dataset.attrs[key]]
            else:
                names = list(np.ravel(dataset.attrs[key]).astype(str))
            # A single text may be prose, so it must name both antennas and devices.
            counted = list(map(axis_called, re.split(r" x | by |[,;:× ]+", names[0]) if len(names) == 1 else names))
            if len(counted) == len(array.shape) and (len(names) > 1 or {ANTENNAS, DEVICES} <= {*counted}):
                array.doubt = array.doubt or against_default(counted, array.shape, "by their names")
    return array


def _loaded(dataset: h5py.Dataset) -> np.ndarray:
    with contextlib.suppress(OSError):
        return np.asarray(dataset[()])
    with contextlib.suppress(ImportError):
        importlib.import_module("hdf5plugin")
    settings = dataset.id.get_create_plist()
    for number, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            raise Doubt(
                f"it is compressed with {name.decode(errors='replace') or number}, a filter that h5py lacks. "
                "Run `pip install hdf5plugin`, which has the usual ones, and try again; or save it uncompressed"
            )
    return np.asarray(dataset[()])


def _cell(dataset: h5py.Dataset) -> Value:
    @cache
    def references() -> np.ndarray:
        check_entries(dataset.size)
        return np.ravel(dataset[()])

    file = dataset.file
    return Value(CELL, dataset.shape[::-1], lambda index: _value(file[references()[index]]))


def _struct(group: h5py.Group) -> Value:
    """In a struct array, each field is a cell without a class."""
    names = list(group)
    first = group[names[0]] if names else None
    if not isinstance(first, h5py.Dataset) or "MATLAB_class" in first.attrs or not h5py.check_ref_dtype(first.dtype):
        return struct_array((), names, lambda name, _: _value(group[name]))
    column = cache(lambda name: _cell(group[name]))
    array = struct_array(first.shape[::-1], names, lambda name, index: column(name).element(index))
    array.reads_as_cell = True
    return array


def _sparse_array(shape: tuple[int, int], group: h5py.Group, names: tuple[str, str], kind: str) -> Value:
    """`names` are those of the entries' rows, and of the columns' starts."""

    def load() -> np.ndarray:
        entries, rows, starts = (group[name] for name in ("data", *names))
        check_entries(max(entries.size, rows.size, starts.size - 1))
        return from_columns(shape, _loaded(entries), _loaded(rows), _loaded(starts))

    if "data" not in group:
        return typed_array(shape, np.dtype(float), lambda: np.zeros(shape), kind)
    return typed_array(shape, group["data"].dtype, load, kind)


def _is_octave(item: h5py.HLObject) -> bool:
    return isinstance(item, h5py.Group) and "OCTAVE_NEW_FORMAT" in item.attrs and "type" in item


def _octave_value(group: h5py.Group) -> Value:
    type_name = group["type"][()].decode()
    kind, stored = octave_kind(type_name), group.get("value")
    if kind not in (NUMBERS, LOGICAL, CELL, STRUCT):
        return Value(kind)
    if isinstance(stored, h5py.Dataset) and stored.ndim == 1:  # an empty one, of which only the shape is stored
        return Value(kind, (0, 0))
    if kind == CELL:
        shape = stored["dims"][:64][::-1].tolist()
        digits = len(str(np.prod(shape, dtype=object)))
        return Value(CELL, shape, lambda index: _octave_value(stored[f"_{index:0{digits}}"]))
    if kind == STRUCT:
        names, member = list(stored or ()), cache(lambda name: _octave_value(stored[name]))
        if type_name == "scalar struct" or not names:
            return struct_array((), names, lambda name, _: member(name))
        return struct_array(member(names[0]).shape, names, lambda name, index: member(name).element(index))
    if "sparse" in type_name:
        return _sparse_array((int(stored["nr"][()]), int(stored["nc"][()])), stored, ("ridx", "cidx"), kind)
    if "range" in type_name:
        return octave_range(*stored[()].tolist())
    return _reversed_array(stored, kind)
