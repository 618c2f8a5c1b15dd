"""The work at one node: bound it, look for a better point, and close or split it."""

import math

from aircomp._numerics.active_set import CUT_OFF, SOLVED, STUCK, TOP, solve_active_set, start_cold
from aircomp._numerics.compiler import inlined, kernel
from aircomp._numerics.instance import Instance, objective
from aircomp._numerics.interior_point import solve_program
from aircomp._numerics.sca import descend
from aircomp._numerics.vectors import rescale
from aircomp._search.kernels.branching import branch, choose_by_freedom, choose_device
from aircomp._search.kernels.cutoffs import node_bound, selects, target, update_cutoff
from aircomp._search.kernels.dropping import disc_radius, drop_and_choose, has_own_drops, mark_needed
from aircomp._search.kernels.node_relaxation import save_warm_start, set_up
from aircomp._search.kernels.records import (
    SPLIT,
    start_record,
    write_linear_multipliers,
    write_reductions,
    write_semidefinite_multipliers,
)
from aircomp._search.kernels.restarts import improve_candidate
from aircomp._search.kernels.tree_state import NEVER, SETS_FIRST, THROUGHOUT, WHILE_WORTHWHILE, Tree

# The semidefinite bound costs as much as some fifty linear ones. A subtree goes on without it once it leaves more than
# this share of the linear bound's gap, or once the arcs are this narrow.
_WORTHWHILE = 0.44
# With few dimensions and many devices, the linear bound's subtrees are cheaper still.
_CROWDED_WORTHWHILE, _CROWDED_RANK, _CROWDED_LOAD = 0.28, 10, 3
_NARROWEST_SEMIDEFINITE_ARC = 0.002
_MOST_STEPS = 30
_LOWEST_FIRST_PRECISION = 1e-3
_FIRST_POLISHES = 3  # near the root, every mean point is worth a descent


@inlined
def visit(instance: Instance, tree: Tree, depth: int, bound: float, work_limit: float) -> bool:
    """Solve the node in hand, and either close it or put its branching on the path. True if it branched."""
    number, device = tree.first_number + tree.visits, -1
    if len(tree.records):
        start_record(tree.records[tree.visits], number, tree.parent, tree.arcs[tree.parent_device])
    if bound < target(tree):
        tree.solved += 1
        update_cutoff(tree)
        # The linear bound costs next to nothing beside the other, and it alone knows the arcs' rays.
        relaxed, device = _bound_linear(instance, tree, depth, 0.0 if selects(tree) else bound, work_limit)
        tree.path[depth]["has_warm_start"] = False
        if (tree.semidefinite or tree.lowest_first) and device >= 0 and relaxed < tree.cutoff:
            if not selects(tree) or _suits_semidefinite(tree, depth):
                relaxed, device = _bound_semidefinite(instance, tree, depth, relaxed, device, work_limit)
            optional = mark_needed(tree, depth) if tree.semidefinite == SETS_FIRST else -1
            device = optional if optional >= 0 else device
        bound = max(bound, node_bound(tree, relaxed))
    if device < 0 or bound >= target(tree):
        # A node that rounding keeps from the target is closed too, and its bound shows in the final gap.
        tree.closed_bound = min(tree.closed_bound, bound)
        return False
    branch(instance, tree, depth, device)
    branching = tree.path[depth]
    branching["number"], branching["bound"], branching["semidefinite"] = number, bound, tree.semidefinite
    if len(tree.records):
        record = tree.records[tree.visits]
        record[SPLIT] = device
        if selects(tree):
            write_reductions(record, tree.arcs, tree.devices.kept, depth, branching["children"][: branching["waiting"]])
    if not selects(tree) and not math.isnan(branching["unreached"][0]):
        _close_unreached_arc(tree, depth)
    tree.iterations += 1
    return True


