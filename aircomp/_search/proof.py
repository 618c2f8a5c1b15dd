"""The rows of a proof that the kernels do not write."""

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._search.kernels import records
from aircomp._search.kernels.tree_state import ARCS, DEVICE, PARENT
from aircomp.checker import signature

_FORMAT_VERSION = 1


def relaxation_record(split: int, multipliers: Real) -> Real:
    """Node 0 as the root, with the semidefinite relaxation's multipliers. It is a leaf, or split on the anchor."""
    record = np.zeros((1, records.record_width(len(multipliers))))
    record[0, records.PARENT_NUMBER], record[0, records.SPLIT] = -1, split
    record[0, -len(multipliers) :] = multipliers
    return record


def closing_records(open_nodes: Real, first_number: int, channels: Complex, anchor: int, bound: float) -> Real:
    """A leaf for each node that a limit left open, resting on its parent's bound, and then the claim."""
    count, (antennas, devices) = len(open_nodes), channels.shape
    rows = np.zeros((count + 1, records.record_width(devices)))
    leaves, arc_columns = rows[:count], ARCS + 2 * open_nodes[:, DEVICE].astype(int)
    leaves[:, records.NUMBER] = first_number + np.arange(count)
    leaves[:, records.PARENT_NUMBER] = open_nodes[:, PARENT]
    leaves[:, records.FIRST_ANGLE] = open_nodes[np.arange(count), arc_columns]
    leaves[:, records.LAST_ANGLE] = open_nodes[np.arange(count), arc_columns + 1]
    leaves[:, records.SPLIT] = records.LEAF
    rows[-1, :5] = _FORMAT_VERSION, antennas, devices, anchor, bound
    rows[-1, 5:] = signature(channels)
    return rows
