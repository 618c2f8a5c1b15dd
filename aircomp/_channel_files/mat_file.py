"""MATLAB's formats up to v7. v7.3 is HDF5."""

import contextlib
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from aircomp._channel_files.stacks import MAX_STORED_ENTRIES, check_entries
from aircomp._channel_files.variables import Variable, kind_of
from aircomp._errors import InputError

_COMPRESSED = 15
_KINDS = {"cell": "cell", "char": "text", "logical": "logical", "struct": "struct", "function": "function"}
_NUMERIC = ("double", "single", "sparse", "int", "uint")
# A cell or struct does not state how many entries it holds, only how many bytes.
_LARGEST_CONTAINER_BYTES = 8 * MAX_STORED_ENTRIES


@contextlib.contextmanager
def mat_variables(path: Path) -> Iterator[list[Variable]]:
    sizes, variables = _unpacked_sizes(path), []
    for index, (name, shape, matlab_class) in enumerate(scipy.io.whosmat(path, appendmat=False)):
        kind = "numbers" if matlab_class.startswith(_NUMERIC) else _KINDS.get(matlab_class, matlab_class)
        load = partial(_load, path, name, sizes[index] if kind in ("cell", "struct") else 0)
        if kind == "struct" and math.prod(shape) == 1 and sizes[index] <= _LARGEST_CONTAINER_BYTES:
            variables += _fields(name, load())
        elif not name.startswith("__"):
            variables.append(Variable(name, shape, kind, load))
    yield variables


def _unpacked_sizes(path: Path) -> list[int]:
    """Each variable's bytes once it is decompressed, from its first eight."""
    sizes, length = list[int](), path.stat().st_size
    with open(path, "rb") as file:
        header = file.read(128)
        if not header.startswith(b"MATLAB"):
            return []  # v4, which has neither containers nor compression
        tag = struct.Struct("<II" if header[126:] == b"IM" else ">II")
        while (start := file.tell()) < length:
            kind, size = tag.unpack(file.read(8))
            if start + 8 + size > length:
                raise EOFError(f"variable number {len(sizes) + 1} runs past the end of the file")
            head = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8) if kind == _COMPRESSED else None
            sizes.append(tag.unpack(head)[1] if head else size)
            file.seek(start + 8 + size)
    return sizes


def _load(path: Path, name: str, container_bytes: int) -> Any:
    if container_bytes > _LARGEST_CONTAINER_BYTES:
        raise InputError(f"it unpacks to {container_bytes} bytes, past the size limit of {_LARGEST_CONTAINER_BYTES}")
    return _plain(scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name])


def _plain(value: Any) -> Any:
    if scipy.sparse.issparse(value):
        check_entries(math.prod(value.shape))
        return value.toarray()
    return [_plain(cell) for cell in value.ravel(order="F")] if value.dtype == object else value


def _fields(name: str, value: np.ndarray) -> list[Variable]:
    variables = []
    for field in (isinstance(value, np.ndarray) and value.dtype.names) or ():
        member = value[field].item()
        if member.dtype.names and member.size == 1:
            variables += _fields(f"{name}.{field}", member)
        else:
            kind = "cell" if member.dtype == object else kind_of(member.dtype)
            variables.append(Variable(f"{name}.{field}", member.shape, kind, partial(_plain, member)))
    return variables
