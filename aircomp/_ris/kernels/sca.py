"""The SCA of Liu, Yuan and Zhang, which raises the weakest gain in m and the phases at once.

A step maximises the least of the gains' tangents, less τ times the squared move, over a unit m and unit phases. For
given multipliers on the simplex that has a closed form, so the dual is minimised: here by spectral projected gradients.
"""

import math

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import real_dot, rescale, scaled, squared, squared_norm
from aircomp._ris.kernels.instance import (
    Gains,
    RisInstance,
    combine_rows,
    measure_gains,
    new_gains,
    pull_back,
    sizes,
    unit,
)

_MOST_DUAL_STEPS, _DUAL_GAP = 200, 0.1
_FIRST_TAU, _LARGEST_TAU = 0.1, 1e6  # over the weakest gain
_STRONGEST = 100.0  # no gain counts for more than so many times the weakest, which keeps the dual well scaled


@struct
class Sca:
    work: float
    gains: Gains
    changes: Gains  # of the tangents
    trial: Complex
    pulls: Complex
    weights: Real  # on each |xₖ|²; 0 for a device that is not served
    multipliers: Real
    values: Real  # of each device's surrogate, which are the dual's gradient
    last: Real  # (2, devices): the multipliers and values before


@allocating
def new_sca(instance: RisInstance) -> Sca:
    rows, trial = np.zeros((5, len(instance.radii))), np.zeros(instance.columns.shape[1], np.complex128)
    pulls = np.zeros(len(instance.radii), np.complex128)
    return Sca(0.0, new_gains(instance), new_gains(instance), trial, pulls, rows[0], rows[1], rows[2], rows[3:])


@kernel
def ascend(instance: RisInstance, sca: Sca, radii: Real, point: Complex, precision: float, most_steps: int) -> int:
    """For the devices that have a radius. A step that loses is taken back, and τ raised. Returns the steps."""
    antennas, tau = len(instance.receive_rows), _FIRST_TAU
    rescale(point, 1 / math.sqrt(squared_norm(point[:antennas])), point[:antennas])
    for device in range(len(radii)):
        sca.multipliers[device] = 0.0
    for step in range(most_steps):
        weakest = _weakest(instance, sca.gains, radii, point)
        if not 0 < weakest < math.inf or tau > _LARGEST_TAU:
            return step
        for device in range(len(radii)):
            weight = min(1 / (weakest * radii[device] ** 2), _STRONGEST / squared(sca.gains.gains[device]))
            sca.weights[device] = weight if radii[device] > 0 else 0.0
        _solve_dual(instance, sca, point, tau)
        gain = _weakest(instance, sca.changes, radii, sca.trial) / weakest - 1
        if gain > 0:
            rescale(sca.trial, 1.0, point)
        if abs(gain) < precision:
            return step + 1
        tau *= 0.7 if gain > 0 else 4.0
    return most_steps


@kernel
def _weakest(instance: RisInstance, gains: Gains, radii: Real, point: Complex) -> float:
    weakest = math.inf
    measure_gains(instance, point, gains)
    for device in range(len(radii)):
        if radii[device] > 0:
            weakest = min(weakest, squared(gains.gains[device]) / radii[device] ** 2)
    return weakest


@inlined
def _solve_dual(instance: RisInstance, sca: Sca, point: Complex, tau: float) -> None:
    """It leaves the step's point in `trial`. The weakest gain is 1 before it."""
    multipliers, values, length = sca.multipliers, sca.values, 0.01 * tau
    for step in range(_MOST_DUAL_STEPS):
        _project(multipliers, sca.weights)
        _best_response(instance, sca, point, tau)
        dual, primal, moved, overlap = 0.0, math.inf, 0.0, 0.0
        for device in range(len(values)):
            if sca.weights[device] > 0:
                dual, primal = dual + multipliers[device] * values[device], min(primal, values[device])
                move = multipliers[device] - sca.last[0, device]
                moved, overlap = moved + move * move, overlap + move * (values[device] - sca.last[1, device])
        if dual - primal <= _DUAL_GAP * (dual - 1) + 1e-13:
            return
        length = moved / overlap if step and overlap > 0 else length
        for device in range(len(values)):
            sca.last[0, device], sca.last[1, device] = multipliers[device], values[device]
            multipliers[device] -= length * (values[device] - dual)


@inlined
def _project(multipliers: Real, weights: Real) -> None:
    """Onto the simplex of the served devices."""
    level, previous = -math.inf, -1
    while True:
        total, count = -1.0, 0
        for device in range(len(weights)):
            if weights[device] > 0 and multipliers[device] > level:
                total, count = total + multipliers[device], count + 1
        if count == previous or count == 0:
            break
        level, previous = max(level, total / count), count
    for device in range(len(weights)):
        multipliers[device] = max(multipliers[device] - level, 0.0) if weights[device] > 0 else 0.0


@inlined
def _best_response(instance: RisInstance, sca: Sca, point: Complex, tau: float) -> None:
    (antennas, elements, devices), trial, changes, gains = sizes(instance), sca.trial, sca.changes, sca.gains.gains
    for device in range(devices):
        sca.pulls[device] = scaled(sca.multipliers[device] * sca.weights[device], gains[device])
    pull_back(instance, point, sca.pulls, sca.gains, trial)
    for axis in range(antennas + elements):
        trial[axis] += scaled(tau, point[axis])
    rescale(trial, 1 / math.sqrt(squared_norm(trial[:antennas])), trial[:antennas])
    move = 0.0
    for axis in range(antennas + elements):
        trial[axis] = trial[axis] if axis < antennas else unit(trial[axis])
        changes.stacked[axis] = trial[axis] - point[axis]
        move += squared(changes.stacked[axis])
    combine_rows(instance.receive_rows, changes.stacked, changes.received)
    for element in range(elements):
        changes.stacked[antennas + element] *= sca.gains.received[element]
        changes.stacked[antennas + element] += point[antennas + element] * changes.received[element]
    combine_rows(instance.rows, changes.stacked, changes.gains)
    for device in range(devices):
        tangent = squared(gains[device]) + 2 * real_dot(gains[device], changes.gains[device])
        sca.values[device] = sca.weights[device] * tangent - tau * move
    sca.work += 800 + 2.5 * (antennas + elements) * (devices + antennas + 8) + 40 * devices
