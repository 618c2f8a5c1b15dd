"""The semidefinite relaxation at one node, with the arcs' chords as cuts.

With X standing for (m, 1)(m, 1)ᴴ and e for the last axis, it is

    min tr X − eᴴXe   subject to   wₖᴴXwₖ ≥ rₖ²,   Re(wₖᴴXe) ≥ bₖ for confined devices,   eᴴXe ≤ 1,   X ⪰ 0.

Each wₖ is uₖ turned to the middle of its arc, so no cut needs a phase. Only "members" take part: the confined
devices first, then the others, leaving out those that the parent served with room to spare. Members 0 and 1 are both
the anchor; the cut of member 1 is the equation that holds its gain real.

The dual variables y are ordered as powers, cuts, and the one for eᴴXe. Any y ≥ 0 with Z = C − ΣyᵢAᵢ ⪰ 0 is a bound.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.active_set import TOP, HalfPlanes
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.dense import adjoint_product, cholesky, combine, padded, real_dot, squared
from aircomp._numerics.instance import Problem
from aircomp._numerics.simd import COMPLEX_LANES, REAL_LANES, load, splat, store, times

# The matrices of `Lifted.square`, and the rows of `Lifted.vectors`.
PRIMAL, DUAL, DUAL_INVERSE, PRIMAL_STEP, DUAL_STEP, TRANSFER, CORRECTION, TRIAL = range(8)
OFFSET, MULTIPLIER, SLACK, MULTIPLIER_STEP, SLACK_STEP, SLACK_TARGET = range(6)
# What a node leaves for its children about each device. The last column of `PULL` is the anchor's equation.
POWER, GAIN_REAL, GAIN_IMAG, WEIGHT, PULL = range(5)
LEVELS = 48

# Tuned for speed on the paper's and Rayleigh channels. No value can make a bound wrong.
_WARMTH = 0.98  # the parent's share in the starting point
_TIGHT_POWER, _TIGHT_CUT = 1.35, 1.2  # a device that the parent served this many times over is no member
_FIRST_PULL = 0.03
_WARM_CENTRE, _COLD_CENTRE = 0.003, 0.05  # the product of a slack and its multiplier at the start


class Lifted(NamedTuple):
    counts: NDArray[np.int64]  # members, and how many of them are confined
    members: NDArray[np.int64]
    columns: Complex  # (size, members): the wₖ
    split_columns: Real  # (2, size, members): their real and imaginary parts
    rows: Complex  # (members, size): the wₖᴴ
    tall: Complex  # (2, members, size): scratch
    square: Complex  # (8, size, size)
    schur: Real
    lines: Real  # scratch rows for the Schur matrix
    vectors: Real
    primals: Complex  # (LEVELS, size, size): each level's last X
    legacies: Real  # (LEVELS, 5, devices + 1)


@allocating
def new_lifted(devices: int, rank: int) -> Lifted:
    size, width = padded(rank + 1, COMPLEX_LANES), padded(devices + 1, REAL_LANES)
    equations = 2 * width + 2 * REAL_LANES
    return Lifted(
        np.empty(2, np.int64),
        np.empty(devices + 1, np.int64),
        np.zeros((size, width), np.complex128),
        np.zeros((2, size, width)),
        np.zeros((width, size), np.complex128),
        np.zeros((2, width, size), np.complex128),
        np.zeros((8, size, size), np.complex128),
        np.zeros((equations, equations)),
        np.zeros((4, width)),
        np.zeros((6, equations)),
        np.empty((LEVELS, size, size), np.complex128),
        np.empty((LEVELS, 5, devices + 1)),
    )


@kernel
def set_up(problem: Problem, planes: HalfPlanes, space: Lifted, anchor: int, level: int) -> None:
    """Choose the members, and start between the parent's last iterate and a cold start. Level 0 has no parent."""
    devices, rank = problem.units.shape
    legacy, warmth = space.legacies[max(level - 1, 0)], _WARMTH if level > 0 else 0.0
    _enrol(problem, space, TOP, anchor, 1 + 0j)
    _enrol(problem, space, TOP + 1, anchor, 1j)
    count = 2
    for confined in range(2):
        for device in range(devices):
            radius = problem.radii[device]
            is_tight = level == 0 or legacy[POWER, device] < _TIGHT_POWER * radius * radius
            gain = complex(legacy[GAIN_REAL, device], legacy[GAIN_IMAG, device])
            is_tight |= (
                confined == 0 and real_dot(planes.normals[device, 0], gain) < _TIGHT_CUT * planes.offsets[device]
            )
            if device != anchor and is_tight and (planes.offsets[device] > 0) == (confined == 0):
                _enrol(problem, space, count, device, planes.normals[device, 0] if confined == 0 else 1 + 0j)
                count += 1
        space.counts[1 - confined] = count
    cuts, vectors, primal = space.counts[1], space.vectors, space.square[PRIMAL]
    for member in range(count):
        device = space.members[member]
        # No eigenvalue of Σwₖwₖᴴ exceeds the number of members.
        weight = (1 - warmth) * 0.7 / count + (warmth * legacy[WEIGHT, device] if level > 0 and member != 1 else 0.0)
        vectors[OFFSET, member] = problem.radii[device] ** 2 if member > 1 else 0.0  # the anchor's cut implies its own
        vectors[MULTIPLIER, member] = weight
        if member < cuts:
            inherited = warmth * legacy[PULL, device if member != 1 else devices] if level > 0 else 0.0
            vectors[OFFSET, count + member] = planes.offsets[device] if member != 1 else 0.0
            vectors[MULTIPLIER, count + member] = inherited + (_FIRST_PULL if member != 1 else 0.0)
    combine(warmth, space.primals[level - 1] if level > 0 else primal, 0.0, primal, primal)
    for axis in range(rank + 1):
        primal[axis, axis] += (1 - warmth) * (1.0 if axis < rank else 0.9)

    # The last pivot tells how large the multiplier of eᴴXe must be for Z to be positive definite.
    last, centre = count + cuts, _WARM_CENTRE if level > 0 else _COLD_CENTRE
    vectors[OFFSET, last], vectors[MULTIPLIER, last] = -1.0, 1e6
    assemble(space, vectors[MULTIPLIER], 1.0, rank, space.square[TRIAL])
    cholesky(space.square[TRIAL], rank + 1)
    vectors[MULTIPLIER, last] += 30 * centre - squared(space.square[TRIAL, rank, rank])
    measure(space, primal, rank, vectors[SLACK])
    for index in range(last + 1):
        room = vectors[SLACK, index] - vectors[OFFSET, index]
        vectors[SLACK, index] = max(room, min(centre / vectors[MULTIPLIER, index], 3.0)) if index != count + 1 else 0.0


