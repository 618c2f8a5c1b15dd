"""`.npy` and `.npz`. Nothing is ever unpickled."""

import contextlib
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from aircomp._channel_files.formats.arrays import typed_array
from aircomp._channel_files.values import Contents, Value


@contextlib.contextmanager
def npy_contents(path: Path) -> Iterator[Contents]:
    yield Contents({"array": _array(lambda: path.open("rb"))})


@contextlib.contextmanager
def npz_contents(path: Path) -> Iterator[Contents]:
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        yield Contents({name.removesuffix(".npy"): _array(partial(archive.open, name)) for name in members})


def _array(opened: Callable[[], IO[bytes]]) -> Value:
    with opened() as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)

    def load() -> np.ndarray:
        with opened() as file:
            return npy.read_array(file, allow_pickle=False)

    return typed_array(shape, dtype, load)
