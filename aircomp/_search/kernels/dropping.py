"""Devices that a node does not serve.

A node's multipliers confine every better point to a ball around its relaxed one. So each gain lies in a disc, and a
free device whose disc is inside its circle is dropped without branching.
"""

import math

from aircomp._numerics.compiler import inlined, kernel
from aircomp._numerics.instance import Instance
from aircomp._numerics.selection import set_cutoff
from aircomp._numerics.vectors import squared, squared_norm
from aircomp._search.kernels.cutoffs import cutoff, target
from aircomp._search.kernels.tree_state import DROPPED, FULL_CIRCLE, Tree


@inlined
def is_free(tree: Tree, device: int) -> bool:
    return tree.arcs[device, 1] - tree.arcs[device, 0] > math.pi


@inlined
def note_drop(tree: Tree, device: int) -> None:
    tree.arcs[device, 0], tree.arcs[device, 1] = 0.0, DROPPED
    tree.drops[tree.drop_count] = device
    tree.drop_count += 1


@inlined
def undo_drops(tree: Tree, count: int) -> None:
    while tree.drop_count > count:
        tree.drop_count -= 1
        tree.arcs[tree.drops[tree.drop_count], 1] = FULL_CIRCLE


@inlined
def add_up_sizes(tree: Tree) -> None:
    """Afresh, since sizes may differ so much that a subtraction would leave only rounding."""
    served, left_out = 0.0, tree.selection.absent
    for device in range(len(tree.selection.sizes)):
        size, is_dropped = tree.selection.sizes[device], tree.arcs[device, 1] < tree.arcs[device, 0]
        served += 0.0 if is_dropped else size
        left_out += size if is_dropped else 0.0
    tree.served, tree.left_out = served, left_out


@inlined
def may_drop(tree: Tree, device: int) -> bool:
    """Whether the node could still hold a better point without this free device."""
    size = tree.selection.sizes[device]
    served = tree.served - size + 1e-12 * tree.served
    return set_cutoff(tree.selection, target(tree), served, tree.left_out + size) > 0


@kernel
def may_drop_any(tree: Tree) -> bool:
    count = 0
    for device in range(len(tree.selection.sizes)):
        count += is_free(tree, device) and may_drop(tree, device)
    return count > 0


@inlined
def ball_radius(instance: Instance, tree: Tree, depth: int) -> float:
    """With v = Σλa and Re(vᴴm) ≥ Σλb, ‖m − v‖² ≤ ‖m‖² − 2Σλb + ‖v‖². Its margins are wider than the checker's."""
    sets, offset_sum, weight = tree.sets, 0.0, 0.0
    for index in range(sets.sizes[depth]):
        offset_sum += sets.multipliers[depth, index] * sets.offsets[depth, index]
        weight += sets.multipliers[depth, index]
    limit, norm = cutoff(tree), squared_norm(sets.point)
    reach = math.sqrt(max(limit, norm))
    margin = 8 * instance.rounding * (weight + reach)
    return math.sqrt(max(limit - 2 * offset_sum + norm + 4 * margin * reach, 0.0)) + margin


@inlined
def drop_unreachable(instance: Instance, tree: Tree, depth: int, relaxed: float) -> None:
    """Drops may lower the cutoff, and so shrink the ball again."""
    limit = math.inf
    while relaxed < cutoff(tree) < limit:
        limit, radius, count = cutoff(tree), ball_radius(instance, tree, depth), tree.drop_count
        tree.disc = radius
        for device in range(len(tree.arcs)):
            room = instance.radii[device] - radius
            if room > 0 and squared(tree.sets.gains[device]) < room * room and is_free(tree, device):
                note_drop(tree, device)
        if tree.drop_count > count:
            add_up_sizes(tree)


@inlined
def is_promising(instance: Instance, tree: Tree, relaxed: float) -> bool:
    """Whether the relaxed point, scaled up to the cutoff, serves enough devices that it may beat the incumbent."""
    served, left_out, share = 0.0, tree.selection.absent, relaxed / cutoff(tree)
    for device in range(len(tree.arcs)):
        size = tree.selection.sizes[device]
        is_served = squared(tree.sets.gains[device]) > share * instance.radii[device] ** 2
        served += size if is_served else 0.0
        left_out += 0.0 if is_served else size
    return set_cutoff(tree.selection, target(tree), served, left_out) > relaxed
