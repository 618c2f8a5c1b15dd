"""How a search divides its work among the proof, its bound and the local search.

The share of all phases that is closed tells roughly how far off the proof is. While it is near, the other two get
next to nothing. No share can make a bound wrong.
"""

import math

import numpy as np

from aircomp._model.matrix import Real
from aircomp._numerics.normalised import WORK_PER_MILLISECOND
from aircomp._search.batches import Batch, Expansion, Kind
from aircomp._search.kernels.tree_state import ARCS, FULL_CIRCLE
from aircomp._search.local_search import Patience

# The proof is near if at most this much is left, or so many times what is done, and far at `_FAR` times that.
_NEAR_WORK, _NEAR_MULTIPLE, _FAR = 2000 * WORK_PER_MILLISECOND, 20, 30
# Early estimates are too high. They count in full after this much work, divided by the gap.
_TRUSTED_WORK = 15 * WORK_PER_MILLISECOND
_HOPELESS_WORK = 1e11 * WORK_PER_MILLISECOND
# For each unit of depth-first work, while the proof is near and when it is far.
_LOWEST_FIRST_SHARES, _LOCAL_SHARES, _SETTLED_SHARES = (0.03, 3.0), (0.04, 4.0), (0.01, 1.0)
_HEAD_START = 1.5 * WORK_PER_MILLISECOND  # of the local search, since the proof gains from a good point
_SMALL_GAP = 0.15  # below it, SCA has nearly always found the optimum
_LEAST_LOWEST_FIRST_WORK = 8 * WORK_PER_MILLISECOND


class Effort:
    def __init__(self, patience: Patience, selects: bool, gap: float) -> None:
        self.patience, self._selects, self._gap = patience, selects, min(gap, 1)
        self._closed = self._tree_work = 0.0
        self._credits = {
            Kind.LOCAL: _HEAD_START * (1 if gap > _SMALL_GAP and not selects else -1),
            Kind.LOWEST_FIRST: -_LEAST_LOWEST_FIRST_WORK / 2,
        }

    @property
    def work_left(self) -> float:
        """For the proof. It is often wrong by a factor of ten."""
        return self._tree_work * max(1 - self._closed, 0) / self._closed if self._closed > 1e-14 else math.inf

    @property
    def distance(self) -> float:
        """From 0, if the proof is near, to 1."""
        multiple = self.work_left / max(_NEAR_WORK, _NEAR_MULTIPLE * self._tree_work)
        return min(math.log(max(multiple, 1), _FAR), self._gap * self._tree_work / _TRUSTED_WORK, 1)

    @property
    def is_hopeless(self) -> bool:
        return self.work_left > _HOPELESS_WORK and self._gap > _SMALL_GAP

    def due(self, kind: Kind) -> float:
        """The work that it is owed."""
        return self._credits[kind]

    def lend(self, batch: Batch, sign: int = 1) -> None:
        if batch.kind != Kind.DEPTH_FIRST:
            self._credits[batch.kind] -= sign * batch.work

    def record(self, batch: Batch, expansion: Expansion) -> None:
        if batch.kind == Kind.LOCAL:
            self.patience.record(expansion.rounds, expansion.work, batch.incumbent, expansion.incumbent)
        else:
            self._closed += self._volume(batch.nodes) - self._volume(expansion.nodes)
            self._tree_work += expansion.work
        if batch.kind != Kind.DEPTH_FIRST:
            self._credits[batch.kind] += batch.work - expansion.work
            return
        local = _SETTLED_SHARES if self.patience.has_settled else _LOCAL_SHARES
        for kind, (near, far) in ((Kind.LOCAL, local), (Kind.LOWEST_FIRST, _LOWEST_FIRST_SHARES)):
            # What could not be spent is not saved up.
            self._credits[kind] = (
                min(self._credits[kind], _HEAD_START) + expansion.work * near * (far / near) ** self.distance
            )

    def _volume(self, nodes: Real) -> float:
        """Under selection, a device that is dropped counts for as much as one that is kept."""
        widths = (nodes[:, ARCS + 1 :: 2] - nodes[:, ARCS::2]) / FULL_CIRCLE
        shares = np.where(widths > 0, widths, 1)
        if self._selects:
            shares[nodes[:, ARCS + 1 :: 2] != FULL_CIRCLE] /= 2
        return float(shares.prod(axis=1).sum())
