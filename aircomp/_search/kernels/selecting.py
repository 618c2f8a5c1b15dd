"""The search of arcs under device selection. Bounds and the incumbent are objectives, while relaxations work in ‖m‖².

A device with the root's arc is free: it may be served or not. One with an empty arc is dropped, and any other is
served. Each gain of a better point lies in a disc, and a free device whose disc is inside its circle is dropped
without branching.
"""

import math

from aircomp._model.matrix import Real
from aircomp._numerics.active_set import Outcome
from aircomp._numerics.compiler import inlined, kernel
from aircomp._numerics.instance import Instance
from aircomp._numerics.selection import improve, set_cutoff, set_objective
from aircomp._numerics.simd import (
    COMPLEX_LANES,
    REAL_LANES,
    load,
    minus,
    pair_sums,
    place_of_maximum,
    running_maximum,
    splat,
    square_roots,
    store,
    times,
    times_plus,
    total,
    where_above,
)
from aircomp._numerics.vectors import add_multiple, rescale, scatter, squared, squared_norm
from aircomp._search.kernels import arcs as plain
from aircomp._search.kernels.arcs import NO_DEVICE, PIECES, Arcs, Kept, Semidefinite, confine, split
from aircomp._search.kernels.bounds import (
    conclude,
    disc_radius,
    linear_bound,
    record_linear,
    semidefinite_bound,
    wants_semidefinite,
)
from aircomp._search.kernels.records import DROP, add_entry, is_recording
from aircomp._search.kernels.tree import INTERVALS, NUMBERS_PER_BATCH, Tree, Verdict, target, tree_search

DROPPED = -1.0  # the last angle of a device that is not served; its first is 0, so it has no phases
_KEPT = -math.pi, math.pi  # the arc of a device that is served at any phase. A free one's starts at 0
_LEAST_RESTARTS = 0.2  # of their first share
_RESTART_STEP = 0.7  # from the incumbent, as a share of its length


@inlined
def enter(instance: Instance, tree: Tree, arcs: Arcs, depth: int) -> None:
    kept, shares_relaxation = arcs.kept, False
    if depth == 0:
        for device in range(len(tree.intervals)):
            kept.flags[depth, device] = tree.intervals[device, 0] <= tree.intervals[device, 1]
    else:
        for column in range(0, len(kept.sizes), REAL_LANES):
            store(kept.flags, depth, column, load(kept.flags, depth - 1, column))
        device = tree.path[depth - 1]["coordinate"]
        shares_relaxation = tree.intervals[device, 1] < tree.intervals[device, 0]
        if shares_relaxation:
            kept.flags[depth, device] = 0.0
    kept.relaxed = kept.relaxed if shares_relaxation else -1.0
    plain.enter(instance, tree, arcs, depth)
    if _is_restart_due(tree, arcs):
        _restart(instance, tree, arcs)


@inlined
def update_cutoff(tree: Tree, arcs: Arcs, depth: int) -> None:
    """After devices are dropped. The sums are made afresh, since a subtraction might leave only rounding."""
    kept = arcs.kept
    served = left_out = splat(0.0)
    for column in range(0, len(kept.sizes), REAL_LANES):
        flags, sizes = load(kept.flags, depth, column), load(kept.sizes, 0, column)
        served = times_plus(flags, sizes, served)
        left_out = times_plus(minus(splat(1.0), flags), sizes, left_out)
    kept.served, kept.left_out = total(served), total(left_out) + kept.selection.absent
    arcs.cutoff = set_cutoff(kept.selection, target(tree), kept.served, kept.left_out)


@inlined
def bound(instance: Instance, tree: Tree, arcs: Arcs, depth: int) -> Verdict:
    kept, tree.coordinate, arcs.has_warm_start[depth] = arcs.kept, NO_DEVICE, False
    update_cutoff(tree, arcs, depth)
    outcome, relaxed = Outcome.SOLVED, kept.relaxed
    if arcs.cutoff > 0 and relaxed < 0:
        outcome, relaxed = linear_bound(instance, tree, arcs, depth, -1.0)
    elif arcs.cutoff > 0:
        record_linear(tree, arcs, depth, relaxed)
    if arcs.cutoff > 0 and outcome == Outcome.SOLVED:
        _drop_to_the_end(instance, tree, arcs, depth, relaxed)
    if wants_semidefinite(tree, arcs, relaxed):
        if _suits_semidefinite(tree, arcs, depth):
            kept.relaxed = -1.0
            relaxed = _semidefinite(instance, tree, arcs, depth, relaxed, tree.tuning.worthwhile)
        optional = mark_needed(tree, arcs, depth) if tree.mode >= Semidefinite.SETS_FIRST else NO_DEVICE
        tree.coordinate = tree.coordinate if optional == NO_DEVICE else optional
    # What is dropped or left out unvisited may hold points just past the target.
    tree.closed_bound = min(tree.closed_bound, target(tree))
    if relaxed >= arcs.cutoff or arcs.cutoff == 0:
        return conclude(tree, arcs, target(tree))
    norm = min(relaxed, kept.selection.design_ceiling)
    return conclude(tree, arcs, set_objective(kept.selection, norm, kept.served, kept.left_out))


