"""An instance in the units that every solver uses: min ‖m‖² + Σtₖ²/sₖ subject to |uₖᴴm| ≥ rₖ − tₖ.

The uₖ are in an orthonormal basis of the channels' span, ‖uₖ‖² + sₖ = 1, and the largest rₖ is 1. So the optimum is at
least 1, whatever the scale and spread of the channels. Hard constraints have no softness sₖ and no shortfall tₖ.
"""

import math

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.dense import padded
from aircomp._numerics.simd import REAL_LANES
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import add_multiple, clear, dot, rescale, squared, squared_norm

# A channel this close to the span of the earlier ones adds no dimension. `rounding` allows for it.
_NEGLIGIBLE = 1e-14
_SHORTEST = 1e-64  # stands for the length of an all-zero channel
_EPSILON = float(np.finfo(np.float64).eps)


@struct
class Instance:
    units: Complex  # (devices, rank): row k is uₖ
    gram: Complex  # (devices, devices), padded: gram[l, k] = uₖᴴuₗ, so row l is the gains of the point uₗ
    radii: Real  # (devices,)
    softness: Real  # (devices,): the sₖ, or empty
    lengths: Real  # (devices,): the ‖uₖ‖
    rounding: float  # bounds the error in any uₖᴴm, for ‖uₖ‖ = ‖m‖ = 1


@allocating
def normalise(
    channels: Complex, given_softness: Real
) -> tuple[Complex, Complex, Real, Real, Real, float, Complex, float]:
    """The fields of an `Instance`, then its (rank, antennas) basis and the weakest channel's norm."""
    antennas, devices = channels.shape
    basis = np.empty((min(antennas, devices), antennas), np.complex128)
    coordinates = np.zeros((devices, len(basis)), np.complex128)
    residual = np.empty(antennas, np.complex128)
    radii, softness, lengths = np.empty(devices), np.empty(len(given_softness)), np.empty(devices)
    rank, weakest = 0, math.inf
    for device in range(devices):
        for antenna in range(antennas):
            residual[antenna] = channels[antenna, device]
        norm = length = math.sqrt(squared_norm(residual))
        if len(softness):
            norm = math.sqrt(length * length + given_softness[device])
            softness[device] = given_softness[device] / (norm * norm)
        radii[device], weakest, lengths[device] = norm, min(weakest, norm), max(length / norm, _SHORTEST)
        rescale(residual, 1 / length if length > 0 else 0.0, residual)
        # Gram–Schmidt is orthogonal to working precision only when it is done twice.
        for _ in range(2):
            for axis in range(rank):
                overlap = dot(basis[axis], residual)
                coordinates[device, axis] += overlap
                add_multiple(residual, -overlap, basis[axis])
        length = math.sqrt(squared_norm(residual))
        if rank < len(basis) and length > _NEGLIGIBLE:
            rescale(residual, 1 / length, basis[rank])
            coordinates[device, rank] = length
            rank += 1
    if rank == 0:  # no channel counts, so any direction will do
        clear(basis[0])
        basis[0, 0], rank = 1, 1
    units = np.empty((devices, rank), np.complex128)
    gram = np.zeros((devices, padded(devices, REAL_LANES)), np.complex128)
    for device in range(devices):
        radii[device] = weakest / radii[device]
        rescale(coordinates[device], lengths[device], units[device])
        for other in range(device + 1):
            gram[device, other] = dot(units[other], units[device])
            gram[other, device] = gram[device, other].conjugate()
    rounding = 2 * _NEGLIGIBLE + 8 * _EPSILON * (antennas + devices + len(softness))
    return units, gram, radii, softness, lengths, rounding, basis[:rank], weakest


@kernel
def objective(instance: Instance, direction: Complex) -> float:
    """At the best scale of `direction`; infinite if it nulls a device whose constraint is hard."""
    if len(instance.softness):
        return _soft_objective(instance, direction)
    weakest = math.inf
    for device in range(len(instance.radii)):
        if instance.radii[device] > 0:
            weakest = min(weakest, squared(dot(instance.units[device], direction)) / instance.radii[device] ** 2)
    return squared_norm(direction) / weakest if 0 < weakest < math.inf else math.inf


@inlined
def _soft_objective(instance: Instance, direction: Complex) -> float:
    """Newton's method from below. The objective is piecewise quadratic in the scale, so it ends exactly."""
    power, scale = squared_norm(direction), 0.0
    while True:
        value, slope, curvature = power * scale * scale, 0.0, power
        for device in range(len(instance.radii)):
            gain, radius = math.sqrt(squared(dot(instance.units[device], direction))), instance.radii[device]
            shortfall = radius - scale * gain
            price = 1 / instance.softness[device] if shortfall > 0 else 0.0
            value += price * shortfall * shortfall
            slope += price * radius * gain
            curvature += price * gain * gain
        if not slope > curvature * scale:
            return value
        scale = slope / curvature * (1 + 1e-14)  # or a shortfall that is only rounding could outweigh the rest


@inlined
def typical_norm(instance: Instance) -> float:
    """Of a good m. It is below 1 only where the constraints are so soft that the tₖ do most of the work."""
    total = 0.0
    for device in range(len(instance.radii)):
        total += instance.radii[device] * instance.lengths[device]
    return min(total, 1.0)
