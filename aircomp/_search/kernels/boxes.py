"""Branching on the beamformer's direction, whose tree does not grow with the devices as that of arcs does.

Scaled so that its largest entry is 1, every direction lies in one of `rank` charts. A node is a box in a chart: its
coordinates are the real and imaginary parts of the entries, and those of the chart's own entry are fixed.
"""

import math
from typing import Any

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.active_set import TOP, ActiveSets, HalfPlanes, new_active_sets, new_half_planes
from aircomp._numerics.compiler import allocating, inlined
from aircomp._numerics.dense import padded
from aircomp._numerics.instance import Instance
from aircomp._numerics.selection import Ranking, Selection, new_ranking
from aircomp._numerics.simd import COMPLEX_LANES, REAL_LANES, load, splat, times, times_plus
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import scatter, squared
from aircomp._search.kernels.tree import MAX_DEPTH, Tree, Verdict, target

# A gain's multiplier is its shortfall over its softness and this. Else rounding would decide it at a high SNR.
LEAST_SOFTNESS = 1e-6
_NARROWEST = 1e-14
_DEEPEST_SAMPLE = MAX_DEPTH - 2


@struct
class Columns:
    """A lane for each device, and padded with devices that count for nothing."""

    real: Real  # (rank, devices): the uₖ
    imag: Real
    products: Real  # (rank², devices): uₖuₖᴴ. Entry (i, j) is its real part, and (j, i) its imaginary part, for i < j
    radii: Real
    inverse_squares: Real  # of the radii
    softness: Real
    prices: Real  # 1/(sₖ + LEAST_SOFTNESS)
    sizes: Real
    gains: Real  # the rest belong to the box in hand
    reaches: Real  # the most that |xₖ|²/(rₖ²‖m‖²) can be in it
    multipliers: Real
    weights: Real


@struct
class Survey:
    """A random sample of the tree, which tells its size. A visit stands for as many as its weight says."""

    is_on: bool
    weights: Real  # by depth
    visits: Real  # by depth
    totals: Real  # the estimated visits and work
    draw: Complex


@struct
class Boxes:
    columns: Columns
    survey: Survey
    centre: Complex  # (rank,)
    half_widths: Real  # (2·rank,)
    norm: float  # the centre's, squared
    costliest: int  # the side that the quadratic test lost the most on
    scales: Real  # by depth: the best ‖m‖ at the parent's centre
    sums: Real  # (rank²,), padded: a weighted sum of `products`
    matrix: Complex  # padded
    credit: float  # the work that boxes may still spend on multipliers from SCA
    selection: Selection
    total_size: float
    largest_size: float
    ranking: Ranking
    planes: HalfPlanes
    sets: ActiveSets
    candidate: Complex
    step: Complex


@allocating
def new_boxes(instance: Instance, selection: Selection, is_survey: bool) -> Boxes:
    devices, rank = instance.units.shape
    height, width = padded(rank * rank, 3), padded(devices, REAL_LANES)
    memory = np.zeros((height + 2 * rank + 9) * width + REAL_LANES)
    start = -np.int64(memory.ctypes.data // 8) % REAL_LANES  # a load across two cache lines costs twice as much
    rows = memory[start : len(memory) - REAL_LANES + start].reshape((-1, width))
    parts, products = rows[9 : 9 + 2 * rank], rows[9 + 2 * rank :]
    vectors = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6], rows[7], rows[8]
    columns = Columns(parts[:rank], parts[rank:], products, *vectors)
    for device in range(devices):
        columns.radii[device], unit = instance.radii[device], instance.units[device]
        columns.inverse_squares[device] = instance.radii[device] ** -2
        for row in range(rank):
            columns.real[row, device], columns.imag[row, device] = unit[row].real, unit[row].imag
            for column in range(row, rank):
                product = unit[row] * unit[column].conjugate()
                products[column * rank + row, device] = product.imag
                products[row * rank + column, device] = product.real
    for device in range(len(instance.softness)):
        columns.softness[device] = instance.softness[device]
        columns.prices[device] = 1 / (instance.softness[device] + LEAST_SOFTNESS)
    total_size = largest_size = 0.0
    for device, size in enumerate(selection.sizes):
        columns.sizes[device], total_size, largest_size = size, total_size + size, max(largest_size, size)
    by_depth, points, side = (
        np.zeros((3, MAX_DEPTH + 1)),
        np.zeros((4, rank), np.complex128),
        padded(rank, COMPLEX_LANES),
    )
    by_depth[0, 0] = 1.0
    return Boxes(
        columns=columns,
        survey=Survey(is_survey, by_depth[0], by_depth[1], np.zeros(2), points[3, :1]),
        centre=points[0],
        half_widths=np.zeros(2 * rank),
        norm=1.0,
        costliest=0,
        scales=by_depth[2],
        sums=np.zeros(height),
        matrix=np.zeros((side, side), np.complex128),
        credit=0.0,
        selection=selection,
        total_size=total_size,
        largest_size=largest_size,
        ranking=new_ranking(devices),
        planes=new_half_planes(devices),
        sets=new_active_sets(instance, TOP + 1),
        candidate=points[1],
        step=points[2],
    )


