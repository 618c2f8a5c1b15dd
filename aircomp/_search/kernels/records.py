"""What a search writes down for a proof: a row for each node, and its entries. docs/proofs.md describes the format."""

from typing import cast

import numpy as np
from numpy.typing import NDArray

from aircomp._model.matrix import Real
from aircomp._numerics.compiler import inlined, kernel
from aircomp._numerics.structs import struct

# These repeat the checker's. The kernel cache would not notice a change to that file, and a test compares them.
NODE = np.dtype([("parent", "<i8"), ("first", "<f8"), ("last", "<f8"), ("split", "<i2"), ("entries", "<u2")])
ENTRY = np.dtype([("kind", "u1"), ("device", "<u2"), ("value", "<c16")])
# They are NumPy's integers, since Numba compiles a kernel anew for each of Python's.
LINEAR, QUADRATIC, DROP, COVER, UNREACHED, SCALE, FORM = cast(list[int], np.arange(7))


@struct
class Records:
    """Without rows, nothing is recorded."""

    nodes: NDArray[np.void]
    entries: NDArray[np.void]
    start: int  # of the entries of the node in hand
    end: int


@inlined
def is_recording(records: Records) -> bool:
    return len(records.nodes) > 0


@inlined
def start_record(records: Records, row: int, parent: int, interval: Real) -> None:
    if is_recording(records):
        node, records.start = records.nodes[row], records.end
        node["parent"], node["first"], node["last"] = parent, interval[0], interval[1]


@inlined
def end_record(records: Records, row: int, split: int) -> None:
    """A leaf's `split` is −1."""
    if is_recording(records):
        records.nodes[row]["split"], records.nodes[row]["entries"] = split, records.end - records.start


@inlined
def clear_entries(records: Records) -> None:
    records.end = records.start


@inlined
def add_entry(records: Records, kind: int, device: int, value: complex) -> None:
    if is_recording(records):
        entry = records.entries[records.end]
        entry["kind"], entry["device"], entry["value"] = kind, device, value
        records.end += 1


@kernel
def add_multiplier(records: Records, kind: int, device: int, value: complex) -> None:
    """A device's multipliers of one kind add up to one entry."""
    for index in range(records.start, records.end):
        entry = records.entries[index]
        if entry["device"] == device and entry["kind"] == kind:
            entry["value"] += value
            return
    add_entry(records, kind, device, value)
