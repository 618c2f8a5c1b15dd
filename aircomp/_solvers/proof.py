"""The end of a proof."""

import numpy as np

from aircomp._model.matrix import Real
from aircomp._solvers.kernels import records
from aircomp._solvers.kernels.tree import ARCS, DEVICE, PARENT

_FORMAT_VERSION = 1


def closing_records(open_nodes: Real, first_number: int, antennas: int, anchor: int, bound: float) -> Real:
    """A leaf for each node that a limit left open, resting on its parent's bound, and then the claim."""
    count, devices = len(open_nodes), (open_nodes.shape[1] - ARCS) // 2
    rows = np.zeros((count + 1, records.record_width(devices)))
    leaves, arc_columns = rows[:count], ARCS + 2 * open_nodes[:, DEVICE].astype(int)
    leaves[:, records.NUMBER] = first_number + np.arange(count)
    leaves[:, records.PARENT_NUMBER] = open_nodes[:, PARENT]
    leaves[:, records.FIRST_ANGLE] = open_nodes[np.arange(count), arc_columns]
    leaves[:, records.LAST_ANGLE] = open_nodes[np.arange(count), arc_columns + 1]
    leaves[:, records.SPLIT] = records.LEAF
    rows[-1, :5] = _FORMAT_VERSION, antennas, devices, anchor, bound
    return rows
