"""`.npy` and `.npz`. Nothing is ever unpickled."""

import contextlib
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from aircomp._channel_files.variables import Variable, kind_of


@contextlib.contextmanager
def npy_variables(path: Path) -> Iterator[list[Variable]]:
    yield [_variable("array", lambda: path.open("rb"))]


@contextlib.contextmanager
def npz_variables(path: Path) -> Iterator[list[Variable]]:
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        yield [_variable(name.removesuffix(".npy"), partial(archive.open, name)) for name in members]


def _variable(name: str, opened: Callable[[], IO[bytes]]) -> Variable:
    with opened() as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)

    def load() -> np.ndarray:
        with opened() as file:
            return npy.read_array(file, allow_pickle=False)

    return Variable(name, shape, kind_of(dtype), load)
