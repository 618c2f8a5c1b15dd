"""A portion of a search's work.

It is a pure function of its contents, so it can run here or on another machine, and can be run again if that machine
dies. Budgets are counted in work, not seconds, so one process always takes the same path.
"""

import enum
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.entry import Fields, SelectionFields
from aircomp._search.kernels.records import ENTRY, NODE
from aircomp._search.kernels.tree import BOUND, NUMBERS_PER_BATCH
from aircomp._search.local_search import search_locally
from aircomp._search.parts import Part, compiled

_NO_ROWS, NO_DEVICES = np.empty((0, 2)), np.empty(0)
_NO_RECORDS, _NO_ENTRIES = np.empty(0, NODE), np.empty(0, ENTRY)


class Kind(enum.IntEnum):
    DEPTH_FIRST = 0  # on arcs, which ends the proof soonest
    LOWEST_FIRST = 1  # on arcs, with the semidefinite bound at every node, which raises the overall bound
    LOCAL = 2  # it has no nodes, and looks for a better point
    BOXES = 3  # depth first
    SURVEY = 4  # a sample of the boxes, which tells how long they would take. It closes nothing


class Batch(NamedTuple):
    number: int
    kind: Kind
    part: Part
    tuning: tuple[float, ...]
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
    most_entries: int  # of one node in the proof; 0 if none is written


class Expansion(NamedTuple):
    nodes: Real
    best: Complex
    incumbent: float
    work: float
    closed_bound: float = math.inf
    iterations: int = 0
    solved: int = 0
    trace: Real = _NO_ROWS
    records: NDArray[np.void] = _NO_RECORDS
    entries: NDArray[np.void] = _NO_ENTRIES
    rounds: int = 0
    estimate: Real = NO_DEVICES  # a survey's, of the visits and the work below all its nodes

    def undone(self, batch: Batch) -> "Expansion":
        """With the batch's nodes open again. Its point and its counts are kept."""
        trace = np.minimum(self.trace, (batch.nodes[:, BOUND].min(), math.inf))
        return self._replace(nodes=batch.nodes, closed_bound=math.inf, trace=trace, records=_NO_RECORDS)


def expand(fields: Fields, batch: Batch) -> Expansion:
    """Search below the batch's nodes until they are closed or its budget is spent."""
    kind = batch.kind
    if kind == Kind.LOCAL:
        start = batch.best, batch.incumbent, batch.number * NUMBERS_PER_BATCH
        found = search_locally(fields, batch.selection, *start, batch.work, batch.longest_round)
        return Expansion(batch.nodes, found.best, found.incumbent, found.work, rounds=found.rounds)
    if kind >= Kind.BOXES:
        return expand_tree(compiled(batch.part).boxes, fields, batch, kind == Kind.SURVEY)
    working_set = np.array(batch.working_set) if kind == Kind.LOWEST_FIRST else NO_DEVICES
    return expand_tree(compiled(batch.part).arcs, fields, batch, working_set)


def expand_tree(kernel: Any, fields: Any, batch: Batch, own_argument: object) -> Expansion:
    """`kernel` is the entry point of a tree search."""
    best, records, entries = np.array(batch.best), _NO_RECORDS, _NO_ENTRIES
    trace = np.empty((batch.trace_rows, 2)) if batch.trace_rows else _NO_ROWS
    if batch.most_entries:  # the pages that are never written take no memory
        records, entries = np.empty(batch.visits, NODE), np.empty(batch.visits * batch.most_entries, ENTRY)
    limits, lowest_first = (batch.work, batch.iterations, batch.visits), batch.kind == Kind.LOWEST_FIRST
    state = batch.nodes, best, batch.incumbent, batch.tolerance, batch.number * NUMBERS_PER_BATCH, lowest_first
    job = batch.tuning, limits, *state, trace, records, entries
    nodes, totals, *estimate = kernel(fields, batch.selection, job, own_argument)
    count, incumbent, work, closed_bound, iterations, solved, visits, written = totals
    if batch.trace_rows:
        trace = trace[: iterations + 1].copy()
    if batch.most_entries:
        records, entries = records[:visits], entries[:written]
    return Expansion(
        nodes[:count], best, incumbent, work, closed_bound, iterations, solved, trace, records, entries, 0, *estimate
    )
