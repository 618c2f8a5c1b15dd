"""A portion of a search's work.

It is a pure function of its contents, so it can run here or on another machine, and can be run again if that machine
dies. Budgets are counted in work, not seconds, so one process always takes the same path.
"""

import enum
import math
from typing import NamedTuple

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.entry import Fields, SelectionFields
from aircomp._search.kernels import entry
from aircomp._search.kernels.records import record_width
from aircomp._search.kernels.tree_state import BOUND, NUMBERS_PER_BATCH
from aircomp._search.local_search import search_locally

_NO_ROWS, NO_DEVICES = np.empty((0, 2)), np.empty(0)


class Kind(enum.IntEnum):
    DEPTH_FIRST = 0  # which ends the proof soonest
    LOWEST_FIRST = 1  # with the semidefinite bound at every node, which raises the overall bound
    LOCAL = 2  # it has no nodes, and looks for a better point


class Batch(NamedTuple):
    number: int
    kind: Kind
    nodes: Real
    selection: SelectionFields
    working_set: Real  # 1 for each device that the lowest nodes' semidefinite bound takes in
    best: Complex
    incumbent: float
    tolerance: float
    work: float
    longest_round: float  # of the local search
    iterations: int
    visits: int
    trace_rows: int
    recorded: bool


class Expansion(NamedTuple):
    nodes: Real
    best: Complex
    incumbent: float
    work: float
    closed_bound: float = math.inf
    iterations: int = 0
    solved: int = 0
    trace: Real = _NO_ROWS
    records: Real = _NO_ROWS
    rounds: int = 0

    def undone(self, batch: Batch) -> "Expansion":
        """With the batch's nodes open again. Its point and its counts are kept."""
        trace = np.minimum(self.trace, (batch.nodes[:, BOUND].min(), math.inf))
        return self._replace(nodes=batch.nodes, closed_bound=math.inf, trace=trace, records=_NO_ROWS)


def expand(fields: Fields, batch: Batch) -> Expansion:
    """Search below the batch's nodes until they are closed or its budget is spent."""
    first_number = batch.number * NUMBERS_PER_BATCH
    if batch.kind == Kind.LOCAL:
        start = batch.best, batch.incumbent, first_number
        found = search_locally(fields, batch.selection, *start, batch.work, batch.longest_round)
        return Expansion(batch.nodes, found.best, found.incumbent, found.work, rounds=found.rounds)
    best = np.array(batch.best)
    trace = np.empty((batch.trace_rows, 2)) if batch.trace_rows else _NO_ROWS
    width = record_width(len(fields[2]), len(batch.selection[0]) > 0)
    limits = batch.work, batch.iterations, batch.visits
    records = np.empty((batch.visits, width)) if batch.recorded else _NO_ROWS
    nodes, incumbent, work, closed_bound, iterations, solved, visits = entry.expand(
        fields,
        batch.selection,
        batch.nodes,
        best,
        batch.incumbent,
        batch.tolerance,
        limits,
        first_number,
        np.array(batch.working_set) if batch.kind == Kind.LOWEST_FIRST else NO_DEVICES,
        trace,
        records,
    )
    trace, records = trace[: iterations + 1].copy(), records[:visits].copy()
    return Expansion(nodes, best, incumbent, work, closed_bound, iterations, solved, trace, records)
