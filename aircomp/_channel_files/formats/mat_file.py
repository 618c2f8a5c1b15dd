"""MATLAB's formats up to v7. SciPy decodes a variable, once its header has shown that it is wanted and not too large.

The headers are read here, since SciPy's `whosmat` fails on a file that holds a string, a date or any other object.
"""

import io
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, BinaryIO

import numpy as np
import scipy.io
import scipy.sparse
from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

from aircomp._channel_files.formats.arrays import from_columns, typed_array
from aircomp._channel_files.stacks import MAX_STORED_ENTRIES
from aircomp._channel_files.values import CELL, LOGICAL, NUMBERS, STRUCT, TEXT, Contents, Value, by_name, struct_array
from aircomp._errors import InputError

_HEADER_BYTES, _COMPRESSED, _OPAQUE = 128, 15, 17
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800
_KINDS = {1: CELL, 2: STRUCT, 4: TEXT, 16: "function handle"} | dict.fromkeys(range(5, 16), NUMBERS)
# A cell or struct does not state how many entries it holds, only how many bytes.
_LARGEST_CONTAINER_BYTES = 8 * MAX_STORED_ENTRIES


class _Variable(Value):
    def __init__(self, kind: str, shape: Sequence[int], unpacked_bytes: int, decode: Callable[[], Any]) -> None:
        super().__init__(kind, shape)
        self._bytes, self._decode = unpacked_bytes, decode

    @cached_property
    def _decoded(self) -> Value:
        if self._bytes > _LARGEST_CONTAINER_BYTES:
            raise InputError(f"it unpacks to {self._bytes} bytes, past the size limit of {_LARGEST_CONTAINER_BYTES}")
        return _value(self._decode())

    def load(self) -> np.ndarray:
        return _value(self._decode()).load()

    def element(self, index: int) -> Value:
        return self._decoded.element(index)

    @property
    def fields(self) -> Mapping[str, Callable[[], Value]]:
        return self._decoded.fields


def mat_contents(file: BinaryIO) -> Contents:
    header = file.read(_HEADER_BYTES)
    if 0 in header[:4]:
        return Contents(_v4_variables(file), drops_axes=True)
    if header[126:] not in (b"IM", b"MI"):
        raise EOFError("it lacks the header of a MAT file")
    return Contents(by_name(_variables(file, header, file.seek(0, io.SEEK_END))), drops_axes=True)


def _v4_variables(file: BinaryIO) -> dict[str, Value]:
    """It has only matrices. One that is too large is known by its shape alone."""
    shapes = {name: shape for name, shape, _ in scipy.io.whosmat(file)}
    if len(shapes) < len(scipy.io.whosmat(file)):
        raise InputError("it holds several arrays of one name. Save each under its own, or all as one stack")
    small = scipy.io.loadmat(file, variable_names=[one for one in shapes if np.prod(shapes[one]) <= MAX_STORED_ENTRIES])
    return {name: _value(small[name]) if name in small else Value(NUMBERS, shape) for name, shape in shapes.items()}


def _variables(file: BinaryIO, header: bytes, length: int) -> Iterator[tuple[str, Value]]:
    order = "<" if header[126:] == b"IM" else ">"

    def decode(name: str, start: int, end: int) -> Any:
        file.seek(start)
        return scipy.io.loadmat(io.BytesIO(header + file.read(end - start)))[name]

    start = _HEADER_BYTES
    while start < length:
        file.seek(start)
        data_type, size = struct.unpack(order + "II", tag := file.read(8))
        if (end := start + 8 + size) > length:
            raise EOFError("a variable runs past the end of the file")
        head = file.read(min(size, 4096))
        head = zlib.decompressobj().decompress(head, 4096) if data_type == _COMPRESSED else tag + head
        elements = _elements(head, order)
        flags = struct.unpack_from(order + "I", next(elements))[0]
        if flags & 0xFF == _OPAQUE:
            name, _, matlab_class = (next(elements).decode("latin1") for _ in range(3))
            yield name, Value(f"{matlab_class} object")
        else:
            shape, name = np.frombuffer(next(elements), order + "i4").tolist(), next(elements).decode("latin1")
            kind = LOGICAL if flags & _LOGICAL_FLAG else _KINDS.get(flags & 0xFF, "object")
            unpacked_bytes = struct.unpack_from(order + "I", head, 4)[0]
            variable = _Variable(kind, shape, unpacked_bytes, partial(decode, name, start, end))
            variable.is_complex = bool(flags & _COMPLEX_FLAG)
            if name:  # the nameless one holds the insides of all objects
                yield name, variable
        start = end


def _elements(head: bytes, order: str) -> Iterator[bytes]:
    """The data elements with which a variable starts."""
    position = 8
    while True:
        data_type, size = struct.unpack_from(order + "II", head, position)
        if short := data_type >> 16:  # up to four bytes share the tag's eight
            yield head[position + 4 : position + 4 + short]
            position += 8
        else:
            yield head[position + 8 : position + 8 + size]
            position += 8 + -(-size // 8) * 8


def _value(decoded: Any) -> Value:
    if scipy.sparse.issparse(decoded):
        sparse = decoded.tocsc()
        parts = sparse.shape, sparse.data, sparse.indices, sparse.indptr
        return typed_array(sparse.shape, sparse.dtype, partial(from_columns, *parts))
    if decoded is None:  # the element of a struct that has no fields
        return Value(STRUCT, (1, 1))
    if isinstance(decoded, MatlabOpaque | MatlabObject | MatlabFunction):
        return Value("function handle" if isinstance(decoded, MatlabFunction) else "object")
    if not decoded.dtype.hasobject:
        return typed_array(decoded.shape, decoded.dtype, lambda: decoded)
    flat = decoded.ravel(order="F")
    if decoded.dtype.names:
        return struct_array(decoded.shape, decoded.dtype.names, lambda name, index: _value(flat[index][name]))
    return Value(CELL, decoded.shape, lambda index: _value(flat[index]))
