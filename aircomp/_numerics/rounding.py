"""From the relaxation's matrix X to a beamformer: its principal eigenvector, or a Gaussian draw."""

import math

import numpy as np

from aircomp._model.matrix import Complex
from aircomp._numerics.compiler import allocating, kernel
from aircomp._numerics.dense import adjoint_product, cholesky, combine, inner_product, padded
from aircomp._numerics.instance import Instance, objective
from aircomp._numerics.simd import COMPLEX_LANES
from aircomp._numerics.structs import by_reference
from aircomp._numerics.vectors import rescale, squared


@allocating
def best_candidate(instance: Instance, covariance: Complex, draws: Complex) -> tuple[Complex, float]:
    """The best of X's principal eigenvector and one sample from CN(0, X) per column of `draws`, and its value.

    `covariance` is X, padded. `draws` is white noise with as many rows, and columns padded with zeros.
    """
    devices, rank = instance.units.shape
    size = len(covariance)
    factor, scratch = np.empty((size, size), np.complex128), np.empty((size, size), np.complex128)
    best, candidate = np.empty(rank, np.complex128), np.empty(rank, np.complex128)
    _principal_vector(covariance, factor, scratch, best)
    _square_root(covariance, rank, factor)

    samples = np.empty(draws.shape, np.complex128)
    adjoint_product(factor, draws, samples)
    columns = np.zeros((size, padded(devices, COMPLEX_LANES)), np.complex128)
    for device in range(devices):
        for axis in range(rank):
            columns[axis, device] = instance.units[device, axis] / instance.radii[device]
    gains = np.empty((draws.shape[1], columns.shape[1]), np.complex128)
    adjoint_product(samples, columns, gains)

    lowest = by_reference(objective, instance, best)
    for draw in range(len(gains)):
        power, weakest = 0.0, math.inf
        for axis in range(rank):
            candidate[axis] = samples[axis, draw]
            power += squared(candidate[axis])
        for device in range(devices):
            weakest = min(weakest, squared(gains[draw, device]))
        value = (
            by_reference(objective, instance, candidate) if len(instance.softness) and power > 0 else power / weakest
        )
        if value < lowest:
            lowest = value
            rescale(candidate, 1.0, best)
    return best, lowest


@kernel
def _principal_vector(matrix: Complex, power: Complex, square: Complex, out: Complex) -> None:
    """Square the matrix until it has rank one, and take its largest column."""
    combine(1 / math.sqrt(inner_product(matrix, matrix)), matrix, 0.0, matrix, power)
    for _ in range(16):
        adjoint_product(power, power, square)
        norm = math.sqrt(inner_product(square, square))
        combine(1 / norm, square, 0.0, square, power)
        if norm > 1 - 1e-12:
            break
    largest = 0
    for axis in range(len(out)):
        if power[axis, axis].real > power[largest, largest].real:
            largest = axis
    for axis in range(len(out)):
        out[axis] = power[axis, largest]


@kernel
def _square_root(matrix: Complex, rank: int, factor: Complex) -> None:
    """An upper triangular R with RᴴR = matrix, plus the least ridge that makes it positive definite."""
    ridge = 1e-15
    for _ in range(20):
        combine(1.0, matrix, 0.0, matrix, factor)
        for axis in range(rank):
            factor[axis, axis] += ridge
        if cholesky(factor, rank):
            break
        ridge *= 10
    for row in range(rank):
        for column in range(row):
            factor[row, column] = 0
