"""The search's kernels that Python calls. Each returns within a bounded amount of work."""

from typing import Any, cast

import numba
from numba import types

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.compiler import REAL, REALS, TABLE, VECTOR, WHOLE, entry_point
from aircomp._numerics.entry import FIELDS, SELECTION_FIELDS, Fields, SelectionFields
from aircomp._numerics.instance import Instance
from aircomp._numerics.selection import Selection
from aircomp._numerics.structs import by_reference
from aircomp._search.kernels import box_bounds, hard, root, selecting, soft
from aircomp._search.kernels.arcs import new_arcs
from aircomp._search.kernels.boxes import new_boxes
from aircomp._search.kernels.records import ENTRY, NODE
from aircomp._search.kernels.tree import Totals, Tuning, new_tree

# The arguments of `new_tree`.
JOB = types.Tuple(
    (
        types.UniTuple(REAL, len(cast(Any, Tuning)._fields)),
        types.Tuple((REAL, WHOLE, WHOLE)),
        *(TABLE, VECTOR, REAL, REAL, WHOLE, types.boolean, TABLE),
        *(numba.from_dtype(dtype)[::1] for dtype in (NODE, ENTRY)),
    )
)
_ARCS = FIELDS, SELECTION_FIELDS, JOB, REALS
_BOXES = FIELDS, SELECTION_FIELDS, JOB, types.boolean


@entry_point(FIELDS, REAL, REAL)
def initialise_root(fields: Fields, tolerance: float, work_limit: float) -> tuple[Complex, Real, Real, float]:
    instance = Instance(*fields)
    return root.initialise_root(instance, tolerance, work_limit)


@entry_point(FIELDS, SELECTION_FIELDS, REAL, REAL)
def first_selection(
    fields: Fields, selection: SelectionFields, tolerance: float, work_limit: float
) -> tuple[Complex, float]:
    return root.first_selection(Instance(*fields), Selection(*selection), tolerance, work_limit)


# Each search has an entry of its own, so that it is compiled only for those who need it. All return the stack of open
# nodes and the totals. A search of boxes also returns what a survey has estimated.


@entry_point(*_ARCS)
def hard_arcs(fields: Fields, selection: Any, job: Any, working_set: Real) -> tuple[Real, Totals]:
    instance, tree = Instance(*fields), new_tree(*job)
    arcs = new_arcs(instance, Selection(*selection), job[2], working_set)
    return tree.open_nodes, by_reference(hard.search, instance, tree, arcs)


@entry_point(*_ARCS)
def soft_arcs(fields: Fields, selection: Any, job: Any, working_set: Real) -> tuple[Real, Totals]:
    instance, tree = Instance(*fields), new_tree(*job)
    arcs = new_arcs(instance, Selection(*selection), job[2], working_set)
    return tree.open_nodes, by_reference(soft.search, instance, tree, arcs)


@entry_point(*_ARCS)
def selecting_arcs(fields: Fields, selection: Any, job: Any, working_set: Real) -> tuple[Real, Totals]:
    instance, tree = Instance(*fields), new_tree(*job)
    arcs = new_arcs(instance, Selection(*selection), job[2], working_set)
    return tree.open_nodes, by_reference(selecting.search, instance, tree, arcs)


@entry_point(*_BOXES)
def soft_boxes(fields: Fields, selection: Any, job: Any, is_survey: bool) -> tuple[Real, Totals, Real]:
    instance, tree = Instance(*fields), new_tree(*job)
    boxes = new_boxes(instance, Selection(*selection), is_survey)
    return tree.open_nodes, by_reference(box_bounds.soft_search, instance, tree, boxes), boxes.survey.totals


@entry_point(*_BOXES)
def selecting_boxes(fields: Fields, selection: Any, job: Any, is_survey: bool) -> tuple[Real, Totals, Real]:
    instance, tree = Instance(*fields), new_tree(*job)
    boxes = new_boxes(instance, Selection(*selection), is_survey)
    return tree.open_nodes, by_reference(box_bounds.counting_search, instance, tree, boxes), boxes.survey.totals