@inlined
def _close_unreached_arc(tree: Tree, depth: int) -> None:
    """In a proof it is a leaf, which the disc of its parent's multipliers refutes."""
    branching = tree.path[depth]
    tree.closed_bound, tree.visits = min(tree.closed_bound, tree.cutoff), tree.visits + 1
    if len(tree.records):
        number = tree.first_number + tree.visits
        start_record(tree.records[tree.visits], number, branching["number"], branching["unreached"])
    _record_linear(tree, depth)


@inlined
def _record_linear(tree: Tree, depth: int) -> None:
    """For hard constraints."""
    if len(tree.records):
        write_linear_multipliers(tree.records[tree.visits], tree.sets, depth, len(tree.arcs), 0.0)


@inlined
def _bound_linear(instance: Instance, tree: Tree, depth: int, bound: float, work_limit: float) -> tuple[float, int]:
    """The relaxation's bound, and the device to split on if there is one."""
    outcome = STUCK
    if not selects(tree):
        tree.disc = math.inf
    for _ in range(2 if tree.cutoff > 0 else 0):
        outcome, own = SOLVED, tree.relaxed
        if own < 0:
            outcome, own = solve_active_set(instance, tree.planes, tree.sets, depth, tree.cutoff, tree.tolerance / 16)
        # Drops rest on the multipliers in hand, even if others gave a higher bound.
        if own > bound or (selects(tree) and outcome == SOLVED):
            bound = own
            if len(tree.records):
                write_linear_multipliers(tree.records[tree.visits], tree.sets, depth, len(tree.arcs), own)
        if outcome != STUCK:
            break
        start_cold(tree.sets, depth)  # the inherited factor may have lost its accuracy
    if outcome == CUT_OFF or (outcome == STUCK and tree.semidefinite != THROUGHOUT):
        return bound, -1
    if selects(tree):
        device, may_improve = _drop_to_the_end(instance, tree, depth, bound)
    elif outcome == SOLVED and not len(instance.softness):
        device, weakest, deepest = choose_by_freedom(instance, tree, depth)
        if tree.sets.values[depth] < tree.incumbent * weakest:
            _polish(instance, tree, work_limit)
        tree.disc, may_improve = disc_radius(instance, tree, depth), False
        if deepest > tree.disc and bound < tree.cutoff:  # a device is out of reach at every phase
            _record_linear(tree, depth)
            return tree.cutoff, -1
    else:
        device, weakest = choose_device(instance, tree)
        may_improve = outcome == SOLVED and tree.sets.values[depth] < tree.incumbent * weakest
    if may_improve:
        _polish(instance, tree, work_limit)
    return bound, device


@inlined
def _drop_to_the_end(instance: Instance, tree: Tree, depth: int, relaxed: float) -> tuple[int, bool]:
    """Drops may lower the cutoff, and so shrink the discs again. Returns as `drop_and_choose`."""
    device, may_improve, previous, is_new_point = -1, False, math.inf, tree.relaxed < 0
    tree.relaxed = relaxed
    while relaxed < tree.cutoff < previous:
        previous, tree.disc = tree.cutoff, disc_radius(instance, tree, depth)
        device, may_improve = drop_and_choose(tree, depth, relaxed)
    return device, relaxed < tree.cutoff and ((may_improve and is_new_point) or device < 0)


@kernel
def _suits_semidefinite(tree: Tree, depth: int) -> bool:
    """Under selection, that bound is over the devices that must be served. It also decides on it for the subtree."""
    # It needs an anchor. And a node that has dropped devices keeps its linear multipliers, which justify that.
    if tree.sets.sizes[depth] == 0 or has_own_drops(tree, depth):
        return False
    is_fixed = mark_needed(tree, depth) < 0
    if tree.semidefinite == SETS_FIRST and is_fixed:
        tree.semidefinite = WHILE_WORTHWHILE
    elif tree.semidefinite == WHILE_WORTHWHILE and not is_fixed:
        tree.semidefinite = NEVER if tree.sets.sizes[depth] > 1 else WHILE_WORTHWHILE
        return False
    return True


