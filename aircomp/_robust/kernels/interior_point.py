"""A primal–dual interior-point method for the relaxation: HKM direction, Mehrotra's corrector.

Every dual iterate is feasible, and so gives a bound. The primal ones may violate the cuts. Each device's vₖ and λₖ are
eliminated first, and then ρ², which leaves one equation for each constraint.
"""

import math

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.active_set import Outcome
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.dense import adjoint_product, backtrack, combine, inner_product, invert, symmetrise
from aircomp._numerics.structs import struct
from aircomp._robust.kernels.descent import RobustInstance
from aircomp._robust.kernels.program import (
    Iterate,
    Program,
    assemble,
    constraint_count,
    dual_block,
    dual_value,
    factor_dual,
    measure,
    new_iterate,
)
from aircomp._robust.kernels.schur import Schur, factor, new_schur, solve, step_work

Block = tuple[float, float, float]  # a symmetric 2×2 matrix

_PREDICTOR_BACKTRACKING, _CORRECTOR_BACKTRACKING = 0.7, 0.88
# A node's solve ends once so little is left of its cuts' violation, and the gap is this share of what the bound lacks.
_NEARLY_FEASIBLE, _SURELY_BELOW = 0.1, 0.7
_LEAST_PIVOT = 1e-16  # of what it was before the elimination

# Of the LDLᵀ factors of a device's equations, in the order v, λ, μ; and its first two right-hand sides.
ELIMINATION = np.dtype(
    [(name, "f8") for name in ("v_pivot", "v_in_mu", "v_in_lambda", "lambda_pivot", "lambda_in_mu", "v", "lambda")]
)


@struct
class Newton:
    schur: Schur
    step: Iterate
    target: Iterate  # where the step aims the primal variables, before the dual step moves them
    inverse: Complex  # Z⁻¹
    dual_step: Complex
    product: Complex  # ΔZ·Z⁻¹
    block_inverses: Real
    eliminations: np.ndarray  # of ELIMINATION
    yielding: float  # how much Σλ falls as ρ² rises
    gap: float  # of the iterate: the sum of the products of the primal and dual variables


@allocating
def new_newton(program: Program) -> Newton:
    devices, rank, cuts, side = program.devices, program.rank, len(program.cut_sizes), len(program.dual)
    entries, square = np.zeros((2, len(program.iterate.entries))), np.zeros((3, side, side), np.complex128)
    return Newton(
        schur=new_schur(program),
        step=new_iterate(entries[0], devices, rank, cuts),
        target=new_iterate(entries[1], devices, rank, cuts),
        inverse=square[0],
        dual_step=square[1],
        product=square[2],
        block_inverses=np.zeros((devices, 3)),
        eliminations=np.zeros(devices, ELIMINATION),
        yielding=0.0,
        gap=0.0,
    )


@kernel
def solve_program(
    instance: RobustInstance, program: Program, newton: Newton, goal: tuple[float, float, float]
) -> Outcome:
    """The `goal` is a cutoff, a relative precision, and a limit on `program.work`.

    SOLVED means that the optimum is below the cutoff, and known to that precision.
    """
    (cutoff, precision, work_limit), infeasibility = goal, 1.0 if program.cut_count else 0.0
    while factor_dual(program):
        dual, gap = dual_value(instance, program), _gap_after(instance, program, newton, 0.0, 0.0)
        newton.gap = gap
        if program.bound >= cutoff:
            return Outcome.CUT_OFF
        is_below = cutoff == math.inf or gap < _SURELY_BELOW * (cutoff - dual)
        if infeasibility < _NEARLY_FEASIBLE and is_below and gap < precision * abs(dual):
            return Outcome.SOLVED
        if program.work >= work_limit or not gap > instance.rounding * abs(dual):
            break
        program.work, program.steps = program.work + step_work(program, newton.schur), program.steps + 1
        invert(program.factor, program.rank, newton.product, newton.inverse)
        _eliminate(instance, program, newton)
        if not factor(program, newton.schur, newton.inverse):
            break
        primal_length, dual_length = _predict_and_correct(instance, program, newton)
        if not min(primal_length, dual_length) > 0:
            break
        infeasibility *= 1 - _take_step(program, newton.step, primal_length, dual_length)
    return Outcome.STUCK


@inlined
def _block(rows: Real, device: int) -> Block:
    return rows[device, 0], rows[device, 1], rows[device, 2]


@inlined
def _set_block(rows: Real, device: int, block: Block) -> None:
    rows[device, 0], rows[device, 1], rows[device, 2] = block


@inlined
def _combined(first_factor: float, first: Block, second_factor: float, second: Block) -> Block:
    (a, b, c), (d, e, f) = first, second
    return (
        first_factor * a + second_factor * d,
        first_factor * b + second_factor * e,
        first_factor * c + second_factor * f,
    )


