"""Branching on the devices' phases.

A node confines each xₖ to an arc of phases outside the circle |xₖ| = rₖ. The convex hull of that region is bounded by
the arc's chord and two rays.
"""

import enum
import math

import numpy as np
from numpy.typing import NDArray

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.active_set import (
    TOP,
    ActiveSets,
    HalfPlanes,
    new_active_sets,
    new_half_planes,
    start_cold,
    start_from_parent,
)
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.dense import padded
from aircomp._numerics.instance import Instance
from aircomp._numerics.selection import Ranking, Selection, new_ranking
from aircomp._numerics.semidefinite import Program, new_iterate, new_program
from aircomp._numerics.simd import REAL_LANES
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import FULL_CIRCLE, real_dot, scaled, squared
from aircomp._search.kernels.node_relaxation import WarmStarts, new_warm_starts
from aircomp._search.kernels.records import COVER, add_entry
from aircomp._search.kernels.tree import MAX_DEPTH, MODE, MOST_CHILDREN, Tree

NO_DEVICE = -1
NEGLIGIBLE_OVERLAP = 2e-15  # of a unit channel with an axis. The checker allows a little more
PIECES: int = np.int64(4)  # type: ignore[assignment]  # of a circle

# Across an arc this narrow, the chord and the circle agree to rounding.
_NARROWEST_ARC = 1e-7
# A circle has several children and an arc two, and a first cut gains little, so arcs are narrowed first.
_CIRCLE_PRIORITY = 0.35
_FREE_PRIORITY = 0.25  # under selection, where a circle has a dropped child too
# Where only a part of a circle can be reached, it is cut into arcs of at most this width.
_WIDEST_ARC = 1.0


class Semidefinite(enum.IntEnum):
    """A node's mode: when it and those below it get the semidefinite bound."""

    NEVER = 0
    WHILE_WORTHWHILE = 1
    THROUGHOUT = 2
    # Under selection: at every node, with no phase split until the set is fixed. And then as the two above.
    SETS_FIRST = 3
    SETS_FIRST_THROUGHOUT = 4


@struct
class Devices:
    """Padded with devices that count for nothing."""

    radii: Real
    priorities: Real  # for being split: 1 for an arc, or 0 if it is too narrow
    free: Real  # 1 if its arc is the root's, else 0
    candidates: Real  # for being split: one device in each lane
    needed: Real  # 1 for the free ones that the semidefinite bound takes in; empty for all
    blocks: Real  # devices in different blocks are orthogonal


@struct
class Kept:
    """The devices that the node in hand has not dropped. Its arrays are empty without device selection."""

    selection: Selection
    sizes: Real  # padded
    flags: Real  # (MAX_DEPTH, devices): 0 if the node at that depth has dropped it, and else 1
    served: float  # the sizes of these devices, and of the others
    left_out: float
    relaxed: float  # the node's linear bound, if its parent's solution in `sets` is its own; else −1
    ranking: Ranking


@struct
class Arcs:
    cutoff: float  # the relaxation's value that closes the node in hand
    disc: float  # how far a better point's gains can be from the relaxed ones; infinite if that is not known
    devices: Devices
    kept: Kept
    planes: HalfPlanes
    sets: ActiveSets
    split_gains: Complex  # by depth: the split device's at the linear bound's solution; NaN if that is not known
    program: Program
    warm_starts: WarmStarts
    has_warm_start: NDArray[np.int64]  # by depth
    candidate: Complex  # (rank,): a point that may improve on the incumbent
    polish_planes: HalfPlanes
    polish_sets: ActiveSets


