"""The parts of the search with a RIS. It splits the phases of the devices' gains and of the elements.

The tree's coordinates are the devices and then the elements. After those, an open node's row holds the table of its
parent's multipliers, as if they were further intervals.
"""

import math

import numpy as np

from aircomp._model.matrix import Real
from aircomp._numerics.active_set import Outcome
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import FULL_CIRCLE, real_dot, scaled, squared
from aircomp._ris.kernels.barrier import checked_bound, save, solve, start_from
from aircomp._ris.kernels.descent import Descent, descend
from aircomp._ris.kernels.instance import RisInstance, angle_of, nearest_allowed, sizes, turn
from aircomp._ris.kernels.newton import Newton, new_newton
from aircomp._ris.kernels.program import Program, has_drops, is_circle, is_free, new_program, set_up, surplus
from aircomp._search.kernels.records import COVER, DROP, LINEAR, QUADRATIC, add_entry, is_recording
from aircomp._search.kernels.tree import INTERVALS, MAX_DEPTH, Tree, Verdict, target, tree_search

# Where no phases reach every device there is no incumbent. The search then ends at this ‖m‖², in its own units.
HIGHEST_NORM = 1e9
NO_COORDINATE = -1
_NARROWEST_ARC = 1e-6
# Rounding keeps the barrier from telling a bound from the incumbent more closely than this.
_RESOLUTION = 2e-8

# Tuned for speed. A first cut of a circle gains little, so arcs are narrowed first. But a grid is soon used up.
_CIRCLE_PRIORITY, _ELEMENT_PRIORITY, _ELEMENT_CIRCLE_PRIORITY, _GRID_PRIORITY = 0.15, 0.5, 0.05, 3.0
_FREE_DEPTH, _PULL_EXPONENT, _PIECES = 0.2, 0.8, 3
_WEIGHT_SHARE = 0.02  # of what the start lacks, and of the tolerance: the barrier's weight is no less
_STALLED, _STALLED_SHRINKING = 0.02, 0.7
_NEARLY_FEASIBLE, _DESCENT_SHARE, _DESCENT_SMOOTHING = 1e-3, 0.1, 0.1


@struct
class Space:
    program: Program
    newton: Newton
    descent: Descent
    tables: Real  # (MAX_DEPTH + 1, coordinates + 2, 2): where the node at each depth starts
    longest_node: float  # in work
    phase: float  # of the coordinate to split, in the relaxation
    is_anchor: bool  # by a symmetry, one phase will do for it


@allocating
def new_space(instance: RisInstance, descent: Descent, longest_node: float) -> Space:
    program = new_program(instance, descent.selection)
    tables = np.empty((MAX_DEPTH + 1, len(program.sums) + 2, 2))
    return Space(program, new_newton(program), descent, tables, longest_node, 0.0, False)


@inlined
def _confine(instance: RisInstance, tree: Tree, space: Space, coordinate: int, first: float, last: float) -> None:
    tree.intervals[coordinate, 0], tree.intervals[coordinate, 1] = first, last


@inlined
def _enter(instance: RisInstance, tree: Tree, space: Space, depth: int) -> None:
    for row in range(space.tables.shape[1] if depth == 0 else 0):
        for slot in range(2):
            space.tables[0, row, slot] = tree.intervals[len(space.program.sums) + row, slot]


@inlined
def _describe(instance: RisInstance, tree: Tree, space: Space, depth: int, row: Real) -> None:
    start, table = INTERVALS + 2 * len(space.program.sums), space.tables[depth + 1]
    for place in range(len(table)):
        row[start + 2 * place], row[start + 2 * place + 1] = table[place, 0], table[place, 1]


