"""The semidefinite relaxation, by a primal–dual interior-point method (HKM direction, Mehrotra's corrector).

    primal: min tr X      subject to uₖᴴXuₖ − sₖ = rₖ², s ≥ 0, X ⪰ 0
    dual:   max Σyₖrₖ²    subject to Z = I − Σyₖuₖuₖᴴ ⪰ 0, y ≥ 0

Every iterate has y > 0 and a Z whose Cholesky factorisation succeeded, so every iterate gives a bound.
"""

import math
from typing import NamedTuple

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.dense import (
    adjoint_product,
    backtrack,
    cholesky,
    combine,
    inner_product,
    invert,
    padded,
    real_cholesky,
    real_dot,
    real_solve,
    scaled,
    squared,
    symmetrise,
)
from aircomp._numerics.instance import Problem
from aircomp._numerics.simd import COMPLEX_LANES, REAL_LANES

# The (rank, rank) matrices of `Workspace.square`.
_DUAL, _DUAL_INVERSE, _PRIMAL_STEP, _DUAL_STEP, _TRANSFER, _CORRECTION, _TRIAL = range(7)
# The rows of `Workspace.vectors`.
_MULTIPLIER_STEP, _SLACK_STEP, _SLACK_TARGET = range(3)


class Iterate(NamedTuple):
    primal: Complex  # X, padded
    multipliers: Real  # y
    slacks: Real  # s


class Workspace(NamedTuple):
    columns: Complex  # (rank, devices): U
    rows: Complex  # (devices, rank): Uᴴ
    wide: Complex  # scratch shaped as U
    tall: Complex  # scratch shaped as Uᴴ
    primal_gram: Complex  # UᴴXU
    dual_gram: Complex  # UᴴZ⁻¹U
    square: Complex
    schur: Real
    vectors: Real


@allocating
def new_iterate(problem: Problem) -> Iterate:
    """A strictly feasible start: no eigenvalue of the Gram matrix exceeds its largest absolute row sum."""
    devices, rank = problem.units.shape
    size = padded(rank, COMPLEX_LANES)
    iterate = Iterate(np.zeros((size, size), np.complex128), np.empty(devices), np.empty(devices))
    for axis in range(rank):
        iterate.primal[axis, axis] = 1.5
    for device in range(devices):
        row_sum = 0.0
        for other in range(devices):
            row_sum += math.sqrt(squared(problem.gram[device, other]))
        iterate.multipliers[device] = 0.7 / row_sum
        iterate.slacks[device] = 1.5 - problem.radii[device] ** 2
    return iterate


@allocating
def new_workspace(problem: Problem) -> Workspace:
    devices, rank = problem.units.shape
    size, width, equations = padded(rank, COMPLEX_LANES), padded(devices, COMPLEX_LANES), padded(devices, REAL_LANES)
    space = Workspace(
        np.zeros((size, width), np.complex128),
        np.zeros((width, size), np.complex128),
        np.zeros((size, width), np.complex128),
        np.zeros((width, size), np.complex128),
        np.zeros((width, width), np.complex128),
        np.zeros((width, width), np.complex128),
        np.zeros((7, size, size), np.complex128),
        np.zeros((equations, equations)),
        np.zeros((3, equations)),
    )
    for device in range(devices):
        for axis in range(rank):
            space.columns[axis, device] = problem.units[device, axis]
            space.rows[device, axis] = problem.units[device, axis].conjugate()
    return space


@kernel
def dual_bound(problem: Problem, iterate: Iterate) -> float:
    reach = weight = 0.0
    for device in range(len(problem.radii)):
        reach += iterate.multipliers[device] * problem.radii[device] ** 2
        weight += iterate.multipliers[device]
    return reach / (1 + 4 * problem.rounding * (1 + weight))


@kernel
def advance(problem: Problem, iterate: Iterate, space: Workspace, precision: float) -> bool:
    """Take one step. False once the relative gap is below `precision`, or rounding allows no further step."""
    devices, rank = problem.units.shape
    square, steps = space.square, space.vectors
    _subtract_constraints(space, iterate.multipliers, 1.0, rank, square[_DUAL])
    gap = inner_product(iterate.primal, square[_DUAL])
    for device in range(devices):
        gap += iterate.slacks[device] * iterate.multipliers[device]
    if gap < precision * dual_bound(problem, iterate) or not _factor_newton_system(problem, iterate, space):
        return False

    combine(0.0, iterate.primal, 0.0, iterate.primal, square[_CORRECTION])
    for device in range(devices):
        steps[_SLACK_TARGET, device] = 0.0
        steps[_MULTIPLIER_STEP, device] = problem.radii[device] ** 2
    primal_length, dual_length = _newton_step(problem, iterate, space)
    shrinkage = _gap_after(problem, iterate, space, primal_length, dual_length) / gap
    _aim_corrector(problem, iterate, space, max(shrinkage**2, 1e-3) * gap / (rank + devices))
    primal_length, dual_length = _newton_step(problem, iterate, space)
    if min(primal_length, dual_length) == 0:
        return False

    # Stopping short of the boundary keeps the next step long.
    caution = 0.9 + 0.08 * min(primal_length, dual_length)
    primal_length, dual_length = caution * primal_length, caution * dual_length
    for device in range(devices):
        steps[_SLACK_TARGET, device] = iterate.multipliers[device] + dual_length * steps[_MULTIPLIER_STEP, device]
    _subtract_constraints(space, steps[_SLACK_TARGET], 1.0, rank, square[_TRIAL])
    if not cholesky(square[_TRIAL], rank):
        return False
    combine(1.0, iterate.primal, primal_length, square[_PRIMAL_STEP], iterate.primal)
    for device in range(devices):
        iterate.multipliers[device] = steps[_SLACK_TARGET, device]
        iterate.slacks[device] += primal_length * steps[_SLACK_STEP, device]
    return True