@kernel
def _enrol(problem: Problem, space: Lifted, member: int, device: int, turn: complex) -> None:
    space.members[member] = device
    for axis in range(problem.units.shape[1]):
        entry = turn * problem.units[device, axis]
        space.columns[axis, member], space.rows[member, axis] = entry, entry.conjugate()
        space.split_columns[0, axis, member], space.split_columns[1, axis, member] = entry.real, entry.imag


@kernel
def assemble(space: Lifted, weights: Real, diagonal: float, rank: int, out: Complex) -> None:
    """out = diagonal·C − Σ weightᵢ·Aᵢ."""
    count, cuts, tall = space.counts[0], space.counts[1], space.tall[0]
    for member in range(count):
        for column in range(0, tall.shape[1], COMPLEX_LANES):
            store(tall, member, column, times(splat(-weights[member]), load(space.rows, member, column)))
    for member in range(cuts):
        tall[member, rank] = -0.5 * weights[count + member]
    adjoint_product(space.rows, tall[:count], out)
    for axis in range(rank):
        out[axis, axis] += diagonal
        out[rank, axis] = out[axis, rank].conjugate()
    out[rank, rank] = weights[count + cuts]


@inlined
def left_multiply(space: Lifted, matrix: Complex, rank: int, out: Complex) -> None:
    """Row k of `out` becomes wₖᴴ·matrix."""
    adjoint_product(space.columns, matrix[:rank], out[: padded(space.counts[0], COMPLEX_LANES)])


@kernel
def measure(space: Lifted, matrix: Complex, rank: int, out: Real) -> None:
    """outᵢ = ⟨Aᵢ, matrix⟩ for a Hermitian matrix."""
    count, cuts, tall = space.counts[0], space.counts[1], space.tall[0]
    left_multiply(space, matrix, rank, tall)
    for member in range(count):
        power = 0.0
        for axis in range(rank):
            power += real_dot(space.rows[member, axis], tall[member, axis])
        out[member] = power
    for member in range(cuts):
        out[count + member] = tall[member, rank].real
    out[count + cuts] = -matrix[rank, rank].real


@kernel
def bequeath(problem: Problem, space: Lifted, level: int, point: Complex, gains: Complex) -> None:
    """Keep what the children start from, and give the mean point Xe with its gains."""
    devices, rank = problem.units.shape
    primal, legacy, multipliers = space.square[PRIMAL], space.legacies[level], space.vectors[MULTIPLIER]
    combine(1.0, primal, 0.0, primal, space.primals[level])
    for axis in range(rank):
        point[axis] = primal[axis, rank] * (1 / primal[rank, rank].real)
    for device in range(devices):
        power, gain, unit = 0.0, 0j, problem.units[device]
        for row in range(rank):
            partial = 0.5 * primal[row, row] * unit[row]
            for column in range(row):
                partial += primal[row, column] * unit[column]
            power += 2 * real_dot(unit[row], partial)
            gain += unit[row].conjugate() * point[row]
        legacy[POWER, device], legacy[WEIGHT, device], legacy[PULL, device], gains[device] = power, 0.0, 0.0, gain
        legacy[GAIN_REAL, device], legacy[GAIN_IMAG, device] = gain.real, gain.imag
    count = space.counts[0]
    for member in range(count):
        legacy[WEIGHT, space.members[member]] += multipliers[member]
        if member < space.counts[1]:
            legacy[PULL, space.members[member] if member != 1 else devices] = multipliers[count + member]