@kernel
def _bound(instance: RisInstance, tree: Tree, space: Space, depth: int) -> Verdict:
    program, descent, table, verdict = space.program, space.descent, space.tables[depth], Verdict.CLOSED
    is_rough = True
    for _ in range(4):  # a better incumbent may close it after all, and so may a finer solution
        aim = target(tree) if tree.incumbent < math.inf else HIGHEST_NORM * (descent.selection.price or 1.0)
        verdict = Verdict.CLOSED
        set_up(instance, program, tree.intervals, aim)
        if program.cutoff == 0:
            tree.bound = max(tree.bound, aim)
        if program.cutoff == 0 or program.device_count == 0 or not start_from(instance, program, space.newton, table):
            break
        bound = aim
        if _relax(instance, tree, space, aim, is_rough) != Outcome.CUT_OFF:
            table = space.tables[depth + 1]
            save(program, table)
            violation = _choose(instance, tree, space)
            _set_point(instance, space)
            is_tied = -surplus(program, program.variables) < (_RESOLUTION - tree.tolerance) * program.cutoff
            if tree.coordinate != NO_COORDINATE and not (
                is_tied and tree.tolerance < _RESOLUTION and not has_drops(program)
            ):
                verdict = Verdict.SPLIT
            bound = checked_bound(instance, program, aim)
            if bound - tree.bound < _STALLED * (aim - tree.bound):  # it may be the barrier that holds the bound down
                table[-1, 0] = min(table[-1, 0], _STALLED_SHRINKING * space.tables[depth, -1, 0])
            if violation < _NEARLY_FEASIBLE or descent.work < _DESCENT_SHARE * program.work:
                descend(
                    instance, descent, _DESCENT_SMOOTHING * (1.0 if instance.levels else min(violation + 1e-4, 1.0))
                )
        if bound > tree.bound:
            tree.bound = bound
            _record(tree, program)
        has_improved, tree.incumbent = descent.incumbent < tree.incumbent, descent.incumbent
        if tree.bound >= target(tree) or not (has_improved or (verdict == Verdict.CLOSED and is_rough)):
            break
        is_rough = verdict == Verdict.SPLIT
    tree.work = program.work + descent.work
    return verdict


@inlined
def _relax(instance: RisInstance, tree: Tree, space: Space, aim: float, is_rough: bool) -> Outcome:
    """A rough solution lowers the parent's weight at most once, since a branching costs less than going further."""
    program, precision = space.program, max(tree.tolerance, _RESOLUTION) / 16
    least_weight = max(_WEIGHT_SHARE * 16 * precision * program.cutoff, 0.99 * program.weight)
    program.weight = max(program.weight, _WEIGHT_SHARE * min(-surplus(program, program.variables), program.cutoff))
    limits = (math.inf, least_weight) if is_rough else (precision, _WEIGHT_SHARE * precision * program.cutoff)
    return solve(instance, program, space.newton, (aim, limits[0], limits[1], program.work + space.longest_node))


@inlined
def _record(tree: Tree, program: Program) -> None:
    tree.records.end = tree.records.start
    for coordinate in range(len(program.sums) if is_recording(tree.records) else 0):
        own = program.sums[coordinate]
        if own["modulus"]:
            add_entry(tree.records, QUADRATIC, coordinate, complex(own["modulus"]))
        if own["gamma"]:
            add_entry(tree.records, LINEAR, coordinate, own["gamma"])


@kernel
def _choose(instance: RisInstance, tree: Tree, space: Space) -> float:
    """The coordinate whose relaxed value is furthest from an allowed one, for what rests on it. Returns the most."""
    (antennas, elements, devices), program, moments = sizes(instance), space.program, space.newton.moments
    pulls, intervals = space.newton.trial, tree.intervals
    is_anchored = is_turned = False
    for coordinate in range(devices + elements):
        if intervals[coordinate, 0] <= intervals[coordinate, 1] and not is_circle(intervals[coordinate]):
            is_anchored, is_turned = is_anchored or coordinate < devices, is_turned or coordinate >= devices
    needs_turn = not (is_turned or instance.has_direct) and program.element_count > 0
    tree.coordinate, highest, worst = NO_COORDINATE, 0.0, 0.0

    for place in range(program.device_count):
        device = program.devices[place]
        radius, own, width = instance.radii[device], program.sums[device], intervals[device, 1] - intervals[device, 0]
        pulls[place] = abs(own["modulus"] * radius - own["beta"] / radius) / 2
        depth = 1 - math.sqrt(squared(moments[device]["mixed"])) / radius
        depth = min(depth, 1 - math.cos(min(width / 2, math.pi)))
        score = depth * (_CIRCLE_PRIORITY if width > math.pi else 1.0)
        if len(program.sets.selection.sizes) and is_free(intervals[device]):
            score = max(score, _FREE_DEPTH)
        score *= (pulls[place] * radius) ** _PULL_EXPONENT
        if not is_anchored:
            score = pulls[place] * radius * min(moments[device]["first"] / radius**2, 1.0)
        # Under soft constraints, the phase of a device that is hardly heard does not matter.
        heard = max(instance.greatest_gains[device] ** 2 - instance.softness[device], 1e-20) * program.cutoff
        score *= min(math.sqrt(heard) / radius, 1.0)
        worst = max(worst, depth)
        if score > highest and width > _NARROWEST_ARC and not needs_turn:
            tree.coordinate, highest = device, score

    for element in program.elements[: program.element_count if is_anchored or needs_turn else 0]:
        own, interval, pull = moments[devices + element], intervals[devices + element], 0.0
        for place in range(program.device_count):
            pull += pulls[place] ** 2 * squared(instance.rows[antennas + element, program.devices[place]])
        mean, width = scaled(1 / own["second"], own["mixed"]), interval[1] - interval[0]
        depth = min(1 - real_dot(nearest_allowed(instance, mean), mean), 1 - math.cos(min(width / 2, math.pi)))
        depth = max(depth, 1e-12) if instance.levels else depth  # a grid can always be used up
        score = math.sqrt(pull * own["second"]) ** _PULL_EXPONENT * (1.0 if needs_turn else depth)
        score *= (
            _GRID_PRIORITY if instance.levels else _ELEMENT_CIRCLE_PRIORITY if width > math.pi else _ELEMENT_PRIORITY
        )
        worst = max(worst, depth * math.sqrt(pull * own["second"]) / program.cutoff)
        if score > highest and width > _NARROWEST_ARC:
            tree.coordinate, highest = devices + element, score
    space.is_anchor = needs_turn or not is_anchored
    if tree.coordinate != NO_COORDINATE:
        space.phase = angle_of(moments[tree.coordinate]["mixed"])
    return worst if tree.coordinate != NO_COORDINATE else 0.0