@inlined
def _drop_to_the_end(instance: Instance, tree: Tree, arcs: Arcs, depth: int, relaxed: float) -> None:
    """Drops may lower the cutoff, and so shrink the discs again."""
    may_improve, previous, is_new_point = False, math.inf, arcs.kept.relaxed < 0
    arcs.kept.relaxed = relaxed
    while relaxed < arcs.cutoff < previous:
        previous, arcs.disc = arcs.cutoff, disc_radius(instance, arcs, depth)
        tree.coordinate, may_improve = drop_and_choose(tree, arcs, depth, relaxed)
    if relaxed < arcs.cutoff and ((may_improve and is_new_point) or tree.coordinate == NO_DEVICE):
        _polish(instance, tree, arcs)


@inlined
def drop_and_choose(tree: Tree, arcs: Arcs, depth: int, relaxed: float) -> tuple[int, bool]:
    """Drop the devices that the discs rule out.

    Returns the kept device whose gain lies deepest inside its circle, if any does, and whether the relaxed point,
    scaled up to the cutoff, serves enough devices that it may beat the incumbent.
    """
    devices, kept, zero, one = arcs.devices, arcs.kept, splat(0.0), splat(1.0)
    disc, scale, inside = splat(arcs.disc), splat(math.sqrt(relaxed / arcs.cutoff)), splat(1 - tree.tolerance / 4)
    highest = reached = missed = zero
    chosen = splat(float(NO_DEVICE))
    for column in range(0, len(kept.sizes), REAL_LANES):
        first, second = load(arcs.sets.gains, 0, column), load(arcs.sets.gains, 0, column + COMPLEX_LANES)
        gains = square_roots(pair_sums(times(first, first), times(second, second)))
        radii, priorities = load(devices.radii, 0, column), load(devices.priorities, 0, column)
        depths, flags = minus(radii, gains), load(kept.flags, depth, column)
        flags = where_above(times(load(devices.free, 0, column), depths), disc, zero, flags)
        store(kept.flags, depth, column, flags)
        scores = where_above(times(inside, radii), gains, times(times(flags, priorities), depths), zero)
        highest, chosen = running_maximum(scores, column, highest, chosen)
        sizes, needed = load(kept.sizes, 0, column), times(scale, radii)
        reached = times_plus(where_above(gains, needed, one, zero), sizes, reached)
        missed = times_plus(where_above(gains, needed, zero, one), sizes, missed)
    update_cutoff(tree, arcs, depth)
    cutoff = set_cutoff(kept.selection, target(tree), total(reached), total(missed) + kept.selection.absent)
    return place_of_maximum(highest, chosen), cutoff > relaxed


@inlined
def _choose(instance: Instance, tree: Tree, arcs: Arcs, depth: int, relaxed: float) -> tuple[int, bool]:
    return drop_and_choose(tree, arcs, depth, 0.95 * relaxed)


@inlined
def _may_drop(tree: Tree, arcs: Arcs, device: int) -> bool:
    """Whether the node could still hold a better point without this device, which it has kept so far."""
    kept, size = arcs.kept, arcs.kept.sizes[device]
    served = kept.served - size + 1e-12 * kept.served
    return arcs.devices.free[device] > 0 and set_cutoff(kept.selection, target(tree), served, kept.left_out + size) > 0


@kernel
def mark_needed(tree: Tree, arcs: Arcs, depth: int) -> int:
    """Returns the device that may be dropped and whose gain is the farthest from its circle, if any may."""
    devices, chosen, deepest = arcs.devices, NO_DEVICE, -math.inf
    for device in range(len(tree.intervals)):
        is_kept = arcs.kept.flags[depth, device] > 0
        is_optional = is_kept and _may_drop(tree, arcs, device)
        devices.needed[device] = is_kept and not is_optional
        shortfall = devices.radii[device] - math.sqrt(squared(arcs.sets.gains[device]))
        if is_optional and shortfall > deepest:
            chosen, deepest = device, shortfall
    return chosen


