"""Arcs, their half-planes, and how a node is split."""

import math

from aircomp._model.matrix import Real
from aircomp._numerics.active_set import freedoms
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
from aircomp._numerics.vectors import real_dot, scaled, squared
from aircomp._search.kernels.cutoffs import selects
from aircomp._search.kernels.dropping import may_drop
from aircomp._search.kernels.tree_state import DROPPED, FULL_CIRCLE, KEPT, MOST_CHILDREN, SETS_FIRST, Tree

# Across an arc this narrow, the chord and the circle agree to rounding.
_NARROWEST_ARC = 1e-7
# A circle has several children and an arc two, and a first cut gains little, so arcs are narrowed first.
_CIRCLE_PRIORITY, _LINEAR_CIRCLE_PRIORITY = 0.35, 0.5
_LEAST_FREEDOM = 0.3  # added to each, since the active set changes before a gain has moved far
_PIECES, _LINEAR_PIECES = 4, 6  # of a circle. The linear bound's nodes are cheap, and narrower arcs close sooner
_FREE_PRIORITY = 0.25  # under selection, where a circle has a dropped child too
# Where only a part of a circle can be reached, it is cut into arcs of at most this width.
_WIDEST_ARC, _LEAST_COSINE = 1.0, -0.95


@inlined
def confine(instance: Instance, tree: Tree, device: int, first: float, last: float) -> None:
    """Set a device's arc and the half-planes of its hull. An arc is a full circle, under half of one, or empty."""
    tree.arcs[device, 0], tree.arcs[device, 1] = first, last
    normals = tree.planes.normals
    tree.devices.priorities[device] = _FREE_PRIORITY if last - first > math.pi else last - first > _NARROWEST_ARC
    tree.devices.free[device] = first == 0 and last == FULL_CIRCLE
    if not 0 <= last - first <= math.pi:
        tree.planes.offsets[device] = 0
        return
    start, end = complex(math.cos(first), math.sin(first)), complex(math.cos(last), math.sin(last))
    length = math.sqrt(squared(start + end))
    normals[0, device] = scaled(1 / length, start + end)
    normals[1, device], normals[2, device] = complex(-start.imag, start.real), complex(end.imag, -end.real)
    tree.planes.offsets[device] = instance.radii[device] * length / 2


@inlined
def choose_device(instance: Instance, tree: Tree) -> tuple[int, float]:
    """The device whose gain lies deepest inside its circle (-1 if none does), and the least |xₖ|²/(rₖ − tₖ)²."""
    chosen, highest, weakest = -1, 0.0, math.inf
    for device in range(len(tree.arcs)):
        radius, width = instance.radii[device], tree.arcs[device, 1] - tree.arcs[device, 0]
        amplitude = radius - tree.sets.shortfalls[device] if len(instance.softness) else radius
        is_negligible = amplitude < 1e-3 * tree.tolerance * radius
        share = 1.0 if is_negligible else squared(tree.sets.gains[device]) / (amplitude * amplitude)
        weakest = min(weakest, share)
        score = radius * (1 - math.sqrt(share))
        score *= _CIRCLE_PRIORITY if width > math.pi else 1.0
        is_better = (score > highest) & (share < 1 - tree.tolerance / 2) & (width > _NARROWEST_ARC)
        chosen, highest = device if is_better else chosen, score if is_better else highest
    return chosen, weakest


@inlined
def choose_by_freedom(instance: Instance, tree: Tree, depth: int) -> tuple[int, float, float]:
    """As `choose_device`, for hard constraints at the linear bound's solution. It also returns the greatest depth.

    The deepest device of each lane is a candidate, and the one whose gain the active set holds fastest counts most.
    """
    devices, zero, inside = tree.devices, splat(0.0), splat(1 - tree.tolerance / 4)
    highest = deepest = shortest = zero
    places = splat(-1.0)
    for column in range(0, len(devices.radii), REAL_LANES):
        first, second = load(tree.sets.gains, 0, column), load(tree.sets.gains, 0, column + COMPLEX_LANES)
        gains, radii = (
            square_roots(pair_sums(times(first, first), times(second, second))),
            load(devices.radii, 0, column),
        )
        depths, ratios = minus(radii, gains), over(radii, gains)
        deepest, shortest = (
            where_above(depths, deepest, depths, deepest),
            where_above(ratios, shortest, ratios, shortest),
        )
        priorities = where_above(
            load(devices.free, 0, column), zero, splat(_LINEAR_CIRCLE_PRIORITY), load(devices.priorities, 0, column)
        )
        scores = where_above(times(inside, radii), gains, times(priorities, depths), zero)
        highest, places = running_maximum(scores, column, highest, places)
    store(devices.candidates, 0, 0, places)
    stiffness = times_plus(splat(1.0), freedoms(instance, tree.sets, depth, devices.candidates), splat(_LEAST_FREEDOM))
    return place_of_maximum(over(highest, stiffness), places), greatest(shortest) ** -2, greatest(deepest)


