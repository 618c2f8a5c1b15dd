"""A proof's rows, from the kernels' records to the file's."""

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.normalised import Normalised
from aircomp._problems.formulation import Reduction
from aircomp._problems.problem import Problem
from aircomp._search.kernels import records
from aircomp._search.kernels.tree_state import ARCS, DEVICE, NUMBERS_PER_BATCH, PARENT
from aircomp._search.start import NO_ANCHOR
from aircomp.checker import Selection, constraint_matrix, signature

_SOFT_FORMAT, _SELECTION_FORMAT, _HARD_FORMAT = 2, 3, 4
_RELAXATION_NUMBER = NUMBERS_PER_BATCH - 1  # which no batch reaches


def relaxation_record(number: int, split: int, multipliers: Real) -> Real:
    """A root with the semidefinite relaxation's multipliers. It is a leaf, or split on the anchor."""
    record = np.zeros((1, records.record_width(len(multipliers))))
    record[0, [records.NUMBER, records.PARENT_NUMBER, records.SPLIT]] = number, -1, split
    record[0, -len(multipliers) :] = multipliers
    return record


def open_node_records(open_nodes: Real, first_number: int, devices: int) -> Real:
    """A leaf for each node that a limit left open, resting on its parent's bound."""
    count = len(open_nodes)
    leaves, arc_columns = np.zeros((count, records.record_width(devices))), ARCS + 2 * open_nodes[:, DEVICE].astype(int)
    leaves[:, records.NUMBER] = first_number + np.arange(count)
    leaves[:, records.PARENT_NUMBER] = open_nodes[:, PARENT]
    leaves[:, records.FIRST_ANGLE] = open_nodes[np.arange(count), arc_columns]
    leaves[:, records.LAST_ANGLE] = open_nodes[np.arange(count), arc_columns + 1]
    leaves[:, records.SPLIT] = records.LEAF
    return leaves


class ProofRows:
    """The rows that are not yet written. The search may have left devices out, while a proof counts them all."""

    def __init__(self, problem: Problem, channels: Complex, reduction: Reduction, instance: Normalised) -> None:
        self._problem, self._channels, self._devices = problem, channels, channels.shape[1]
        self._searched = np.arange(instance.devices) if reduction.devices is None else reduction.devices
        self._selects, self._unit = reduction.tradeoff is not None, instance.norm_unit**0.5
        without_selection = _SOFT_FORMAT if len(reduction.softness) else _HARD_FORMAT
        self._version = _SELECTION_FORMAT if instance.tradeoff else without_selection
        self._width = records.record_width(self._devices, self._selects)
        self._parts: list[Real] = []
        self._root_parent, self.nbytes = -1, 0

    def add(self, rows: Real) -> None:
        if rows.shape[1] < self._width:
            rows = self._widened(rows)
        rows = rows if rows.flags.writeable else rows.copy()
        rows[rows[:, records.PARENT_NUMBER] == -1, records.PARENT_NUMBER] = self._root_parent
        if self._selects:  # the λₖ place the ball, so they are in the units of the checker's matrix
            rows[:, records.MULTIPLIERS : records.MULTIPLIERS + self._devices] *= self._unit
        self._parts.append(rows)
        self.nbytes += rows.nbytes

    def add_relaxation(self, anchor: int, multipliers: Real) -> None:
        """Before any other row. It becomes the parent of the search's root, with the same arcs."""
        self.add(relaxation_record(_RELAXATION_NUMBER, anchor, multipliers))
        self._root_parent = _RELAXATION_NUMBER

    def _widened(self, narrow: Real) -> Real:
        rows = np.zeros((len(narrow), self._width))
        has_reductions = narrow.shape[1] > records.record_width(len(self._searched))
        if self._selects:
            rows[:, -2:] = records.WHOLE_ARC
        by_device = records.MULTIPLIERS + self._devices * np.arange(3 + has_reductions)[:, None] + self._searched
        rows[:, [*range(records.MULTIPLIERS), *by_device.flat, *[-2, -1] * has_reductions]] = narrow
        is_split = rows[:, records.SPLIT] != records.LEAF
        rows[is_split, records.SPLIT] = self._searched[rows[is_split, records.SPLIT].astype(int)]
        return rows

    def claim(self, anchor: int, bound: float) -> None:
        matrix = constraint_matrix(self._channels, self._problem)
        header = self._version, *matrix.shape, anchor if anchor == NO_ANCHOR else self._searched[anchor], bound
        parameters = Selection(self._problem, self._devices).signature if self._selects else ()
        self._parts.append(np.concatenate([header, signature(matrix), parameters])[None])

    def drain(self) -> Real:
        parts, self._parts, self.nbytes = self._parts, [], 0
        return np.concatenate([np.empty((0, self._width)), *parts])
