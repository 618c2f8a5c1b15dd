"""The names that Octave gives its types, in text and in HDF5."""

import math

import numpy as np

from aircomp._channel_files.values import CELL, LOGICAL, NUMBERS, STRUCT, TEXT, Array, Value


def kind_of_type(name: str) -> str:
    if "string" in name:
        return TEXT
    if "bool" in name:
        return LOGICAL
    if name.endswith(("matrix", "scalar", "range")) and "permutation" not in name:
        return NUMBERS
    return STRUCT if name.endswith(STRUCT) else CELL if name == CELL else name


def range_array(base: float, limit: float, increment: float) -> Value:
    steps = (limit - base) / increment if increment else math.nan
    if not math.isfinite(steps):
        return Value("range")
    count = max(math.floor(steps * (1 + 1e-14)) + 1, 0)
    return Array((1, count), False, lambda: base + increment * np.arange(count)[None])
