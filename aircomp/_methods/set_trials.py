"""What the baselines of device selection share: SCA for the sets that they try, and the best direction seen."""

import math

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics import entry
from aircomp._numerics.normalised import WORK_PER_MILLISECOND, Normalised
from aircomp._numerics.routines import generator_of, randomize, relax
from aircomp._problems.formulation import Reduction
from aircomp._problems.settings import Clock
from aircomp._problems.solution import Answer
from aircomp._problems.tradeoff import Mask

ROUGH, FINE = 1e-4, 1e-9  # the gain at which SCA stops
_NUDGE = 1e-6  # SCA cannot start from a point that nulls a device


class SetTrials:
    """Every direction that is tried counts with its own best set, which can only help a method."""

    def __init__(self, reduction: Reduction, clock: Clock) -> None:
        self.instance, self._columns, self._clock = Normalised(reduction), reduction.columns, clock
        assert self.instance.tradeoff
        self.tradeoff, self.generator = self.instance.tradeoff, generator_of(self.instance)
        self.best, self.objective = self._random_points(1)[0], math.inf
        self.offer(self.best[None])

    def _random_points(self, count: int) -> Complex:
        return self.generator.standard_normal((count, 2 * self.instance.rank)).view(complex)

    def offer(self, points: Complex) -> None:
        objectives = self.tradeoff.of_prefixes(self.instance.needs(points))[1].min(axis=1)
        if objectives.min() <= self.objective:
            self.best, self.objective = points[objectives.argmin()].copy(), float(objectives.min())

    def descend(self, masks: Mask, starts: Complex, precision: float = ROUGH) -> tuple[Complex, Real]:
        """SCA for each set, from one start or from one each. Returns the points, and the ‖m‖² that their sets need."""
        points = starts / np.linalg.norm(starts, axis=-1, keepdims=True) + _NUDGE * self._random_points(len(masks))
        radii, done = masks * self.instance.radii, 0
        while done < len(masks) and self._clock.seconds_left() > 0:
            done += entry.descend_each(
                self.instance.fields, radii[done:], points[done:], precision, 20 * WORK_PER_MILLISECOND
            )
        self.offer(points)
        return points, np.where(masks, self.instance.needs(points), 0).max(axis=1)

    def start(self, draws: int) -> Complex:
        """`sdr`'s point for all the devices."""
        everyone = Normalised(Reduction(self._columns))
        return randomize(everyone, relax(everyone, self._clock).covariance, draws, self._clock)

    def best_set(self, point: Complex) -> Mask:
        served = self.tradeoff.best_set(self.instance.needs(point))
        return np.zeros(self.instance.devices, bool) if served is None else served

    def next_set(self, point: Complex) -> Mask:
        """The set to improve `point` for. Under a target a lower MSE gains nothing, so it has one device more."""
        served = self.best_set(point)
        if self.tradeoff.is_count:
            served[np.where(served, np.inf, self.instance.needs(point)).argmin()] = True
        return served

    def answer(self, steps: int, limit: str | None) -> Answer:
        """After a last, fine descent for the best direction's set."""
        self.descend(self.best_set(self.best)[None], self.best, FINE)
        return Answer(self.instance.direction(self.best), limit=limit, iterations=steps)
