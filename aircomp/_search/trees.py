"""The open nodes of a search's two trees. Each covers every feasible point, so the first to end is the proof."""

import math
from functools import cache

import numpy as np

from aircomp._model.matrix import Real
from aircomp._numerics.normalised import Normalised
from aircomp._search.batches import NO_DEVICES, Batch, Expansion, Kind
from aircomp._search.frontier import Frontier
from aircomp._search.kernels.tree import BOUND, INTERVALS, MAX_DEPTH, PARENT
from aircomp._search.tuning import UseBoxes

# Taking the lowest bound first raises the overall bound but leaves more nodes open, so it ends at this many.
_MOST_SORTED_NODES = 200
_NODES_AT_ONCE, _NODES_SENT = 48, 128  # from the frontier

NO_NODES = np.empty((0, INTERVALS))

# Boxes grow some thirty times with each dimension, and arcs with the devices.
_MOST_BOX_RANK, _LEAST_LOAD = 6, 4
# A survey may cost this share of the work that arcs have had. It is made again when that has grown so many times, or
# if it has improved the incumbent by so much.
_SURVEY_SHARE, _CROWDED_SURVEY_SHARE, _SURVEY_GROWTH, _NOTABLE_GAIN = 0.01, 0.06, 3.0, 0.01
_LEAST_DIVES, _MOST_DIVES = 8, 256  # for each chart
# Arcs give way once they have had a multiple of what boxes need: the lesser one if they seem so much further off.
_ARC_SHARES, _CROWDED_ARC_SHARES, _FURTHER = (6.0, 16.0), (0.01, 0.03), 4.0


class OpenNodes:
    """Every feasible point lies in a closed node, an open node, or a node of a batch that is out."""

    work = 0.0

    def __init__(self, nodes: Real, closed_bound: float = math.inf) -> None:
        self.nodes, self.closed_bound = nodes, closed_bound
        self.out: dict[int, Real] = {}

    def count(self) -> int:
        return len(self.nodes)

    @property
    def has_ended(self) -> bool:
        return not self.count() and not self.out

    def bound(self) -> float:
        bound = min(self.closed_bound, self.nodes[:, BOUND].min()) if len(self.nodes) else self.closed_bound
        for nodes in self.out.values():
            bound = nodes[:, BOUND].min(initial=bound)
        return bound

    def take(self, kind: Kind, shares: int, is_sent: bool) -> Real:
        """One in `shares`, from all depths alike."""
        if shares == 1:
            nodes, self.nodes = self.nodes, self.nodes[:0]
        else:
            taken = np.arange(len(self.nodes))[::-1] % shares == 0
            nodes, self.nodes = self.nodes[taken], self.nodes[~taken]
        return nodes

    def put(self, kind: Kind, nodes: Real) -> None:
        self.nodes = np.concatenate([self.nodes, nodes]) if len(self.nodes) else nodes


