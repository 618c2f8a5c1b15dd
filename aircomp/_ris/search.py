"""`bnb` with a RIS. It takes the lowest bound first, so a search that is stopped has the best bound that it can."""

import heapq
import math
from typing import Any

import numpy as np

from aircomp import checker
from aircomp._errors import InputError
from aircomp._model.matrix import Real
from aircomp._numerics.normalised import WORK_PER_MILLISECOND
from aircomp._problems.arrays import Arrays
from aircomp._problems.formulation import Formulation
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Result, scored
from aircomp._ris import routines
from aircomp._ris.instance import NormalisedRis
from aircomp._ris.kernels import entry
from aircomp._ris.kernels.branching import HIGHEST_NORM
from aircomp._ris.proof import RisProof
from aircomp._search.batches import Batch, Expansion, Kind, expand_tree
from aircomp._search.effort import FIRST_WORK, MOST_WORK
from aircomp._search.kernels.tree import BOUND, INTERVALS, NUMBERS_PER_BATCH, PARENT
from aircomp._search.resumable import FINEST_TOLERANCE, ResumableSearch
from aircomp._search.trees import NO_NODES, OpenNodes

# Past this, the search goes depth first until there is room again.
_MOST_FRONTIER_BYTES = 2**26
# The local search's work, for each unit of the tree's.
_LOCAL_SHARE, _SETTLED_SHARE = 0.7, 0.08
_FAR_WORK, _FAR_GAP = 300 * WORK_PER_MILLISECOND, 0.1  # with such a gap after such work, no proof is near
_HEAD_START = 10  # times the cube of the coordinates, which is a fraction of the relaxation's work
_SHARING_WORK, _SENT_WORK = 60 * WORK_PER_MILLISECOND, 200 * WORK_PER_MILLISECOND
_MOST_SHRINKAGE = 0.002  # of the tolerance, which leaves the final gap within it
_ROOT_PRECISION, _TARGET_HALVINGS = 1e-5, 6