@kernel
def _subtract_constraints(space: Workspace, weights: Real, diagonal: float, rank: int, out: Complex) -> None:
    """out = diagonal·I − Σ weightₖ·uₖuₖᴴ."""
    for device in range(min(len(weights), len(space.rows))):
        for axis in range(rank):
            space.tall[device, axis] = scaled(-weights[device], space.rows[device, axis])
    adjoint_product(space.rows, space.tall, out)
    for axis in range(rank):
        out[axis, axis] += diagonal


@inlined
def _factor_newton_system(problem: Problem, iterate: Iterate, space: Workspace) -> bool:
    devices, rank = problem.units.shape
    square = space.square
    combine(1.0, square[_DUAL], 0.0, square[_DUAL], square[_TRIAL])
    if not cholesky(square[_TRIAL], rank):
        return False
    invert(square[_TRIAL], rank, square[_TRANSFER], square[_DUAL_INVERSE])
    adjoint_product(iterate.primal, space.columns, space.wide)
    adjoint_product(space.columns, space.wide, space.primal_gram)
    adjoint_product(square[_DUAL_INVERSE], space.columns, space.wide)
    adjoint_product(space.columns, space.wide, space.dual_gram)
    for device in range(devices):
        for other in range(devices):
            space.schur[device, other] = real_dot(space.primal_gram[device, other], space.dual_gram[device, other])
        space.schur[device, device] += iterate.slacks[device] / iterate.multipliers[device]
    return real_cholesky(space.schur, devices)


@inlined
def _aim_corrector(problem: Problem, iterate: Iterate, space: Workspace, centre: float) -> None:
    """Set the targets for X and s, with the predictor's second-order term, and the right-hand side."""
    devices, rank = problem.units.shape
    square, steps = space.square, space.vectors
    adjoint_product(square[_PRIMAL_STEP], square[_TRANSFER], square[_CORRECTION])
    combine(centre, square[_DUAL_INVERSE], -1.0, square[_CORRECTION], square[_CORRECTION])
    adjoint_product(square[_CORRECTION], space.columns, space.wide)
    for device in range(devices):
        second_order = steps[_SLACK_STEP, device] * steps[_MULTIPLIER_STEP, device]
        steps[_SLACK_TARGET, device] = (centre - second_order) / iterate.multipliers[device]
        residual = problem.radii[device] ** 2 + steps[_SLACK_TARGET, device]
        for axis in range(rank):
            residual -= real_dot(space.columns[axis, device], space.wide[axis, device])
        steps[_MULTIPLIER_STEP, device] = residual


@kernel
def _newton_step(problem: Problem, iterate: Iterate, space: Workspace) -> tuple[float, float]:
    """Turn the right-hand side into steps for y, Z, X and s. Returns how far X, s and y, Z can follow them."""
    devices, rank = problem.units.shape
    square, steps = space.square, space.vectors
    real_solve(space.schur, devices, steps[_MULTIPLIER_STEP])
    _subtract_constraints(space, steps[_MULTIPLIER_STEP], 0.0, rank, square[_DUAL_STEP])
    adjoint_product(square[_DUAL_STEP], square[_DUAL_INVERSE], square[_TRANSFER])
    adjoint_product(iterate.primal, square[_TRANSFER], square[_TRIAL])
    combine(1.0, square[_CORRECTION], -1.0, square[_TRIAL], square[_TRIAL])
    symmetrise(square[_TRIAL], rank)
    combine(1.0, square[_TRIAL], -1.0, iterate.primal, square[_PRIMAL_STEP])
    primal_length = dual_length = 1.0
    for device in range(devices):
        slack, multiplier, step = iterate.slacks[device], iterate.multipliers[device], steps[_MULTIPLIER_STEP, device]
        steps[_SLACK_STEP, device] = steps[_SLACK_TARGET, device] - slack - slack * step / multiplier
        if slack + primal_length * steps[_SLACK_STEP, device] < 0:
            primal_length = -slack / steps[_SLACK_STEP, device]
        if multiplier + dual_length * step < 0:
            dual_length = -multiplier / step
    return (
        backtrack(iterate.primal, square[_PRIMAL_STEP], primal_length, 0.95, rank, square[_TRIAL]),
        backtrack(square[_DUAL], square[_DUAL_STEP], dual_length, 0.95, rank, square[_TRIAL]),
    )


@inlined
def _gap_after(problem: Problem, iterate: Iterate, space: Workspace, primal_length: float, dual_length: float) -> float:
    square, steps = space.square, space.vectors
    combine(1.0, iterate.primal, primal_length, square[_PRIMAL_STEP], square[_TRIAL])
    gap = inner_product(square[_TRIAL], square[_DUAL]) + dual_length * inner_product(square[_TRIAL], square[_DUAL_STEP])
    for device in range(len(problem.radii)):
        slack = iterate.slacks[device] + primal_length * steps[_SLACK_STEP, device]
        gap += slack * (iterate.multipliers[device] + dual_length * steps[_MULTIPLIER_STEP, device])
    return gap
