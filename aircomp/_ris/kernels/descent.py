"""The joint descent on m and the phases: an augmented Lagrangian, each of whose stages is minimised by L-BFGS.

A stage minimises ‖m‖² + Σ max(0, rₖ + σλₖ − |xₖ|)²/(κₖ + σ). A large σ pulls on all gains at once, which smooths away
most local optima. It then falls, while the multipliers λₖ take over.
"""

import math

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.lbfgs import (
    DIRECTION,
    GRADIENT,
    NEW_GRADIENT,
    SCALES,
    History,
    new_history,
    record_step,
    set_direction,
    shortened,
)
from aircomp._numerics.selection import Ranking, Selection, best_of_needs, nearest_prefix, new_ranking, set_cutoff
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import FULL_CIRCLE, rescale, scaled, scatter, squared
from aircomp._ris.kernels.instance import (
    Gains,
    RisInstance,
    measure_gains,
    nearest_allowed,
    new_gains,
    pull_back,
    sizes,
    turn,
    unit,
)

_MOST_STEPS, _MOST_STAGES = 150, 24
# Tuned for the best point in a given time. Rounds start in turn at these σ, times the devices for each antenna.
_FIRST_SMOOTHING, _COOLING, _LEAST_SMOOTHING = (20.0, 5.0, 1.0), 0.3, 1e-8
_STAGE_PRECISION = 0.02


@struct
class Descent:
    selection: Selection
    ranking: Ranking
    best: Complex
    incumbent: float
    precision: float
    work: float
    work_limit: float  # of one descent
    point: Complex
    trial: Complex
    gains: Gains
    radii: Real  # 0 for a device that is not to be served
    multipliers: Real
    pulls: Complex  # minus half the gradient in each gain
    pulled: Complex
    is_movable: Real  # 1 or 0, for each element
    history: History  # of m's real and imaginary parts, and then the angles


@allocating
def new_descent(
    instance: RisInstance, selection: Selection, best: Complex, incumbent: float, precision: float, work_limit: float
) -> Descent:
    antennas, elements, devices = len(instance.receive_rows), len(instance.strengths), len(instance.radii)
    return Descent(
        selection=selection,
        ranking=new_ranking(devices),
        best=best,
        incumbent=incumbent,
        precision=precision,
        work=0.0,
        work_limit=work_limit,
        point=np.zeros(antennas + elements, np.complex128),
        trial=np.zeros(antennas + elements, np.complex128),
        gains=new_gains(instance),
        radii=np.zeros(devices),
        multipliers=np.zeros(devices),
        pulls=np.zeros(devices, np.complex128),
        pulled=np.zeros(instance.columns.shape[1], np.complex128),
        is_movable=np.zeros(elements),
        history=new_history(2 * antennas + elements),
    )


