"""What a search holds while it runs, and how its open nodes are written down."""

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
)
from aircomp._numerics.compiler import allocating
from aircomp._numerics.dense import padded
from aircomp._numerics.instance import Instance
from aircomp._numerics.selection import Ranking, Selection, new_ranking
from aircomp._numerics.semidefinite import Program, new_iterate, new_program
from aircomp._numerics.simd import REAL_LANES
from aircomp._numerics.structs import struct
from aircomp._search.kernels.node_relaxation import WarmStarts, new_warm_starts

# An open node is one row of numbers: its lower bound, its parent's number, the device that the parent was split on,
# when it gets the semidefinite bound, and then each device's first and last angle.
BOUND, PARENT, DEVICE, SEMIDEFINITE, ARCS = range(5)
# The last is for selection: at every node, with no phase split until the set is fixed.
NEVER, WHILE_WORTHWHILE, THROUGHOUT, SETS_FIRST = range(4)
FULL_CIRCLE = 2 * math.pi
DROPPED = -1.0  # the last angle of a device that is not served; its first is 0, so it has no phases
KEPT = -math.pi, math.pi  # the arc of a device that is served at any phase. A free one's starts at 0
MOST_CHILDREN = 7
# At this depth the search hands back its open nodes, so its memory is fixed.
MAX_DEPTH = 96
NUMBERS_PER_BATCH = 2**20  # for its nodes

BRANCHING = np.dtype(
    [
        ("number", "i8"),
        ("device", "i8"),
        ("arc", "f8", 2),  # the device's arc before it was split
        ("gain", "c16"),  # the device's, at the linear bound's solution; NaN if that is not known
        ("bound", "f8"),
        ("semidefinite", "i8"),  # when the children get the semidefinite bound
        ("has_warm_start", "i8"),  # for that bound
        ("children", "f8", (MOST_CHILDREN, 2)),  # their arcs; the last is searched first
        ("unreached", "f8", 2),  # the arc that they leave out, as no better point is there; else it starts at NaN
        ("waiting", "i8"),  # how many of them are not yet started
    ]
)


@struct
class Devices:
    """Padded with devices that count for nothing. The last two are empty without device selection."""

    radii: Real
    priorities: Real  # for being split: 1 for an arc, or 0 if it is too narrow
    free: Real  # 1 or 0, whether it is kept or not
    candidates: Real  # for being split: one device in each lane
    needed: Real  # 1 for the free ones that the semidefinite bound takes in; empty for all. `mark_needed` sets it
    sizes: Real
    kept: Real  # (MAX_DEPTH, devices): 0 if the node at that level has dropped it, and else 1


@allocating
def _new_devices(instance: Instance, selection: Selection, working_set: Real) -> Devices:
    rows = np.zeros((4, padded(len(instance.radii), REAL_LANES)))
    selected = np.zeros((2 + MAX_DEPTH, padded(len(selection.sizes), REAL_LANES)))
    needed = selected[1] if len(selection.sizes) else working_set
    devices = Devices(rows[0], rows[1], rows[2], rows[3], needed, selected[0], selected[2:])
    for device in range(len(instance.radii)):
        devices.radii[device] = instance.radii[device]
    for device in range(len(selection.sizes)):
        devices.sizes[device] = selection.sizes[device]
    return devices


@struct
class Tree:
    tolerance: float
    incumbent: float
    cutoff: float  # the relaxation's value that closes the node in hand
    closed_bound: float
    iterations: int
    solved: int
    visits: int
    open_count: int
    first_number: int  # of the nodes that this search visits
    lowest_first: bool  # and each node gets the semidefinite bound, to full precision
    parent: int  # the number and the split device of the parent of the node in hand
    parent_device: int
    semidefinite: int  # when the node in hand gets that bound
    selection: Selection
    served: float  # the sizes of the devices that the node in hand has not dropped, and of the others
    left_out: float
    devices: Devices
    relaxed: float  # the linear bound of the node in hand, if its parent's solution in `sets` is its own; else −1
    disc: float  # how far a better point's gains can be from the relaxed ones; infinite if that is not known
    ranking: Ranking
    path: NDArray[np.void]  # (MAX_DEPTH,) of BRANCHING, from the open node in hand downwards
    arcs: Real  # (devices, 2) at the node being solved
    planes: HalfPlanes
    sets: ActiveSets
    best: Complex  # (rank,) the incumbent's direction
    candidate: Complex  # (rank,) a point that may improve on it
    program: Program
    warm_starts: WarmStarts
    polish_planes: HalfPlanes
    polish_sets: ActiveSets
    open_nodes: Real  # a stack with room for the whole path's children
    trace: Real  # (iterations to record, 2): lower bound and incumbent
    records: Real  # the proof's row for each node visited, or no rows at all


@allocating
def new_tree(
    instance: Instance,
    selection: Selection,
    nodes: Real,
    best: Complex,
    incumbent: float,
    tolerance: float,
    first_number: int,
    working_set: Real,
    trace: Real,
    records: Real,
) -> Tree:
    """Given a `working_set`, a 1 or 0 for each device, it takes the lowest node first."""
    devices, lowest_first = len(instance.radii), len(working_set) > 0
    open_nodes = np.empty((len(nodes) + MOST_CHILDREN * MAX_DEPTH, nodes.shape[1]))
    program_devices = program_rank = TOP  # the semidefinite bound gets memory only where it is used
    for row in range(len(nodes)):
        if nodes[row, SEMIDEFINITE] or lowest_first:
            program_devices, program_rank = devices + 1, len(best)
        for column in range(nodes.shape[1]):
            open_nodes[row, column] = nodes[row, column]
    iterate = new_iterate(program_rank + 1, 2 * program_devices + 1)
    return Tree(
        tolerance=tolerance,
        incumbent=incumbent,
        cutoff=math.inf,
        closed_bound=math.inf,
        iterations=0,
        solved=0,
        visits=0,
        open_count=len(nodes),
        first_number=first_number,
        lowest_first=lowest_first,
        parent=0,
        parent_device=0,
        semidefinite=0,
        selection=selection,
        served=0.0,
        left_out=0.0,
        devices=_new_devices(instance, selection, working_set),
        relaxed=-1.0,
        disc=math.inf,
        ranking=new_ranking(len(selection.sizes)),
        path=np.empty(MAX_DEPTH, BRANCHING),
        arcs=np.empty((devices, 2)),
        planes=new_half_planes(devices),
        sets=new_active_sets(instance, TOP + MAX_DEPTH),
        best=best,
        candidate=np.empty(len(best), np.complex128),
        program=new_program(iterate, program_devices, program_rank, program_rank + 1),
        warm_starts=new_warm_starts(TOP + MAX_DEPTH, program_devices, len(iterate.primal)),
        polish_planes=new_half_planes(devices),
        polish_sets=new_active_sets(instance, TOP + 1),
        open_nodes=open_nodes,
        trace=trace,
        records=records,
    )
