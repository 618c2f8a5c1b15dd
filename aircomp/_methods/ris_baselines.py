"""Baselines with a RIS: `alternating` with SDR, `random-phases` and `local-search`, and what the others share."""

import dataclasses
from collections.abc import Callable

import numpy as np

from aircomp._methods import baselines
from aircomp._methods.alternating import alternating as alternating_selection
from aircomp._model.matrix import Complex, Real
from aircomp._model.ris import on_grid
from aircomp._problems.formulation import Reduction, Surface
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer
from aircomp._ris import routines
from aircomp._ris.instance import NormalisedRis
from aircomp._search.local_search import LocalOutcome, until_settled

BeamformerStep = Callable[[Reduction, Settings, Clock], Answer]
# From the problem for one antenna that a beamformer leaves, and its objective so far, to rows of phases to try.
PhaseStep = Callable[[Reduction, float, Settings, Clock], Complex]

_MOST_ALTERNATIONS, _LEAST_GAIN, _PATIENCE = 50, 1e-3, 3
_SDR_PRECISION, _LOCAL_PRECISION, _DRAWS_AT_ONCE = 1e-5, 1e-7, 1024


def random_phases(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    """It answers with the phases alone, so they are scored with their best beamformer."""
    instance = NormalisedRis(reduction)
    return Answer(np.exp(2j * np.pi * instance.generator().random(instance.elements)))


def local_search(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    """Joint descents until they settle."""
    instance = NormalisedRis(reduction)

    def one_round(best: Complex, incumbent: float, done: int, longest: float) -> LocalOutcome:
        job = best, incumbent, _LOCAL_PRECISION, done + 1, 0, longest
        return routines.search_locally(instance.fields, instance.selection, *job)

    first, patience = routines.first_round(instance, _LOCAL_PRECISION), routines.patience_for(instance)
    best, limit = until_settled(one_round, first.best, first.incumbent, 0.0, patience, settings, clock)
    return Answer(instance.direction(best), limit=limit, iterations=patience.rounds)


def alternating(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    """SDR for the beamformer and for the phases in turn (Jiang and Shi). Under selection, the set is chosen with m."""
    return alternate(reduction, settings, clock, alternating_selection if reduction.tradeoff else baselines.sdr, _sdr)


def alternate(
    reduction: Reduction, settings: Settings, clock: Clock, for_beamformer: BeamformerStep, for_phases: PhaseStep
) -> Answer:
    """From phases of 1. The papers stop once a round gains nothing. This tries more, and keeps the best."""
    assert reduction.surface
    phases, inner, steps = np.ones(reduction.surface.to_receiver.shape[1], complex), _unlimited(settings, clock), 0
    beamformer = for_beamformer(_at_phases(reduction, phases), *inner).direction
    best, lowest, last_gain = np.append(beamformer, phases), _objective(reduction, beamformer, phases), 0
    # A limit that the user gives may also be higher than ours.
    while not (limit := clock.limit_reached(steps)) and steps < (settings.max_iterations or _MOST_ALTERNATIONS):
        left = _at_beamformer(reduction, beamformer, phases, serves_all=steps == 0)
        candidates = for_phases(left, _objectives(left, _gains(left, phases[None]))[0], *inner)
        phases = candidates[_objectives(left, _gains(left, candidates)).argmin()] if len(candidates) else phases
        beamformer, steps = _improved(reduction, beamformer, phases, for_beamformer, inner), steps + 1
        if (value := _objective(reduction, beamformer, phases)) < lowest:
            last_gain = steps if value < lowest - _LEAST_GAIN * abs(value) else last_gain
            best, lowest = np.append(beamformer, phases), value
        if steps - last_gain == _PATIENCE:
            break
    return rounded(reduction, Answer(best, limit=limit, iterations=steps), for_beamformer, inner)


def rounded(
    reduction: Reduction, answer: Answer, for_beamformer: BeamformerStep, limits: tuple[Settings, Clock]
) -> Answer:
    """With the nearest phases on the grid, if there is one. The beamformer is then sought again."""
    assert reduction.surface
    if (bits := reduction.surface.phase_bits) is None:
        return answer
    beamformer, phases = np.split(answer.direction, [len(reduction.surface.to_receiver)])
    phases = on_grid(phases, bits)
    beamformer = _improved(reduction, beamformer, phases, for_beamformer, _unlimited(*limits))
    return answer._replace(direction=np.append(beamformer, phases))


def _unlimited(settings: Settings, clock: Clock) -> tuple[Settings, Clock]:
    """For a step within a step, which keeps only to the time limit."""
    settings = dataclasses.replace(settings, max_iterations=None)
    return settings, clock.within(settings)


def _improved(
    reduction: Reduction, beamformer: Complex, phases: Complex, step: BeamformerStep, limits: tuple[Settings, Clock]
) -> Complex:
    found = step(_at_phases(reduction, phases), *limits).direction
    return min(beamformer, found, key=lambda one: _objective(reduction, one, phases))


def _objective(reduction: Reduction, beamformer: Complex, phases: Complex) -> float:
    gains = np.abs(beamformer.conj() @ _at_phases(reduction, phases).columns) / np.linalg.norm(beamformer)
    return _objectives(reduction, gains[None])[0]


def _at_phases(reduction: Reduction, phases: Complex) -> Reduction:
    assert reduction.surface
    direct, reflected = np.vsplit(reduction.columns, [-len(phases)])
    columns = direct + (reduction.surface.to_receiver * phases) @ reflected
    # The solvers need a channel for each device, even if its paths cancel.
    columns += 1e-16 * np.linalg.norm(reduction.columns, axis=0) * ~columns.any(axis=0)
    return reduction._replace(columns=columns, surface=None)


def _at_beamformer(reduction: Reduction, beamformer: Complex, phases: Complex, serves_all: bool) -> Reduction:
    """The problem for the phases. Under selection it is that of the best set, or under a target of one device more."""
    assert reduction.surface
    direct, reflected = np.vsplit(reduction.columns, [-len(phases)])
    row = beamformer.conj() / np.linalg.norm(beamformer)
    columns = np.vstack([row @ direct, (row @ reduction.surface.to_receiver)[:, None] * reflected])
    columns[0] += 1e-16 * np.linalg.norm(reduction.columns, axis=0) * ~columns.any(axis=0)
    left = Reduction(columns, reduction.softness, surface=Surface(np.ones((1, len(phases)), complex), None))
    if not (tradeoff := reduction.tradeoff) or (serves_all and not tradeoff.is_count):
        return left
    with np.errstate(divide="ignore", over="ignore"):
        needs = _gains(left, phases[None])[0] ** -2
    count = max(tradeoff.of_prefixes(needs)[1].argmin() + tradeoff.is_count, 1)
    return left._replace(columns=np.ascontiguousarray(columns[:, np.argsort(needs, kind="stable")[:count]]))


def _gains(one_antenna: Reduction, phases: Complex) -> Real:
    return np.abs(one_antenna.columns[0] + phases @ one_antenna.columns[1:])


def _objectives(reduction: Reduction, gains: Real) -> Real:
    """For rows of the gains of a unit beamformer, each at its best scale and less any constant."""
    if len(reduction.softness):
        order = gains.argsort()
        ordered, weights = np.take_along_axis(gains, order, 1), 1 / reduction.softness[order]
        scales = ((weights * ordered).cumsum(1) / (1 + (weights * ordered**2).cumsum(1))).max(1) * (1 + 1e-14)
        return scales**2 + np.maximum(1 - scales[:, None] * gains, 0) ** 2 @ (1 / reduction.softness)
    with np.errstate(divide="ignore", over="ignore"):
        needs = gains**-2.0
    if not (tradeoff := reduction.tradeoff):
        return needs.max(axis=1)
    objectives = tradeoff.of_prefixes(needs)[1].min(axis=1)
    # Of two equal counts, the better is nearer to serving one more.
    nearest = np.where(needs > tradeoff.ceiling, needs, np.inf).min(axis=1)
    return objectives - tradeoff.ceiling / nearest if tradeoff.is_count else objectives


def _sdr(left: Reduction, objective: float, settings: Settings, clock: Clock) -> Complex:
    """The best of the relaxation's principal eigenvector and its Gaussian draws."""
    instance = NormalisedRis(left)
    target = min(2 * objective / instance.norm_unit, 1e6)
    root = instance.covariance_root(routines.relax(instance, target, _SDR_PRECISION, clock).table)
    generator, best = instance.generator(), np.ones((0, instance.elements), complex)
    for done in range(0, settings.randomizations + 1, _DRAWS_AT_ONCE):
        draws = generator.standard_normal((min(settings.randomizations + 1 - done, _DRAWS_AT_ONCE), 2 * root.shape[1]))
        points = np.vstack([root[:, 0], draws.view(complex)[1:] @ root.T])
        best = np.vstack([best, phases_of(points, instance.elements)])
        best = best[[_objectives(left, _gains(left, best)).argmin()]]
        if clock.time_limit_reached():
            break
    return best


def phases_of(points: Complex, elements: int) -> Complex:
    """From rows (m, u, …) for one antenna."""
    return on_grid(points[:, :1] * points[:, 1 : 1 + elements].conj(), None)