@inlined
def _symmetric_product(first: Block, middle: Block, last: Block) -> Block:
    (a, b, c), (d, e, f), (g, h, i) = first, middle, last
    top_left, top_right, low_left, low_right = d * g + e * h, d * h + e * i, e * g + f * h, e * h + f * i
    corner = 0.5 * (a * top_right + b * (low_right + top_left) + c * low_left)
    return a * top_left + b * low_left, corner, b * top_right + c * low_right


@inlined
def _longest(block: Block, step: Block, length: float) -> float:
    """A length, no more than the one given, at which the block is still semidefinite."""
    (a, b, c), (d, e, f) = block, _combined(1.0, block, length, step)
    if d >= 0 and d * f >= e * e and f >= 0:
        return length
    d, e, f = step
    determinant, slope = a * c - b * b, a * f + c * d - 2 * b * e
    slope, curvature = slope / determinant, (d * f - e * e) / determinant
    return min(length, 2 / (math.sqrt(max(slope * slope - 4 * curvature, 0.0)) - slope))


@inlined
def _dual_block_step(instance: RobustInstance, step: Iterate, device: int) -> Block:
    return step.weights[device], step.shortfalls[device], instance.noises[device] * step.multipliers[device]


@kernel
def _gap_after(instance: RobustInstance, program: Program, newton: Newton, primal: float, dual: float) -> float:
    """After steps of these lengths."""
    iterate, step = program.iterate, newton.step
    gap = inner_product(iterate.primal, program.dual)
    if primal > 0 or dual > 0:
        combine(1.0, iterate.primal, primal, step.primal, program.factor)
        gap = inner_product(program.factor, program.dual) + dual * inner_product(program.factor, newton.dual_step)
    for device in range(program.devices):
        a, b, c = _combined(1.0, _block(iterate.blocks, device), primal, _block(step.blocks, device))
        d, e, f = _combined(1.0, dual_block(instance, iterate, device), dual, _dual_block_step(instance, step, device))
        gap += a * d + 2 * b * e + c * f
    for index in range(constraint_count(program)):
        slack = iterate.slacks[index] + primal * step.slacks[index]
        gap += slack * (iterate.multipliers[index] + dual * step.multipliers[index])
    return gap


@kernel
def _eliminate(instance: RobustInstance, program: Program, newton: Newton) -> None:
    """This sets the Schur matrix's diagonal and coupling."""
    iterate, schur, newton.yielding = program.iterate, newton.schur, 0.0
    for device, own in enumerate(newton.eliminations):
        (a, b, c), (d, e, f) = _block(iterate.blocks, device), dual_block(instance, iterate, device)
        scale, noise = 1 / (d * f - e * e), instance.noises[device]
        g, h, i = f * scale, -e * scale, d * scale
        _set_block(newton.block_inverses, device, (g, h, i))
        mu_v, v_lambda = a * h + b * g, noise * (b * i + c * h)
        own["v_pivot"] = 1 / (2 + a * i + c * g + 2 * b * h)
        own["v_in_mu"], own["v_in_lambda"] = mu_v * own["v_pivot"], v_lambda * own["v_pivot"]
        pivot, mu_lambda = (noise * c) * (noise * i), noise * b * h - own["v_in_lambda"] * mu_v
        pivot = max(pivot - own["v_in_lambda"] * v_lambda, _LEAST_PIVOT * pivot)
        own["lambda_pivot"] = 1 / (pivot + iterate.slacks[device] / iterate.multipliers[device])
        own["lambda_in_mu"] = mu_lambda * own["lambda_pivot"]
        pivot = a * g - own["v_in_mu"] * mu_v - own["lambda_in_mu"] * mu_lambda
        schur.diagonal[device] = max(pivot, _LEAST_PIVOT * a * g)
        newton.yielding += own["lambda_pivot"]
    root = 1 / math.sqrt(newton.yielding)
    for device, own in enumerate(newton.eliminations):
        schur.coupling[device] = own["lambda_in_mu"] * root
    for index in range(program.devices, constraint_count(program)):
        schur.diagonal[index] = iterate.slacks[index] / iterate.multipliers[index]


@inlined
def _predict_and_correct(instance: RobustInstance, program: Program, newton: Newton) -> tuple[float, float]:
    iterate, step, target, count = program.iterate, newton.step, newton.target, constraint_count(program)
    for index in range(len(target.entries)):
        target.entries[index] = 0.0
    _newton_step(instance, program, newton)
    primal_length, dual_length = _lengths(instance, program, newton, _PREDICTOR_BACKTRACKING)

    share = min(max((_gap_after(instance, program, newton, primal_length, dual_length) / newton.gap) ** 2, 1e-3), 1.0)
    centre = share * newton.gap / (program.rank + 2 * program.devices + count)
    adjoint_product(step.primal, newton.product[: program.rank], program.factor)
    symmetrise(program.factor, program.rank)
    combine(centre, newton.inverse, -1.0, program.factor, target.primal)
    for device in range(program.devices):
        inverse = _block(newton.block_inverses, device)
        product = _symmetric_product(_block(step.blocks, device), _dual_block_step(instance, step, device), inverse)
        _set_block(target.blocks, device, _combined(centre, inverse, -1.0, product))
    for index in range(count):
        target.slacks[index] = (centre - step.slacks[index] * step.multipliers[index]) / iterate.multipliers[index]
    measure(program, target.primal, target.weights)
    _newton_step(instance, program, newton)
    return _lengths(instance, program, newton, _CORRECTOR_BACKTRACKING)


