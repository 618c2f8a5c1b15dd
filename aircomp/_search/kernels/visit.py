"""The work at one node: bound it, look for a better point, and close or split it."""

from aircomp._numerics.active_set import CUT_OFF, SOLVED, STUCK, solve_node, start_cold
from aircomp._numerics.compiler import inlined, kernel
from aircomp._numerics.instance import Problem, rescale
from aircomp._numerics.interior_point import solve_lifted
from aircomp._numerics.sca import descend
from aircomp._numerics.semidefinite import LEVELS, bequeath, set_up
from aircomp._search.kernels.branching import branch, choose_device
from aircomp._search.kernels.records import SPLIT, start_record, write_lifted_multipliers, write_multipliers
from aircomp._search.kernels.tree_state import Tree

# The semidefinite bound costs as much as some fifty linear ones. A subtree goes on without it once it leaves more than
# this share of the linear bound's gap, or once the arcs are this narrow.
_WORTHWHILE = 0.44
_NARROWEST_LIFTED_ARC = 0.002
_FIRST_POLISHES = 3  # near the root, every mean point is worth a descent


@inlined
def _cutoff(tree: Tree) -> float:
    # A little inside the tolerance, so that scaling back to the user's units cannot push the gap past it.
    return tree.tallies[0]["incumbent"] / (1 + 0.99 * tree.tolerance)


@inlined
def visit(problem: Problem, tree: Tree, depth: int, bound: float, work_limit: float) -> bool:
    """Solve the node in hand, and either close it or put its branching on the path. True if it branched."""
    tally = tree.tallies[0]
    number, device = tally["first_number"] + tally["visits"], -1
    if len(tree.records):
        start_record(tree.records[tally["visits"]], number, tally["parent"], tree.arcs[tally["device"]])
    if bound < _cutoff(tree):
        tally["nodes"] += 1
        # The linear bound costs next to nothing beside the other, and it alone knows the arcs' rays.
        bound, device = _bound_linear(problem, tree, depth, bound, work_limit)
        if tally["lifted"] and device >= 0 and bound < _cutoff(tree):
            bound, device = _bound_lifted(problem, tree, depth, bound, device, work_limit)
    if device < 0 or bound >= _cutoff(tree):
        # A node that rounding keeps from the cutoff is closed too, and its bound shows in the final gap.
        tally["closed_bound"] = min(tally["closed_bound"], bound)
        return False
    branch(tree, depth, device)
    branching = tree.path[depth]
    branching["number"], branching["bound"], branching["lifted"] = number, bound, tally["lifted"]
    if len(tree.records):
        tree.records[tally["visits"], SPLIT] = device
    tally["iterations"] += 1
    return True


@inlined
def _bound_linear(problem: Problem, tree: Tree, depth: int, bound: float, work_limit: float) -> tuple[float, int]:
    """The node's bound, and the device to split on if there is one."""
    tally, outcome = tree.tallies[0], STUCK
    for _ in range(2):
        outcome, own = solve_node(problem, tree.planes, tree.sets, depth, _cutoff(tree), tree.tolerance / 16)
        if len(tree.records) and own > bound:
            write_multipliers(tree.records[tally["visits"]], tree.sets, depth)
        bound = max(bound, own)
        if outcome != STUCK:
            break
        start_cold(tree.sets, depth)  # the inherited factor may have lost its accuracy
    if outcome != SOLVED:
        return bound, -1
    device, weakest = choose_device(problem, tree)
    if tree.sets.values[depth] < tally["incumbent"] * weakest:
        _polish(problem, tree, work_limit)
    return bound, device


@kernel
def _bound_lifted(
    problem: Problem, tree: Tree, depth: int, bound: float, linear_device: int, work_limit: float
) -> tuple[float, int]:
    """As `_bound_linear`. Where this bound cannot decide, it leaves the node and all below it to that one."""
    tally, space, rank = tree.tallies[0], tree.lifted, len(tree.best)
    anchor, device, linear_gain = 0, -1, tree.sets.gains[linear_device]
    while tree.arcs[anchor, 1] > tree.arcs[anchor, 0]:
        anchor += 1
    while True:
        cutoff = _cutoff(tree)
        set_up(problem, tree.planes, space, anchor, depth)
        outcome, own, steps = solve_lifted(problem, space, cutoff)
        equations = space.counts[0] + space.counts[1]
        tree.sets.work[0] += (steps + 1) * (
            5000 + 5 * (rank + 4) ** 3 + rank * equations * (2 * rank + equations) + equations**3 / 16
        )
        if outcome == CUT_OFF:
            break
        bequeath(problem, space, depth, tree.sets.point, tree.sets.gains)
        device, weakest = choose_device(problem, tree)
        if 0.95 * own < tally["incumbent"] * weakest or tally["first_number"] + tally["iterations"] < _FIRST_POLISHES:
            _polish(problem, tree, work_limit)
        if _cutoff(tree) > cutoff * (1 - tree.tolerance / 4):
            break
    if len(tree.records) and own > bound:
        write_lifted_multipliers(tree.records[tally["visits"]], space, tree.planes)
    is_split = outcome == SOLVED and device >= 0 and tree.arcs[device, 1] - tree.arcs[device, 0] > _NARROWEST_LIFTED_ARC
    is_split &= cutoff - own < (cutoff - tree.sets.values[depth]) * _WORTHWHILE
    if outcome != CUT_OFF and not (is_split and depth + 1 < LEVELS):
        tally["lifted"] = 0
        tree.sets.gains[linear_device] = linear_gain
        return max(bound, own), linear_device
    return max(bound, own), device


@kernel
def _polish(problem: Problem, tree: Tree, work_limit: float) -> None:
    """Descend from the node's point: roughly at first, and to the end if that comes near the incumbent."""
    tally = tree.tallies[0]
    rescale(tree.sets.point, 1.0, tree.candidate)
    for precision in (3e-3, tree.tolerance / 1000):
        value = descend(problem, tree.polish_planes, tree.polish_sets, tree.candidate, precision, work_limit)[0]
        if value < tally["incumbent"]:
            tally["incumbent"] = value
            rescale(tree.candidate, 1.0, tree.best)
        if value > tally["incumbent"] * (1 + 1e-5):
            break
