"""The kernels that may run for long, called in slices so that limits and Ctrl-C are heard."""

from typing import NamedTuple

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics import entry
from aircomp._numerics.normalised import WORK_PER_MILLISECOND, Normalised, Units
from aircomp._numerics.simd import COMPLEX_LANES
from aircomp._problems.settings import Clock

_RELAXATION_PRECISION = 1e-9
_MOST_RELAXATION_STEPS = 100
_FIRST_WORKING_SET = 24
_SCA_PRECISION = 1e-9
_MOST_SCA_STEPS = 2000
_DRAWS_AT_ONCE = 1024


class Relaxation(NamedTuple):
    covariance: Complex  # padded
    multipliers: Real
    bound: float
    steps: int
    limit: str | None  # the one that stopped it


def descend(instance: Normalised, point: Complex, clock: Clock, step_limit: int | None) -> tuple[int, str | None]:
    """Improve `point` in place by SCA. Returns the steps taken, and the limit that stopped it, if any."""
    # A work limit of zero allows one step, so a step limit is kept exactly.
    work = 20 * WORK_PER_MILLISECOND if step_limit is None else 0.0
    steps, converged = 0, False
    while not converged and steps < _MOST_SCA_STEPS:
        if limit := "iteration_limit" if steps == step_limit else clock.time_limit_reached():
            return steps, limit
        _, taken, converged = entry.descend(instance.fields, point, _SCA_PRECISION, work)
        steps += taken
    return steps, None


def generator_of(instance: Units) -> np.random.Generator:
    """Seeded by the devices' relative strengths.

    So one matrix gets the same draws alone and in any sweep, and at any scale, while different realizations get
    different ones.
    """
    return np.random.default_rng(int(instance.radii.sum() * 1e7))


def randomize(instance: Normalised, covariance: Complex, count: int, clock: Clock) -> Complex:
    """The best of the principal eigenvector and `count` draws from CN(0, covariance), as a (rank,) point."""
    generator = generator_of(instance)
    rank = instance.rank
    size = -(-rank // COMPLEX_LANES) * COMPLEX_LANES
    if len(covariance) < size:
        covariance = np.pad(covariance, (0, size - rank))
    best, lowest = np.empty(0, complex), np.inf
    while True:
        batch = min(count, _DRAWS_AT_ONCE)
        draws = np.zeros((size, -(-batch // COMPLEX_LANES) * COMPLEX_LANES), complex)
        draws[:rank, :batch] = generator.standard_normal((rank, 2 * batch)).view(complex)
        point, value = entry.best_candidate(instance.fields, covariance, draws)
        if value <= lowest:
            best, lowest = point, value
        count -= batch
        if count == 0 or clock.time_limit_reached():
            return best


def relax(instance: Normalised, clock: Clock, step_limit: int = _MOST_RELAXATION_STEPS) -> Relaxation:
    return _relax(instance.fields, clock, step_limit)


def relax_by_working_set(instance: Normalised, point: Complex, clock: Clock) -> Relaxation:
    """As `relax`, but sooner if few of many devices matter. It starts with those that are weakest at `point`."""
    if instance.devices <= 3 * _FIRST_WORKING_SET:
        return relax(instance, clock)
    chosen = np.argsort(-instance.needs(point), kind="stable")[:_FIRST_WORKING_SET]
    while True:
        relaxation = _relax(instance.restricted(chosen), clock, _MOST_RELAXATION_STEPS)
        shares = instance.power_shares(relaxation.covariance)
        shares[chosen] = np.inf
        unserved = np.argsort(shares, kind="stable")[: min(len(chosen), (shares < 1 - _RELAXATION_PRECISION).sum())]
        if relaxation.limit or not len(unserved):
            multipliers = np.zeros(instance.devices)
            multipliers[chosen] = relaxation.multipliers
            return relaxation._replace(multipliers=multipliers)
        chosen = np.append(chosen, unserved)


def _relax(fields: entry.Fields, clock: Clock, step_limit: int) -> Relaxation:
    devices, rank = fields[0].shape
    steps_per_call = max(1, int(50 * WORK_PER_MILLISECOND / (8 * (rank + devices) ** 3)))
    state, steps = entry.start_relaxation(fields), 0
    while True:
        allowed = min(steps_per_call, step_limit - steps, _MOST_RELAXATION_STEPS - steps)
        bound, taken = entry.advance_relaxation(fields, state, _RELAXATION_PRECISION, allowed)
        steps += taken
        has_ended = taken < allowed or steps == _MOST_RELAXATION_STEPS
        limit = None if has_ended else "iteration_limit" if steps == step_limit else clock.time_limit_reached()
        if has_ended or limit:
            return Relaxation(*state[:2], bound, steps, limit)
