"""`bnb` as a resumable search: a set of open nodes, an incumbent, and batches of work on them."""

import math

import numpy as np

from aircomp._model.matrix import Real
from aircomp._numerics.normalised import WORK_PER_MILLISECOND
from aircomp._numerics.routines import Relaxation, descend, randomize, relax, relax_by_working_set
from aircomp._problems.arrays import Arrays
from aircomp._problems.formulation import Formulation
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer, Result, relative_gap, scored
from aircomp._search.batches import NO_DEVICES, Batch, Expansion, Kind, expand
from aircomp._search.effort import FIRST_WORK, MOST_WORK, Effort
from aircomp._search.frontier import Frontier
from aircomp._search.kernels.records import LEAF, record_width
from aircomp._search.kernels.tree_state import (
    BOUND,
    DEVICE,
    NUMBERS_PER_BATCH,
    SEMIDEFINITE,
    SETS_FIRST,
    THROUGHOUT,
    WHILE_WORTHWHILE,
)
from aircomp._search.local_search import LONGEST_ROUND, patience_for, search_locally
from aircomp._search.margin import with_margin
from aircomp._search.proof import ProofRows, open_node_records, relaxation_record
from aircomp._search.start import searched_instance, start, suits_sets_first

# Rounding keeps the bounds from meeting more closely than this.
_FINEST_TOLERANCE = 1e-10
# At lower ranks the linear bound alone is faster. At larger sizes one node would outlast a time limit or Ctrl-C.
_LEAST_SEMIDEFINITE_RANK, _MOST_SEMIDEFINITE_RANK, _MOST_SEMIDEFINITE_DEVICES = 3, 96, 192
_LARGEST_WORKING_SET = 256
# The linear bound ignores a device until it is confined, which is hopeless once any softness is above this.
_NEARLY_HARD = 0.3
# Past this product of rank and devices, the baselines cost little beside the search.
_LARGE = 600
# Past this sum of them the relaxation takes tenths of a second. Few devices matter to it if each dimension has so many.
_SLOW_RELAXATION, _FEW_MATTER = 300, 32
# Taking the lowest bound first raises the overall bound but leaves more nodes open, so it ends at this many.
_MOST_SORTED_NODES = 200
# Past this many iterations, a trace gets one row for each batch.
_TRACED_ITERATIONS = 100_000
_RECORD_BYTES = 2**24
_NODES_AT_ONCE, _NODES_SENT = 48, 128  # from the frontier


