"""A primal–dual interior-point method for the semidefinite relaxation: HKM direction, Mehrotra's corrector.

Every dual iterate is feasible, and so gives a bound. The primal ones need not be.
"""

import math

from aircomp._numerics.active_set import Outcome
from aircomp._numerics.compiler import inlined, kernel
from aircomp._numerics.dense import (
    adjoint_product,
    backtrack,
    cholesky,
    combine,
    inner_product,
    invert,
    real_cholesky,
    real_solve,
    symmetrise,
)
from aircomp._numerics.instance import Instance
from aircomp._numerics.schur import form_schur
from aircomp._numerics.semidefinite import Program, assemble, measure
from aircomp._numerics.soft_constraints import add_curvature, linearise

_FINE_BACKTRACKING = 0.95
# A node's solve is short and rough, so it saves on the factorisations of its line searches.
_PREDICTOR_BACKTRACKING, _CORRECTOR_BACKTRACKING = 0.7, 0.85


@kernel
def solve_program(
    instance: Instance, program: Program, cutoff: float, precision: float, step_limit: int
) -> tuple[Outcome, float, int]:
    """The outcome, the bound of the multipliers that are left in `program`, and the steps taken.

    SOLVED means that the optimum is well below `cutoff`, and known to a relative `precision`.
    """
    multipliers, is_rough, is_soft = program.multipliers, cutoff < math.inf, len(instance.softness) > 0
    infeasibility, bound, steps = 1.0, 0.0, 0
    while True:
        assemble(program, multipliers, 1.0, program.dual)
        combine(1.0, program.dual, 0.0, program.dual, program.trial)
        if not cholesky(program.trial, program.size):
            for index in range(program.constraint_count if steps else 0):
                multipliers[index] = program.last_multipliers[index]
            return Outcome.STUCK, bound, steps
        dual, weight, primal, gap = 0.0, 1.0, 0.0, inner_product(program.primal, program.dual)
        first_linear = 0
        if is_soft:
            dual, primal, weight = linearise(instance, program)
            first_linear, weight = program.device_count + program.cut_count, weight + 1
        for index in range(first_linear, program.constraint_count):
            dual += multipliers[index] * program.offsets[index]
            weight += abs(multipliers[index])
        for index in range(program.constraint_count):
            gap += multipliers[index] * program.slacks[index]
        for axis in range(program.rank):
            primal += program.primal[axis, axis].real
        bound = dual / (1 + 4 * instance.rounding * weight)
        if bound >= cutoff:
            return Outcome.CUT_OFF, bound, steps
        # Only linear constraints lose their residuals in step with the primal iterate.
        gap_estimate = gap + (abs(primal - dual - gap) if is_soft else infeasibility * abs(primal - dual))
        is_below = infeasibility < 0.1 and primal < cutoff and gap_estimate < 2 * (cutoff - dual)
        is_below &= gap_estimate < precision * max(dual, 1e-300)
        if is_below if is_rough else (gap_estimate if is_soft else gap) < precision * bound:
            return Outcome.SOLVED, bound, steps
        if steps == step_limit:
            return Outcome.STUCK, bound, steps
        invert(program.trial, program.size, program.product, program.dual_inverse)
        form_schur(program)
        if is_soft:
            add_curvature(program)
        if not real_cholesky(program.schur, program.constraint_count):
            return Outcome.STUCK, bound, steps
        primal_length, dual_length = _predict_and_correct(program, gap, is_rough)
        if not is_rough and min(primal_length, dual_length) == 0:
            return Outcome.STUCK, bound, steps
        infeasibility *= 1 - _take_step(program, primal_length, dual_length)
        steps += 1


@inlined
def _predict_and_correct(program: Program, gap: float, is_rough: bool) -> tuple[float, float]:
    count, size, trial = program.constraint_count, program.size, program.trial
    multipliers, multiplier_step, slack_step = program.multipliers, program.multiplier_step, program.slack_step
    combine(0.0, program.dual, 0.0, program.dual, program.primal_target)
    for index in range(count):
        program.slack_target[index], multiplier_step[index] = 0.0, program.offsets[index]
    primal_length, dual_length = _newton_step(program, _PREDICTOR_BACKTRACKING if is_rough else _FINE_BACKTRACKING)

    combine(1.0, program.primal, primal_length, program.primal_step, trial)
    gap_after = inner_product(trial, program.dual) + dual_length * inner_product(trial, program.dual_step)
    for index in range(count):
        slack = program.slacks[index] + primal_length * slack_step[index]
        gap_after += slack * (multipliers[index] + dual_length * multiplier_step[index])
    centre = min(max((gap_after / gap) ** 2, 1e-3), 1.0) * gap / (size + count - (program.equality >= 0))
    adjoint_product(program.primal_step, program.product[:size], trial)
    symmetrise(trial, size)
    combine(centre, program.dual_inverse, -1.0, trial, program.primal_target)
    for index in range(count):
        second_order = slack_step[index] * multiplier_step[index]
        program.slack_target[index] = (centre - second_order) / multipliers[index] if index != program.equality else 0.0
    measure(program, program.primal_target, multiplier_step)
    for index in range(count):
        multiplier_step[index] = program.offsets[index] + program.slack_target[index] - multiplier_step[index]
    return _newton_step(program, _CORRECTOR_BACKTRACKING if is_rough else _FINE_BACKTRACKING)


@kernel
def _newton_step(program: Program, backtracking: float) -> tuple[float, float]:
    """Turn the right-hand side into steps for y, Z, X and s. Returns how far X, s and y, Z can follow them."""
    size, trial, slack_step = program.size, program.trial, program.slack_step
    real_solve(program.schur, program.constraint_count, program.multiplier_step)
    assemble(program, program.multiplier_step, 0.0, program.dual_step)
    adjoint_product(program.dual_step, program.dual_inverse[:size], program.product)
    adjoint_product(program.primal, program.product[:size], trial)
    symmetrise(trial, size)
    combine(1.0, program.primal_target, -1.0, trial, trial)
    combine(1.0, trial, -1.0, program.primal, program.primal_step)
    primal_length = dual_length = 1.0
    for index in range(program.constraint_count):
        slack, multiplier, step = program.slacks[index], program.multipliers[index], program.multiplier_step[index]
        if index == program.equality:
            slack_step[index] = 0.0
            continue
        slack_step[index] = program.slack_target[index] - slack - slack * step / multiplier
        if slack + primal_length * slack_step[index] < 0:
            primal_length = -slack / slack_step[index]
        if multiplier + dual_length * step < program.floors[index]:
            dual_length = (program.floors[index] - multiplier) / step
    return (
        backtrack(program.primal, program.primal_step, primal_length, backtracking, size, trial),
        backtrack(program.dual, program.dual_step, dual_length, backtracking, size, trial),
    )


@inlined
def _take_step(program: Program, primal_length: float, dual_length: float) -> float:
    """Returns the length of the primal step."""
    # Stopping short of the boundary keeps the next step long.
    step_fraction = 0.9 + 0.08 * min(primal_length, dual_length)
    primal_length, dual_length = step_fraction * primal_length, step_fraction * dual_length
    combine(1.0, program.primal, primal_length, program.primal_step, program.primal)
    for index in range(program.constraint_count):
        program.slacks[index] += primal_length * program.slack_step[index]
        program.last_multipliers[index] = program.multipliers[index]
        program.multipliers[index] += dual_length * program.multiplier_step[index]
    return primal_length
