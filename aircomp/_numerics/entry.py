"""The kernels that Python calls. Each returns within a bounded amount of work, so signals and limits are heard.

A `Problem` is passed as a plain tuple of its fields, which Numba dispatches on many times faster.
"""

from numba import types

from aircomp._model.matrix import Complex, Real
from aircomp._numerics import instance as problems
from aircomp._numerics import rounding, sca, sdp
from aircomp._numerics.active_set import TOP, new_active_sets, new_half_planes
from aircomp._numerics.compiler import MATRIX, REAL, REALS, VECTOR, WHOLE, entry_point
from aircomp._numerics.instance import Problem

Fields = tuple[Complex, Complex, Real, float]
FIELDS = types.Tuple((MATRIX, MATRIX, REALS, REAL))


@entry_point(MATRIX)
def normalise(channels: Complex) -> tuple[Complex, Complex, Real, float, Complex, float]:
    return problems.normalise(channels)


@entry_point(FIELDS, VECTOR, REAL, REAL)
def descend(fields: Fields, point: Complex, precision: float, work_limit: float) -> tuple[float, int, bool]:
    problem = Problem(*fields)
    planes, sets = new_half_planes(len(problem.radii)), new_active_sets(problem, TOP + 1)
    return sca.descend(problem, planes, sets, point, precision, work_limit)


@entry_point(FIELDS)
def start_relaxation(fields: Fields) -> tuple[Complex, Real, Real]:
    iterate = sdp.new_iterate(Problem(*fields))
    return iterate.primal, iterate.multipliers, iterate.slacks


@entry_point(FIELDS, types.Tuple((MATRIX, REALS, REALS)), REAL, WHOLE)
def advance_relaxation(
    fields: Fields, state: tuple[Complex, Real, Real], precision: float, step_limit: int
) -> tuple[float, int]:
    """Returns the bound and the steps taken, which are fewer than `step_limit` once it has converged."""
    problem, iterate = Problem(*fields), sdp.Iterate(*state)
    space, steps = sdp.new_workspace(problem), 0
    while steps < step_limit and sdp.advance(problem, iterate, space, precision):
        steps += 1
    return sdp.dual_bound(problem, iterate), steps


@entry_point(FIELDS, MATRIX, MATRIX)
def best_candidate(fields: Fields, covariance: Complex, draws: Complex) -> tuple[Complex, float]:
    return rounding.best_candidate(Problem(*fields), covariance, draws)
