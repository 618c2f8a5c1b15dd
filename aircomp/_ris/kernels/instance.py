"""An instance with a RIS, as the kernels hold it, and the gains of a point.

A point is m and then the conjugate phases ψ. With vₗ = gₗᴴm, uₗ = ψₗvₗ and w = (m, u), device k's gain is xₖ = ĉₖᴴw.
"""

import math

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.simd import COMPLEX_LANES, load, plus_j_times, splat, store, times_plus
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import FULL_CIRCLE, scaled, squared


@struct
class RisInstance:
    """The rows of its matrices are padded."""

    columns: Complex  # (devices, antennas + elements): the ĉₖ, with ‖ĉₖ‖² + κₖ = 1
    rows: Complex  # its conjugate transpose
    receive_columns: Complex  # (elements, antennas): the gₗ, of norm 1
    receive_rows: Complex  # its conjugate transpose
    radii: Real
    softness: Real  # the κₖ, which are 0 for hard constraints
    greatest_gains: Real  # bounds on each |xₖ| over the root of the objective
    strengths: Real  # of each element; 0 if it reaches nobody
    levels: int  # of the phases' grid; 0 without one
    has_direct: bool
    rounding: float  # a multiple of the checker's allowance


@struct
class Gains:
    received: Complex  # v
    stacked: Complex  # w
    gains: Complex  # x
    gradient: Complex  # Σpₖĉₖ, for the p that `pull_back` was last given


@allocating
def new_gains(instance: RisInstance) -> Gains:
    width = instance.columns.shape[1]
    return Gains(
        np.zeros(instance.receive_rows.shape[1], np.complex128),
        np.zeros(width, np.complex128),
        np.zeros(instance.rows.shape[1], np.complex128),
        np.zeros(width, np.complex128),
    )


@inlined
def sizes(instance: RisInstance) -> tuple[int, int, int]:
    """N, L and K."""
    return len(instance.receive_rows), len(instance.strengths), len(instance.radii)


@kernel
def combine_rows(matrix: Complex, factors: Complex, out: Complex) -> None:
    """out = Σ factors[i]·matrix[i], over the matrix's rows."""
    for column in range(0, matrix.shape[1], COMPLEX_LANES):
        real = imag = splat(0.0)
        for row in range(len(matrix)):
            lanes = load(matrix, row, column)
            real = times_plus(splat(factors[row].real), lanes, real)
            imag = times_plus(splat(factors[row].imag), lanes, imag)
        store(out, 0, column, plus_j_times(real, imag))


@kernel
def measure_gains(instance: RisInstance, point: Complex, out: Gains) -> float:
    """Returns ‖m‖²."""
    (antennas, elements, _), norm = sizes(instance), 0.0
    combine_rows(instance.receive_rows, point, out.received)
    for antenna in range(antennas):
        out.stacked[antenna] = point[antenna]
        norm += squared(point[antenna])
    for element in range(elements):
        out.stacked[antennas + element] = point[antennas + element] * out.received[element]
    combine_rows(instance.rows, out.stacked, out.gains)
    return norm


@kernel
def pull_back(instance: RisInstance, point: Complex, pulls: Complex, gains: Gains, out: Complex) -> None:
    """The gradient of Σ Re(p̄ₖxₖ) in m and ψ. `gains` must be the point's, and `out` padded."""
    antennas, elements, _ = sizes(instance)
    gradient = gains.gradient
    combine_rows(instance.columns, pulls, gradient)
    for element in range(elements):
        gradient[antennas + element] *= point[antennas + element].conjugate()
    combine_rows(instance.receive_columns, gradient[antennas:], out)
    for antenna in range(antennas):
        out[antenna] += gradient[antenna]
    for element in range(elements):
        place = antennas + element
        out[place] = gradient[place] * point[place] * gains.received[element].conjugate()


@inlined
def unit(value: complex) -> complex:
    return scaled(1 / math.sqrt(squared(value)), value) if squared(value) > 0 else 1 + 0j


@inlined
def turn(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@inlined
def angle_of(value: complex) -> float:
    return math.atan2(value.imag, value.real)


@kernel
def nearest_allowed(instance: RisInstance, phase: complex) -> complex:
    if instance.levels == 0:
        return unit(phase)
    step = FULL_CIRCLE / instance.levels
    root = turn(step * math.floor(angle_of(phase) / step + 0.5))
    # Paths that cancel must do so exactly, or a device would seem to be reached.
    return complex(root.real * (abs(root.real) > 1e-12), root.imag * (abs(root.imag) > 1e-12))
