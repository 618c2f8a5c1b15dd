"""The semidefinite relaxation with channel errors: its data, its first iterate, and the bound of its multipliers.

With U for uuᴴ, it is

    min  ρ² + Σ(φₖ − βₖ)² + Σεₖaₖ    subject to    βₖ² ≤ aₖ·dₖᴴUdₖ,    nₖaₖ ≤ ρ²,    tr U ≤ 1,    ⟨Cⱼ, U⟩ ≥ 0,

where each cut Cⱼ is the difference of two matrices of rank one. The first constraints are 2×2 semidefinite blocks. The
dual's are [[μₖ, vₖ], [vₖ, cₖ]] with cₖ = εₖ + nₖλₖ and Σλ = 1, and it maximises Σ(2φₖvₖ − vₖ²) − t subject to

    Z = t·I − Σμₖdₖdₖᴴ − ΣγⱼCⱼ ⪰ 0.

Vectors over the constraints have the devices first, then the trace, and then the cuts.
"""

import math

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.dense import adjoint_product, cholesky, combine, inner_product, padded
from aircomp._numerics.simd import COMPLEX_LANES, REAL_LANES, load, splat, store, times
from aircomp._numerics.structs import by_reference, struct
from aircomp._numerics.vectors import real_dot
from aircomp._robust.kernels.descent import RobustInstance

_FIRST_TRACE, _FIRST_GAP = 0.9, 0.5  # the second is a share of the objective


@struct
class Iterate:
    """Or a step. All its arrays are parts of `entries`."""

    entries: Real
    primal: Complex  # U, padded
    blocks: Real  # (devices, 3): dₖᴴUdₖ, −βₖ and aₖ
    slacks: Real
    weights: Real  # μ, t and γ
    shortfalls: Real  # the vₖ
    multipliers: Real  # λ, t and γ: those that the slacks belong to


@struct
class Program:
    devices: int
    rank: int
    cut_count: int
    rows: Complex  # (vectors, side): the adjoints of the dₖ, and then of each cut's positive and negative part
    columns: Complex
    real_columns: Real
    imag_columns: Real
    cut_sizes: Real  # of the terms that rounding acts on
    iterate: Iterate
    dual: Complex  # Z
    factor: Complex  # its Cholesky factor, or scratch
    products: Complex  # (vectors, side): scratch
    bound: float
    proof: Real  # (2, constraints): the weights and multipliers that give `bound`
    work: float
    steps: int


@inlined
def iterate_length(devices: int, side: int, cuts: int) -> int:
    """It is even, so that it fills a row's intervals."""
    return (2 * side * side + 4 * devices + 3 * (devices + 1 + cuts) + 1) // 2 * 2


@allocating
def new_iterate(entries: Real, devices: int, rank: int, cuts: int) -> Iterate:
    side, count = padded(rank, COMPLEX_LANES), devices + 1 + cuts
    primal, rest = entries[: 2 * side * side].view(np.complex128).reshape(side, side), entries[2 * side * side :]
    blocks, shortfalls = rest[: 3 * devices].reshape(devices, 3), rest[3 * devices : 4 * devices]
    vectors = rest[4 * devices : 4 * devices + 3 * count].reshape(3, count)
    return Iterate(entries, primal, blocks, vectors[0], vectors[1], shortfalls, vectors[2])


@allocating
def new_program(instance: RobustInstance, entries: Real, most_cuts: int) -> Program:
    devices, rank = instance.units.shape
    side, vectors = padded(rank, COMPLEX_LANES), padded(devices + 2 * most_cuts, REAL_LANES)
    tall, square = np.zeros((2, vectors, side), np.complex128), np.zeros((2, side, side), np.complex128)
    parts = np.zeros((2, side, vectors))
    program = Program(
        devices=devices,
        rank=rank,
        cut_count=0,
        rows=tall[0],
        columns=np.zeros((side, vectors), np.complex128),
        real_columns=parts[0],
        imag_columns=parts[1],
        cut_sizes=np.zeros(most_cuts),
        iterate=new_iterate(entries, devices, rank, most_cuts),
        dual=square[0],
        factor=square[1],
        products=tall[1],
        bound=0.0,
        proof=np.zeros((2, devices + 1 + most_cuts)),
        work=0.0,
        steps=0,
    )
    for device in range(devices):
        for axis in range(rank):
            by_reference(set_entry, program, device, axis, instance.units[device, axis])
    return program


@kernel
def set_entry(program: Program, vector: int, axis: int, entry: complex) -> None:
    program.columns[axis, vector], program.rows[vector, axis] = entry, entry.conjugate()
    program.real_columns[axis, vector], program.imag_columns[axis, vector] = entry.real, entry.imag


@inlined
def constraint_count(program: Program) -> int:
    return program.devices + 1 + program.cut_count


@inlined
def vector_count(program: Program) -> int:
    return program.devices + 2 * program.cut_count


@inlined
def constraint_of(program: Program, vector: int) -> tuple[int, float]:
    """And the sign that the vector has in it."""
    place = vector - program.devices
    return (vector, 1.0) if place < 0 else (program.devices + 1 + (place >> 1), 1.0 - 2 * (place & 1))


