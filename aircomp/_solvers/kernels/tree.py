"""Depth-first search over the devices' phases.

A node confines each xₖ to an arc of phases outside the circle |xₖ| = rₖ. The convex hull of that region is
bounded by the arc's chord and two rays. Every feasible point lies in an open node or in a closed one, and
no closed node holds a point below `closed_bound`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aircomp._model.matrix import Complex, Real
from aircomp._solvers.kernels.compiler import allocating, inlined, kernel
from aircomp._solvers.kernels.dense import real_dot, scaled, squared
from aircomp._solvers.kernels.node import (
    CUT_OFF,
    SOLVED,
    STUCK,
    TOP,
    ActiveSets,
    HalfPlanes,
    new_active_sets,
    new_half_planes,
    solve_node,
    start_cold,
    start_from_parent,
)
from aircomp._solvers.kernels.problem import Problem, objective, rescale
from aircomp._solvers.kernels.records import SPLIT, start_record, write_multipliers
from aircomp._solvers.kernels.sca import descend

# An open node is one row of numbers: its lower bound, its parent's number, the device that the parent was split on,
# and then each device's first and last angle.
BOUND, PARENT, DEVICE, ARCS = range(4)
FULL_CIRCLE = 2 * math.pi
# At this depth the search hands back its open nodes, so its memory is fixed.
MAX_DEPTH = 96
# Across an arc this narrow, the chord and the circle agree to rounding.
_NARROWEST_ARC = 1e-7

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
    ]
)
BRANCHING = np.dtype(
    [
        ("number", "i8"),
        ("device", "i8"),
        ("arc", "f8", 2),  # the device's arc before it was split
        ("bound", "f8"),
        ("children", "f8", (3, 2)),  # their arcs; the last is searched first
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
    open_nodes = np.empty((len(nodes) + 3 * MAX_DEPTH, nodes.shape[1]))
    for row in range(len(nodes)):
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
        new_half_planes(devices),
        new_active_sets(problem, TOP + 1),
        open_nodes,
        trace,
        records,
    )


@kernel
def search(problem: Problem, tree: Tree, work_limit: float, iteration_limit: int, visit_limit: int) -> None:
    """Expand open nodes, the last first, until none is left or a limit is reached."""
    tally = tree.tallies[0]
    depth = TOP  # how many branchings are on the path
    while depth > 0 or tally["open_count"] > 0:
        if depth > 0 and tree.path[depth - 1]["waiting"] == 0:
            depth -= 1
            branching = tree.path[depth]
            _confine(problem, tree, branching["device"], branching["arc"][0], branching["arc"][1])
            continue
        _record_bounds(tree, depth)
        spent = tree.sets.work[0] + tree.polish_sets.work[0]
        if spent >= work_limit or tally["iterations"] >= iteration_limit:
            break
        if tally["visits"] >= visit_limit or depth == MAX_DEPTH:
            break
        inherited = _enter_child(problem, tree, depth) if depth > 0 else _enter_open_node(problem, tree)
        if _visit(problem, tree, depth, inherited, work_limit):
            depth += 1
        tally["visits"] += 1
    _record_bounds(tree, depth)
    _reopen_path(tree, depth)


@inlined
def _enter_child(problem: Problem, tree: Tree, depth: int) -> float:
    parent = tree.path[depth - 1]
    parent["waiting"] -= 1
    arc = parent["children"][parent["waiting"]]
    _confine(problem, tree, parent["device"], arc[0], arc[1])
    start_from_parent(tree.sets, depth)
    tree.tallies[0]["parent"], tree.tallies[0]["device"] = parent["number"], parent["device"]
    return parent["bound"]


@inlined
def _enter_open_node(problem: Problem, tree: Tree) -> float:
    tally = tree.tallies[0]
    tally["open_count"] -= 1
    node = tree.open_nodes[tally["open_count"]]
    for device in range(len(tree.arcs)):
        _confine(problem, tree, device, node[ARCS + 2 * device], node[ARCS + 2 * device + 1])
    start_cold(tree.sets, TOP)
    tally["parent"], tally["device"] = node[PARENT], node[DEVICE]
    return node[BOUND]


@kernel
def _confine(problem: Problem, tree: Tree, device: int, first: float, last: float) -> None:
    """Set a device's arc and the half-planes of its hull. Arcs are a full circle or at most a third of one."""
    tree.arcs[device, 0], tree.arcs[device, 1] = first, last
    normals = tree.planes.normals
    if last - first > math.pi:
        normals[device, 0] = normals[device, 1] = normals[device, 2] = 0
        tree.planes.offsets[device] = 0
        return
    start, end = complex(math.cos(first), math.sin(first)), complex(math.cos(last), math.sin(last))
    length = math.sqrt(squared(start + end))
    normals[device, 0] = scaled(1 / length, start + end)
    normals[device, 1], normals[device, 2] = complex(-start.imag, start.real), complex(end.imag, -end.real)
    tree.planes.offsets[device] = problem.radii[device] * length / 2


@inlined
def _cutoff(tree: Tree) -> float:
    # A little inside the tolerance, so that scaling back to the user's units cannot push the gap past it.
    return tree.tallies[0]["incumbent"] / (1 + 0.99 * tree.tolerance)


