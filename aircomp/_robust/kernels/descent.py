"""The expected MSE along a direction u, and a descent on it.

With yₖ = |dₖᴴu|²/‖u‖² and qₖ = yₖ + εₖ, device k wants to arrive with the amplitude bₖ = φₖ√(nₖyₖ)/qₖ. The MSE is

    Σφₖ²εₖ/qₖ + min over ρ of  ρ² + Σ max(0, bₖ − ρ)²·qₖ/nₖ.

At a high SNR the last sum is too stiff for L-BFGS. So each stage minimises an augmented Lagrangian of it, in which
a smoothing σ is added to nₖ/qₖ, and σ times a multiplier to bₖ.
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
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import add_multiple, dot, rescale, scaled, scatter, squared, squared_norm

_MOST_STEPS, _MOST_STAGES = 200, 24
# Tuned for the best point in a given time. The blurs are multiples of a random direction's mean yₖ.
_FIRST_BLURS, _NOISE = (1.0, 0.3, 0.1), 1.2
_FIRST_SMOOTHING, _NEAR_SMOOTHING, _COOLING, _LEAST_SMOOTHING = 1.0, 0.1, 0.3, 1e-6
_STAGE_PRECISION = 0.02
_LEAST_POWER = 1e-100

DEVICE = np.dtype([("gain", "c16"), *((name, "f8") for name in ("power", "wanted", "price", "pull", "multiplier"))])


@struct
class RobustInstance:
    units: Complex  # (devices, rank): the channels' directions dₖ, in a basis of their span
    weights: Real  # the φₖ
    noises: Real  # the nₖ = σ²/(Pₖ‖hₖ‖²)
    errors: Real  # the εₖ = σₖ²/‖hₖ‖²
    rounding: float  # bounds the error in any dₖᴴu, for ‖u‖ = 1


@struct
class Descent:
    best: Complex
    incumbent: float
    precision: float
    work: float
    work_limit: float  # of one descent
    smoothing: float
    blur: float  # is added to each yₖ. It fills the nulls, which part the local optima
    scale: float  # ρ, at the last point
    point: Complex
    trial: Complex
    gradient: Complex
    devices: np.ndarray  # of DEVICE
    history: History


@allocating
def new_descent(instance: RobustInstance, best: Complex, incumbent: float, precision: float, limit: float) -> Descent:
    devices, rank = instance.units.shape
    points, history = np.zeros((3, rank), np.complex128), new_history(2 * rank)
    for axis in range(2 * rank):
        history.vectors[SCALES, axis] = 1.0
    workspace = points[0], points[1], points[2], np.zeros(devices, DEVICE), history
    return Descent(best, incumbent, precision, 0.0, limit, 0.0, 0.0, 0.0, *workspace)


@kernel
def local_round(instance: RobustInstance, descent: Descent, seed: int) -> None:
    """From a random point, or from the incumbent with noise on it."""
    rank, point = len(descent.point), descent.point
    scatter(seed, point)
    if seed % 2 and descent.incumbent < math.inf:
        rescale(point, (1 + seed // 2 % 3) * _NOISE / math.sqrt(squared_norm(point)), point)
        add_multiple(point, complex(1 / math.sqrt(squared_norm(descent.best))), descent.best)
    descend(instance, descent, _FIRST_BLURS[seed // 6 % 3] / rank)


@kernel
def descend(instance: RobustInstance, descent: Descent, blur: float) -> None:
    """From `point`, until it has converged or cannot beat the incumbent. Without a blur it stays near that point."""
    limit, smoothing = descent.work + descent.work_limit, _FIRST_SMOOTHING if blur else _NEAR_SMOOTHING
    offer(instance, descent)
    for device in descent.devices:
        device["multiplier"] = 0.0 if blur else device["pull"]
    for stage in range(_MOST_STAGES):
        descent.smoothing, descent.blur = smoothing, blur * 0.25**stage if stage < 2 else 0.0
        _minimise(instance, descent, limit)
        lagrangian = _evaluate(instance, descent, descent.point)
        for device in descent.devices:
            lagrangian -= smoothing * device["multiplier"] ** 2
            device["multiplier"] = device["pull"]
        offer(instance, descent)
        if not lagrangian < descent.incumbent * (1 - descent.precision) or descent.work >= limit:
            break
        smoothing = max(_COOLING * smoothing, _LEAST_SMOOTHING)


@kernel
def offer(instance: RobustInstance, descent: Descent) -> float:
    """Make `point` the incumbent if it is better. Returns its MSE."""
    descent.smoothing = descent.blur = 0.0
    value = _evaluate(instance, descent, descent.point)
    if value < descent.incumbent:
        descent.incumbent = value
        rescale(descent.point, 1.0, descent.best)
    return value


@kernel
def _evaluate(instance: RobustInstance, descent: Descent, point: Complex) -> float:
    """The stage's objective."""
    inverse, value = 1 / squared_norm(point), 0.0
    for index, device in enumerate(descent.devices):
        device["gain"] = dot(instance.units[index], point)
        device["power"] = max(squared(device["gain"]) * inverse + descent.blur, _LEAST_POWER)
        total, noise = device["power"] + instance.errors[index], instance.noises[index]
        share = instance.weights[index] / total
        device["wanted"] = share * math.sqrt(noise * device["power"])
        device["price"] = total / (noise + descent.smoothing * total)
        value += share * instance.errors[index] * instance.weights[index]
    scale = descent.scale = _best_scale(descent)
    for device in descent.devices:
        shortfall = max(device["wanted"] + descent.smoothing * device["multiplier"] - scale, 0.0)
        device["pull"] = device["price"] * shortfall
        value += device["pull"] * shortfall
    descent.work += 300 + len(descent.devices) * (40 + 8 * len(point))
    return value + scale * scale


