"""The search of arcs for hard constraints: uniform forcing."""

import math

from aircomp._numerics.active_set import Outcome, freedoms
from aircomp._numerics.compiler import inlined
from aircomp._numerics.instance import Instance
from aircomp._numerics.simd import (
    COMPLEX_LANES,
    REAL_LANES,
    greatest,
    load,
    minus,
    over,
    pair_sums,
    place_of_maximum,
    running_maximum,
    splat,
    square_roots,
    store,
    times,
    times_plus,
    where_above,
)
from aircomp._numerics.vectors import squared
from aircomp._search.kernels.arcs import NO_DEVICE, PIECES, Arcs, confine, deepest_device, enter, split
from aircomp._search.kernels.bounds import (
    conclude,
    disc_radius,
    linear_bound,
    polish_by_sca,
    record_linear,
    semidefinite_bound,
    wants_semidefinite,
)
from aircomp._search.kernels.records import UNREACHED, add_entry, is_recording
from aircomp._search.kernels.tree import Tree, Verdict, target, tree_search

_CIRCLE_PRIORITY = 0.5
_LEAST_FREEDOM = 0.3  # added to each, since the active set changes before a gain has moved far
_LINEAR_PIECES = 6  # of a circle. The linear bound's nodes are cheap, and narrower arcs close sooner
_CROWDED_RANK, _CROWDED_LOAD = 10, 3


@inlined
def bound(instance: Instance, tree: Tree, arcs: Arcs, depth: int) -> Verdict:
    arcs.cutoff, arcs.disc, tree.coordinate, inherited = target(tree), math.inf, NO_DEVICE, tree.bound
    outcome, relaxed = linear_bound(instance, tree, arcs, depth, inherited)
    if outcome != Outcome.SOLVED:
        return conclude(tree, arcs, relaxed)
    if tree.tuning.uses_discs:
        tree.coordinate, weakest, deepest = choose_by_freedom(instance, tree, arcs, depth)
    else:
        (tree.coordinate, weakest), deepest = deepest_device(instance, tree, arcs), 0.0
    if arcs.sets.values[depth] < tree.incumbent * weakest:
        polish_by_sca(instance, tree, arcs)
    if tree.tuning.uses_discs and relaxed < arcs.cutoff:
        arcs.disc = disc_radius(instance, arcs, depth)
        if relaxed == inherited:  # the disc rests on these multipliers, though they gave no better bound
            record_linear(tree, arcs, depth, relaxed)
        if deepest > arcs.disc:  # a device is out of reach at every phase
            _record_unreached(instance, tree, arcs)
            return conclude(tree, arcs, arcs.cutoff)
    if wants_semidefinite(tree, arcs, relaxed):
        rank, tuning = len(tree.best), tree.tuning
        is_crowded = rank <= _CROWDED_RANK and len(tree.intervals) >= _CROWDED_LOAD * rank
        worthwhile = tuning.crowded_worthwhile if is_crowded else tuning.worthwhile
        relaxed = _semidefinite(instance, tree, arcs, depth, relaxed, worthwhile)
    return conclude(tree, arcs, relaxed)


@inlined
def choose_by_freedom(instance: Instance, tree: Tree, arcs: Arcs, depth: int) -> tuple[int, float, float]:
    """As `deepest_device`, at the linear bound's solution. It also returns the greatest depth.

    The deepest device of each lane is a candidate, and the one whose gain the active set holds fastest counts most.
    """
    devices, zero, inside = arcs.devices, splat(0.0), splat(1 - tree.tolerance / 4)
    highest = deepest = shortest = zero
    places = splat(float(NO_DEVICE))
    for column in range(0, len(devices.radii), REAL_LANES):
        first, second = load(arcs.sets.gains, 0, column), load(arcs.sets.gains, 0, column + COMPLEX_LANES)
        gains = square_roots(pair_sums(times(first, first), times(second, second)))
        radii = load(devices.radii, 0, column)
        depths, ratios = minus(radii, gains), over(radii, gains)
        deepest = where_above(depths, deepest, depths, deepest)
        shortest = where_above(ratios, shortest, ratios, shortest)
        priorities = where_above(
            load(devices.free, 0, column), zero, splat(_CIRCLE_PRIORITY), load(devices.priorities, 0, column)
        )
        scores = where_above(times(inside, radii), gains, times(priorities, depths), zero)
        highest, places = running_maximum(scores, column, highest, places)
    store(devices.candidates, 0, 0, places)
    stiffness = times_plus(splat(1.0), freedoms(instance, arcs.sets, depth, devices.candidates), splat(_LEAST_FREEDOM))
    return place_of_maximum(over(highest, stiffness), places), greatest(shortest) ** -2, greatest(deepest)


@inlined
def _record_unreached(instance: Instance, tree: Tree, arcs: Arcs) -> None:
    if is_recording(tree.records):
        chosen, deepest = 0, -math.inf
        for device in range(len(instance.radii)):
            depth = instance.radii[device] - math.sqrt(squared(arcs.sets.gains[device]))
            if depth > deepest:
                chosen, deepest = device, depth
        add_entry(tree.records, UNREACHED, chosen, 0j)


@inlined
def _choose(instance: Instance, tree: Tree, arcs: Arcs, depth: int, relaxed: float) -> tuple[int, bool]:
    device, weakest = deepest_device(instance, tree, arcs)
    return device, 0.95 * relaxed < tree.incumbent * weakest


@inlined
def branch(instance: Instance, tree: Tree, arcs: Arcs, depth: int) -> None:
    if split(instance, tree, arcs, depth, PIECES if arcs.disc == math.inf else _LINEAR_PIECES):
        tree.closed_bound = min(tree.closed_bound, arcs.cutoff)


_semidefinite = semidefinite_bound("hard", choose=_choose, polish=polish_by_sca)
search = tree_search("hard", confine=confine, enter=enter, bound=bound, branch=branch)
