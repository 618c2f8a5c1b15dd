"""Branch and bound, whatever it branches on. `tree_search` makes one search from its parts.

A node gives each coordinate an interval, and a branching replaces one interval by several. Every feasible point lies in
an open node or in a closed one, and no closed node holds a point below `closed_bound`.
"""

import enum
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.active_set import TOP
from aircomp._numerics.compiler import allocating, inlined, kernel, named
from aircomp._numerics.instance import Instance
from aircomp._numerics.structs import struct
from aircomp._search.kernels.records import Records, end_record, start_record

# An open node is one row of numbers: its lower bound, its parent's number, the coordinate that the parent was split on,
# a mode that it hands down for the bound to read, and then the two ends of each interval.
BOUND, PARENT, COORDINATE, MODE, INTERVALS = range(5)
MOST_CHILDREN = 7
# At this depth the search hands back its open nodes, so its memory is fixed.
MAX_DEPTH = 96
NUMBERS_PER_BATCH = 2**20  # for its nodes

BRANCHING = np.dtype(
    [
        ("number", "i8"),
        ("coordinate", "i8"),
        ("interval", "f8", 2),  # the coordinate's, before it was split
        ("bound", "f8"),
        ("mode", "i8"),
        ("children", "f8", (MOST_CHILDREN, 2)),  # their intervals; the last is searched first
        ("waiting", "i8"),  # how many of them are not yet started
    ]
)


class Verdict(enum.IntEnum):
    CLOSED = 0  # its bound has reached the target. Or rounding keeps it from there, which shows in the final gap
    SPLIT = 1


@struct
class Tuning:
    """What the kernels are told of `aircomp._search.tuning`. No value can make a bound wrong."""

    worthwhile: float  # a subtree loses the semidefinite bound once that leaves this share of the linear bound's gap
    crowded_worthwhile: float  # the same for hard constraints with few dimensions and many devices
    uses_discs: float  # 1 or 0: the linear bound's discs and branching, for hard constraints
    least_cosine: float  # a circle is split whole if a disc reaches further round it than this
    restart_share: float  # of the tree's own work, at first
    inflation: float  # of the gains at a box's centre
    longest_side: float  # of a box, as a multiple of the one that is halved for its loss


@struct
class Limits:
    work: float
    iterations: int
    visits: int


@struct
class Tree:
    tuning: Tuning
    limits: Limits
    tolerance: float
    incumbent: float
    best: Complex  # (rank,): the incumbent's direction
    closed_bound: float
    work: float
    iterations: int
    solved: int
    visits: int
    first_number: int  # of the nodes that this search visits
    lowest_first: bool
    # The node in hand. Its bound is its parent's at first, and its coordinate is the one to split.
    intervals: Real  # (coordinates, 2)
    bound: float
    mode: int
    coordinate: int
    path: NDArray[np.void]  # (MAX_DEPTH,) of BRANCHING, from the open node in hand downwards
    open_nodes: Real  # a stack with room for the whole path's children
    open_count: int
    trace: Real  # (iterations to record, 2): lower bound and incumbent
    records: Records


# The count left open, the incumbent, the work, the closed nodes' bound, the iterations, solves, visits and entries.
Totals = tuple[int, float, float, float, int, int, int, int]


