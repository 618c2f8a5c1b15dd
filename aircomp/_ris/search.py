"""`bnb` with a RIS."""

import math

import numpy as np

from aircomp import checker
from aircomp._errors import InputError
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
from aircomp._search.effort import MOST_WORK
from aircomp._search.kernels.tree import INTERVALS, PARENT
from aircomp._search.lowest_first import LowestFirstSearch, SortedTree

_HEAD_START = 10  # times the cube of the coordinates, which is a fraction of the relaxation's work
_MOST_SHRINKAGE = 0.002  # of the tolerance, which leaves the final gap within it
_ROOT_PRECISION, _TARGET_HALVINGS = 1e-5, 6


class RisSearch(LowestFirstSearch):
    local_shares = 0.7, 0.08
    kernels = entry
    instance: NormalisedRis
    proof: RisProof | None

    def __init__(self, problem: Formulation, arrays: Arrays, settings: Settings, clock: Clock) -> None:
        instance = NormalisedRis(reduction := problem.reduce(arrays))
        super().__init__(problem, arrays, settings, clock, instance)
        self.proof = RisProof(problem, arrays, reduction, instance) if settings.proofs else None
        self._best, self._incumbent, _, self._local_work = routines.first_round(instance, self._tolerance)
        self._patience, intervals = routines.patience_for(instance), routines.free_intervals(instance)
        self._tree = SortedTree(INTERVALS + 2 * intervals.size + 4)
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
        self._plant(root)

    def _target(self) -> float:
        if self._incumbent == math.inf:
            return HIGHEST_NORM * (self.instance.tradeoff.price if self.instance.tradeoff else 1.0)
        return super()._target()

    def _most_entries(self) -> int:
        """Two multipliers for each coordinate, a drop and a cover."""
        return 2 * (self.instance.devices + self.instance.elements) + 2

    def result(self, actors: int = 1) -> Result:
        if self._incumbent == math.inf:
            raise InputError("no phases on the grid were found at which the paths of enough devices do not cancel")
        if self.open_count() and (tradeoff := self.instance.tradeoff) and (tradeoff.linear or tradeoff.quadratic):
            self._raise_selection_bound()
        result = scored(self._problem, self._arrays, self.answer(actors), self.settings, self.clock)
        if self.proof and self._root.bound >= self._tree.bound():
            self.proof.claim_relaxation(self._root.sums, self._shrinkage, result.lower_bound)
        elif self.proof:
            self._add_open_nodes()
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
