"""The kernels that Python calls. Each returns within a bounded amount of work, so signals and limits are heard.

A `Problem` is passed as a plain tuple of its fields, which Numba dispatches on many times faster.
"""

from typing import Any

from numba import types

from aircomp._model.matrix import Complex, Real
from aircomp._solvers.kernels import problem as problems
from aircomp._solvers.kernels import root, rounding, sca, sdp, tree, tree_state
from aircomp._solvers.kernels.compiler import entry_point
from aircomp._solvers.kernels.node import TOP, new_active_sets, new_half_planes
from aircomp._solvers.kernels.problem import Problem

Fields = tuple[Complex, Complex, Real, float]


@entry_point
def normalise(channels: Complex) -> tuple[Complex, Complex, Real, float, Complex, float]:
    return problems.normalise(channels)


@entry_point
def plant(fields: Fields, tolerance: float, work_limit: float) -> tuple[Complex, Real, Real, float]:
    problem = Problem(*fields)
    best, nodes, multipliers = root.plant(problem, tolerance, work_limit)
    return best, nodes, multipliers, problems.objective(problem, best)


@entry_point
def expand(
    fields: Fields,
    nodes: Real,
    best: Complex,
    tolerance: float,
    limits: tuple[float, int, int],
    first_number: int,
    trace: Real,
    records: Real,
) -> tuple[Real, float, float, int, int, int]:
    """Returns the nodes left open, the incumbent, the closed nodes' bound, and the iterations, solves and visits."""
    problem = Problem(*fields)
    state = tree_state.new_tree(problem, nodes, best, tolerance, first_number, trace, records)
    tree.search(problem, state, *limits)
    tally = state.tallies[0]
    still_open = state.open_nodes[: tally["open_count"]]
    return still_open, tally["incumbent"], tally["closed_bound"], tally["iterations"], tally["nodes"], tally["visits"]


@entry_point
def descend(fields: Fields, point: Complex, precision: float, work_limit: float) -> tuple[float, int, bool]:
    problem = Problem(*fields)
    planes, sets = new_half_planes(len(problem.radii)), new_active_sets(problem, TOP + 1)
    return sca.descend(problem, planes, sets, point, precision, work_limit)


@entry_point
def start_relaxation(fields: Fields) -> tuple[Complex, Real, Real]:
    iterate = sdp.new_iterate(Problem(*fields))
    return iterate.primal, iterate.multipliers, iterate.slacks


@entry_point
def advance_relaxation(
    fields: Fields, state: tuple[Complex, Real, Real], precision: float, step_limit: int
) -> tuple[float, int]:
    """Returns the bound and the steps taken, which are fewer than `step_limit` once it has converged."""
    problem, iterate = Problem(*fields), sdp.Iterate(*state)
    space, steps = sdp.new_workspace(problem), 0
    while steps < step_limit and sdp.advance(problem, iterate, space, precision):
        steps += 1
    return sdp.dual_bound(problem, iterate), steps


@entry_point
def best_candidate(fields: Fields, covariance: Complex, draws: Complex) -> tuple[Complex, float]:
    return rounding.best_candidate(Problem(*fields), covariance, draws)


def signatures() -> dict[Any, tuple[Any, ...]]:
    real, whole = types.float64, types.int64
    vector, matrix, reals, table = types.complex128[::1], types.complex128[:, ::1], real[::1], real[:, ::1]
    fields = types.Tuple((matrix, matrix, reals, real))
    return {
        normalise: (matrix,),
        plant: (fields, real, real),
        expand: (fields, table, vector, real, types.Tuple((real, whole, whole)), whole, table, table),
        descend: (fields, vector, real, real),
        start_relaxation: (fields,),
        advance_relaxation: (fields, types.Tuple((matrix, reals, reals)), real, whole),
        best_candidate: (fields, matrix, matrix),
    }