@inlined
def _is_own_drop(tree: Tree, kept: Kept, depth: int, device: int) -> bool:
    """Whether the node dropped it without branching. A device that it got as dropped may have an empty arc instead."""
    has_phases = tree.intervals[device, 0] <= tree.intervals[device, 1]
    return has_phases and (depth == 0 or kept.flags[depth - 1, device] > 0) and kept.flags[depth, device] == 0


@kernel
def _suits_semidefinite(tree: Tree, arcs: Arcs, depth: int) -> bool:
    """That bound is over the devices that must be served. This also decides on it for the subtree."""
    # It needs an anchor. And a node that has dropped devices keeps its linear multipliers, which justify that.
    drops = 0
    for device in range(len(tree.intervals)):
        drops += _is_own_drop(tree, arcs.kept, depth, device)
    if arcs.sets.sizes[depth] == 0 or drops:
        return False
    is_fixed = mark_needed(tree, arcs, depth) == NO_DEVICE
    if is_fixed and tree.mode == Semidefinite.SETS_FIRST:
        tree.mode = Semidefinite.WHILE_WORTHWHILE.value
    elif is_fixed and tree.mode == Semidefinite.SETS_FIRST_THROUGHOUT:
        tree.mode = Semidefinite.THROUGHOUT.value
    elif not is_fixed and tree.mode == Semidefinite.WHILE_WORTHWHILE:
        tree.mode = Semidefinite.NEVER.value if arcs.sets.sizes[depth] > 1 else tree.mode
        return False
    return True


@inlined
def branch(instance: Instance, tree: Tree, arcs: Arcs, depth: int) -> None:
    branching, device = tree.path[depth], tree.coordinate
    children, is_optional = branching["children"], _may_drop(tree, arcs, device)
    if is_optional and tree.mode >= Semidefinite.SETS_FIRST and arcs.sets.sizes[depth] > 0:
        (children[0, 0], children[0, 1]), branching["waiting"], arcs.split_gains[depth] = _KEPT, 1, math.nan
    else:
        split(instance, tree, arcs, depth, PIECES)
    if is_optional:  # searched first, while the relaxation that it shares is at hand
        children[branching["waiting"], 0], children[branching["waiting"], 1] = 0.0, DROPPED
        branching["waiting"] += 1
    for other in range(len(tree.intervals) if is_recording(tree.records) else 0):
        if _is_own_drop(tree, arcs.kept, depth, other) or (other == device and is_optional):
            add_entry(tree.records, DROP, other, 0j)


@inlined
def describe(instance: Instance, tree: Tree, arcs: Arcs, depth: int, row: Real) -> None:
    for device in range(len(tree.intervals)):
        if arcs.kept.flags[depth, device] == 0:
            row[INTERVALS + 2 * device + 1] = DROPPED


@inlined
def _is_restart_due(tree: Tree, arcs: Arcs) -> bool:
    """Selection has very many local optima, and the tree finds the best late. The share falls from batch to batch."""
    share = max(1 / (1 + tree.first_number / (4 * NUMBERS_PER_BATCH)), _LEAST_RESTARTS) * tree.tuning.restart_share
    return arcs.polish_sets.work < share * arcs.sets.work


@kernel
def _restart(instance: Instance, tree: Tree, arcs: Arcs) -> None:
    """Two times in three near the incumbent, and else anywhere."""
    number = tree.first_number + tree.visits
    scatter(number, arcs.candidate)
    if number % 3:
        factor = _RESTART_STEP * math.sqrt(squared_norm(tree.best) / squared_norm(arcs.candidate))
        rescale(arcs.candidate, factor, arcs.candidate)
        add_multiple(arcs.candidate, 1 + 0j, tree.best)
    _improve_candidate(instance, tree, arcs)


@kernel
def _polish(instance: Instance, tree: Tree, arcs: Arcs) -> None:
    rescale(arcs.sets.point, 1.0, arcs.candidate)
    _improve_candidate(instance, tree, arcs)
    arcs.cutoff = set_cutoff(arcs.kept.selection, target(tree), arcs.kept.served, arcs.kept.left_out)


@inlined
def _improve_candidate(instance: Instance, tree: Tree, arcs: Arcs) -> None:
    workspace = arcs.kept.selection, arcs.kept.ranking, arcs.polish_planes, arcs.polish_sets
    tree.incumbent = improve(
        instance, *workspace, arcs.candidate, tree.best, tree.incumbent, tree.tolerance / 1000, tree.limits.work
    )


_semidefinite = semidefinite_bound("selecting", choose=_choose, polish=_polish)
search = tree_search("selecting", confine=confine, enter=enter, bound=bound, branch=branch, describe=describe)
