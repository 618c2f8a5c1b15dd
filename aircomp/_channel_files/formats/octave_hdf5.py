"""Octave's `save -hdf5`. A variable is a group with a `type` and a `value`, whose axes are reversed."""

from functools import cache

import h5py
import numpy as np

from aircomp._channel_files.formats.matlab_hdf5 import reversed_array, sparse_array
from aircomp._channel_files.formats.octave_types import kind_of_type, range_array
from aircomp._channel_files.values import CELL, LOGICAL, NUMBERS, STRUCT, Container, Struct, Value, struct_array


def is_octave_variable(item: h5py.HLObject) -> bool:
    return isinstance(item, h5py.Group) and "OCTAVE_NEW_FORMAT" in item.attrs and "type" in item


def octave_value(group: h5py.Group) -> Value:
    type_name = group["type"][()].decode()
    kind, stored = kind_of_type(type_name), group.get("value")
    if kind not in (NUMBERS, LOGICAL, CELL, STRUCT):
        return Value(kind)
    if isinstance(stored, h5py.Dataset) and stored.ndim == 1:  # an empty one, of which only the shape is stored
        return Value(kind, (0, 0))
    if kind == CELL:
        shape = stored["dims"][:64][::-1].tolist()
        digits = len(str(np.prod(shape, dtype=object)))
        return Container(CELL, shape, lambda index: octave_value(stored[f"_{index:0{digits}}"]))
    if kind == STRUCT:
        names, member = list(stored or ()), cache(lambda name: octave_value(stored[name]))
        if type_name == "scalar struct" or not names:
            return Struct(names, member)
        return struct_array(member(names[0]).shape, names, lambda name, index: member(name).element(index))
    if "sparse" in type_name:
        shape = int(stored["nr"][()]), int(stored["nc"][()])
        return sparse_array(shape, stored["data"], stored["ridx"], stored["cidx"], kind)
    if "range" in type_name:
        return range_array(*stored[()].tolist())
    array = reversed_array(stored)
    array.kind, array.shape = LOGICAL if kind == LOGICAL else array.kind, array.shape or (1, 1)
    return array
