"""Which devices a node keeps, and which it splits on, under device selection. Eight are looked at together.

A node's multipliers confine every better point to a ball around its relaxed one. So each gain lies in a disc, and a
free device whose disc is inside its circle is dropped without branching.
"""

import math

from aircomp._numerics.compiler import inlined, kernel
from aircomp._numerics.instance import Instance
from aircomp._numerics.selection import set_cutoff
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
from aircomp._numerics.vectors import squared, squared_norm
from aircomp._search.kernels.cutoffs import target, update_cutoff
from aircomp._search.kernels.records import is_own_drop
from aircomp._search.kernels.tree_state import Tree


@inlined
def add_up_sizes(tree: Tree, source: int, depth: int) -> None:
    """Keep those of level `source`. The sums are made afresh, since a subtraction might leave only rounding."""
    devices = tree.devices
    served = left_out = splat(0.0)
    for column in range(0, len(devices.sizes), REAL_LANES):
        kept, sizes = load(devices.kept, source, column), load(devices.sizes, 0, column)
        store(devices.kept, depth, column, kept)
        served = times_plus(kept, sizes, served)
        left_out = times_plus(minus(splat(1.0), kept), sizes, left_out)
    tree.served, tree.left_out = total(served), total(left_out) + tree.selection.absent


@inlined
def may_drop(tree: Tree, device: int) -> bool:
    """Whether the node could still hold a better point without this device, which it has kept so far."""
    size = tree.selection.sizes[device]
    served = tree.served - size + 1e-12 * tree.served
    return tree.devices.free[device] > 0 and set_cutoff(tree.selection, target(tree), served, tree.left_out + size) > 0


@kernel
def mark_needed(tree: Tree, depth: int) -> int:
    """Returns the device that may be dropped and whose gain is the farthest from its circle, or −1 if none may."""
    devices, chosen, deepest = tree.devices, -1, -math.inf
    for device in range(len(tree.arcs)):
        is_kept = devices.kept[depth, device] > 0
        is_optional = is_kept and may_drop(tree, device)
        devices.needed[device] = is_kept and not is_optional
        shortfall = devices.radii[device] - math.sqrt(squared(tree.sets.gains[device]))
        if is_optional and shortfall > deepest:
            chosen, deepest = device, shortfall
    return chosen


@kernel
def has_own_drops(tree: Tree, depth: int) -> bool:
    count = 0
    for device in range(len(tree.arcs)):
        count += is_own_drop(tree.arcs, tree.devices.kept, depth, device)
    return count > 0


@inlined
def disc_radius(instance: Instance, tree: Tree, depth: int) -> float:
    """With v = Σλa and Re(vᴴm) ≥ Σλb, ‖m − v‖² ≤ ‖m‖² − 2Σλb + ‖v‖². Its margins are wider than the checker's."""
    sets, offset_sum, weight = tree.sets, 0.0, 0.0
    for index in range(sets.sizes[depth]):
        offset_sum += sets.multipliers[depth, index] * sets.offsets[depth, index]
        weight += sets.multipliers[depth, index]
    norm = squared_norm(sets.point)
    reach = math.sqrt(max(tree.cutoff, norm))
    margin = 8 * instance.rounding * (weight + reach)
    return math.sqrt(max(tree.cutoff - 2 * offset_sum + norm + 4 * margin * reach, 0.0)) + margin


@inlined
def drop_and_choose(tree: Tree, depth: int, relaxed: float) -> tuple[int, bool]:
    """Drop the devices that `tree.disc` rules out.

    Returns the kept device whose gain lies deepest inside its circle (−1 if none does), and whether the relaxed point,
    scaled up to the cutoff, serves enough devices that it may beat the incumbent.
    """
    devices, zero, one = tree.devices, splat(0.0), splat(1.0)
    disc, scale, inside = splat(tree.disc), splat(math.sqrt(relaxed / tree.cutoff)), splat(1 - tree.tolerance / 4)
    highest = reached = missed = zero
    chosen = splat(-1.0)
    for column in range(0, len(devices.sizes), REAL_LANES):
        first, second = load(tree.sets.gains, 0, column), load(tree.sets.gains, 0, column + COMPLEX_LANES)
        gains = square_roots(pair_sums(times(first, first), times(second, second)))
        radii, priorities = load(devices.radii, 0, column), load(devices.priorities, 0, column)
        depths, kept = minus(radii, gains), load(devices.kept, depth, column)
        kept = where_above(times(load(devices.free, 0, column), depths), disc, zero, kept)
        store(devices.kept, depth, column, kept)
        scores = where_above(times(inside, radii), gains, times(times(kept, priorities), depths), zero)
        highest, chosen = running_maximum(scores, column, highest, chosen)
        sizes, needed = load(devices.sizes, 0, column), times(scale, radii)
        reached = times_plus(where_above(gains, needed, one, zero), sizes, reached)
        missed = times_plus(where_above(gains, needed, zero, one), sizes, missed)
    device = place_of_maximum(highest, chosen)
    add_up_sizes(tree, depth, depth)
    update_cutoff(tree)
    return device, set_cutoff(
        tree.selection, target(tree), total(reached), total(missed) + tree.selection.absent
    ) > relaxed