@inlined
def _best_scale(descent: Descent) -> float:
    """Newton's method on a piecewise quadratic. Its first step lands below the optimum, and it then ends exactly."""
    scale, is_below = descent.scale, False
    while True:
        slope, curvature = 0.0, 1.0
        for device in descent.devices:
            wanted = device["wanted"] + descent.smoothing * device["multiplier"]
            price = device["price"] if wanted > scale else 0.0
            slope, curvature = slope + price * wanted, curvature + price
        if is_below and not slope > curvature * scale:
            return scale
        # At a very high SNR, a shortfall that is only rounding would outweigh the rest.
        scale, is_below = slope / curvature * (1 + 1e-14), True


@kernel
def _set_gradient(instance: RobustInstance, descent: Descent, point: Complex, row: int) -> None:
    """Half of it, at the point that was evaluated last."""
    inverse, gradient, radial = 1 / squared_norm(point), descent.gradient, 0.0
    rescale(point, 0.0, gradient)
    for index, device in enumerate(descent.devices):
        error, pull = instance.errors[index], device["pull"]
        share = 1 / (device["power"] + error)
        slope = pull * device["wanted"] * (1 / device["power"] - 2 * share)
        slope += (pull * share) ** 2 * instance.noises[index] - (instance.weights[index] * share) ** 2 * error
        add_multiple(gradient, scaled(slope * inverse, device["gain"]), instance.units[index])
        radial += slope * squared(device["gain"]) * inverse
    for axis in range(len(point)):
        entry = gradient[axis] - scaled(radial * inverse, point[axis])
        descent.history.vectors[row, 2 * axis], descent.history.vectors[row, 2 * axis + 1] = entry.real, entry.imag
    descent.work += 300 + len(descent.devices) * (20 + 8 * len(point))


@kernel
def _minimise(instance: RobustInstance, descent: Descent, work_limit: float) -> None:
    """It goes as far as the blur and the multipliers' last change make worthwhile."""
    history, point, trial = descent.history, descent.point, descent.trial
    rescale(point, 1 / math.sqrt(squared_norm(point)), point)
    value = _evaluate(instance, descent, point)
    _set_gradient(instance, descent, point, GRADIENT)
    first_scale, calm = 0.1 / value, 0
    for known in range(_MOST_STEPS):
        slope, length, new_value = set_direction(history, known, first_scale), 1.0, math.inf
        while slope > 0 and length > 1e-12:
            for axis in range(len(point)):
                step = complex(history.vectors[DIRECTION, 2 * axis], history.vectors[DIRECTION, 2 * axis + 1])
                trial[axis] = point[axis] - scaled(length, step)
            new_value = _evaluate(instance, descent, trial)
            if new_value <= value - 2e-4 * length * slope:
                break
            length = shortened(length, slope, new_value - value)
        if not new_value < value:
            break
        _set_gradient(instance, descent, trial, NEW_GRADIENT)
        first_scale = record_step(history, known, length, first_scale)
        rescale(trial, 1.0, point)
        change = 0.1 * descent.blur * value
        for device in descent.devices:
            change += descent.smoothing * (device["pull"] - device["multiplier"]) ** 2
        is_small = value - new_value < max(_STAGE_PRECISION * change, 0.01 * descent.precision * value)
        value, calm = new_value, calm + 1 if is_small else 0
        if calm == 3 or descent.work >= work_limit:
            break