@inlined
def branch(instance: Instance, tree: Tree, depth: int, device: int) -> None:
    branching = tree.path[depth]
    first, last = tree.arcs[device, 0], tree.arcs[device, 1]
    branching["device"], branching["arc"][0], branching["arc"][1] = device, first, last
    children, branching["unreached"][0] = branching["children"], math.nan
    branching["gain"] = tree.sets.gains[device] if tree.disc < math.inf else math.nan
    if last - first <= math.pi:
        branching["waiting"] = _split_arc(tree, device, children)
        return
    is_optional = selects(tree) and may_drop(tree, device)
    if is_optional and tree.semidefinite == SETS_FIRST and tree.sets.sizes[depth] > 0:
        (children[0, 0], children[0, 1]), count = KEPT, 1
    else:
        count = _split_circle(instance, tree, depth, device, children)
    if is_optional:  # searched first, while the relaxation that it shares is at hand
        children[count, 0], children[count, 1] = 0.0, DROPPED
    branching["waiting"] = count + is_optional


@inlined
def _split_arc(tree: Tree, device: int, children: Real) -> int:
    """Halfway between its middle and the gain's phase."""
    first, last, gain = tree.arcs[device, 0], tree.arcs[device, 1], tree.sets.gains[device]
    middle = tree.planes.normals[0, device]
    turn = math.atan2(real_dot(middle * 1j, gain), real_dot(middle, gain))
    cut = (first + last) / 2 + min(max(turn / 2, (first - last) / 4), (last - first) / 4)
    lower, upper = (0, 1) if turn > 0 else (1, 0)
    children[lower, 0], children[lower, 1] = first, cut
    children[upper, 0], children[upper, 1] = cut, last
    return 2


@inlined
def _split_circle(instance: Instance, tree: Tree, depth: int, device: int, children: Real) -> int:
    """In equal arcs around the gain's phase. The first device that is confined is the anchor, and gets one phase."""
    branching = tree.path[depth]
    if tree.sets.sizes[depth] == 0 and not _has_anchor(tree):  # a solve that got stuck also leaves no active set
        children[0, 0] = children[0, 1] = 0.0
        return 1
    gain = tree.sets.gains[device]
    # The law of cosines gives the phases at which the gain's disc reaches the circle.
    size, radius = math.sqrt(squared(gain)), instance.radii[device]
    cosine = (radius * radius + size * size - tree.disc * tree.disc) / (2 * radius * size)
    pieces = _PIECES if tree.disc == math.inf or selects(tree) else _LINEAR_PIECES
    phase, width = math.atan2(gain.imag, gain.real), FULL_CIRCLE / pieces
    start = phase - math.pi - width / 2
    if cosine > _LEAST_COSINE:
        half = math.acos(min(cosine, 1.0)) + _NARROWEST_ARC
        pieces = min(int(2 * half / _WIDEST_ARC) + 1, MOST_CHILDREN - 1)
        start, width = phase - half, 2 * half / pieces
        branching["unreached"][0], branching["unreached"][1] = start + pieces * width, start + FULL_CIRCLE
    for child in range(pieces):  # from the ends inwards, so that the arc around the gain is searched first
        place = child if child < pieces // 2 else pieces - 1 - (child - pieces // 2)
        children[child, 0], children[child, 1] = start + place * width, start + (place + 1) * width
    return pieces


@inlined
def _has_anchor(tree: Tree) -> bool:
    is_confined = False
    for device in range(len(tree.arcs)):
        is_confined |= 0 <= tree.arcs[device, 1] - tree.arcs[device, 0] <= math.pi
    return is_confined
