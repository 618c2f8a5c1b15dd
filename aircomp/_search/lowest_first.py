"""A search that takes the lowest bound first, so that one which is stopped has the best bound that it can.

It has one tree, a relaxation at its root, and a local search that gets a share of the work.
"""

import heapq
import math
from typing import Any

import numpy as np

from aircomp import checker
from aircomp._model.matrix import Complex, Real
from aircomp._numerics.normalised import WORK_PER_MILLISECOND, Units
from aircomp._problems.arrays import Arrays
from aircomp._problems.formulation import Formulation
from aircomp._problems.settings import Clock, Settings
from aircomp._search.batches import Batch, Expansion, Kind, expand_tree
from aircomp._search.effort import FIRST_WORK, MOST_WORK
from aircomp._search.kernels.tree import BOUND, NUMBERS_PER_BATCH
from aircomp._search.local_search import LocalOutcome, Patience
from aircomp._search.resumable import FINEST_TOLERANCE, ResumableSearch
from aircomp._search.trees import NO_NODES, OpenNodes

# Past this, the search goes depth first until there is room again.
_MOST_FRONTIER_BYTES = 2**26
_FAR_WORK, _FAR_GAP = 300 * WORK_PER_MILLISECOND, 0.1  # with such a gap after such work, no proof is near
_SHARING_WORK, _SENT_WORK = 60 * WORK_PER_MILLISECOND, 200 * WORK_PER_MILLISECOND


def descent_rounds(
    kernel: Any,
    fields: Any,
    selection: Any,
    best: Complex,
    incumbent: float,
    tolerance: float,
    seed: int,
    work: float,
    longest: float,
) -> LocalOutcome:
    """Whole rounds, and at least one, until `work` is spent. `kernel` is the entry point of a local search."""
    best = np.array(best)
    return LocalOutcome(best, *kernel(fields, selection, best, incumbent, tolerance, seed, work, longest))


class SortedTree(OpenNodes):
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


class LowestFirstSearch(ResumableSearch):
    # The local search's work for each unit of the tree's: until it has settled, and after that.
    local_shares: tuple[float, float]
    kernels: Any  # the module with the entry points `search` and `local_rounds`
    _root: Any  # it has a `bound`
    _tree: SortedTree
    _patience: Patience
    _local_work: float

    def __init__(self, problem: Formulation, arrays: Arrays, settings: Settings, clock: Clock, instance: Units) -> None:
        self._problem, self._arrays, self.settings, self.clock, self._out = problem, arrays, settings, clock, {}
        self.instance = instance
        self._tolerance = FINEST_TOLERANCE if instance.counts else max(settings.tolerance, FINEST_TOLERANCE)

    @classmethod
    def expand(cls, fields: Any, batch: Batch) -> Expansion:
        if batch.kind != Kind.LOCAL:
            return expand_tree(cls.kernels.search, fields, batch, batch.longest_round)
        start = batch.selection, batch.best, batch.incumbent, batch.tolerance, batch.number * NUMBERS_PER_BATCH
        found = descent_rounds(cls.kernels.local_rounds, fields, *start, batch.work, batch.longest_round)
        return Expansion(batch.nodes, found.best, found.incumbent, found.work, rounds=found.rounds)

    def _most_entries(self) -> int:
        """Of one node in the proof."""
        raise NotImplementedError

    def _plant(self, root: Real) -> None:
        """The tree starts from this row, once `_root` is solved."""
        self._tree.put(Kind.LOWEST_FIRST, root[None])
        self._batches, self._nodes = self._batches + 1, 1
        if self.settings.trace:
            self._trace = [self._trace_row()]

    def _add_open_nodes(self) -> None:
        assert self.proof
        while self._tree.count():
            self._batches += 1
            self.proof.add_open_nodes(self._batches * NUMBERS_PER_BATCH, self._tree.take_some(1, 2**16))

    def _target(self) -> float:
        return self._incumbent / (1 + 0.99 * self._tolerance)

    def _search_locally(self, work: float) -> None:
        batch = self._new_batch(Kind.LOCAL, NO_NODES, work, 1, False, 0)
        self._local_work += batch.work
        self._record_local(batch, self.expand(self.instance.fields, batch))

    def _record_local(self, batch: Batch, expansion: Expansion) -> None:
        self._local_work += expansion.work - batch.work
        self._patience.record(expansion.rounds, expansion.work, batch.incumbent, expansion.incumbent)
        self._offer(expansion)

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

    def take(self, shares: int = 1, is_sent: bool = False) -> Batch | None:
        if not self.has_work():
            return None
        tree, least = self._tree, _SENT_WORK / 8 if is_sent else FIRST_WORK / 4
        work = min(max(tree.work / 2, least), _SENT_WORK if is_sent else MOST_WORK / shares)
        is_far = tree.work > _FAR_WORK and self._incumbent > (1 + _FAR_GAP) * self._bound()
        share = self.local_shares[self._patience.has_settled and not is_far]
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
