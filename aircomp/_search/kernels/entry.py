"""The search's kernels that Python calls. Each returns within a bounded amount of work."""

from numba import types

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.compiler import REAL, REALS, TABLE, VECTOR, WHOLE, entry_point
from aircomp._numerics.entry import FIELDS, SELECTION_FIELDS, Fields, SelectionFields
from aircomp._numerics.instance import Instance
from aircomp._numerics.selection import Selection
from aircomp._numerics.structs import by_reference
from aircomp._search.kernels import root, tree, tree_state


@entry_point(FIELDS, REAL, REAL)
def initialise_root(fields: Fields, tolerance: float, work_limit: float) -> tuple[Complex, Real, Real, float]:
    instance = Instance(*fields)
    return root.initialise_root(instance, tolerance, work_limit)


@entry_point(FIELDS, SELECTION_FIELDS, REAL, REAL)
def first_selection(
    fields: Fields, selection: SelectionFields, tolerance: float, work_limit: float
) -> tuple[Complex, float]:
    return root.first_selection(Instance(*fields), Selection(*selection), tolerance, work_limit)


@entry_point(
    FIELDS,
    SELECTION_FIELDS,
    TABLE,
    VECTOR,
    REAL,
    REAL,
    types.Tuple((REAL, WHOLE, WHOLE)),
    WHOLE,
    REALS,
    TABLE,
    TABLE,
)
def expand(
    fields: Fields,
    selection: SelectionFields,
    nodes: Real,
    best: Complex,
    incumbent: float,
    tolerance: float,
    limits: tuple[float, int, int],
    first_number: int,
    working_set: Real,
    trace: Real,
    records: Real,
) -> tuple[Real, float, float, float, int, int, int]:
    """Returns the nodes left open, and then as `tree.search`."""
    instance = Instance(*fields)
    state = tree_state.new_tree(
        instance, Selection(*selection), nodes, best, incumbent, tolerance, first_number, working_set, trace, records
    )
    work, most_iterations, most_visits = limits
    outcome = by_reference(tree.search, instance, state, work, most_iterations, most_visits)
    open_count, incumbent, work, closed_bound, iterations, solved, visits = outcome
    return state.open_nodes[:open_count], incumbent, work, closed_bound, iterations, solved, visits
