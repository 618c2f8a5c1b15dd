"""The search's kernels that Python calls. Each returns within a bounded amount of work."""

from numba import types

from aircomp._model.matrix import Complex, Real
from aircomp._numerics import instance as problems
from aircomp._numerics.compiler import REAL, TABLE, VECTOR, WHOLE, entry_point
from aircomp._numerics.entry import FIELDS, Fields
from aircomp._numerics.instance import Problem
from aircomp._search.kernels import root, tree, tree_state


@entry_point(FIELDS, REAL, REAL)
def plant(fields: Fields, tolerance: float, work_limit: float) -> tuple[Complex, Real, Real, float]:
    problem = Problem(*fields)
    best, nodes, multipliers = root.plant(problem, tolerance, work_limit)
    return best, nodes, multipliers, problems.objective(problem, best)


@entry_point(FIELDS, TABLE, VECTOR, REAL, types.Tuple((REAL, WHOLE, WHOLE)), WHOLE, TABLE, TABLE)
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
