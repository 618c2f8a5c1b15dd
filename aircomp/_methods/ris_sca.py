"""The methods of Liu, Yuan and Zhang: `sca` on m and the phases at once, and `gibbs`, which runs it on sets."""

import numpy as np

from aircomp._methods import baselines
from aircomp._methods.alternating import alternating
from aircomp._methods.ris_baselines import rounded
from aircomp._methods.set_heuristics import sample_sets
from aircomp._methods.set_trials import ROUGH, SetTrials
from aircomp._model.matrix import Complex, Real
from aircomp._numerics.normalised import WORK_PER_MILLISECOND
from aircomp._problems.formulation import Reduction
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer
from aircomp._problems.tradeoff import Mask
from aircomp._ris.instance import NormalisedRis
from aircomp._ris.kernels import entry

# The authors' code stops at a gain of 1e-2, or after 100 steps.
_PRECISION, _SET_PRECISION, _MOST_STEPS, _STEPS_AT_ONCE = 1e-6, 1e-3, 1000, 100
_NUDGE = 1e-6  # it cannot start from a point that nulls a device


def sca(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    instance = NormalisedRis(reduction)
    point, steps, limit = _first_point(instance), 0, None
    # A limit that the user gives may also be higher than ours.
    while not (limit := clock.limit_reached(steps)) and steps < (settings.max_iterations or _MOST_STEPS):
        allowed = min(_steps_at_once(instance), clock.iterations_left(steps))
        taken = entry.ascend_each(instance.fields, instance.radii[None], point[None], _PRECISION, allowed, np.inf)[1]
        steps += taken
        if taken < allowed:
            break
    answer = Answer(instance.direction(point), limit=limit, iterations=steps)
    return rounded(reduction, answer, baselines.sca, (settings, clock))


def gibbs(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    answer = sample_sets(_Trials(reduction, clock), settings, clock)
    return rounded(reduction, answer, alternating, (settings, clock))


def _first_point(instance: NormalisedRis) -> Complex:
    """Phases of 1, and the beamformer that matches the first device."""
    point = instance.nudged(np.ones(instance.rank + instance.elements, complex), _NUDGE)
    point[: instance.rank] = instance.channel(point, 0)
    return instance.nudged(point, _NUDGE)


def _steps_at_once(instance: NormalisedRis) -> int:
    """So that Ctrl-C is heard."""
    return int(
        np.clip(2e7 / (instance.rank + instance.elements) / (instance.rank + instance.devices), 10, _STEPS_AT_ONCE)
    )


class _Trials(SetTrials):
    """Its points have phases too."""

    instance: NormalisedRis  # type: ignore[assignment]

    def __init__(self, reduction: Reduction, clock: Clock) -> None:
        self.instance, self._clock = NormalisedRis(reduction), clock
        assert self.instance.tradeoff
        self.tradeoff, self.generator = self.instance.tradeoff, self.instance.generator()
        self.best, self.objective = _first_point(self.instance), np.inf
        self.offer(self.best[None])

    def start(self, draws: int) -> Complex:
        return self.best

    def descend(self, masks: Mask, starts: Complex, precision: float = ROUGH) -> tuple[Complex, Real]:
        instance, precision = self.instance, _SET_PRECISION if precision == ROUGH else _PRECISION
        points, radii, done = instance.nudged(starts * np.ones((len(masks), 1)), _NUDGE), masks * instance.radii, 0
        while done < len(masks) and self._clock.seconds_left() > 0:
            job = radii[done:], points[done:], precision, _steps_at_once(instance), 20 * WORK_PER_MILLISECOND
            done += entry.ascend_each(instance.fields, *job)[0]
        self.offer(points)
        return points, np.where(masks, instance.needs(points), 0).max(axis=1)
