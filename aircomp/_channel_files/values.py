"""What a file holds, in MATLAB's terms whatever the format: arrays, cells and structs, each known by its shape."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from aircomp._errors import InputError

NUMBERS, LOGICAL, TEXT, CELL, STRUCT, BLOCKS = "numbers", "logical", "text", "cell", "struct", "blocks"
TABLE = "table"  # the one variable of a text file


class Value:
    """A cell or a struct array has `elements`, a struct has `fields`, and of any other nothing can be read."""

    is_complex = False
    doubt: "Doubt | None" = None  # why the default axes will not do, if the file says so
    # If each heading has two numbers, as ant0_user3: the array with an axis for each, and what those are called.
    unfolded: "tuple[Value, Sequence[str | None]] | None" = None

    def __init__(self, kind: str, shape: Sequence[int] = (), elements: Callable[[int], "Value"] | None = None) -> None:
        self.kind, self.shape, self._elements = kind, tuple(map(int, shape)), elements
        self.size, self.long_axes = math.prod(self.shape), tuple(length for length in self.shape if length != 1)
        self.reads_as_cell = kind == CELL  # so its elements count realizations, unless the path says otherwise
        self._fields: Mapping[str, Callable[[], Value]] = {}

    def load(self) -> np.ndarray:
        raise NotImplementedError

    def element(self, index: int) -> "Value":
        """The first axis runs fastest."""
        return self._elements(index) if self._elements else self

    @property
    def fields(self) -> Mapping[str, Callable[[], "Value"]]:
        """Each is opened when it is called."""
        return self._fields


class Array(Value):
    def __init__(self, shape: Sequence[int], is_complex: bool, load: Callable[[], np.ndarray], kind: str = NUMBERS):
        super().__init__(kind, shape)
        self.is_complex, self._load = is_complex, load

    def load(self) -> np.ndarray:
        return self._load()


def struct_array(shape: Sequence[int], names: Sequence[str], member: Callable[[str, int], Value]) -> Value:
    def element(index: int) -> Value:
        struct = Value(STRUCT, (1, 1))
        struct._fields = {name: partial(member, name, index) for name in names}
        return struct

    return element(0) if math.prod(shape) == 1 else Value(STRUCT, shape, element)


def by_name(saved: Iterable[tuple[str, Value]]) -> dict[str, Value]:
    """A name that was saved again and again stands for all its values, and the user must say what they count."""
    groups = defaultdict[str, list[Value]](list)
    for name, value in saved:
        groups[name].append(value)
    return {name: in_turn(CELL, values) for name, values in groups.items()}


def in_turn(kind: str, values: Sequence[Value]) -> Value:
    container = Value(kind, (len(values),), values.__getitem__)
    container.reads_as_cell = False
    return container if len(values) > 1 else values[0]


class Call(NamedTuple):
    """How to read a file."""

    variable: str | None = None
    axes: str | None = None
    devices: int | None = None
    skip_blocked: bool = False
    # The variables of a RIS, each perhaps with its axes, as in G(elements,antennas).
    to_receiver: str | None = None
    from_devices: str | None = None
    products: str | None = None

    @property
    def ris(self) -> dict[str, str]:
        roles = "to_receiver", "from_devices", "products"
        return {role: getattr(self, role) for role in roles if getattr(self, role) is not None}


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
    chosen: str | None = None  # what is read of a text file, whose rows and columns are picked already
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    blocks_count: str | None = None  # the axis that the titles of a text file's blocks name


def size_text(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape)) or "scalar"