@allocating
def new_tree(
    tuning: Any,
    limits: Any,
    nodes: Real,
    best: Complex,
    incumbent: float,
    tolerance: float,
    first_number: int,
    lowest_first: bool,
    trace: Real,
    recorded_nodes: NDArray[np.void],
    entries: NDArray[np.void],
) -> Tree:
    open_nodes = np.empty((len(nodes) + MOST_CHILDREN * MAX_DEPTH, nodes.shape[1]))
    for row in range(len(nodes)):
        for column in range(nodes.shape[1]):
            open_nodes[row, column] = nodes[row, column]
    return Tree(
        tuning=Tuning(*tuning),
        limits=Limits(*limits),
        tolerance=tolerance,
        incumbent=incumbent,
        best=best,
        closed_bound=math.inf,
        work=0.0,
        iterations=0,
        solved=0,
        visits=0,
        first_number=first_number,
        lowest_first=lowest_first,
        intervals=np.empty(((nodes.shape[1] - INTERVALS) // 2, 2)),
        bound=0.0,
        mode=0,
        coordinate=0,
        path=np.empty(MAX_DEPTH, BRANCHING),
        open_nodes=open_nodes,
        open_count=len(nodes),
        trace=trace,
        records=Records(recorded_nodes, entries, 0, 0),
    )


@inlined
def target(tree: Tree) -> float:
    # A little inside the tolerance, so that scaling back to the user's units cannot push the gap past it.
    return tree.incumbent / (1 + 0.99 * tree.tolerance)


def tree_search(
    name: str, *, confine: Any, enter: Any, bound: Any, branch: Any, describe: Any = None
) -> Callable[[Instance, Tree, Any], Totals]:
    """A kernel that expands open nodes, the last or the lowest first, until none is left or a limit is reached.

    Each part takes the instance, the tree, and a `space` that holds whatever the parts share. Then:

    - `confine(coordinate, first, last)` sets an interval of the node in hand.
    - `enter(depth)` readies that node. At depth 0 nothing is known of its parent.
    - `bound(depth)` gives a `Verdict`. It may raise `tree.bound` and lower the incumbent, and it counts its work.
    - `branch(depth)` puts the children of `tree.coordinate` on the path.
    - `describe(depth, row)` adds to a child's row whatever the node at that depth has learnt beyond its intervals.
    """
    describe = describe or _add_nothing

    @kernel
    @named(name)
    def search(instance: Instance, tree: Tree, space: Any) -> Totals:
        depth = TOP  # how many branchings are on the path
        while depth > 0 or tree.open_count > 0:
            if depth > 0 and tree.path[depth - 1]["waiting"] == 0:
                depth -= 1
                done = tree.path[depth]
                confine(instance, tree, space, done["coordinate"], done["interval"][0], done["interval"][1])
                continue
            _record_bounds(tree, depth)
            if _is_at_a_limit(tree, depth):
                break
            if tree.lowest_first:
                reopen_path(instance, tree, space, depth)
                depth = TOP
                if tree.open_count + MOST_CHILDREN > len(tree.open_nodes):
                    break
                _move_lowest_last(tree)
            take_next_node(instance, tree, space, depth)
            enter(instance, tree, space, depth)
            verdict = Verdict.CLOSED
            if tree.bound < target(tree):
                tree.solved += 1
                verdict = bound(instance, tree, space, depth)
            if verdict == Verdict.SPLIT and tree.bound < target(tree):
                _start_branching(tree, depth)
                branch(instance, tree, space, depth)
                end_record(tree.records, tree.visits, tree.coordinate)
                depth, tree.iterations = depth + 1, tree.iterations + 1
            else:
                tree.closed_bound = min(tree.closed_bound, tree.bound)
                end_record(tree.records, tree.visits, TOP - 1)
            tree.visits += 1
        _record_bounds(tree, depth)
        reopen_path(instance, tree, space, depth)
        counts = tree.iterations, tree.solved, tree.visits, tree.records.end
        return (tree.open_count, tree.incumbent, tree.work, tree.closed_bound) + counts

    @inlined
    @named(name)
    def take_next_node(instance: Instance, tree: Tree, space: Any, depth: int) -> None:
        if depth > 0:
            parent = tree.path[depth - 1]
            parent["waiting"] -= 1
            number, split, interval = parent["number"], parent["coordinate"], parent["children"][parent["waiting"]]
            confine(instance, tree, space, split, interval[0], interval[1])
            tree.bound, tree.mode = parent["bound"], parent["mode"]
        else:
            tree.open_count -= 1
            row = tree.open_nodes[tree.open_count]
            for one in range(len(tree.intervals)):
                confine(instance, tree, space, one, row[INTERVALS + 2 * one], row[INTERVALS + 2 * one + 1])
            number, split, tree.bound, tree.mode = int(row[PARENT]), int(row[COORDINATE]), row[BOUND], row[MODE]
        start_record(tree.records, tree.visits, number, tree.intervals[split])

    @kernel
    @named(name)
    def reopen_path(instance: Instance, tree: Tree, space: Any, depth: int) -> None:
        """Push every child that still waits on the path, so that the search resumes where it stopped."""
        for level in range(depth):
            tree.open_count += tree.path[level]["waiting"]
        place = tree.open_count
        for level in range(depth - 1, -1, -1):
            branching = tree.path[level]
            split = branching["coordinate"]
            for child in range(branching["waiting"] - 1, -1, -1):
                place -= 1
                row, interval = tree.open_nodes[place], branching["children"][child]
                tree.intervals[split, 0], tree.intervals[split, 1] = interval[0], interval[1]
                row[BOUND], row[MODE] = branching["bound"], branching["mode"]
                row[PARENT], row[COORDINATE] = branching["number"], split
                for one in range(len(tree.intervals)):
                    row[INTERVALS + 2 * one] = tree.intervals[one, 0]
                    row[INTERVALS + 2 * one + 1] = tree.intervals[one, 1]
                describe(instance, tree, space, level, row)
            tree.intervals[split, 0], tree.intervals[split, 1] = branching["interval"][0], branching["interval"][1]

    return search


@inlined
def _add_nothing(instance: Instance, tree: Tree, space: Any, depth: int, row: Real) -> None:
    pass


@inlined
def _is_at_a_limit(tree: Tree, depth: int) -> bool:
    limits = tree.limits
    is_spent = tree.work >= limits.work or tree.iterations >= limits.iterations
    return is_spent or tree.visits >= limits.visits or depth == MAX_DEPTH


@inlined
def _start_branching(tree: Tree, depth: int) -> None:
    branching, interval = tree.path[depth], tree.intervals[tree.coordinate]
    branching["number"], branching["coordinate"] = tree.first_number + tree.visits, tree.coordinate
    branching["bound"], branching["mode"] = tree.bound, tree.mode
    branching["interval"][0], branching["interval"][1] = interval[0], interval[1]


@kernel
def _move_lowest_last(tree: Tree) -> None:
    nodes, last = tree.open_nodes, tree.open_count - 1
    lowest = last
    for row in range(last):
        lowest = row if nodes[row, BOUND] < nodes[lowest, BOUND] else lowest
    for column in range(nodes.shape[1]):
        nodes[last, column], nodes[lowest, column] = nodes[lowest, column], nodes[last, column]


@inlined
def _record_bounds(tree: Tree, depth: int) -> None:
    if tree.iterations >= len(tree.trace):
        return
    lower = tree.closed_bound
    for row in range(tree.open_count):
        lower = min(lower, tree.open_nodes[row, BOUND])
    for level in range(depth):
        if tree.path[level]["waiting"] > 0:
            lower = min(lower, tree.path[level]["bound"])
    tree.trace[tree.iterations, 0], tree.trace[tree.iterations, 1] = lower, tree.incumbent