@allocating
def new_arcs(instance: Instance, selection: Selection, nodes: Real, working_set: Real) -> Arcs:
    """A `working_set` has a 1 or 0 for each device, and gives every node the semidefinite bound."""
    (count, rank), selected = instance.units.shape, len(selection.sizes)
    rows = np.zeros((5, padded(count, REAL_LANES)))
    by_depth = np.zeros((2 + MAX_DEPTH, padded(selected, REAL_LANES)))
    devices = Devices(rows[0], rows[1], rows[2], rows[3], by_depth[1] if selected else working_set, rows[4])
    for device in range(count):
        devices.radii[device] = instance.radii[device]
    _label_blocks(instance.units, instance.lengths, devices.blocks)
    for device in range(selected):
        by_depth[0, device] = selection.sizes[device]
    program_devices = program_rank = TOP  # the semidefinite bound gets memory only where it is used
    for row in range(len(nodes)):
        if nodes[row, MODE] or len(working_set):
            program_devices, program_rank = count + 1, rank
    iterate = new_iterate(program_rank + 1, 2 * program_devices + 1)
    return Arcs(
        cutoff=math.inf,
        disc=math.inf,
        devices=devices,
        kept=Kept(selection, by_depth[0], by_depth[2:], 0.0, 0.0, -1.0, new_ranking(selected)),
        planes=new_half_planes(count),
        sets=new_active_sets(instance, TOP + MAX_DEPTH),
        split_gains=np.empty(MAX_DEPTH, np.complex128),
        program=new_program(iterate, program_devices, program_rank, program_rank + 1),
        warm_starts=new_warm_starts(TOP + MAX_DEPTH, program_devices, len(iterate.primal)),
        has_warm_start=np.empty(MAX_DEPTH, np.int64),
        candidate=np.empty(rank, np.complex128),
        polish_planes=new_half_planes(count),
        polish_sets=new_active_sets(instance, TOP + 1),
    )


@kernel
def _label_blocks(units: Complex, lengths: Real, blocks: Real) -> None:
    """Devices that share an axis of the basis are in one block. Each axis came from one device, so none spans two."""
    devices, rank = units.shape
    for device in range(devices):
        blocks[device] = device
    for axis in range(rank):
        label = -1.0
        for device in range(devices):
            if blocks[device] != label and squared(units[device, axis]) > (NEGLIGIBLE_OVERLAP * lengths[device]) ** 2:
                joined = blocks[device]
                label = joined if label < 0 else label
                for other in range(devices if axis else 0):
                    blocks[other] = label if blocks[other] == joined else blocks[other]
                blocks[device] = label


@inlined
def confine(instance: Instance, tree: Tree, arcs: Arcs, device: int, first: float, last: float) -> None:
    """Set a device's arc and the half-planes of its hull. An arc is a full circle, under half of one, or empty."""
    tree.intervals[device, 0], tree.intervals[device, 1] = first, last
    normals = arcs.planes.normals
    arcs.devices.priorities[device] = _FREE_PRIORITY if last - first > math.pi else last - first > _NARROWEST_ARC
    arcs.devices.free[device] = first == 0 and last == FULL_CIRCLE
    if not 0 <= last - first <= math.pi:
        arcs.planes.offsets[device] = 0
        return
    start, end = complex(math.cos(first), math.sin(first)), complex(math.cos(last), math.sin(last))
    length = math.sqrt(squared(start + end))
    normals[0, device] = scaled(1 / length, start + end)
    normals[1, device], normals[2, device] = complex(-start.imag, start.real), complex(end.imag, -end.real)
    arcs.planes.offsets[device] = instance.radii[device] * length / 2


@inlined
def enter(instance: Instance, tree: Tree, arcs: Arcs, depth: int) -> None:
    """The linear bound starts from the parent's solution, which the split device most likely violates."""
    arcs.sets.known_device = NO_DEVICE
    if depth == 0:
        start_cold(arcs.sets, depth)
        return
    start_from_parent(arcs.sets, depth)
    device, gain = tree.path[depth - 1]["coordinate"], arcs.split_gains[depth - 1]
    if arcs.kept.relaxed < 0 and not math.isnan(gain.real):
        arcs.sets.known_device, arcs.sets.gains[device] = device, gain


