"""The kernels with a RIS that Python calls. Each returns within a bounded amount of work."""

from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.active_set import Outcome
from aircomp._numerics.compiler import MATRIX, REAL, REALS, TABLE, VECTOR, WHOLE, entry_point, kernel
from aircomp._numerics.entry import SELECTION_FIELDS
from aircomp._numerics.selection import Selection
from aircomp._numerics.structs import by_reference
from aircomp._ris.kernels import barrier, branching, descent, sca
from aircomp._ris.kernels.descent import Descent, new_descent
from aircomp._ris.kernels.instance import RisInstance
from aircomp._ris.kernels.newton import Newton, new_newton
from aircomp._ris.kernels.program import Program, new_program, set_up
from aircomp._search.kernels.entry import JOB
from aircomp._search.kernels.tree import Totals, new_tree

_FIELDS = types.Tuple((*[MATRIX] * 4, *[REALS] * 4, WHOLE, types.boolean, REAL))
_DESCENT_PRECISION = 0.02  # of the tolerance
_LEAST_WEIGHT = 1e-12  # of the cutoff


@entry_point(_FIELDS, SELECTION_FIELDS, JOB, REAL)
def search(fields: Any, selection: Any, job: Any, longest_node: float) -> tuple[Real, Totals]:
    instance, tree = RisInstance(*fields), new_tree(*job)
    precision = _DESCENT_PRECISION * tree.tolerance
    local = new_descent(instance, Selection(*selection), tree.best, tree.incumbent, precision, longest_node)
    return tree.open_nodes, by_reference(
        branching.search, instance, tree, branching.new_space(instance, local, longest_node)
    )


@entry_point(_FIELDS, SELECTION_FIELDS, TABLE, TABLE, REAL, REAL, REAL)
def relax(
    fields: Any, selection: Any, intervals: Real, table: Real, target: float, precision: float, work_limit: float
) -> tuple[float, bool, NDArray[np.void]]:
    """It updates the multipliers in `table`. The bound, whether it has ended, and the sums that prove it."""
    instance = RisInstance(*fields)
    program = new_program(instance, Selection(*selection))
    job = intervals, table, target, precision, work_limit
    bound, has_ended = by_reference(_relax, instance, program, new_newton(program), job)
    return bound, has_ended, program.sums


@kernel
def _relax(instance: RisInstance, program: Program, newton: Newton, job: Any) -> tuple[float, bool]:
    intervals, table, target, precision, work_limit = job
    set_up(instance, program, intervals, target)
    for own in program.sums:
        own["modulus"], own["gamma"] = 0.0, 0j
    if program.cutoff == 0 or program.device_count == 0 or not barrier.start_from(instance, program, newton, table):
        return target if program.cutoff == 0 else 0.0, True
    outcome = barrier.solve(instance, program, newton, (target, precision, _LEAST_WEIGHT * program.cutoff, work_limit))
    barrier.save(program, table)
    has_ended = outcome != Outcome.STUCK or program.work < work_limit
    return barrier.checked_bound(instance, program, target), has_ended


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
    instance = RisInstance(*fields)
    local = new_descent(instance, Selection(*selection), best, incumbent, _DESCENT_PRECISION * tolerance, longest_round)
    return by_reference(_local_rounds, instance, local, first_seed, work)


@kernel
def _local_rounds(instance: RisInstance, local: Descent, first_seed: int, work: float) -> tuple[float, int, float]:
    rounds = 0
    while rounds == 0 or local.work < work:
        descent.local_round(instance, local, first_seed + rounds)
        rounds += 1
    return local.incumbent, rounds, local.work


@entry_point(_FIELDS, TABLE, MATRIX, REAL, WHOLE, REAL)
def ascend_each(
    fields: Any, radii: Real, points: Complex, precision: float, most_steps: int, work_limit: float
) -> tuple[int, int]:
    """SCA from each point in place, for that row's radii. Returns how many the work allowed, and their steps."""
    instance = RisInstance(*fields)
    return by_reference(
        _ascend_each, instance, sca.new_sca(instance), (radii, points, precision, most_steps, work_limit)
    )


@kernel
def _ascend_each(instance: RisInstance, space: sca.Sca, job: Any) -> tuple[int, int]:
    (radii, points, precision, most_steps, work_limit), done, steps = job, 0, 0
    while done < len(points) and space.work < work_limit:
        steps += sca.ascend(instance, space, radii[done], points[done], precision, most_steps)
        done += 1
    return done, steps