@kernel
def _bound_semidefinite(
    instance: Instance, tree: Tree, depth: int, bound: float, linear_device: int, work_limit: float
) -> tuple[float, int]:
    """As `_bound_linear`. Where this bound cannot decide, it leaves the node to that one, and if it may, all below."""
    tree.disc, tree.relaxed = math.inf, -1.0  # they belong to the linear solution, which this one replaces
    program, rank = tree.program, len(tree.best)
    anchor, device, linear_gain = 0, -1, tree.sets.gains[linear_device]
    while tree.arcs[anchor, 1] != tree.arcs[anchor, 0]:
        anchor += 1
    parent = depth - 1 if depth > 0 and tree.path[depth - 1]["has_warm_start"] else TOP - 1
    precision = _LOWEST_FIRST_PRECISION if tree.lowest_first else math.inf
    while True:
        limit = tree.cutoff
        set_up(instance, tree.devices.needed, tree.planes, program, tree.warm_starts, anchor, parent)
        outcome, own, steps = solve_program(instance, program, limit, precision, TOP + _MOST_STEPS)
        equations = program.device_count + program.cut_count
        tree.sets.work += (steps + 1) * (
            5000 + 5 * (rank + 4) ** 3 + rank * equations * (2 * rank + equations) + equations**3 / 16
        )
        if outcome == CUT_OFF:
            break
        save_warm_start(instance, program, tree.warm_starts, depth, tree.sets)
        if selects(tree):
            device, may_improve = drop_and_choose(tree, depth, 0.95 * own)
        else:
            device, weakest = choose_device(instance, tree)
            may_improve = 0.95 * own < tree.incumbent * weakest
        if len(instance.softness):
            may_improve = objective(instance, tree.sets.point) < tree.incumbent
        if may_improve or tree.first_number + tree.iterations < _FIRST_POLISHES:
            _polish(instance, tree, work_limit)
        if not 0 < tree.cutoff <= limit * (1 - tree.tolerance / 4):
            break
    if len(tree.records) and own > bound:
        write_semidefinite_multipliers(tree.records[tree.visits], program, tree.planes, len(tree.arcs))
    # An iterate that has ignored a device is a worse start than none for the child that keeps it.
    tree.path[depth]["has_warm_start"] = outcome == SOLVED and tree.semidefinite != SETS_FIRST
    is_split = outcome == SOLVED and device >= 0
    if tree.semidefinite != THROUGHOUT and tree.semidefinite != SETS_FIRST:
        is_split = is_split and tree.arcs[device, 1] - tree.arcs[device, 0] > _NARROWEST_SEMIDEFINITE_ARC
        is_crowded = rank <= _CROWDED_RANK and len(tree.arcs) >= _CROWDED_LOAD * rank
        share = _CROWDED_WORTHWHILE if is_crowded and not (selects(tree) or len(instance.softness)) else _WORTHWHILE
        is_worthwhile = is_split and limit - own < (limit - tree.sets.values[depth]) * share
        tree.semidefinite = tree.semidefinite if is_worthwhile else NEVER
        is_split = is_split if tree.lowest_first else is_worthwhile
    if not is_split:
        tree.sets.gains[linear_device], device = linear_gain, linear_device
    return max(bound, own), device


@kernel
def _polish(instance: Instance, tree: Tree, work_limit: float) -> None:
    """Descend from the node's point: roughly at first, and to the end if that comes near the incumbent."""
    rescale(tree.sets.point, 1.0, tree.candidate)
    if selects(tree):
        improve_candidate(instance, tree, work_limit)
        update_cutoff(tree)
        return
    for precision in (3e-3, tree.tolerance / 1000):
        value = descend(instance, tree.polish_planes, tree.polish_sets, tree.candidate, precision, work_limit)[0]
        if value < tree.incumbent:
            tree.incumbent = value
            rescale(tree.candidate, 1.0, tree.best)
            update_cutoff(tree)
        if value > tree.incumbent * (1 + 1e-5):
            break
