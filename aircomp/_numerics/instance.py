"""An instance in the units that every solver uses: min ‖m‖² subject to |uₖᴴm| ≥ rₖ.

Each uₖ is a unit vector in an orthonormal basis of the channels' span, and the largest rₖ is 1.
The optimum then lies between 1 and K, whatever the scale and spread of the channels.
"""

import math

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.compiler import allocating, kernel
from aircomp._numerics.dense import padded
from aircomp._numerics.simd import COMPLEX_LANES
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import add_multiple, dot, rescale, squared, squared_norm

# A channel this close to the span of the earlier ones adds no dimension. `rounding` allows for it.
_NEGLIGIBLE = 1e-14
_EPSILON = float(np.finfo(np.float64).eps)


@struct
class Instance:
    units: Complex  # (devices, rank): row k is uₖ
    gram: Complex  # (devices, devices), padded: gram[l, k] = uₖᴴuₗ, so row l is the gains of the point uₗ
    radii: Real  # (devices,)
    rounding: float  # bounds the error in any uₖᴴm, for ‖m‖ = 1


@allocating
def normalise(channels: Complex) -> tuple[Complex, Complex, Real, float, Complex, float]:
    """The fields of an `Instance`, then its (rank, antennas) basis and the weakest channel's norm."""
    antennas, devices = channels.shape
    basis = np.empty((min(antennas, devices), antennas), np.complex128)
    coordinates = np.zeros((devices, len(basis)), np.complex128)
    residual = np.empty(antennas, np.complex128)
    radii = np.empty(devices)
    rank, weakest = 0, math.inf
    for device in range(devices):
        for antenna in range(antennas):
            residual[antenna] = channels[antenna, device]
        norm = math.sqrt(squared_norm(residual))
        radii[device], weakest = norm, min(weakest, norm)
        rescale(residual, 1 / norm, residual)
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
    units = np.empty((devices, rank), np.complex128)
    gram = np.zeros((devices, padded(devices, COMPLEX_LANES)), np.complex128)
    for device in range(devices):
        radii[device] = weakest / radii[device]
        rescale(coordinates[device], 1.0, units[device])
        for other in range(device + 1):
            gram[device, other] = dot(units[other], units[device])
            gram[other, device] = gram[device, other].conjugate()
    return units, gram, radii, 2 * _NEGLIGIBLE + 8 * _EPSILON * (antennas + devices), basis[:rank], weakest


@kernel
def objective(instance: Instance, direction: Complex) -> float:
    """‖m‖² once `direction` is scaled to be feasible; infinite if it nulls a device."""
    weakest = math.inf
    for device in range(len(instance.radii)):
        gain = dot(instance.units[device], direction)
        weakest = min(weakest, squared(gain) / instance.radii[device] ** 2)
    return squared_norm(direction) / weakest if 0 < weakest < math.inf else math.inf