@kernel
def _newton_step(instance: RobustInstance, program: Program, newton: Newton) -> None:
    """The target's `weights` hold what the constraints measure of its U."""
    iterate, step, target, devices, rank = program.iterate, newton.step, newton.target, program.devices, program.rank
    level = -1.0  # becomes ρ²
    for device, own in enumerate(newton.eliminations):
        a, b, c = _block(target.blocks, device)
        own["v"] = 2 * (instance.weights[device] - iterate.shortfalls[device] + b)
        own["lambda"] = instance.noises[device] * c + target.slacks[device] - own["v_in_lambda"] * own["v"]
        step.weights[device] = a - target.weights[device] - own["v_in_mu"] * own["v"]
        level += iterate.multipliers[device] + own["lambda"] * own["lambda_pivot"]
    level /= newton.yielding
    for device, own in enumerate(newton.eliminations):
        step.weights[device] -= own["lambda_in_mu"] * (own["lambda"] - level)
    for index in range(devices, constraint_count(program)):
        step.weights[index] = target.slacks[index] - target.weights[index] - (index == devices)
    solve(program, newton.schur, step.weights)

    for device, own in enumerate(newton.eliminations):
        level -= own["lambda_in_mu"] * step.weights[device] / newton.yielding
    for device, own in enumerate(newton.eliminations):
        weight = step.weights[device]
        multiplier = (own["lambda"] - level) * own["lambda_pivot"] - own["lambda_in_mu"] * weight
        step.shortfalls[device] = own["v"] * own["v_pivot"] - own["v_in_mu"] * weight - own["v_in_lambda"] * multiplier
        step.multipliers[device], block = multiplier, _block(iterate.blocks, device)
        moved = _symmetric_product(
            block, _dual_block_step(instance, step, device), _block(newton.block_inverses, device)
        )
        aimed = _combined(1.0, _block(target.blocks, device), -1.0, moved)
        _set_block(step.blocks, device, _combined(1.0, aimed, -1.0, block))
    for index in range(constraint_count(program)):
        step.multipliers[index] = step.multipliers[index] if index < devices else step.weights[index]
        slack = iterate.slacks[index]
        step.slacks[index] = target.slacks[index] - slack - slack * step.multipliers[index] / iterate.multipliers[index]
    assemble(program, step.weights, newton.dual_step)
    adjoint_product(newton.dual_step, newton.inverse[:rank], newton.product)
    adjoint_product(iterate.primal, newton.product[:rank], program.factor)
    symmetrise(program.factor, rank)
    combine(1.0, target.primal, -1.0, program.factor, program.factor)
    combine(1.0, program.factor, -1.0, iterate.primal, step.primal)


@kernel
def _lengths(instance: RobustInstance, program: Program, newton: Newton, shrink: float) -> tuple[float, float]:
    """How far the primal and the dual variables can follow their steps."""
    iterate, step, primal, dual = program.iterate, newton.step, 1.0, 1.0
    for device in range(program.devices):
        primal = _longest(_block(iterate.blocks, device), _block(step.blocks, device), primal)
        dual = _longest(dual_block(instance, iterate, device), _dual_block_step(instance, step, device), dual)
    for index in range(constraint_count(program)):
        if iterate.slacks[index] + primal * step.slacks[index] < 0:
            primal = -iterate.slacks[index] / step.slacks[index]
        if iterate.multipliers[index] + dual * step.multipliers[index] < 0:
            dual = -iterate.multipliers[index] / step.multipliers[index]
    return (
        backtrack(iterate.primal, step.primal, primal, shrink, program.rank, program.factor),
        backtrack(program.dual, newton.dual_step, dual, shrink, program.rank, program.factor),
    )


@inlined
def _take_step(program: Program, step: Iterate, primal: float, dual: float) -> float:
    """Returns the length of the primal step."""
    # Stopping short of the boundary keeps the next step long.
    iterate, fraction = program.iterate, 0.9 + 0.08 * min(primal, dual)
    primal, dual = fraction * primal, fraction * dual
    combine(1.0, iterate.primal, primal, step.primal, iterate.primal)
    for device in range(program.devices):
        moved = _combined(1.0, _block(iterate.blocks, device), primal, _block(step.blocks, device))
        _set_block(iterate.blocks, device, moved)
        iterate.shortfalls[device] += dual * step.shortfalls[device]
    for index in range(constraint_count(program)):
        iterate.slacks[index] += primal * step.slacks[index]
        iterate.weights[index] += dual * step.weights[index]
        iterate.multipliers[index] += dual * step.multipliers[index]
    return primal