@kernel
def local_round(instance: RisInstance, descent: Descent, seed: int) -> None:
    """From a random point, or from the incumbent with noise on it."""
    (antennas, elements, devices), point = sizes(instance), descent.point
    scatter(seed, point)
    smoothing = _FIRST_SMOOTHING[seed // 2 % 3] * devices / antennas
    if seed % 2 and descent.incumbent < math.inf:
        size = math.sqrt(measure_gains(instance, descent.best, descent.gains) / antennas)
        noise = 1 + seed // 6 % 3
        for axis in range(antennas + elements):
            point[axis] = descent.best[axis] + scaled(noise * (size if axis < antennas else 1.0), point[axis])
        smoothing /= 2
    for element in range(elements):
        point[antennas + element], descent.is_movable[element] = unit(point[antennas + element]), 1.0
    if instance.levels:
        smoothing = _round_gradually(instance, descent, smoothing)
    descend(instance, descent, smoothing)


@kernel
def descend(instance: RisInstance, descent: Descent, smoothing: float) -> None:
    """From `point`, whose phases must be allowed ones, until it has converged or cannot beat the incumbent."""
    for element in range(len(descent.is_movable)):
        descent.is_movable[element] = instance.levels == 0
    limit, first_smoothing = descent.work + descent.work_limit, smoothing
    offer(instance, descent)
    while True:  # a selection that has gained may now be in reach of a larger set
        previous, smoothing = descent.incumbent, first_smoothing
        for stage in range(_MOST_STAGES):
            cutoff = _start_stage(instance, descent, smoothing, stage == 0)
            if not cutoff > 0:
                return
            value = _minimise(instance, descent, smoothing, limit)
            if instance.levels and _sweep(instance, descent, smoothing):
                value = _minimise(instance, descent, smoothing, limit)
            value = _update_multipliers(instance, descent, smoothing, value)
            achieved = offer(instance, descent)
            if not value < min(cutoff, achieved) * (1 - descent.precision) or descent.work >= limit:
                break
            smoothing = max(_COOLING * smoothing, _LEAST_SMOOTHING)
        if not len(descent.selection.sizes) or not descent.incumbent < 0.999 * previous or descent.work >= limit:
            return


@inlined
def _round_gradually(instance: RisInstance, descent: Descent, smoothing: float) -> float:
    """The phases nearest to the grid go first, and the others make up for them. Returns the smoothing to go on with."""
    antennas, limit = len(instance.receive_rows), descent.work + descent.work_limit
    for stage in range(7):
        if _start_stage(instance, descent, smoothing, stage == 0) > 0:
            value = _minimise(instance, descent, smoothing, limit)
            _update_multipliers(instance, descent, smoothing, value)
        smoothing *= _COOLING if stage < 2 else 1.0
        reach = squared(turn(max(stage - 1, 0) / 4 * math.pi / instance.levels) - 1) if stage < 6 else math.inf
        for element in range(len(descent.is_movable)):
            allowed = nearest_allowed(instance, descent.point[antennas + element])
            if squared(allowed - descent.point[antennas + element]) < reach:
                descent.point[antennas + element], descent.is_movable[element] = allowed, 0.0
    return smoothing


@kernel
def offer(instance: RisInstance, descent: Descent) -> float:
    """Make `point` the incumbent if it is better. Returns the ‖m‖², or soft objective, at which it meets `radii`."""
    norm = measure_gains(instance, descent.point, descent.gains)
    for device in range(len(instance.radii) if instance.levels else 0):  # on a grid, paths may cancel but for rounding
        descent.gains.gains[device] *= squared(descent.gains.gains[device]) > 1e-29 * norm
    if len(descent.selection.sizes):
        _rank(instance, descent, norm)
        value = best_of_needs(descent.selection, descent.ranking)
        achieved = _at_best_scale(instance, descent, descent.radii, norm, 0.0)[0]
    else:
        value = achieved = _at_best_scale(instance, descent, instance.radii, norm, 0.0)[0]
    if value < descent.incumbent:
        descent.incumbent = value
        rescale(descent.point, 1.0, descent.best)
    return achieved


@inlined
def _rank(instance: RisInstance, descent: Descent, norm: float) -> None:
    for device in range(len(instance.radii)):
        power = squared(descent.gains.gains[device])
        descent.ranking.needs[device] = norm / power * instance.radii[device] ** 2 if power > 0 else math.inf
    descent.work += 60 * len(instance.radii)


@kernel
def _at_best_scale(
    instance: RisInstance, descent: Descent, radii: Real, norm: float, smoothing: float
) -> tuple[float, float]:
    """The objective and the factor on m. The devices that fall short at one factor give the next, until it stays."""
    gains, scale, value = descent.gains.gains, 0.0, 0.0
    if instance.softness[0] + smoothing == 0:
        for device in range(len(radii)):
            if radii[device] > 0:
                scale = max(scale, radii[device] / math.sqrt(squared(gains[device])))
        return norm * scale * scale if norm > 0 else math.inf, scale
    while True:
        overlap, power, value = 0.0, norm, norm * scale * scale
        for device in range(len(radii)):
            size, weight = math.sqrt(squared(gains[device])), 1 / (instance.softness[device] + smoothing)
            if radii[device] > scale * size:
                overlap, power = overlap + weight * radii[device] * size, power + weight * size * size
                value += weight * (radii[device] - scale * size) ** 2
        if not overlap > scale * power:
            return value, scale
        scale = (1 + 1e-14) * overlap / power  # at a very high SNR, a shortfall of rounding would outweigh the noise


@kernel
def _start_stage(instance: RisInstance, descent: Descent, smoothing: float, is_first: bool) -> float:
    """Choose the devices to serve, and scale the angles. Returns the value to beat."""
    (antennas, elements, devices), selection, ranking = sizes(instance), descent.selection, descent.ranking
    norm, cutoff, length = measure_gains(instance, descent.point, descent.gains), descent.incumbent, devices
    if len(selection.sizes):
        _rank(instance, descent, norm)
        best_of_needs(selection, ranking)
        length, served = nearest_prefix(selection, ranking, descent.incumbent)[0], 0.0
        if length == 0:
            return 0.0
        for place in range(length):
            served += selection.sizes[ranking.order[place]]
        cutoff = set_cutoff(selection, descent.incumbent, served, ranking.later_sizes[length - 1])
    for place in range(devices):
        device = ranking.order[place]
        descent.radii[device] = instance.radii[device] if place < length else 0.0
        descent.multipliers[device] *= place < length and not is_first
    if is_first:
        scale = _at_best_scale(instance, descent, descent.radii, norm, smoothing)[1]
        rescale(descent.point, scale, descent.point[:antennas])
        norm *= scale * scale

    # The curvature in an angle is about the pull on its element times what the element receives.
    _evaluate(instance, descent, descent.point, smoothing, GRADIENT)
    scales, largest = descent.history.vectors[SCALES], 0.0
    for element in range(elements):
        pull = 0.0
        for device in range(devices):
            pull += squared(descent.pulls[device]) * squared(instance.rows[antennas + element, device])
        scales[2 * antennas + element] = math.sqrt(pull * norm / antennas)
        largest = max(largest, scales[2 * antennas + element])
    for axis in range(2 * antennas + elements):
        is_angle = axis >= 2 * antennas
        curvature = 0.5 * max(scales[axis], 1e-3 * largest, 1e-12 * norm) if is_angle else 1.0
        scales[axis] = (descent.is_movable[axis - 2 * antennas] if is_angle else 1.0) / curvature
    return cutoff


@kernel
def _evaluate(instance: RisInstance, descent: Descent, point: Complex, smoothing: float, row: int) -> float:
    """The stage's objective. Half its gradient goes into that row of the history."""
    (antennas, elements, devices), gains = sizes(instance), descent.gains.gains
    value = measure_gains(instance, point, descent.gains)
    for device in range(devices):
        size, descent.pulls[device] = math.sqrt(squared(gains[device])), 0j
        shortfall = descent.radii[device] + smoothing * descent.multipliers[device] - size
        if shortfall > 0:
            pull = shortfall / (instance.softness[device] + smoothing)
            descent.pulls[device] = scaled(pull / size, gains[device]) if size > 0 else complex(pull)
            value += pull * shortfall
    pull_back(instance, point, descent.pulls, descent.gains, descent.pulled)
    gradient = descent.history.vectors[row]
    for antenna in range(antennas):
        slope = point[antenna] - descent.pulled[antenna]
        gradient[2 * antenna], gradient[2 * antenna + 1] = slope.real, slope.imag
    for element in range(elements):
        slope = point[antennas + element].conjugate() * descent.pulled[antennas + element]
        gradient[2 * antennas + element] = -slope.imag * descent.is_movable[element]
    descent.work += 800 + 2.5 * (antennas + elements) * (devices + antennas + 24) + 20 * devices
    return value


@inlined
def _update_multipliers(instance: RisInstance, descent: Descent, smoothing: float, value: float) -> float:
    """Returns the Lagrangian's value, below which no point near this one lies."""
    _evaluate(instance, descent, descent.point, smoothing, GRADIENT)
    for device in range(len(instance.radii)):
        value -= smoothing * descent.multipliers[device] ** 2
        descent.multipliers[device] = math.sqrt(squared(descent.pulls[device]))
    return value


@kernel
def _minimise(instance: RisInstance, descent: Descent, smoothing: float, work_limit: float) -> float:
    """It goes as far as the multipliers' last change makes worthwhile."""
    (antennas, elements, _), point, trial = sizes(instance), descent.point, descent.trial
    vectors = descent.history.vectors
    value = _evaluate(instance, descent, point, smoothing, GRADIENT)
    first_scale, known, calm = min(smoothing, 1.0), 0, 0
    for _ in range(_MOST_STEPS):
        slope, length, new_value = set_direction(descent.history, known, first_scale), 1.0, math.inf
        while slope > 0 and length > 1e-9:
            for antenna in range(antennas):
                step = complex(vectors[DIRECTION, 2 * antenna], vectors[DIRECTION, 2 * antenna + 1])
                trial[antenna] = point[antenna] - scaled(length, step)
            for axis in range(antennas, antennas + elements):
                trial[axis] = point[axis]
                if vectors[DIRECTION, antennas + axis] != 0:
                    trial[axis] = unit(point[axis] * complex(1.0, -length * vectors[DIRECTION, antennas + axis]))
            new_value = _evaluate(instance, descent, trial, smoothing, NEW_GRADIENT)
            if new_value <= value - 2e-4 * length * slope:
                break
            length = shortened(length, slope, new_value - value)
        if not new_value < value:
            break
        first_scale, known = record_step(descent.history, known, length, first_scale), known + 1
        rescale(trial, 1.0, point)
        change = 0.0
        for device in range(len(instance.radii)):
            change += smoothing * (math.sqrt(squared(descent.pulls[device])) - descent.multipliers[device]) ** 2
        is_small = value - new_value < max(_STAGE_PRECISION * change, 1e-4 * descent.precision**2 * value)
        value, calm = new_value, calm + 1 if is_small else 0
        if calm == 3 or descent.work >= work_limit:
            break
    return value


@kernel
def _sweep(instance: RisInstance, descent: Descent, smoothing: float) -> bool:
    """Move phases by one step of the grid for as long as that gains. True if any has moved."""
    (antennas, elements, devices), point, gains = sizes(instance), descent.point, descent.gains.gains
    measure_gains(instance, point, descent.gains)
    step, lowest, moves, idle, element = turn(FULL_CIRCLE / instance.levels), math.inf, -1, 0, 0
    while idle < elements and moves < 4 * elements:
        place, idle = antennas + element, idle + 1
        for side in range(-(moves < 0), min(instance.levels - 1, 2)):  # the very first is no move, and sets `lowest`
            phase = point[place] * (1 + 0j if side < 0 else step.conjugate() if side else step)
            change, penalty = (phase - point[place]) * descent.gains.received[element], 0.0
            for device in range(devices):
                size = math.sqrt(squared(gains[device] + change * instance.rows[place, device]))
                shortfall = max(descent.radii[device] + smoothing * descent.multipliers[device] - size, 0.0)
                penalty += shortfall * shortfall / (instance.softness[device] + smoothing)
            if penalty < lowest * (1 - 1e-12):
                point[place], lowest, moves, idle = nearest_allowed(instance, phase), penalty, moves + 1, 0
                for device in range(devices):
                    gains[device] += change * instance.rows[place, device]
        element = (element + 1) % elements
        descent.work += 30 * devices
    return moves > 0