class ArcTree(OpenNodes):
    frontier: Frontier | None = None  # most searches never need one
    working_set = NO_DEVICES

    def count(self) -> int:
        return len(self.nodes) if self.frontier is None else len(self.nodes) + len(self.frontier)

    @property
    def is_full(self) -> bool:
        return bool(self.frontier and self.frontier.is_full)

    @property
    def can_raise_bound(self) -> bool:
        return len(self.working_set) > 0 and self.count() > 0 and not self.is_full

    def bound(self) -> float:
        bound = OpenNodes.bound(self)
        return min(bound, self.frontier.lowest_bound) if self.frontier else bound

    def take(self, kind: Kind, shares: int, is_sent: bool) -> Real:
        if kind == Kind.LOWEST_FIRST:
            self.put(kind, super().take(kind, 1, is_sent))
            assert self.frontier
            return self.frontier.take_lowest(min(-(-len(self.frontier) // shares), _NODES_AT_ONCE))
        if self.frontier and len(self.nodes) < (enough := _NODES_SENT if is_sent else 2 * shares):
            # The highest are closed soonest, and hold back no bound.
            self.nodes = np.concatenate([self.frontier.take_highest(max(enough, _NODES_AT_ONCE)), self.nodes])
        if 1 < len(self.nodes) <= _MOST_SORTED_NODES and not len(self.working_set):
            self.nodes = self.nodes[np.argsort(-self.nodes[:, BOUND], kind="stable")]
        return super().take(kind, shares, is_sent)

    def put(self, kind: Kind, nodes: Real) -> None:
        if kind != Kind.LOWEST_FIRST:
            return super().put(kind, nodes)
        self.frontier = self.frontier or Frontier(len(self.working_set))
        self.frontier.add(nodes)

    def take_all(self) -> Real:
        nodes = super().take(Kind.DEPTH_FIRST, 1, False)
        return np.concatenate([self.frontier.take_lowest(len(self.frontier)), nodes]) if self.frontier else nodes


@cache
def _charts(rank: int) -> Real:
    roots, charts = np.zeros((rank, INTERVALS + 4 * rank)), np.arange(rank)
    roots[:, PARENT], roots[:, INTERVALS:] = -1 - charts, np.tile([-1, 1], 2 * rank)
    roots[charts[:, None], INTERVALS + 4 * charts[:, None] + np.arange(4)] = 1, 1, 0, 0
    return roots


class BoxTree(OpenNodes):
    """A box has no bound of its own, so this tree proves nothing until it has ended."""

    def __init__(self, instance: Normalised, is_forced: bool) -> None:
        rank, self._is_forced = instance.rank, is_forced
        super().__init__(_charts(rank))
        self._roots, self.is_crowded = self.nodes, False
        # A dive from each root visits each depth about once.
        self._dive_work = rank * min(20 * (rank - 1), MAX_DEPTH) * (400 + instance.devices * (rank + 2))
        self._estimated_visits = self._estimated_work = math.inf
        self._surveyed_at = -1.0

    def _dives(self, arc_work: float) -> float:
        return (_CROWDED_SURVEY_SHARE if self.is_crowded else _SURVEY_SHARE) * arc_work / self._dive_work

    def is_survey_due(self, arc_work: float) -> bool:
        is_cheap = self._is_forced or self.is_crowded or self._dives(arc_work) >= _LEAST_DIVES
        return is_cheap and not self.work and arc_work > _SURVEY_GROWTH * self._surveyed_at

    def start_survey(self, arc_work: float) -> tuple[Real, float]:
        """Its nodes, and a limit on its work that it is unlikely to reach."""
        dives, self._surveyed_at = min(max(int(self._dives(arc_work)), _LEAST_DIVES), _MOST_DIVES), arc_work
        return np.tile(self._roots, (dives, 1)), 30.0 * dives * self._dive_work

    def end_survey(self, batch: Batch, expansion: Expansion) -> bool:
        """False if it must be made again, since it has met boxes that its better point would have closed."""
        if not len(expansion.nodes):
            self._estimated_visits, self._estimated_work = expansion.estimate * len(self._roots) / len(batch.nodes)
        return not expansion.incumbent < (1 - _NOTABLE_GAIN) * batch.incumbent

    @property
    def work_left(self) -> float:
        """One that has outlasted its estimate is taken to have long to run."""
        return max(abs(self._estimated_work - self.work), self.work / 8) if not self.has_ended else 0.0

    def is_sooner(self, arc_work: float, arc_work_left: float, iterations_left: int) -> bool:
        """A user's limit on the iterations may suit arcs, which need far fewer."""
        if self.closed_bound == 0:  # a box was too narrow to split
            return False
        needed = max(self._estimated_work, 1.25 * self.work)
        shares = _CROWDED_ARC_SHARES if self.is_crowded else _ARC_SHARES
        share = min(shares) if arc_work_left > _FURTHER * self.work_left else max(shares)
        fits = self.work > 0 or self._estimated_visits < iterations_left
        return self._is_forced or self.has_ended or (arc_work >= share * needed and fits)


def box_tree(instance: Normalised, use: UseBoxes) -> BoxTree | None:
    """If boxes could be the sooner way. A survey tells if they are."""
    if not 1 < instance.rank <= _MOST_BOX_RANK:
        return None
    may_pay = use is UseBoxes.IF_SOONER and instance.devices >= _LEAST_LOAD * instance.rank
    return BoxTree(instance, use is UseBoxes.ALWAYS) if may_pay or use is UseBoxes.ALWAYS else None
