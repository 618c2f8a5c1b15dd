"""The kernels for channel errors that Python calls. Each returns within a bounded amount of work."""

from typing import Any

import numpy as np
from numba import types

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.active_set import Outcome
from aircomp._numerics.compiler import MATRIX, REAL, REALS, VECTOR, WHOLE, entry_point, kernel
from aircomp._numerics.entry import SELECTION_FIELDS
from aircomp._numerics.structs import by_reference
from aircomp._numerics.vectors import rescale
from aircomp._robust.kernels import branching, descent
from aircomp._robust.kernels.descent import Descent, RobustInstance, new_descent
from aircomp._robust.kernels.interior_point import Newton, new_newton, solve_program
from aircomp._robust.kernels.program import Program, new_program, start_cold
from aircomp._robust.kernels.schur import set_features
from aircomp._search.kernels.entry import JOB
from aircomp._search.kernels.tree import Totals, new_tree

_FIELDS = types.Tuple((MATRIX, REALS, REALS, REALS, REAL))
_DESCENT_PRECISION = 0.02  # of the tolerance
_POLISH_PRECISION = 1e-14

Progress = tuple[float, int, bool]  # the bound, the steps, and whether the relaxation has ended


@entry_point(_FIELDS, SELECTION_FIELDS, JOB, REAL)
def search(fields: Any, selection: Any, job: Any, longest_node: float) -> tuple[Real, Totals]:
    instance, tree = RobustInstance(*fields), new_tree(*job)
    local = new_descent(instance, tree.best, tree.incumbent, _DESCENT_PRECISION * tree.tolerance, longest_node)
    space = branching.new_space(instance, local, longest_node)
    return tree.open_nodes, by_reference(branching.search, instance, tree, space)


@entry_point(_FIELDS, REALS, REAL, REAL, REAL)
def relax(fields: Any, entries: Real, cutoff: float, precision: float, work_limit: float) -> tuple[Progress, Real]:
    """From the iterate in `entries`, which it updates; or if they are 0, from a cold start. With the bound's proof."""
    instance = RobustInstance(*fields)
    program = new_program(instance, entries, branching.ratio_count(instance.units.shape[1]))
    goal = cutoff, precision, work_limit
    return by_reference(_relax, instance, program, new_newton(program), goal), program.proof


@kernel
def _relax(instance: RobustInstance, program: Program, newton: Newton, goal: Any) -> Progress:
    if program.iterate.entries[0] == 0:
        start_cold(instance, program)
    set_features(program, newton.schur)
    outcome = solve_program(instance, program, newton, goal)
    return program.bound, program.steps, outcome != Outcome.STUCK or program.work < goal[2]


@entry_point(_FIELDS, SELECTION_FIELDS, VECTOR, REAL, REAL, WHOLE, REAL, REAL)
def local_rounds(
    fields: Any,
    selection: Any,
    best: Complex,
    incumbent: float,
    tolerance: float,
    first_seed: int,
    work: float,
    longest_round: float,
) -> tuple[float, int, float]:
    """At least one, until `work` is spent. Returns the incumbent, kept in `best`, the rounds and their work."""
    instance = RobustInstance(*fields)
    local = new_descent(instance, best, incumbent, _DESCENT_PRECISION * tolerance, longest_round)
    return by_reference(_local_rounds, instance, local, first_seed, work)


@kernel
def _local_rounds(instance: RobustInstance, local: Descent, first_seed: int, work: float) -> tuple[float, int, float]:
    rounds = 0
    while rounds == 0 or local.work < work:
        descent.local_round(instance, local, first_seed + rounds)
        rounds += 1
    return local.incumbent, rounds, local.work


@entry_point(_FIELDS, VECTOR, REAL)
def polished(fields: Any, point: Complex, work_limit: float) -> Complex:
    """The local optimum near `point`, to rounding."""
    instance, best = RobustInstance(*fields), point.copy()
    local = new_descent(instance, best, np.inf, _POLISH_PRECISION, work_limit)
    rescale(point, 1.0, local.point)
    by_reference(descent.descend, instance, local, 0.0)
    return best


@entry_point(_FIELDS, MATRIX)
def best_of(fields: Any, points: Complex) -> Complex:
    """The best of these rows."""
    instance, best = RobustInstance(*fields), np.ones(points.shape[1], np.complex128)
    by_reference(_best_of, instance, new_descent(instance, best, np.inf, 0.0, 0.0), points)
    return best


@kernel
def _best_of(instance: RobustInstance, local: Descent, points: Complex) -> None:
    for row in range(len(points)):
        rescale(points[row], 1.0, local.point)
        descent.offer(instance, local)