@inlined
def _set_point(instance: RisInstance, space: Space) -> None:
    """The quadratic's minimum, with the allowed phases that are nearest to the relaxation's."""
    (antennas, elements, devices), program, point = sizes(instance), space.program, space.descent.point
    factor = program.factor[program.device_count :, program.device_count :]
    for row in range(antennas - 1, -1, -1):
        value = -factor[row, antennas]
        for column in range(row + 1, antennas):
            value -= factor[row, column] * point[column]
        point[row] = scaled(1 / factor[row, row].real, value)
    for element in range(elements):
        point[antennas + element] = program.phases[element]
    for element in program.elements[: program.element_count]:
        point[antennas + element] = nearest_allowed(instance, space.newton.moments[devices + element]["mixed"])


@kernel
def _branch(instance: RisInstance, tree: Tree, space: Space, depth: int) -> None:
    branching, coordinate, sets = tree.path[depth], tree.coordinate, space.program.sets
    children, interval, is_device = branching["children"], tree.intervals[coordinate], coordinate < len(instance.radii)
    first, last, pieces, start = interval[0], interval[1], 2, 0
    if is_device and len(sets.selection.sizes) and is_free(interval):
        children[0, 0], children[0, 1], start = 0.0, -1.0, 1
        add_entry(tree.records, DROP, coordinate, 0j)
    if space.is_anchor:
        first, last, pieces = 0.0, 0.0, 1
        add_entry(tree.records, COVER, coordinate, 0j)
    elif start:  # it is served, at any phase
        first, last, pieces = -math.pi, math.pi, 1
    elif is_circle(interval) and (is_device or not instance.levels):
        first, last, pieces = space.phase - math.pi, space.phase - math.pi + FULL_CIRCLE, _PIECES
    elif is_circle(interval):  # the ends lie midway between phases of the grid
        step = FULL_CIRCLE / instance.levels
        first = step * (math.floor((space.phase - math.pi / 2) / step) + 0.5)
        last = first + FULL_CIRCLE
    end = first
    for piece in range(pieces):
        children[start + piece, 0] = end
        end = children[start + piece, 1] = (
            last if piece == pieces - 1 else first + (piece + 1) * (last - first) / pieces
        )
    if pieces == 2 and (is_device or not instance.levels):  # halfway between the arc's middle and the relaxed phase
        middle = (first + last) / 2
        offset = angle_of(turn(space.phase - middle)) / 2
        children[start, 1] = children[start + 1, 0] = middle + min(max(offset, (first - last) / 4), (last - first) / 4)
    branching["waiting"] = start + pieces
    nearest = children[start + pieces - 1]
    for child in children[start : start + pieces - 1]:  # the last is searched first
        if math.cos(space.phase - (child[0] + child[1]) / 2) > math.cos(space.phase - (nearest[0] + nearest[1]) / 2):
            child[0], child[1], nearest[0], nearest[1] = nearest[0], nearest[1], child[0], child[1]


search = tree_search("ris", confine=_confine, enter=_enter, bound=_bound, branch=_branch, describe=_describe)