@inlined
def deepest_device(instance: Instance, tree: Tree, arcs: Arcs) -> tuple[int, float]:
    """The device whose gain lies deepest inside its circle, if any does, and the least |xₖ|²/(rₖ − tₖ)²."""
    chosen, highest, weakest = NO_DEVICE, 0.0, math.inf
    for device in range(len(tree.intervals)):
        radius, width = instance.radii[device], tree.intervals[device, 1] - tree.intervals[device, 0]
        amplitude = radius - arcs.sets.shortfalls[device] if len(arcs.sets.shortfalls) else radius
        is_negligible = amplitude < 1e-3 * tree.tolerance * radius
        share = 1.0 if is_negligible else squared(arcs.sets.gains[device]) / (amplitude * amplitude)
        weakest = min(weakest, share)
        score = radius * (1 - math.sqrt(share))
        score *= _CIRCLE_PRIORITY if width > math.pi else 1.0
        is_better = (score > highest) & (share < 1 - tree.tolerance / 2) & (width > _NARROWEST_ARC)
        chosen, highest = device if is_better else chosen, score if is_better else highest
    return chosen, weakest


@inlined
def split(instance: Instance, tree: Tree, arcs: Arcs, depth: int, pieces: int) -> bool:
    """A whole circle is cut in so many `pieces`. True if the disc has ruled out some phases, which no child has."""
    branching, device = tree.path[depth], tree.coordinate
    children, gain = branching["children"], arcs.sets.gains[device]
    arcs.split_gains[depth] = gain if arcs.disc < math.inf else math.nan
    if tree.intervals[device, 1] - tree.intervals[device, 0] <= math.pi:
        _split_arc(tree.intervals[device], arcs.planes.normals[0, device], gain, children)
        branching["waiting"] = 2
        return False
    if not _has_anchor(tree, arcs.devices.blocks, device):
        children[0, 0], children[0, 1], branching["waiting"] = 0.0, 0.0, 1
        add_entry(tree.records, COVER, device, 0j)
        return False
    # The law of cosines gives the phases at which the gain's disc reaches the circle.
    size, radius = math.sqrt(squared(gain)), instance.radii[device]
    cosine = (radius * radius + size * size - arcs.disc * arcs.disc) / (2 * radius * size)
    phase, width = math.atan2(gain.imag, gain.real), FULL_CIRCLE / pieces
    start, is_narrowed = phase - math.pi - width / 2, cosine > tree.tuning.least_cosine
    if is_narrowed:
        half = math.acos(min(cosine, 1.0)) + _NARROWEST_ARC
        pieces = min(int(2 * half / _WIDEST_ARC) + 1, MOST_CHILDREN - 1)
        start, width = phase - half, 2 * half / pieces
    end = start
    for child in range(pieces):  # from the ends inwards, so that the arc around the gain is searched first
        place = child if child < pieces // 2 else pieces - 1 - (child - pieces // 2)
        children[child, 0], children[child, 1] = start + place * width, start + (place + 1) * width
        end = max(end, children[child, 1])
    branching["waiting"] = pieces
    if is_narrowed:
        add_entry(tree.records, COVER, device, complex(start, end))
    return is_narrowed


@inlined
def _split_arc(arc: Real, middle: complex, gain: complex, children: Real) -> None:
    """Halfway between its middle and the gain's phase."""
    first, last, turn = arc[0], arc[1], math.atan2(real_dot(middle * 1j, gain), real_dot(middle, gain))
    cut = (first + last) / 2 + min(max(turn / 2, (first - last) / 4), (last - first) / 4)
    lower, upper = (0, 1) if turn > 0 else (1, 0)
    children[lower, 0], children[lower, 1] = first, cut
    children[upper, 0], children[upper, 1] = cut, last


@inlined
def _has_anchor(tree: Tree, blocks: Real, device: int) -> bool:
    """A block's gains may be turned together by any phase, so the first of them that is confined needs only one."""
    for other in range(len(tree.intervals)):
        if 0 <= tree.intervals[other, 1] - tree.intervals[other, 0] <= math.pi and blocks[other] == blocks[device]:
            return True
    return False
