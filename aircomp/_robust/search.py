"""`bnb` for power control with channel errors."""

import math

import numpy as np

from aircomp import checker
from aircomp._numerics.vectors import FULL_CIRCLE
from aircomp._problems.arrays import Arrays
from aircomp._problems.formulation import Formulation
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Result, scored
from aircomp._robust.instance import ROOT_PRECISION, NormalisedRobust, search_locally
from aircomp._robust.kernels import entry
from aircomp._robust.kernels.branching import MOST_RATIOS
from aircomp._robust.proof import RobustProof
from aircomp._search.kernels.tree import INTERVALS, PARENT
from aircomp._search.local_search import LONGEST_ROUND
from aircomp._search.lowest_first import LowestFirstSearch, SortedTree

_WHOLE_SPHERES = np.tile([0, 1, 0, FULL_CIRCLE], MOST_RATIOS)


class RobustSearch(LowestFirstSearch):
    local_shares = 0.1, 0.02
    kernels = entry
    instance: NormalisedRobust
    proof: RobustProof | None

    def __init__(self, problem: Formulation, arrays: Arrays, settings: Settings, clock: Clock) -> None:
        instance = NormalisedRobust(reduction := problem.reduce(arrays))
        super().__init__(problem, arrays, settings, clock, instance)
        self._patience = instance.patience()
        self.proof = (
            RobustProof(problem.parameters, arrays["channels"], reduction, instance) if settings.proofs else None
        )
        start = instance.selection, np.ones(instance.rank, complex), math.inf, self._tolerance
        self._best, self._incumbent, _, self._local_work = search_locally(instance.fields, *start, 0, 0, LONGEST_ROUND)

        # The tree starts from a rough solution, which is further from the boundary. The relaxation has its own clock.
        own_clock = Clock(settings)
        rough = instance.relax(self._target(), math.inf, own_clock)
        self._root = instance.relax(self._target(), min(ROOT_PRECISION, self._tolerance / 4), own_clock, rough.iterate)
        forms = np.zeros(4 * instance.rank * instance.ratios)
        root = np.concatenate([np.zeros(INTERVALS), _WHOLE_SPHERES, forms, rough.iterate])
        root[PARENT], self._tree = -1, SortedTree(len(root))
        self._plant(root)

    def _most_entries(self) -> int:
        """The multipliers, and a new ratio's p and q."""
        return self.instance.devices + self.instance.ratios + 2 * self.instance.rank

    def result(self, actors: int = 1) -> Result:
        self._best = self.instance.polished(self._best)
        result = scored(self._problem, self._arrays, self.answer(actors), self.settings, self.clock)
        if self.proof and self._root.bound >= self._tree.bound():
            self.proof.add_relaxation(checker.RELAXATION, self._root.multipliers[None])
            self.proof.claim(checker.RELAXATION, result.lower_bound)
        elif self.proof:
            self._add_open_nodes()
            self.proof.claim(checker.ARCS, result.lower_bound)
        return result
