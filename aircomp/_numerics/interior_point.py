"""An interior-point method for a node's semidefinite relaxation: HKM direction, Mehrotra's corrector.

The dual iterates are feasible and the primal ones need not be. It stops as soon as the node's fate is clear.
"""

from aircomp._model.matrix import Complex
from aircomp._numerics.active_set import CUT_OFF, SOLVED, STUCK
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
from aircomp._numerics.instance import Problem
from aircomp._numerics.semidefinite import (
    CORRECTION,
    DUAL,
    DUAL_INVERSE,
    DUAL_STEP,
    MULTIPLIER,
    MULTIPLIER_STEP,
    OFFSET,
    PRIMAL,
    PRIMAL_STEP,
    SLACK,
    SLACK_STEP,
    SLACK_TARGET,
    TRANSFER,
    TRIAL,
    Lifted,
    assemble,
    left_multiply,
    measure,
)
from aircomp._numerics.simd import REAL_LANES, load, splat, store, times, times_plus

_MOST_STEPS = 30


@kernel
def solve_lifted(problem: Problem, space: Lifted, cutoff: float) -> tuple[int, float, int]:
    """The outcome, the bound of the present multipliers, and the steps taken. SOLVED means: well below `cutoff`."""
    rank, square, vectors = problem.units.shape[1], space.square, space.vectors
    equations = space.counts[0] + space.counts[1] + 1
    infeasibility, steps = 1.0, 0
    while True:
        assemble(space, vectors[MULTIPLIER], 1.0, rank, square[DUAL])
        combine(1.0, square[DUAL], 0.0, square[DUAL], square[TRIAL])
        if not cholesky(square[TRIAL], rank + 1):
            return STUCK, 0.0, steps
        dual, weight, primal, gap = 0.0, 1.0, 0.0, inner_product(square[PRIMAL], square[DUAL])
        for index in range(equations):
            dual += vectors[MULTIPLIER, index] * vectors[OFFSET, index]
            weight += abs(vectors[MULTIPLIER, index])
            gap += vectors[MULTIPLIER, index] * vectors[SLACK, index]
        for axis in range(rank):
            primal += square[PRIMAL, axis, axis].real
        bound = dual / (1 + 4 * problem.rounding * weight)
        if bound >= cutoff:
            return CUT_OFF, bound, steps
        doubt = gap + infeasibility * abs(primal - dual)
        if infeasibility < 0.1 and primal < cutoff and doubt < 2 * (cutoff - dual):
            return SOLVED, bound, steps
        if steps == _MOST_STEPS:
            return STUCK, bound, steps
        steps += 1
        invert(square[TRIAL], rank + 1, square[TRANSFER], square[DUAL_INVERSE])
        _form_schur(space, rank)
        if not real_cholesky(space.schur, equations):
            return STUCK, bound, steps
        infeasibility *= 1 - _advance(space, rank, equations, gap)


@inlined
def _advance(space: Lifted, rank: int, equations: int, gap: float) -> float:
    """Predict, correct and step. Returns the primal step's length."""
    square, vectors, equation = space.square, space.vectors, space.counts[0] + 1
    combine(0.0, square[DUAL], 0.0, square[DUAL], square[CORRECTION])
    for index in range(equations):
        vectors[SLACK_TARGET, index], vectors[MULTIPLIER_STEP, index] = 0.0, vectors[OFFSET, index]
    primal_length, dual_length = _newton_step(space, rank, equations, 0.7)

    combine(1.0, square[PRIMAL], primal_length, square[PRIMAL_STEP], square[TRIAL])
    after = inner_product(square[TRIAL], square[DUAL]) + dual_length * inner_product(square[TRIAL], square[DUAL_STEP])
    for index in range(equations):
        slack = vectors[SLACK, index] + primal_length * vectors[SLACK_STEP, index]
        after += slack * (vectors[MULTIPLIER, index] + dual_length * vectors[MULTIPLIER_STEP, index])
    centre = min(max((after / gap) ** 2, 1e-3), 1.0) * gap / (rank + equations)
    adjoint_product(square[PRIMAL_STEP], square[TRANSFER][: rank + 1], square[TRIAL])
    symmetrise(square[TRIAL], rank + 1)
    combine(centre, square[DUAL_INVERSE], -1.0, square[TRIAL], square[CORRECTION])
    for index in range(equations):
        second_order = vectors[SLACK_STEP, index] * vectors[MULTIPLIER_STEP, index]
        vectors[SLACK_TARGET, index] = (
            (centre - second_order) / vectors[MULTIPLIER, index] if index != equation else 0.0
        )
    measure(space, square[CORRECTION], rank, vectors[MULTIPLIER_STEP])
    for index in range(equations):
        vectors[MULTIPLIER_STEP, index] = (
            vectors[OFFSET, index] + vectors[SLACK_TARGET, index] - vectors[MULTIPLIER_STEP, index]
        )
    primal_length, dual_length = _newton_step(space, rank, equations, 0.85)

    # Stopping short of the boundary keeps the next step long.
    caution = 0.9 + 0.08 * min(primal_length, dual_length)
    primal_length, dual_length = caution * primal_length, caution * dual_length
    combine(1.0, square[PRIMAL], primal_length, square[PRIMAL_STEP], square[PRIMAL])
    for index in range(equations):
        vectors[SLACK, index] += primal_length * vectors[SLACK_STEP, index]
        vectors[MULTIPLIER, index] += dual_length * vectors[MULTIPLIER_STEP, index]
    return primal_length


