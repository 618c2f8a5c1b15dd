"""What a search holds while it runs, and how its open nodes are written down."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.active_set import (
    TOP,
    ActiveSets,
    HalfPlanes,
    new_active_sets,
    new_half_planes,
)
from aircomp._numerics.compiler import allocating
from aircomp._numerics.instance import Problem, objective
from aircomp._numerics.semidefinite import Lifted, new_lifted

# An open node is one row of numbers: its lower bound, its parent's number, the device that the parent was split on,
# whether it gets the semidefinite bound, and then each device's first and last angle.
BOUND, PARENT, DEVICE, LIFTED, ARCS = range(5)
FULL_CIRCLE = 2 * math.pi
# At this depth the search hands back its open nodes, so its memory is fixed.
MAX_DEPTH = 96

TALLY = np.dtype(
    [
        ("incumbent", "f8"),
        ("closed_bound", "f8"),
        ("iterations", "i8"),
        ("nodes", "i8"),
        ("open_count", "i8"),
        ("visits", "i8"),
        ("first_number", "i8"),  # of the nodes that this search visits
        ("parent", "i8"),  # the number and the split device of the parent of the node in hand
        ("device", "i8"),
        ("lifted", "i8"),  # whether the node in hand gets the semidefinite bound
    ]
)
BRANCHING = np.dtype(
    [
        ("number", "i8"),
        ("device", "i8"),
        ("arc", "f8", 2),  # the device's arc before it was split
        ("bound", "f8"),
        ("lifted", "i8"),  # whether the children get the semidefinite bound
        ("children", "f8", (4, 2)),  # their arcs; the last is searched first
        ("waiting", "i8"),  # how many of them are not yet started
    ]
)


class Tree(NamedTuple):
    tolerance: float
    tallies: NDArray[np.void]  # (1,) of TALLY
    path: NDArray[np.void]  # (MAX_DEPTH,) of BRANCHING, from the open node in hand downwards
    arcs: Real  # (devices, 2) at the node being solved
    planes: HalfPlanes
    sets: ActiveSets
    best: Complex  # (rank,) the incumbent's direction
    candidate: Complex  # (rank,) a point that may improve on it
    lifted: Lifted
    polish_planes: HalfPlanes
    polish_sets: ActiveSets
    open_nodes: Real  # a stack with room for the whole path's children
    trace: Real  # (iterations to record, 2): lower bound and incumbent
    records: Real  # the proof's row for each node visited, or no rows at all


@allocating
def new_tree(
    problem: Problem, nodes: Real, best: Complex, tolerance: float, first_number: int, trace: Real, records: Real
) -> Tree:
    devices = len(problem.radii)
    open_nodes = np.empty((len(nodes) + 4 * MAX_DEPTH, nodes.shape[1]))
    any_lifted = False
    for row in range(len(nodes)):
        any_lifted |= nodes[row, LIFTED] > 0
        for column in range(nodes.shape[1]):
            open_nodes[row, column] = nodes[row, column]
    tallies = np.empty(1, TALLY)
    tally = tallies[0]
    tally["incumbent"], tally["closed_bound"] = objective(problem, best), math.inf
    tally["iterations"], tally["nodes"], tally["open_count"] = 0, 0, len(nodes)
    tally["visits"], tally["first_number"] = 0, first_number
    return Tree(
        tolerance,
        tallies,
        np.empty(MAX_DEPTH, BRANCHING),
        np.empty((devices, 2)),
        new_half_planes(devices),
        new_active_sets(problem, TOP + MAX_DEPTH),
        best,
        np.empty(len(best), np.complex128),
        new_lifted(devices if any_lifted else 0, len(best) if any_lifted else 0),
        new_half_planes(devices),
        new_active_sets(problem, TOP + 1),
        open_nodes,
        trace,
        records,
    )
