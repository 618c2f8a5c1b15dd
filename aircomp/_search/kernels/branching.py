"""Arcs, their half-planes, and how a node is split."""

import math

from aircomp._numerics.compiler import inlined
from aircomp._numerics.instance import Instance
from aircomp._numerics.vectors import real_dot, scaled, squared
from aircomp._search.kernels.cutoffs import selects
from aircomp._search.kernels.dropping import may_drop
from aircomp._search.kernels.tree_state import DROPPED, FULL_CIRCLE, Tree

# Across an arc this narrow, the chord and the circle agree to rounding.
_NARROWEST_ARC = 1e-7
# A circle has four children and an arc two, and a first cut gains little, so arcs are narrowed first.
_CIRCLE_PRIORITY = 0.35


@inlined
def confine(instance: Instance, tree: Tree, device: int, first: float, last: float) -> None:
    """Set a device's arc and the half-planes of its hull. An arc is a full circle, under half of one, or empty."""
    tree.arcs[device, 0], tree.arcs[device, 1] = first, last
    normals = tree.planes.normals
    if not 0 <= last - first <= math.pi:
        normals[device, 0] = normals[device, 1] = normals[device, 2] = 0
        tree.planes.offsets[device] = 0
        return
    start, end = complex(math.cos(first), math.sin(first)), complex(math.cos(last), math.sin(last))
    length = math.sqrt(squared(start + end))
    normals[device, 0] = scaled(1 / length, start + end)
    normals[device, 1], normals[device, 2] = complex(-start.imag, start.real), complex(end.imag, -end.real)
    tree.planes.offsets[device] = instance.radii[device] * length / 2


@inlined
def choose_device(instance: Instance, tree: Tree) -> tuple[int, float]:
    """The device whose gain lies deepest inside its circle (-1 if none does), and the least |xₖ|²/(rₖ − tₖ)²."""
    chosen, highest, weakest = -1, 0.0, math.inf
    for device in range(len(tree.arcs)):
        radius, width = instance.radii[device], tree.arcs[device, 1] - tree.arcs[device, 0]
        amplitude = radius - tree.sets.shortfalls[device] if len(instance.softness) else radius
        is_negligible = (amplitude < 1e-3 * tree.tolerance * radius) | (width < 0)
        share = 1.0 if is_negligible else squared(tree.sets.gains[device]) / (amplitude * amplitude)
        weakest = min(weakest, share)
        score = radius * (1 - math.sqrt(share))
        score *= _CIRCLE_PRIORITY if width > math.pi else 1.0
        is_better = (score > highest) & (share < 1 - tree.tolerance / 2) & (width > _NARROWEST_ARC)
        chosen, highest = device if is_better else chosen, score if is_better else highest
    return chosen, weakest


@inlined
def branch(tree: Tree, depth: int, device: int) -> None:
    """Cut a circle in four around the gain's phase, or an arc halfway between its middle and that phase.

    A circle's device may also be dropped, and the first one that is kept is the anchor.
    """
    branching, gain = tree.path[depth], tree.sets.gains[device]
    first, last = tree.arcs[device, 0], tree.arcs[device, 1]
    branching["device"], branching["arc"][0], branching["arc"][1] = device, first, last
    children = branching["children"]
    if last - first > math.pi:
        count = 0
        if selects(tree) and may_drop(tree, device):
            children[0, 0], children[0, 1], count = 0.0, DROPPED, 1
        if tree.sets.sizes[depth] == 0:
            children[count, 0], children[count, 1], branching["waiting"] = 0.0, 0.0, count + 1
            return
        start, quarter = math.atan2(gain.imag, gain.real) - 1.25 * math.pi, FULL_CIRCLE / 4
        for place, child in enumerate((0, 1, 3, 2)):  # the quarter around the gain is searched first
            children[count + child, 0] = start + place * quarter
            children[count + child, 1] = start + (place + 1) * quarter
        branching["waiting"] = count + 4
        return
    middle = tree.planes.normals[device, 0]
    turn = math.atan2(real_dot(middle * 1j, gain), real_dot(middle, gain))
    cut = (first + last) / 2 + min(max(turn / 2, (first - last) / 4), (last - first) / 4)
    lower, upper = (0, 1) if turn > 0 else (1, 0)
    children[lower, 0], children[lower, 1] = first, cut
    children[upper, 0], children[upper, 1] = cut, last
    branching["waiting"] = 2