class _Tree(OpenNodes):
    """Its `nodes` are those of a search that goes depth first. The others wait in the order of their bounds."""

    def __init__(self, width: int) -> None:
        super().__init__(np.empty((0, width)))
        self._frontier: list[tuple[float, int, bytes]] = []
        self._added, self._most = 0, _MOST_FRONTIER_BYTES // (8 * width)

    def count(self) -> int:
        return len(self.nodes) + len(self._frontier)

    def bound(self) -> float:
        return min(super().bound(), self._frontier[0][0] if self._frontier else math.inf)

    @property
    def next_kind(self) -> Kind:
        return Kind.DEPTH_FIRST if len(self.nodes) or len(self._frontier) > self._most else Kind.LOWEST_FIRST

    def take_some(self, shares: int, most: int) -> Real:
        if len(self.nodes):
            return self.take(Kind.DEPTH_FIRST, shares, False)
        rows = [heapq.heappop(self._frontier)[2] for _ in range(min(-(-len(self._frontier) // shares), most))]
        return np.frombuffer(bytearray().join(reversed(rows))).reshape(-1, self.nodes.shape[1])

    def put(self, kind: Kind, nodes: Real) -> None:
        if kind == Kind.DEPTH_FIRST:
            return super().put(kind, nodes)
        for node in nodes:  # of equal bounds, the latest comes first
            self._added += 1
            heapq.heappush(self._frontier, (node.item(BOUND), -self._added, node.tobytes()))


class RisSearch(ResumableSearch):
    instance: NormalisedRis
    proof: RisProof | None

    def __init__(self, problem: Formulation, arrays: Arrays, settings: Settings, clock: Clock) -> None:
        self._problem, self._arrays, self.settings, self.clock, self._out = problem, arrays, settings, clock, {}
        self.instance = instance = NormalisedRis(reduction := problem.reduce(arrays))
        self._tolerance = FINEST_TOLERANCE if instance.counts else max(settings.tolerance, FINEST_TOLERANCE)
        self.proof = RisProof(problem, arrays, reduction, instance) if settings.proofs else None
        self._best, self._incumbent, _, self._local_work = routines.first_round(instance, self._tolerance)
        self._patience, intervals = routines.patience_for(instance), routines.free_intervals(instance)
        self._tree = _Tree(INTERVALS + 2 * intervals.size + 4)
        # Where the relaxation may take all the time that there is, the local search has its turn first.
        head_start = min(
            _HEAD_START * (instance.devices + instance.elements) ** 3, 250 * WORK_PER_MILLISECOND * clock.seconds_left()
        )
        while self._local_work < head_start and clock.seconds_left() > 0 and not self._patience.has_settled:
            self._search_locally(min(head_start, MOST_WORK))

        self._shrinkage = instance.neglect_direct(self._incumbent, _MOST_SHRINKAGE * self._tolerance)

        # The tree starts from a rough solution, which is further from the boundary. The relaxation has its own clock.
        own_clock = Clock(settings)
        rough = routines.relax(instance, self._target(), math.inf, own_clock)
        precision = _ROOT_PRECISION if instance.counts else min(_ROOT_PRECISION, self._tolerance / 4)
        self._root = routines.relax(instance, self._target(), precision, own_clock, rough.table)
        root = np.concatenate([np.zeros(INTERVALS), intervals.ravel(), rough.table.ravel()])
        root[PARENT] = -1
        self._tree.put(Kind.LOWEST_FIRST, root[None])
        self._batches, self._nodes = self._batches + 1, 1
        if settings.trace:
            self._trace = [self._trace_row()]

    @staticmethod
    def expand(fields: Any, batch: Batch) -> Expansion:
        if batch.kind != Kind.LOCAL:
            return expand_tree(entry.search, fields, batch, batch.longest_round)
        start = batch.best, batch.incumbent, batch.tolerance, batch.number * NUMBERS_PER_BATCH
        found = routines.search_locally(fields, batch.selection, *start, batch.work, batch.longest_round)
        return Expansion(batch.nodes, found.best, found.incumbent, found.work, rounds=found.rounds)

    def _search_locally(self, work: float) -> None:
        batch = self._new_batch(Kind.LOCAL, NO_NODES, work, 1, False, 0)
        self._local_work += batch.work
        self._record_local(batch, self.expand(self.instance.fields, batch))

    def _record_local(self, batch: Batch, expansion: Expansion) -> None:
        self._local_work += expansion.work - batch.work
        self._patience.record(expansion.rounds, expansion.work, batch.incumbent, expansion.incumbent)
        self._offer(expansion)

    def _target(self) -> float:
        if self._incumbent == math.inf:
            return HIGHEST_NORM * (self.instance.tradeoff.price if self.instance.tradeoff else 1.0)
        return self._incumbent / (1 + 0.99 * self._tolerance)

    def _bound(self) -> float:
        return max(self._tree.bound(), self._root.bound)

    def open_count(self) -> int:
        return self._tree.count() if self._root.bound < self._target() else 0

    def is_worth_sharing(self) -> bool:
        return self._tree.work >= _SHARING_WORK

    def _has_spare_work(self) -> bool:
        return bool(self._tree.out) and not self._patience.has_settled

    def _visits_in_room(self) -> float:
        if not self.proof:
            return math.inf
        open_nodes = self._tree.count() + sum(len(batch.nodes) for batch in self._out.values())
        return self.proof.visits_in_room(
            self._most_entries(), open_nodes, sum(one.visits for one in self._out.values())
        )

    def _most_entries(self) -> int:
        """Two multipliers for each coordinate, a drop and a cover."""
        return 2 * (self.instance.devices + self.instance.elements) + 2

    def take(self, shares: int = 1, is_sent: bool = False) -> Batch | None:
        if not self.has_work():
            return None
        tree, least = self._tree, _SENT_WORK / 8 if is_sent else FIRST_WORK / 4
        work = min(max(tree.work / 2, least), _SENT_WORK if is_sent else MOST_WORK / shares)
        is_far = tree.work > _FAR_WORK and self._incumbent > (1 + _FAR_GAP) * self._bound()
        share = _SETTLED_SHARE if self._patience.has_settled and not is_far else _LOCAL_SHARE
        if (owed := share * (tree.work + FIRST_WORK / 2) - self._local_work) > 0 or not tree.count():
            kind, nodes, work = Kind.LOCAL, NO_NODES, min(max(owed, least / 2), work)
        else:
            # Half as many as it will solve, so that it stays near the lowest bound of all.
            kind, nodes = tree.next_kind, tree.take_some(shares, 1 + int(work * self._nodes / (2 * tree.work + work)))
        batch = self._new_batch(kind, nodes, work, shares, is_sent, self._most_entries())
        self._out[batch.number] = batch
        if len(nodes):
            tree.out[batch.number] = nodes
        else:
            self._local_work += batch.work
        return batch

    def give_back(self, batch: Batch) -> None:
        del self._out[batch.number]
        if self._tree.out.pop(batch.number, None) is not None:
            self._tree.put(batch.kind, batch.nodes)

    def merge(self, batch: Batch, expansion: Expansion) -> None:
        tree = self._tree
        del self._out[batch.number]
        if batch.kind == Kind.LOCAL:
            self._record_local(batch, expansion)
        else:
            del tree.out[batch.number]
            if len(expansion.trace):
                self._extend_trace(expansion.trace, tree.bound(), self._root.bound)
            if self.proof:
                self.proof.add(checker.ARCS, batch.number * NUMBERS_PER_BATCH, expansion.records, expansion.entries)
            tree.put(batch.kind, expansion.nodes)
            tree.closed_bound, tree.work = min(tree.closed_bound, expansion.closed_bound), tree.work + expansion.work
            self._offer(expansion)
        self._iterations, self._nodes = self._iterations + expansion.iterations, self._nodes + expansion.solved
        if self.settings.trace:
            self._trace.append(self._trace_row())

    def result(self, actors: int = 1) -> Result:
        if self._incumbent == math.inf:
            raise InputError("no phases on the grid were found at which the paths of enough devices do not cancel")
        if self.open_count() and (tradeoff := self.instance.tradeoff) and (tradeoff.linear or tradeoff.quadratic):
            self._raise_selection_bound()
        result = scored(self._problem, self._arrays, self.answer(actors), self.settings, self.clock)
        if self.proof and self._root.bound >= self._tree.bound():
            self.proof.claim_relaxation(self._root.sums, self._shrinkage, result.lower_bound)
        elif self.proof:
            while self._tree.count():
                self._batches += 1
                self.proof.add_open_nodes(self._batches * NUMBERS_PER_BATCH, self._tree.take_some(1, 2**16))
            self.proof.claim(checker.ARCS, self._shrinkage, result.lower_bound)
        return result

    def _raise_selection_bound(self) -> None:
        """The root's multipliers aim at the target, which is out of their reach. A lower aim gives a higher bound."""
        low, high, clock = self._bound(), self._target(), Clock(self.settings)
        for _ in range(_TARGET_HALVINGS):
            aim = math.ceil(low) + 0.5 if self.instance.counts else (low + high) / 2
            if aim >= high or clock.seconds_left() < 0.75 * (self.settings.time_limit or 0):
                return
            if (root := routines.relax(self.instance, aim, 1e-3, clock)).bound > self._root.bound:
                self._root = root
            low, high = max(low, root.bound), high if root.bound >= aim else aim
