"""What a file holds, in MATLAB's terms whatever the format: arrays, cells and structs, each known by its shape."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aircomp._errors import InputError

NUMBERS, LOGICAL, TEXT, CELL, STRUCT, BLOCKS = "numbers", "logical", "text", "cell", "struct", "blocks"


class Value:
    """By itself, a value of which nothing can be read. Each format has subclasses."""

    is_complex = False
    # Whether a struct array counts realizations when it has no subscript, as a cell does.
    reads_as_cell = False

    def __init__(self, kind: str, shape: Sequence[int] = ()) -> None:
        self.kind, self.shape = kind, tuple(map(int, shape))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def long_axes(self) -> tuple[int, ...]:
        return tuple(length for length in self.shape if length != 1)

    def load(self) -> np.ndarray:
        raise NotImplementedError

    def element(self, index: int) -> "Value":
        """Of a cell or a struct array. The first axis runs fastest."""
        return self

    def field_names(self) -> Sequence[str]:
        return ()

    def field(self, name: str) -> "Value":
        raise KeyError(name)


class Array(Value):
    def __init__(
        self, shape: Sequence[int], is_complex: bool, load: Callable[[], np.ndarray], kind: str = NUMBERS
    ) -> None:
        super().__init__(kind, shape)
        self.is_complex, self._load = is_complex, load

    def load(self) -> np.ndarray:
        return self._load()


class Container(Value):
    """A cell, a struct array, or the blocks of a text file."""

    def __init__(self, kind: str, shape: Sequence[int], element: Callable[[int], Value]) -> None:
        super().__init__(kind, shape)
        self._element = element

    def element(self, index: int) -> Value:
        return self._element(index)


class Struct(Value):
    def __init__(self, names: Sequence[str], member: Callable[[str], Value]) -> None:
        super().__init__(STRUCT, (1, 1))
        self._names, self._member = names, member

    def field_names(self) -> Sequence[str]:
        return self._names

    def field(self, name: str) -> Value:
        return self._member(name)


def struct_array(shape: Sequence[int], names: Sequence[str], member: Callable[[str, int], Value]) -> Value:
    def element(index: int) -> Value:
        return Struct(names, lambda name: member(name, index))

    return element(0) if math.prod(shape) == 1 else Container(STRUCT, shape, element)


class Call(NamedTuple):
    """How to read a file."""

    variable: str | None = None
    axes: str | None = None
    devices: int | None = None
    skip_blocked: bool = False


class Doubt(InputError):
    """A file could mean several things. Each of `calls` would say which."""

    def __init__(self, reason: str, *calls: Call) -> None:
        super().__init__(reason)
        self.calls = calls


@dataclass
class Contents:
    variables: Mapping[str, Value]
    # MATLAB and Octave drop trailing axes of length 1, so there a matrix may be a stack with one device.
    drops_axes: bool = False
    chosen: str | None = None  # the one variable of a text file, whose rows and columns are picked already
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # Why the default axes would be wrong, if the file says so, and the likely ones.
    against_default: tuple[str, str] | None = None
    blocks_count: str | None = None  # the axis that the titles of a text file's blocks name


def size_text(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape)) or "scalar"
