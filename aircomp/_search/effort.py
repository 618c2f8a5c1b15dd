"""How a search divides its work among the proof, its bound and the local search.

The share of all phases that is closed tells roughly how far off the proof is. While it is near, the other two get
next to nothing. No share can make a bound wrong.
"""

import math

import numpy as np

from aircomp._model.matrix import Real
from aircomp._numerics.normalised import WORK_PER_MILLISECOND
from aircomp._numerics.vectors import FULL_CIRCLE
from aircomp._search.batches import Batch, Expansion, Kind
from aircomp._search.kernels.tree import INTERVALS
from aircomp._search.local_search import Patience

# The proof is near if at most this much is left, or so many times what is done, and far at `_FAR` times that.
_NEAR_WORK, _NEAR_MULTIPLE, _FAR = 2000 * WORK_PER_MILLISECOND, 20, 30
# Early estimates are too high. They count in full after this much work, divided by the gap.
_TRUSTED_WORK = 15 * WORK_PER_MILLISECOND
_HOPELESS_WORK = 1e11 * WORK_PER_MILLISECOND
# For each unit of depth-first work, while the proof is near and when it is far.
_LOWEST_FIRST_SHARES, _LOCAL_SHARES, _SETTLED_SHARES = (0.03, 3.0), (0.04, 4.0), (0.01, 1.0)
_HEAD_START = 1.5 * WORK_PER_MILLISECOND  # of the local search, since the proof gains from a good point
_BOX_HEAD_START = 0.06  # as a share of the boxes' work
_SMALL_GAP = 0.15  # below it, SCA has nearly always found the optimum

# Batches start short, so that a search can soon be shared, and grow until their overhead does not count.
FIRST_WORK, MOST_WORK = 8 * WORK_PER_MILLISECOND, 50 * WORK_PER_MILLISECOND
_LEAST_SENT_WORK, _MOST_SENT_WORK = 30 * WORK_PER_MILLISECOND, 300 * WORK_PER_MILLISECOND
_SHARED_WORK = 8 * WORK_PER_MILLISECOND  # in the process that must also answer the others
# Sharing pays once so much is done and so much seems left. A search that has run long is taken to have long to run.
_ALONE_WORK, _WORTH_SHARING = 16 * WORK_PER_MILLISECOND, 120 * WORK_PER_MILLISECOND
# A sent batch is this part of its process's share of what is left, but within these multiples of what is done.
_SENT_PART, _SENT_MULTIPLES = 0.75, (0.08, 4.0)


class Effort:
    def __init__(self, patience: Patience, selects: bool, gap: float) -> None:
        self.patience, self._selects, self._gap = patience, selects, min(gap, 1)
        self._closed = self._arc_work = self._tree_work = self._work = 0.0
        self._box_work_left: float | None = None  # while the proof is sought in boxes
        self._credits = {
            Kind.LOCAL: _HEAD_START * (1 if gap > _SMALL_GAP and not selects else -1),
            Kind.LOWEST_FIRST: -FIRST_WORK / 2,
        }

    @property
    def work_left(self) -> float:
        """For the proof."""
        return self.arc_work_left if self._box_work_left is None else self._box_work_left

    @property
    def arc_work_left(self) -> float:
        """It is often wrong by a factor of ten."""
        return self._arc_work * max(1 - self._closed, 0) / self._closed if self._closed > 1e-14 else math.inf

    @property
    def distance(self) -> float:
        """From 0, if the proof is near, to 1."""
        multiple = self.work_left / max(_NEAR_WORK, _NEAR_MULTIPLE * self._tree_work)
        return min(math.log(max(multiple, 1), _FAR), self._gap * self._tree_work / _TRUSTED_WORK, 1)

    @property
    def is_hopeless(self) -> bool:
        return self.work_left > _HOPELESS_WORK and self._gap > _SMALL_GAP

    @property
    def is_worth_sharing(self) -> bool:
        return self._work >= _ALONE_WORK and max(self.work_left, 2 * self._work) >= _WORTH_SHARING

    def expect_of_boxes(self, work_left: float | None) -> None:
        """Or None, while the proof is sought in arcs. What the others earned while it seemed far off then lapses."""
        if work_left is not None and self._box_work_left is None:
            self._credits = dict.fromkeys(self._credits, -FIRST_WORK)
            self._credits[Kind.LOCAL] += min(_BOX_HEAD_START * work_left, MOST_WORK)
        self._box_work_left = work_left

    def next_batch(self, has_nodes: bool, can_raise_bound: bool, sharers: int, is_sent: bool) -> tuple[Kind, float]:
        """Its kind and its budget. `sharers` is about how many processes work on the search."""
        least, most = (
            (_LEAST_SENT_WORK, _MOST_SENT_WORK) if is_sent else (0, _SHARED_WORK if sharers > 1 else MOST_WORK)
        )
        if self._credits[Kind.LOCAL] > least:
            return Kind.LOCAL, min(self._credits[Kind.LOCAL], most)
        if not has_nodes:
            return Kind.LOCAL, max(least, FIRST_WORK)
        if can_raise_bound and self._credits[Kind.LOWEST_FIRST] > least:
            return Kind.LOWEST_FIRST, min(max(self._credits[Kind.LOWEST_FIRST], FIRST_WORK), most)
        # It must be back before the others run out of nodes. And where the proof is far, the other kinds are waiting.
        work = min(2 * self._work, most)
        if is_sent:
            low, high = (multiple * self._work for multiple in _SENT_MULTIPLES)
            work = min(max(_SENT_PART * self.work_left / sharers, low), high, most)
        return Kind.DEPTH_FIRST, max(work / 6**self.distance, FIRST_WORK)

    def lend(self, batch: Batch, sign: int = 1) -> None:
        if batch.kind in self._credits:
            self._credits[batch.kind] -= sign * batch.work

    def record(self, batch: Batch, expansion: Expansion) -> None:
        self._work += expansion.work
        if batch.kind == Kind.LOCAL:
            self.patience.record(expansion.rounds, expansion.work, batch.incumbent, expansion.incumbent)
        else:
            self._tree_work += expansion.work
        if batch.kind in (Kind.DEPTH_FIRST, Kind.LOWEST_FIRST):
            self._closed += self._volume(batch.nodes) - self._volume(expansion.nodes)
            self._arc_work += expansion.work
        if batch.kind in self._credits:
            self._credits[batch.kind] += batch.work - expansion.work
            return
        local = _SETTLED_SHARES if self.patience.has_settled else _LOCAL_SHARES
        for kind, (near, far) in ((Kind.LOCAL, local), (Kind.LOWEST_FIRST, _LOWEST_FIRST_SHARES)):
            # What could not be spent is not saved up.
            self._credits[kind] = (
                min(self._credits[kind], _MOST_SENT_WORK) + expansion.work * near * (far / near) ** self.distance
            )

    def _volume(self, nodes: Real) -> float:
        """Under selection, a device that is dropped counts for as much as one that is kept."""
        widths = (nodes[:, INTERVALS + 1 :: 2] - nodes[:, INTERVALS::2]) / FULL_CIRCLE
        shares = np.where(widths > 0, widths, 1)
        if self._selects:
            shares[nodes[:, INTERVALS + 1 :: 2] != FULL_CIRCLE] /= 2
        return float(shares.prod(axis=1).sum())
