"""Depth-first search over the devices' phases.

A node confines each xₖ to an arc of phases outside the circle |xₖ| = rₖ. The convex hull of that region is
bounded by the arc's chord and two rays. Every feasible point lies in an open node or in a closed one, and
no closed node holds a point below `closed_bound`. Under device selection, a device with the root's arc is free: it may
be served or not. One with an empty arc is dropped, and any other is served.
"""

import math

from aircomp._numerics.active_set import (
    TOP,
    start_cold,
    start_from_parent,
)
from aircomp._numerics.compiler import inlined, kernel
from aircomp._numerics.instance import Instance
from aircomp._search.kernels.branching import confine
from aircomp._search.kernels.cutoffs import selects, target
from aircomp._search.kernels.dropping import add_up_sizes
from aircomp._search.kernels.restarts import is_restart_due, restart
from aircomp._search.kernels.tree_state import (
    ARCS,
    BOUND,
    DEVICE,
    DROPPED,
    MAX_DEPTH,
    MOST_CHILDREN,
    PARENT,
    SEMIDEFINITE,
    Tree,
)
from aircomp._search.kernels.visit import visit


@kernel
def search(
    instance: Instance, tree: Tree, work_limit: float, iteration_limit: int, visit_limit: int
) -> tuple[int, float, float, float, int, int, int]:
    """Expand open nodes, the last or the lowest first, until none is left or a limit is reached.

    Returns the count left open, the incumbent, the work, the closed nodes' bound, the iterations, solves and visits.
    """
    depth = TOP  # how many branchings are on the path
    while depth > 0 or tree.open_count > 0:
        if depth > 0 and tree.path[depth - 1]["waiting"] == 0:
            depth -= 1
            branching = tree.path[depth]
            confine(instance, tree, branching["device"], branching["arc"][0], branching["arc"][1])
            continue
        _record_bounds(tree, depth)
        if tree.sets.work + tree.polish_sets.work >= work_limit or tree.iterations >= iteration_limit:
            break
        if tree.visits + 2 > visit_limit or depth == MAX_DEPTH:
            break
        if tree.lowest_first:
            _reopen_path(tree, depth)
            depth = TOP
            if tree.open_count + MOST_CHILDREN > len(tree.open_nodes):
                break
            _move_lowest_last(tree)
        inherited = _enter_child(instance, tree, depth) if depth > 0 else _enter_open_node(instance, tree)
        if selects(tree) and is_restart_due(tree):
            restart(instance, tree, work_limit)
        if visit(instance, tree, depth, inherited, work_limit):
            depth += 1
        tree.visits, tree.sets.known_device = tree.visits + 1, -1
    _record_bounds(tree, depth)
    _reopen_path(tree, depth)
    if selects(tree):  # what was dropped or left out unvisited may hold points just past the target
        tree.closed_bound = min(tree.closed_bound, target(tree))
    work = tree.sets.work + tree.polish_sets.work
    return tree.open_count, tree.incumbent, work, tree.closed_bound, tree.iterations, tree.solved, tree.visits


@inlined
def _enter_child(instance: Instance, tree: Tree, depth: int) -> float:
    parent = tree.path[depth - 1]
    parent["waiting"] -= 1
    arc = parent["children"][parent["waiting"]]
    confine(instance, tree, parent["device"], arc[0], arc[1])
    if selects(tree):
        add_up_sizes(tree, depth - 1, depth)
        if arc[1] < arc[0]:
            tree.devices.kept[depth, parent["device"]] = 0.0
            add_up_sizes(tree, depth, depth)
        else:
            tree.relaxed = -1.0
    tree.semidefinite = parent["semidefinite"]
    start_from_parent(tree.sets, depth)
    if tree.relaxed < 0 and not math.isnan(parent["gain"].real):
        tree.sets.known_device, tree.sets.gains[parent["device"]] = parent["device"], parent["gain"]
    tree.parent, tree.parent_device = parent["number"], parent["device"]
    return parent["bound"]


@inlined
def _enter_open_node(instance: Instance, tree: Tree) -> float:
    tree.open_count -= 1
    tree.relaxed = -1.0
    node = tree.open_nodes[tree.open_count]
    for device in range(len(tree.arcs)):
        confine(instance, tree, device, node[ARCS + 2 * device], node[ARCS + 2 * device + 1])
        if selects(tree):
            tree.devices.kept[TOP, device] = tree.arcs[device, 0] <= tree.arcs[device, 1]
    add_up_sizes(tree, TOP, TOP)
    start_cold(tree.sets, TOP)
    tree.parent, tree.parent_device, tree.semidefinite = node[PARENT], node[DEVICE], node[SEMIDEFINITE]
    return node[BOUND]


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
    lower = min(tree.closed_bound, target(tree)) if selects(tree) else tree.closed_bound
    for row in range(tree.open_count):
        lower = min(lower, tree.open_nodes[row, BOUND])
    for level in range(depth):
        if tree.path[level]["waiting"] > 0:
            lower = min(lower, tree.path[level]["bound"])
    tree.trace[tree.iterations, 0], tree.trace[tree.iterations, 1] = lower, tree.incumbent


@kernel
def _reopen_path(tree: Tree, depth: int) -> None:
    """Push every child that still waits on the path, so that the search resumes where it stopped."""
    for level in range(depth):
        tree.open_count += tree.path[level]["waiting"]
    row = tree.open_count
    for level in range(depth - 1, -1, -1):
        branching = tree.path[level]
        device = branching["device"]
        for child in range(branching["waiting"] - 1, -1, -1):
            row -= 1
            arc = branching["children"][child]
            tree.arcs[device, 0], tree.arcs[device, 1] = arc[0], arc[1]
            tree.open_nodes[row, BOUND], tree.open_nodes[row, SEMIDEFINITE] = (
                branching["bound"],
                branching["semidefinite"],
            )
            tree.open_nodes[row, PARENT], tree.open_nodes[row, DEVICE] = branching["number"], device
            for other in range(len(tree.arcs)):
                tree.open_nodes[row, ARCS + 2 * other] = tree.arcs[other, 0]
                is_dropped = selects(tree) and tree.devices.kept[level, other] == 0
                tree.open_nodes[row, ARCS + 2 * other + 1] = DROPPED if is_dropped else tree.arcs[other, 1]
        tree.arcs[device, 0], tree.arcs[device, 1] = branching["arc"][0], branching["arc"][1]
