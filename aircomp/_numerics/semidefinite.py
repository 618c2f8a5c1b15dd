"""The semidefinite relaxation's data, and the two linear maps between its matrices and its constraints.

    min tr X   subject to   wₖᴴXwₖ ≥ rₖ²,   X ⪰ 0

At a node of the search X has a border: it stands for (m, 1)(m, 1)ᴴ. With e for the last axis, the objective is
tr X − eᴴXe, and the constraints also have eᴴXe ≤ 1 and the cuts Re(wₖᴴXe) ≥ bₖ. Each wₖ is uₖ turned so that its cut
needs no phase. The devices with cuts come first.

The constraints ⟨Aᵢ, X⟩ ≥ bᵢ are ordered as powers, cuts, and eᴴXe. Any y ≥ 0 with Z = C − ΣyᵢAᵢ ⪰ 0 gives a bound.
"""

import numpy as np
from numpy.typing import NDArray

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.dense import adjoint_product, padded
from aircomp._numerics.instance import Instance
from aircomp._numerics.simd import COMPLEX_LANES, REAL_LANES, load, splat, store, times
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import real_dot


@struct
class Iterate:
    primal: Complex  # X, padded
    multipliers: Real  # y
    slacks: Real  # s


@struct
class Program:
    """The working set of devices, the iterate, and the interior-point method's workspace. Matrices are padded."""

    rank: int
    size: int  # of X: one more than the rank if it has a border
    device_count: int
    cut_count: int
    constraint_count: int
    equality: int  # the one constraint that has no slack, and a multiplier of any sign; else −1
    devices: NDArray[np.int64]
    columns: Complex  # (size, devices): the wₖ
    real_columns: Real
    imag_columns: Real
    rows: Complex  # (devices, size): the wₖᴴ
    offsets: Real  # b, or for soft constraints the gradient that stands in for it
    hard_offsets: Real
    amplitudes: Real  # each soft constraint's ξ
    floors: Real  # below which a step may not take a multiplier
    curvatures: Real  # minus the diagonal of the dual objective's Hessian
    couplings: Real  # the same between each device's power and its cut
    primal: Complex
    multipliers: Real
    slacks: Real
    dual: Complex  # Z
    dual_inverse: Complex
    primal_step: Complex
    multiplier_step: Real
    slack_step: Real
    dual_step: Complex
    primal_target: Complex  # where the Newton step aims X and s, before the dual step moves them
    slack_target: Real
    last_multipliers: Real  # before the latest step
    schur: Real
    product: Complex  # (size, size): ΔZ·Z⁻¹, or scratch
    trial: Complex  # (size, size): scratch
    rows_times_primal: Complex  # (devices, size); also scratch
    rows_times_inverse: Complex
    borders: Real  # (4, devices): the last columns of those two, as real and imaginary rows


@allocating
def new_iterate(size: int, constraints: int) -> Iterate:
    side = padded(size, COMPLEX_LANES)
    return Iterate(np.zeros((side, side), np.complex128), np.zeros(constraints), np.zeros(constraints))


@allocating
def new_program(iterate: Iterate, devices: int, rank: int, size: int) -> Program:
    """With room for so many devices, and as many constraints as `iterate`."""
    side, width, constraints = len(iterate.primal), padded(devices, REAL_LANES), len(iterate.multipliers)
    # With cuts, the Schur matrix is written in lanes that start anywhere, and has a spare row.
    schur_side = padded(constraints + 2 * REAL_LANES * (size - rank), REAL_LANES)
    square, vectors = np.zeros((7, side, side), np.complex128), np.zeros((10, constraints))
    tall, split = np.zeros((3, width, side), np.complex128), np.zeros((2, side, width))
    return Program(
        rank=rank,
        size=size,
        device_count=devices,
        cut_count=0,
        constraint_count=devices,
        equality=-1,
        devices=np.empty(devices, np.int64),
        columns=np.zeros((side, width), np.complex128),
        real_columns=split[0],
        imag_columns=split[1],
        rows=tall[0],
        offsets=vectors[0],
        hard_offsets=vectors[5],
        amplitudes=vectors[8],
        floors=vectors[9],
        curvatures=vectors[6],
        couplings=vectors[7],
        primal=iterate.primal,
        multipliers=iterate.multipliers,
        slacks=iterate.slacks,
        dual=square[0],
        dual_inverse=square[1],
        primal_step=square[2],
        multiplier_step=vectors[1],
        slack_step=vectors[2],
        dual_step=square[3],
        primal_target=square[4],
        slack_target=vectors[3],
        last_multipliers=vectors[4],
        schur=np.zeros((schur_side, schur_side)),
        product=square[5],
        trial=square[6],
        rows_times_primal=tall[1],
        rows_times_inverse=tall[2],
        borders=np.zeros((4, width)),
    )


@inlined
def set_offset(program: Program, index: int, offset: float) -> None:
    program.offsets[index] = program.hard_offsets[index] = offset


@kernel
def set_device(instance: Instance, program: Program, index: int, device: int, phase: complex) -> None:
    program.devices[index] = device
    set_offset(program, index, instance.radii[device] ** 2)
    for axis in range(program.rank):
        entry = phase * instance.units[device, axis]
        program.columns[axis, index], program.rows[index, axis] = entry, entry.conjugate()
        program.real_columns[axis, index], program.imag_columns[axis, index] = entry.real, entry.imag


@kernel
def assemble(program: Program, weights: Real, diagonal: float, out: Complex) -> None:
    """out = diagonal·C − Σ weightᵢ·Aᵢ."""
    rank, count, cuts = program.rank, program.device_count, program.cut_count
    rows, weighted = program.rows, program.rows_times_primal
    for index in range(count):
        for column in range(0, weighted.shape[1], COMPLEX_LANES):
            store(weighted, index, column, times(splat(-weights[index]), load(rows, index, column)))
    for index in range(cuts):
        weighted[index, rank] = -0.5 * weights[count + index]
    adjoint_product(rows, weighted[:count], out)
    for axis in range(rank):
        out[axis, axis] += diagonal
    if program.size > rank:
        for axis in range(rank):
            out[rank, axis] = out[axis, rank].conjugate()
        out[rank, rank] = weights[count + cuts]


@inlined
def rows_times(program: Program, matrix: Complex, out: Complex) -> None:
    """Row k of `out` becomes wₖᴴ·matrix."""
    adjoint_product(program.columns, matrix[: program.rank], out[: padded(program.device_count, COMPLEX_LANES)])


@kernel
def measure(program: Program, matrix: Complex, out: Real) -> None:
    """outᵢ = ⟨Aᵢ, matrix⟩ for a Hermitian matrix."""
    rank, count, cuts = program.rank, program.device_count, program.cut_count
    rows, products = program.rows, program.rows_times_primal
    rows_times(program, matrix, products)
    for index in range(count):
        power = 0.0
        for axis in range(rank):
            power += real_dot(rows[index, axis], products[index, axis])
        out[index] = power
    for index in range(cuts):
        out[count + index] = products[index, rank].real
    if program.size > rank:
        out[count + cuts] = -matrix[rank, rank].real
