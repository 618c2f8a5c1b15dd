"""The search's kernels that Python calls. Each returns within a bounded amount of work."""

from numba import types

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.compiler import REAL, TABLE, VECTOR, WHOLE, entry_point
from aircomp._numerics.entry import FIELDS, Fields
from aircomp._numerics.instance import Instance
from aircomp._numerics.structs import by_reference
from aircomp._search.kernels import root, tree, tree_state


@entry_point(FIELDS, REAL, REAL)
def initialise_root(fields: Fields, tolerance: float, work_limit: float) -> tuple[Complex, Real, Real, float]:
    instance = Instance(*fields)
    return root.initialise_root(instance, tolerance, work_limit)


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
    instance = Instance(*fields)
    state = tree_state.new_tree(instance, nodes, best, tolerance, first_number, trace, records)
    work, most_iterations, most_visits = limits
    outcome = by_reference(tree.search, instance, state, work, most_iterations, most_visits)
    open_count, incumbent, closed_bound, iterations, solved, visits = outcome
    return state.open_nodes[:open_count], incumbent, closed_bound, iterations, solved, visits