@inlined
def dual_block(instance: RobustInstance, iterate: Iterate, device: int) -> tuple[float, float, float]:
    level = instance.errors[device] + instance.noises[device] * iterate.multipliers[device]
    return iterate.weights[device], iterate.shortfalls[device], level


@kernel
def assemble(program: Program, weights: Real, out: Complex) -> None:
    """out = −Σ weightᵢ·Aᵢ, where the trace's matrix is −I."""
    rows, weighted, count = program.rows, program.products, vector_count(program)
    for vector in range(count):
        constraint, sign = constraint_of(program, vector)
        for column in range(0, rows.shape[1], COMPLEX_LANES):
            store(weighted, vector, column, times(splat(-sign * weights[constraint]), load(rows, vector, column)))
    adjoint_product(rows, weighted[:count], out)
    for axis in range(program.rank):
        out[axis, axis] += weights[program.devices]


@inlined
def rows_times(program: Program, matrix: Complex, out: Complex) -> None:
    adjoint_product(program.columns, matrix[: program.rank], out[: padded(vector_count(program), COMPLEX_LANES)])


@kernel
def measure(program: Program, matrix: Complex, out: Real) -> None:
    """outᵢ = ⟨Aᵢ, matrix⟩ for a Hermitian matrix."""
    rank, count = program.rank, vector_count(program)
    rows_times(program, matrix, program.products)
    for constraint in range(constraint_count(program)):
        out[constraint] = 0.0
    for vector in range(count):
        (constraint, sign), power = constraint_of(program, vector), 0.0
        for axis in range(rank):
            power += real_dot(program.rows[vector, axis], program.products[vector, axis])
        out[constraint] += sign * power
    for axis in range(rank):
        out[program.devices] -= matrix[axis, axis].real


@kernel
def factor_dual(program: Program) -> bool:
    """False unless Z is positive definite."""
    assemble(program, program.iterate.weights, program.dual)
    combine(1.0, program.dual, 0.0, program.dual, program.factor)
    return cholesky(program.factor, program.rank)


@kernel
def start_cold(instance: RobustInstance, program: Program) -> None:
    """Without cuts. It is feasible, U is a multiple of I, and each device's block is on the central path."""
    iterate, devices, power = program.iterate, program.devices, _FIRST_TRACE / program.rank
    for index in range(len(iterate.entries)):
        iterate.entries[index] = 0.0
    for axis in range(program.rank):
        iterate.primal[axis, axis] = power
    total = value = highest = 0.0
    for device in range(devices):
        level = power + instance.errors[device] + instance.noises[device] / devices
        iterate.multipliers[device] = instance.noises[device] * (instance.weights[device] / level) ** 2
        total += iterate.multipliers[device]
    for device in range(devices):
        iterate.multipliers[device] = 0.5 / devices + 0.5 * iterate.multipliers[device] / total
        level = dual_block(instance, iterate, device)[2]
        iterate.shortfalls[device] = instance.weights[device] * (level / (power + level))
        value += instance.weights[device] * iterate.shortfalls[device]
    centre = _FIRST_GAP * value / (program.rank + 3 * devices)
    for device in range(devices):
        _, shortfall, level = dual_block(instance, iterate, device)
        ratio, block = shortfall / level, iterate.blocks[device]
        iterate.weights[device] = shortfall * ratio + centre / power
        block[0], block[1], block[2] = power, -power * ratio, power * ratio * ratio + centre / level
        highest = max(highest, instance.noises[device] * block[2] + centre / iterate.multipliers[device])
    for device in range(devices):
        iterate.slacks[device] = highest - instance.noises[device] * iterate.blocks[device, 2]
    program.cut_count = 0
    assemble(program, iterate.weights, program.dual)
    iterate.weights[devices] = iterate.multipliers[devices] = 1.2 * math.sqrt(inner_product(program.dual, program.dual))
    iterate.slacks[devices] = 1 - _FIRST_TRACE


@kernel
def dual_value(instance: RobustInstance, program: Program) -> float:
    """At the best vₖ, less rounding. If Z is positive definite this is a bound, and `program` keeps the highest."""
    iterate, devices = program.iterate, program.devices
    value, sizes, total = 0.0, 2 * iterate.weights[devices], 0.0
    for device in range(devices):
        total += iterate.multipliers[device]
    for device in range(devices):
        level = instance.errors[device] + instance.noises[device] * (iterate.multipliers[device] / total)
        shortfall = min(math.sqrt(iterate.weights[device]) * math.sqrt(level), instance.weights[device])
        value += shortfall * (2 * instance.weights[device] - shortfall)
        sizes += iterate.weights[device]
    for cut in range(program.cut_count):
        sizes += iterate.weights[devices + 1 + cut] * program.cut_sizes[cut]
    value -= iterate.weights[devices] + 8 * instance.rounding * (value + sizes)
    if program.bound < value < math.inf:
        program.bound = value
        for index in range(constraint_count(program)):
            program.proof[0, index], program.proof[1, index] = iterate.weights[index], iterate.multipliers[index]
    return value