class Search:
    """Every feasible point lies in a closed node, an open node, or a node of a batch that is out."""

    def __init__(self, problem: Formulation, arrays: Arrays, settings: Settings, clock: Clock) -> None:
        self._problem, self._arrays, self.settings, self.clock = problem, arrays, settings, clock
        reduction = problem.reduce(arrays)
        self.instance = searched_instance(reduction)
        tradeoff = self.instance.tradeoff
        # A count turns on whether ‖m‖² is below the ceiling, however near it is.
        self._tolerance = _FINEST_TOLERANCE if self.instance.counts else max(settings.tolerance, _FINEST_TOLERANCE)
        self._best, self._open, multipliers, self._incumbent = start(self.instance, self._tolerance, MOST_WORK)
        self._anchor, bound = int(self._open.item(0, DEVICE)), self._open.item(0, BOUND)
        self._closed_bound, self._relaxed_bound = math.inf, 0.0
        self._frontier = Frontier(self.instance.devices)
        self._working_set = NO_DEVICES
        self._effort: Effort | None = None  # most searches end in their first batch, and need none
        self._out: dict[int, Batch] = {}
        self._batches = self._iterations = self._nodes = 0
        self._proof = (
            ProofRows(problem.parameters, arrays["channels"], reduction, self.instance) if settings.proofs else None
        )
        if self._incumbent <= bound * (1 + 0.99 * self._tolerance):
            self._open, self._closed_bound, self._nodes = self._open[:0], bound, 1
            if self._proof:
                self._proof.add(relaxation_record(0, LEAF, multipliers))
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
            elif settings.max_iterations == 0:
                self._ensure_relaxation()
        self._trace = [np.array([[0, self._bound(), self._incumbent]])] if settings.trace else []

    def _start_from_baselines(self) -> None:
        """So that a search which is stopped has `sca`'s point and `sdr`'s bound, or better ones."""
        devices, rank = self.instance.units.shape
        if devices + rank > _SLOW_RELAXATION:  # it may take all the time that there is
            so_far = self._best, self._incumbent
            found = search_locally(self.instance.fields, self.instance.selection, *so_far, 0, MOST_WORK, MOST_WORK)
            self._best, self._incumbent = found.best, found.incumbent
        if devices > _SLOW_RELAXATION and devices >= _FEW_MATTER * rank:
            relaxation = relax_by_working_set(self.instance, self._best, Clock(self.settings))
        else:
            relaxation = relax(self.instance, Clock(self.settings))
        point = randomize(self.instance, relaxation.covariance, self.settings.randomizations, self.clock)
        descend(self.instance, point, self.clock, None)
        if (value := self.instance.objective(point)) < self._incumbent:
            self._best, self._incumbent = point, value
        self._rest_on(relaxation)
        self._batches = 1

    def _ensure_relaxation(self) -> None:
        """It has a clock of its own, so that it ends wherever `sdr` would."""
        if not self._relaxed_bound and not self.instance.tradeoff:
            self._rest_on(relax_by_working_set(self.instance, self._best, Clock(self.settings)))

    def _rest_on(self, relaxation: Relaxation) -> None:
        self._relaxed_bound, (devices, rank) = relaxation.bound, self.instance.units.shape
        self._open = self._raised(self._open)
        if self._proof:
            self._proof.add_relaxation(self._anchor, relaxation.multipliers)
        if rank <= _MOST_SEMIDEFINITE_RANK:
            tightest = np.argsort(self.instance.power_shares(relaxation.covariance), kind="stable")
            self._working_set = np.zeros(devices)
            self._working_set[tightest[: min(8 * rank**2, _LARGEST_WORKING_SET)]] = 1

    def _raised(self, nodes: Real) -> Real:
        nodes = np.array(nodes)
        nodes[:, BOUND] = np.maximum(nodes[:, BOUND], self._relaxed_bound)
        return nodes

    def run(self, seconds: float = math.inf, until_worth_sharing: bool = False) -> bool:
        """Search in this process for about so long, or until its proof must be drained. True if it is over."""
        if not self.open_count():
            return not self._out
        pause = self.clock.elapsed() + seconds
        while batch := self.take():
            self.merge(batch, expand(self.instance.fields, batch))
            if self.clock.elapsed() >= pause or (self._proof and self._proof.nbytes > _RECORD_BYTES / 4):
                break
            if until_worth_sharing and self.is_worth_sharing():
                break
        return self.is_over()

    def is_worth_sharing(self) -> bool:
        return bool(self._effort and self._effort.is_worth_sharing)

    def has_work(self) -> bool:
        # The root is solved whatever the time limit, so that there is a bound to report.
        in_time = self._batches == 0 or self.clock.seconds_left() > 0
        return (self.open_count() > 0 or self._has_spare_work()) and in_time and self._iterations_to_give() > 0

    def is_over(self) -> bool:
        return not self._out and not self.has_work()

    def take(self, shares: int = 1, is_sent: bool = False) -> Batch | None:
        """Hand out one in `shares` of the open nodes, from all depths alike, with the best point so far.

        A batch that `is_sent` to another process costs milliseconds, so it is made long.
        """
        if not self.has_work():
            return None
        kind, work = self._next_kind(shares, is_sent)
        if kind == Kind.DEPTH_FIRST:
            nodes = self._take_depth_first(shares, _NODES_SENT if is_sent else 2 * shares)
        elif kind == Kind.LOWEST_FIRST:
            self._frontier.add(self._open)
            count = min(-(-len(self._frontier) // shares), _NODES_AT_ONCE)
            nodes, self._open = self._frontier.take_lowest(count), self._open[:0]
        else:
            nodes = self._open[:0]
        # Work is only roughly time, so long batches keep well inside the time limit.
        work_left = WORK_PER_MILLISECOND * max(1000 * self.clock.seconds_left(), 0.5)
        work = min(work, work_left, max(work_left / 2, FIRST_WORK))
        iterations = -(-self._iterations_to_give() // shares) if self.settings.max_iterations is not None else 2**62
        traced = self.settings.trace and self._iterations < _TRACED_ITERATIONS
        batch = Batch(
            number=self._batches,
            kind=kind,
            nodes=nodes,
            selection=self.instance.selection,
            working_set=self._working_set,
            best=self._best,
            incumbent=self._incumbent,
            tolerance=self._tolerance,
            work=work,
            longest_round=min(LONGEST_ROUND, work_left),
            iterations=iterations if len(nodes) else 0,
            visits=NUMBERS_PER_BATCH - 1 if is_sent and not self._proof else self._most_visits(),
            trace_rows=_TRACED_ITERATIONS - self._iterations if traced else 0,
            recorded=self.settings.proofs,
        )
        self._out[batch.number] = batch
        self._batches += 1
        if self._effort:
            self._effort.lend(batch)
        return batch

    def _next_kind(self, shares: int, is_sent: bool) -> tuple[Kind, float]:
        """And its budget."""
        if self._effort is None:
            return Kind.DEPTH_FIRST, FIRST_WORK * (1 + bool(self._batches))
        has_nodes = self.open_count() > 0
        return self._effort.next_batch(
            has_nodes, has_nodes and self._can_raise_bound(), shares + len(self._out), is_sent
        )

    def _take_depth_first(self, shares: int, enough: int) -> Real:
        if len(self._open) < enough and self._frontier:  # the highest are closed soonest, and hold back no bound
            self._open = np.concatenate([self._frontier.take_highest(max(enough, _NODES_AT_ONCE)), self._open])
        if 1 < len(self._open) <= _MOST_SORTED_NODES and not len(self._working_set):
            self._open = self._open[np.argsort(-self._open[:, BOUND], kind="stable")]
        if shares == 1:
            nodes, self._open = self._open, self._open[:0]
        else:
            taken = np.arange(len(self._open))[::-1] % shares == 0
            nodes, self._open = self._open[taken], self._open[~taken]
        return nodes

    def _most_visits(self) -> int:
        """As many as fit in a piece of a proof, also when none is written, so that the path is the same."""
        return _RECORD_BYTES // (8 * record_width(self.instance.devices, self.instance.tradeoff is not None))

    def _can_raise_bound(self) -> bool:
        return len(self._working_set) > 0 and not self._frontier.is_full

    def _has_spare_work(self) -> bool:
        """For an actor that would be idle while the others have all the nodes."""
        effort, is_open = self._effort, any(len(batch.nodes) for batch in self._out.values())
        return bool(effort and is_open and effort.distance > 0 and not effort.patience.has_settled)

    def open_count(self) -> int:
        return len(self._open) + (len(self._frontier) if self._effort else 0)

    def give_back(self, batch: Batch) -> None:
        """Reopen the nodes of a batch that will never be answered."""
        self._open = np.concatenate([self._open, self._out.pop(batch.number).nodes])
        if self._effort:
            self._effort.lend(batch, -1)

    def merge(self, batch: Batch, expansion: Expansion) -> None:
        del self._out[batch.number]
        if self._effort is None and len(expansion.nodes):
            self._ensure_relaxation()
            gap = relative_gap(expansion.incumbent, max(self._relaxed_bound, expansion.nodes[:, BOUND].min()))
            self._effort = Effort(patience_for(*self.instance.units.shape), self.instance.tradeoff is not None, gap)
        if self._effort:
            self._effort.record(batch, expansion)
            has_dived = batch.kind == Kind.DEPTH_FIRST and len(expansion.nodes) > len(batch.nodes)
            if has_dived and self._effort.is_hopeless and self._can_raise_bound():
                # The dive has told how far off the proof is. The many nodes that it left would hold back the bound.
                expansion = expansion.undone(batch)
            expansion = expansion._replace(nodes=self._raised(expansion.nodes))
        if self._proof and len(expansion.records):
            self._proof.add(expansion.records)
        if len(expansion.trace):
            lower, upper = expansion.trace.T
            steps = self._iterations + np.arange(len(lower))
            rows = [steps, np.clip(lower, self._relaxed_bound, self._bound()), np.minimum(upper, self._incumbent)]
            self._trace.append(np.column_stack(rows))
        if batch.kind == Kind.LOWEST_FIRST:
            self._frontier.add(expansion.nodes)
        else:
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
            limit=self.clock.limit_reached(self._iterations) if self.open_count() else None,
            iterations=self._iterations,
            nodes=self._nodes,
            trace=self._whole_trace() if self.settings.trace else None,
            actors=actors,
        )

    def result(self, actors: int = 1) -> Result:
        """For a search that is over. This also ends its proof."""
        result = scored(self._problem, self._arrays, answer := self.answer(actors), self.settings, self.clock)
        if result.status == "feasible":
            answer = answer._replace(direction=with_margin(self._problem, self._arrays, answer.direction))
            result = scored(self._problem, self._arrays, answer, self.settings, self.clock)
        if self._proof:
            self._open = np.concatenate([self._frontier.take_lowest(len(self._frontier)), self._open])
            self._proof.add(open_node_records(self._open, self._batches * NUMBERS_PER_BATCH, self.instance.devices))
            self._proof.claim(self._anchor, result.lower_bound)
        return result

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
        bound = min(self._closed_bound, self._open[:, BOUND].min()) if len(self._open) else self._closed_bound
        for batch in self._out.values():
            bound = batch.nodes[:, BOUND].min(initial=bound)
        if self._effort and self._frontier:
            bound = min(bound, self._frontier.lowest_bound)
        return max(bound, self._relaxed_bound)

    def _whole_trace(self) -> Real:
        rows = np.concatenate(self._trace)
        rows = rows[np.append(np.diff(rows[:, 0]) > 0, True)]
        return self.instance.trace(rows)