@inlined
def confine(instance: Instance, tree: Tree, boxes: Boxes, coordinate: int, first: float, last: float) -> None:
    tree.intervals[coordinate, 0], tree.intervals[coordinate, 1] = first, last


@inlined
def enter(instance: Instance, tree: Tree, boxes: Boxes, depth: int) -> None:
    """The widest side is halved, unless the bound knows better. Ends are short binary fractions, so nothing rounds."""
    intervals, widest, boxes.norm = tree.intervals, -1.0, 0.0
    for coordinate in range(len(intervals)):
        half = boxes.half_widths[coordinate] = (intervals[coordinate, 1] - intervals[coordinate, 0]) / 2
        if half > widest:
            widest, tree.coordinate = half, coordinate
    for axis in range(len(boxes.centre)):
        real, imag = 2 * axis, 2 * axis + 1
        entry = complex(intervals[real, 0] + boxes.half_widths[real], intervals[imag, 0] + boxes.half_widths[imag])
        boxes.centre[axis], boxes.norm = entry, boxes.norm + squared(entry)


@inlined
def is_in_other_charts(boxes: Boxes) -> bool:
    """Whether some entry is larger than 1 all over the box."""
    is_outside = False
    for axis in range(len(boxes.centre)):
        real = max(abs(boxes.centre[axis].real) - boxes.half_widths[2 * axis], 0.0)
        imag = max(abs(boxes.centre[axis].imag) - boxes.half_widths[2 * axis + 1], 0.0)
        is_outside |= real * real + imag * imag > 1 + 1e-14
    return is_outside


@inlined
def squared_gains(columns: Columns, point: Complex, column: int) -> Any:
    """|uₖᴴ·point|² for eight devices."""
    real = real_part = imag = imag_part = splat(0.0)
    for axis in range(len(point)):
        first, second = load(columns.real, axis, column), load(columns.imag, axis, column)
        x, y = splat(point[axis].real), splat(point[axis].imag)
        real, real_part = times_plus(x, first, real), times_plus(y, second, real_part)
        imag, imag_part = times_plus(y, first, imag), times_plus(x, second, imag_part)
    real, imag = times_plus(splat(1.0), real_part, real), times_plus(splat(-1.0), imag_part, imag)
    return times_plus(real, real, times(imag, imag))


@inlined
def conclude(tree: Tree, boxes: Boxes, depth: int, is_closed: bool, work: float) -> Verdict:
    """A box has no bound of its own. So one that is too narrow to split leaves the whole tree without any."""
    survey = boxes.survey
    tree.work, boxes.sets.work = tree.work + work + boxes.sets.work, 0.0
    if survey.is_on:
        survey.visits[depth] += 1
        survey.totals[0] += survey.weights[depth]
        survey.totals[1] += survey.weights[depth] * work
    if is_closed or (survey.is_on and depth == _DEEPEST_SAMPLE):
        tree.bound = target(tree)
        return Verdict.CLOSED
    if boxes.half_widths[tree.coordinate] > _NARROWEST:
        return Verdict.SPLIT
    tree.bound = 0.0
    return Verdict.CLOSED


@inlined
def branch(instance: Instance, tree: Tree, boxes: Boxes, depth: int) -> None:
    """A survey follows one half, unless the next depth has had fewer visits than the roots."""
    branching, survey = tree.path[depth], boxes.survey
    children, first, last = branching["children"], branching["interval"][0], branching["interval"][1]
    middle = (first + last) / 2
    children[0, 0], children[0, 1], children[1, 0], children[1, 1], branching["waiting"] = (
        first,
        middle,
        middle,
        last,
        2,
    )
    if survey.is_on:
        survey.weights[depth + 1] = survey.weights[depth]
        if survey.visits[depth + 1] + 1 >= survey.visits[0]:
            scatter(tree.first_number + tree.visits, survey.draw)
            if survey.draw[0].imag > 0:
                children[0, 0], children[0, 1] = middle, last
            branching["waiting"], survey.weights[depth + 1] = 1, 2 * survey.weights[depth]


@inlined
def sine_of_radius(boxes: Boxes) -> float:
    """No direction in the box is at a wider angle from its centre."""
    squares = 0.0
    for half in boxes.half_widths:
        squares += half * half
    return math.sqrt(squares / boxes.norm)
