"""`bnb` as a resumable search: a set of open nodes, an incumbent, and batches of work on them.

A batch is a pure function of its contents, so it can run here or on another machine, and can be run again
if that machine dies. Budgets are counted in work, not seconds, so one process always takes the same path.
"""

import math
from typing import NamedTuple

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.entry import Fields, SelectionFields
from aircomp._numerics.normalised import WORK_PER_MILLISECOND
from aircomp._numerics.routines import descend, randomize, relax
from aircomp._problems.problem import Problem
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer, Solution, scored
from aircomp._search.kernels import entry
from aircomp._search.kernels.records import LEAF, record_width
from aircomp._search.kernels.tree_state import (
    BOUND,
    DEVICE,
    NUMBERS_PER_BATCH,
    PARENT,
    SEMIDEFINITE,
    SETS_FIRST,
    THROUGHOUT,
    WHILE_WORTHWHILE,
)
from aircomp._search.proof import ProofRows, open_node_records, relaxation_record
from aircomp._search.start import searched_instance, start, suits_sets_first

# Rounding keeps the bounds from meeting more closely than this.
_FINEST_TOLERANCE = 1e-10
# Batches start short, so that a search can soon be shared, and grow until their overhead does not count.
_FIRST_WORK, _MOST_WORK = 8 * WORK_PER_MILLISECOND, 50 * WORK_PER_MILLISECOND
# At lower ranks the linear bound alone is faster. At larger sizes one node would outlast a time limit or Ctrl-C.
_LEAST_SEMIDEFINITE_RANK, _MOST_SEMIDEFINITE_RANK, _MOST_SEMIDEFINITE_DEVICES = 3, 96, 192
# The linear bound ignores a device until it is confined, which is hopeless once any softness is above this.
_NEARLY_HARD = 0.3
# Past this product of rank and devices, the baselines cost little beside the search.
_LARGE = 600
# Taking the lowest bound first raises the overall bound but leaves more nodes open, so it ends at this many.
_MOST_SORTED_NODES = 200
# Past this many iterations, a trace gets one row for each batch.
_TRACED_ITERATIONS = 100_000
# A batch visits no more nodes than fit in a proof of this size, also when none is written, so the path is the same.
_RECORD_BYTES = 2**24
_NO_ROWS = np.empty((0, 2))


class Batch(NamedTuple):
    number: int
    nodes: Real
    selection: SelectionFields
    best: Complex
    incumbent: float
    tolerance: float
    work: float
    iterations: int
    trace_rows: int
    recorded: bool


class Expansion(NamedTuple):
    nodes: Real
    best: Complex
    incumbent: float
    closed_bound: float
    iterations: int
    solved: int
    trace: Real
    records: Real


def expand(fields: Fields, batch: Batch) -> Expansion:
    """Search below the batch's nodes until they are closed or its budget is spent."""
    best = np.array(batch.best)
    trace = np.empty((batch.trace_rows, 2)) if batch.trace_rows else _NO_ROWS
    width = record_width(len(fields[2]), len(batch.selection[0]) > 0)
    limits = batch.work, batch.iterations, _RECORD_BYTES // (8 * width)
    records = np.empty((limits[2], width)) if batch.recorded else _NO_ROWS
    nodes, incumbent, closed_bound, iterations, solved, visits = entry.expand(
        fields,
        batch.selection,
        batch.nodes,
        best,
        batch.incumbent,
        batch.tolerance,
        limits,
        batch.number * NUMBERS_PER_BATCH,
        trace,
        records,
    )
    trace, records = trace[: iterations + 1].copy(), records[:visits].copy()
    return Expansion(nodes, best, incumbent, closed_bound, iterations, solved, trace, records)