@kernel
def _newton_step(space: Lifted, rank: int, equations: int, shrink: float) -> tuple[float, float]:
    """Turn the right-hand side into steps for y, Z, X and s. Returns how far X, s and y, Z can follow them."""
    square, vectors, size = space.square, space.vectors, rank + 1
    real_solve(space.schur, equations, vectors[MULTIPLIER_STEP])
    assemble(space, vectors[MULTIPLIER_STEP], 0.0, rank, square[DUAL_STEP])
    adjoint_product(square[DUAL_STEP], square[DUAL_INVERSE][:size], square[TRANSFER])
    adjoint_product(square[PRIMAL], square[TRANSFER][:size], square[TRIAL])
    symmetrise(square[TRIAL], size)
    combine(1.0, square[CORRECTION], -1.0, square[TRIAL], square[TRIAL])
    combine(1.0, square[TRIAL], -1.0, square[PRIMAL], square[PRIMAL_STEP])
    primal_length = dual_length = 1.0
    for index in range(equations):
        slack, multiplier, step = vectors[SLACK, index], vectors[MULTIPLIER, index], vectors[MULTIPLIER_STEP, index]
        if index == space.counts[0] + 1:  # the anchor's equation has no slack, and its multiplier any sign
            vectors[SLACK_STEP, index] = 0.0
            continue
        vectors[SLACK_STEP, index] = vectors[SLACK_TARGET, index] - slack - slack * step / multiplier
        if slack + primal_length * vectors[SLACK_STEP, index] < 0:
            primal_length = -slack / vectors[SLACK_STEP, index]
        if multiplier + dual_length * step < 0:
            dual_length = -multiplier / step
    return (
        backtrack(square[PRIMAL], square[PRIMAL_STEP], primal_length, shrink, size, square[TRIAL]),
        backtrack(square[DUAL], square[DUAL_STEP], dual_length, shrink, size, square[TRIAL]),
    )


@inlined
def _gram_lanes(space: Lifted, product: Complex, member: int, start: int, rank: int) -> tuple:
    """The real and imaginary parts of product[member]·wₗ, for eight members l."""
    real = real_part = imag = imag_part = splat(0.0)
    for axis in range(rank):
        entry = product[member, axis]
        first, second = load(space.split_columns[0], axis, start), load(space.split_columns[1], axis, start)
        real, real_part = times_plus(splat(entry.real), first, real), times_plus(splat(entry.imag), second, real_part)
        imag, imag_part = times_plus(splat(entry.real), second, imag), times_plus(splat(entry.imag), first, imag_part)
    return times_plus(splat(-1.0), real_part, real), times_plus(splat(1.0), imag_part, imag)


@kernel
def _form_schur(space: Lifted, rank: int) -> None:
    """The upper triangle of ⟨Aᵢ, X·Aⱼ·Z⁻¹⟩ + sᵢ/yᵢ. P and Q are the members' Gram matrices in X and Z⁻¹.

    p and q are their columns for e. Lanes that run past a block are overwritten by the block after it.
    """
    count, cuts, schur, lines = space.counts[0], space.counts[1], space.schur, space.lines
    in_primal, in_inverse, last = space.tall[0], space.tall[1], count + cuts
    left_multiply(space, space.square[PRIMAL], rank, in_primal)
    left_multiply(space, space.square[DUAL_INVERSE], rank, in_inverse)
    p_corner, q_corner = space.square[PRIMAL, rank, rank].real, space.square[DUAL_INVERSE, rank, rank].real
    for member in range(cuts):
        lines[0, member], lines[1, member] = in_primal[member, rank].real, in_primal[member, rank].imag
        lines[2, member], lines[3, member] = in_inverse[member, rank].real, in_inverse[member, rank].imag
    for member in range(count):
        p, q = in_primal[member, rank], in_inverse[member, rank]
        for start in range(0, count, REAL_LANES):
            if start + REAL_LANES <= member and start >= cuts:
                continue
            p_real, p_imag = _gram_lanes(space, in_primal, member, start, rank)
            q_real, q_imag = _gram_lanes(space, in_inverse, member, start, rank)
            store(schur, member, start, times_plus(p_real, q_real, times(p_imag, q_imag)))
            if start < cuts:
                mixed = times_plus(splat(q.real), p_real, times(splat(q.imag), p_imag))
                mixed = times_plus(splat(p.real), q_real, times_plus(splat(p.imag), q_imag, mixed))
                store(schur, last + 1, start, times(splat(0.5), mixed))
            if start < cuts and member < cuts:
                both = times_plus(splat(p_corner), q_real, times(splat(q_corner), p_real))
                both = times_plus(
                    splat(q.real), load(lines, 0, start), times_plus(splat(-q.imag), load(lines, 1, start), both)
                )
                both = times_plus(
                    splat(p.real), load(lines, 2, start), times_plus(splat(-p.imag), load(lines, 3, start), both)
                )
                store(schur, count + member, count + start, times(splat(0.25), both))
        for start in range(0, cuts, REAL_LANES):
            store(schur, member, count + start, load(schur, last + 1, start))
        schur[member, last] = -(p.real * q.real + p.imag * q.imag)
        if member < cuts:
            schur[count + member, last] = -0.5 * (p_corner * q.real + q_corner * p.real)
    schur[last, last] = p_corner * q_corner
    for index in range(last + 1):
        schur[index, index] *= 1 + 1e-15
        if index != count + 1:
            schur[index, index] += space.vectors[SLACK, index] / space.vectors[MULTIPLIER, index]