@inlined
def _visit(problem: Problem, tree: Tree, depth: int, bound: float, work_limit: float) -> bool:
    """Solve the node in hand, and either close it or put its branching on the path. True if it branched."""
    tally = tree.tallies[0]
    outcome, number = CUT_OFF, tally["first_number"] + tally["visits"]
    if len(tree.records):
        start_record(tree.records[tally["visits"]], number, tally["parent"], tree.arcs[tally["device"]])
    if bound < _cutoff(tree):
        tally["nodes"] += 1
        for _ in range(2):
            outcome, own = solve_node(problem, tree.planes, tree.sets, depth, _cutoff(tree), tree.tolerance / 16)
            if len(tree.records) and own > bound:
                write_multipliers(tree.records[tally["visits"]], tree.sets, depth)
            bound = max(bound, own)
            if outcome != STUCK:
                break
            start_cold(tree.sets, depth)  # the inherited factor may have lost its accuracy
    if outcome == SOLVED:
        device, weakest = _choose_device(problem, tree)
        if tree.sets.values[depth] < tally["incumbent"] * weakest:
            _offer_point(problem, tree, work_limit)
        if device >= 0 and bound < _cutoff(tree):
            _branch(tree, depth, device, bound)
            tree.path[depth]["number"] = number
            if len(tree.records):
                tree.records[tally["visits"], SPLIT] = device
            tally["iterations"] += 1
            return True
    # A node that rounding keeps from the cutoff is closed too, and its bound shows in the final gap.
    tally["closed_bound"] = min(tally["closed_bound"], bound)
    return False


@inlined
def _choose_device(problem: Problem, tree: Tree) -> tuple[int, float]:
    """The device whose gain lies deepest inside its circle (-1 if none does), and the least |xₖ|²/rₖ²."""
    chosen, deepest, weakest = -1, 0.0, math.inf
    for device in range(len(tree.arcs)):
        radius = problem.radii[device]
        share = squared(tree.sets.gains[device]) / (radius * radius)
        weakest = min(weakest, share)
        if share < 1 - tree.tolerance / 2 and tree.arcs[device, 1] - tree.arcs[device, 0] > _NARROWEST_ARC:
            depth = radius * (1 - math.sqrt(share))
            if depth > deepest:
                chosen, deepest = device, depth
    return chosen, weakest


@kernel
def _offer_point(problem: Problem, tree: Tree, work_limit: float) -> None:
    tally = tree.tallies[0]
    if objective(problem, tree.sets.point) < tally["incumbent"]:
        rescale(tree.sets.point, 1.0, tree.best)
        precision = tree.tolerance / 1000
        tally["incumbent"] = descend(problem, tree.polish_planes, tree.polish_sets, tree.best, precision, work_limit)[0]


@inlined
def _branch(tree: Tree, depth: int, device: int, bound: float) -> None:
    """Cut a circle in three around the gain's phase, or an arc halfway between its middle and that phase."""
    branching, gain = tree.path[depth], tree.sets.gains[device]
    first, last = tree.arcs[device, 0], tree.arcs[device, 1]
    branching["device"], branching["bound"] = device, bound
    branching["arc"][0], branching["arc"][1] = first, last
    children = branching["children"]
    if last - first > math.pi:
        start = math.atan2(gain.imag, gain.real) - math.pi
        left, right = start + FULL_CIRCLE / 3, start + 2 * FULL_CIRCLE / 3
        children[0, 0], children[0, 1] = start, left
        children[1, 0], children[1, 1] = right, start + FULL_CIRCLE
        children[2, 0], children[2, 1] = left, right
        branching["waiting"] = 3
        return
    middle = tree.planes.normals[device, 0]
    turn = math.atan2(real_dot(middle * 1j, gain), real_dot(middle, gain))
    cut = (first + last) / 2 + min(max(turn / 2, (first - last) / 4), (last - first) / 4)
    lower, upper = (0, 1) if turn > 0 else (1, 0)
    children[lower, 0], children[lower, 1] = first, cut
    children[upper, 0], children[upper, 1] = cut, last
    branching["waiting"] = 2


@inlined
def _record_bounds(tree: Tree, depth: int) -> None:
    tally = tree.tallies[0]
    if tally["iterations"] >= len(tree.trace):
        return
    lower = tally["closed_bound"]
    for row in range(tally["open_count"]):
        lower = min(lower, tree.open_nodes[row, BOUND])
    for level in range(depth):
        if tree.path[level]["waiting"] > 0:
            lower = min(lower, tree.path[level]["bound"])
    tree.trace[tally["iterations"], 0], tree.trace[tally["iterations"], 1] = lower, tally["incumbent"]


@kernel
def _reopen_path(tree: Tree, depth: int) -> None:
    """Push every child that still waits on the path, so that the search resumes where it stopped."""
    tally = tree.tallies[0]
    for level in range(depth):
        tally["open_count"] += tree.path[level]["waiting"]
    row = tally["open_count"]
    for level in range(depth - 1, -1, -1):
        branching = tree.path[level]
        device = branching["device"]
        for child in range(branching["waiting"] - 1, -1, -1):
            row -= 1
            arc = branching["children"][child]
            tree.arcs[device, 0], tree.arcs[device, 1] = arc[0], arc[1]
            tree.open_nodes[row, BOUND] = branching["bound"]
            tree.open_nodes[row, PARENT], tree.open_nodes[row, DEVICE] = branching["number"], device
            for other in range(len(tree.arcs)):
                tree.open_nodes[row, ARCS + 2 * other] = tree.arcs[other, 0]
                tree.open_nodes[row, ARCS + 2 * other + 1] = tree.arcs[other, 1]
        tree.arcs[device, 0], tree.arcs[device, 1] = branching["arc"][0], branching["arc"][1]