class Search:
    """Every feasible point lies in a closed node, an open node, or a node of a batch that is out."""

    def __init__(self, problem: Problem, channels: Complex, settings: Settings, clock: Clock) -> None:
        self._problem, self._channels, self.settings, self.clock = problem, channels, settings, clock
        reduction = problem._reduce(channels)
        self.instance = searched_instance(reduction)
        tradeoff = self.instance.tradeoff
        # A count turns on whether ‖m‖² is below the ceiling, however near it is.
        self._tolerance = _FINEST_TOLERANCE if self.instance.counts else max(settings.tolerance, _FINEST_TOLERANCE)
        self._best, self._open, multipliers, self._incumbent = start(self.instance, self._tolerance, _MOST_WORK)
        self._anchor, bound = int(self._open[0, DEVICE]), float(self._open[0, BOUND])
        self._closed_bound = math.inf
        self._out: dict[int, Batch] = {}
        self._batches = self._iterations = self._nodes = 0
        self._proof = ProofRows(problem, channels, reduction, self.instance) if settings.proofs else None
        if self._incumbent <= bound * (1 + 0.99 * self._tolerance):
            self._open, self._closed_bound, self._nodes = self._open[:0], bound, 1
            if self._proof:
                self._proof.add(relaxation_record(LEAF, multipliers))
        else:
            devices, rank = self.instance.units.shape
            self._open[0, BOUND] = bound if tradeoff else 0.0
            is_soft = len(self.instance.softness) > 0 and self.instance.softness.max() > _NEARLY_HARD
            is_affordable = rank <= _MOST_SEMIDEFINITE_RANK and devices <= _MOST_SEMIDEFINITE_DEVICES
            if is_affordable and (is_soft or rank >= _LEAST_SEMIDEFINITE_RANK):
                self._open[0, SEMIDEFINITE] = THROUGHOUT if is_soft else WHILE_WORTHWHILE
                if tradeoff and suits_sets_first(self.instance, self._best):
                    self._open[0, SEMIDEFINITE] = SETS_FIRST
            is_large = (rank > 5 or is_soft) and rank * devices > _LARGE
            if (is_large and not tradeoff) or (is_soft and not is_affordable):
                self._start_from_baselines()
        self._trace = [np.array([[0, self._bound(), self._incumbent]])] if settings.trace else []

    def _start_from_baselines(self) -> None:
        """So that a search which is stopped has `sca`'s point and `sdr`'s bound, or better ones."""
        relaxation = relax(self.instance, self.clock)
        point = randomize(self.instance, relaxation.covariance, self.settings.randomizations, self.clock)
        descend(self.instance, point, self.clock, None)
        if (value := self.instance.objective(point)) < self._incumbent:
            self._best, self._incumbent = point, value
        # The root gets a parent with the same arcs, which holds the relaxation's multipliers.
        self._open[0, BOUND], self._open[0, PARENT], self._batches = relaxation.bound, 0, 1
        if self._proof:
            self._proof.add(relaxation_record(self._anchor, relaxation.multipliers))

    def run(self, seconds: float = math.inf) -> bool:
        """Search in this process for about so long, or until its proof must be drained. True if it is over."""
        if not len(self._open):
            return not self._out
        pause = self.clock.elapsed() + seconds
        while batch := self.take():
            self.merge(batch, expand(self.instance.fields, batch))
            if self.clock.elapsed() >= pause or (self._proof and self._proof.nbytes > _RECORD_BYTES / 4):
                break
        return self.is_over()

    def has_work(self) -> bool:
        # The root is solved whatever the time limit, so that there is a bound to report.
        in_time = self._batches == 0 or self.clock.seconds_left() > 0
        return len(self._open) > 0 and in_time and self._iterations_to_give() > 0

    def is_over(self) -> bool:
        return not self._out and not self.has_work()

    def take(self, shares: int = 1) -> Batch | None:
        """Hand out one in `shares` of the open nodes, from all depths alike, with the best point so far."""
        if not self.has_work():
            return None
        if 1 < len(self._open) <= _MOST_SORTED_NODES:
            self._open = self._open[np.argsort(-self._open[:, BOUND], kind="stable")]
        if shares == 1:
            nodes, self._open = self._open, self._open[:0]
        else:
            taken = np.arange(len(self._open))[::-1] % shares == 0
            nodes, self._open = self._open[taken], self._open[~taken]
        work = min(_FIRST_WORK * 2.0 ** min(self._batches, 16), _MOST_WORK)
        # It must be back by the time limit, and before the other actors run out of nodes.
        milliseconds = min(1000 * self.clock.seconds_left(), 4 + 2 * len(self._open) if shares > 1 else math.inf)
        work = min(work, WORK_PER_MILLISECOND * max(milliseconds, 0.5))
        traced = self.settings.trace and self._iterations < _TRACED_ITERATIONS
        batch = Batch(
            number=self._batches,
            nodes=nodes,
            selection=self.instance.selection,
            best=self._best,
            incumbent=self._incumbent,
            tolerance=self._tolerance,
            work=work,
            iterations=-(-self._iterations_to_give() // shares) if self.settings.max_iterations is not None else 2**62,
            trace_rows=_TRACED_ITERATIONS - self._iterations if traced else 0,
            recorded=self.settings.proofs,
        )
        self._out[batch.number] = batch
        self._batches += 1
        return batch

    def give_back(self, batch: Batch) -> None:
        """Reopen the nodes of a batch that will never be answered."""
        self._open = np.concatenate([self._open, self._out.pop(batch.number).nodes])

    def merge(self, batch: Batch, expansion: Expansion) -> None:
        del self._out[batch.number]
        if self._proof:
            self._proof.add(expansion.records)
        if len(expansion.trace):
            lower, upper = expansion.trace.T
            steps = self._iterations + np.arange(len(lower))
            rows = [steps, np.minimum(lower, self._bound()), np.minimum(upper, self._incumbent)]
            self._trace.append(np.column_stack(rows))
        self._open = np.concatenate([self._open, expansion.nodes]) if len(self._open) else expansion.nodes
        self._closed_bound = min(self._closed_bound, expansion.closed_bound)
        if expansion.incumbent < self._incumbent:
            self._best, self._incumbent = expansion.best, expansion.incumbent
        self._iterations += expansion.iterations
        self._nodes += expansion.solved
        if self.settings.trace:
            self._trace.append(np.array([[self._iterations, self._bound(), self._incumbent]]))

    def answer(self, actors: int = 1) -> Answer:
        return Answer(
            direction=self.instance.direction(self._best),
            lower_bound=self.instance.lower_bound(self._bound()),
            limit=self.clock.limit_reached(self._iterations) if len(self._open) else None,
            iterations=self._iterations,
            nodes=self._nodes,
            trace=self._whole_trace() if self.settings.trace else None,
            actors=actors,
        )

    def solution(self, actors: int = 1) -> Solution:
        """For a search that is over. This also ends its proof."""
        solution = scored(self._problem, self._channels, self.answer(actors), self.settings, self.clock)
        if self._proof:
            self._proof.add(open_node_records(self._open, self._batches * NUMBERS_PER_BATCH, self.instance.devices))
            self._proof.claim(self._anchor, solution.lower_bound)
        return solution

    def drain_proof(self) -> Real:
        """The proof's rows since the last call."""
        assert self._proof
        return self._proof.drain()

    def _iterations_to_give(self) -> int:
        left = self.clock.iterations_left(self._iterations)
        if self.settings.max_iterations is None:
            return left
        return left - sum(batch.iterations for batch in self._out.values())

    def _bound(self) -> float:
        bound = self._closed_bound
        for batch in self._out.values():
            bound = min(bound, batch.nodes[:, BOUND].min())
        return min(bound, self._open[:, BOUND].min()) if len(self._open) else bound

    def _whole_trace(self) -> Real:
        rows = np.concatenate(self._trace)
        rows = rows[np.append(np.diff(rows[:, 0]) > 0, True)]
        return self.instance.trace(rows)
