"""The two relaxations of a node of arcs, and the discs that the linear one gives. All work in ‖m‖²."""

import math
from collections.abc import Callable
from typing import Any

from aircomp._numerics.active_set import TOP, Outcome, solve_active_set, start_cold
from aircomp._numerics.compiler import inlined, kernel, named
from aircomp._numerics.instance import Instance
from aircomp._numerics.interior_point import solve_program
from aircomp._numerics.sca import descend
from aircomp._numerics.vectors import rescale, scaled, squared_norm
from aircomp._search.kernels.arcs import NO_DEVICE, Arcs, Semidefinite
from aircomp._search.kernels.node_relaxation import ANCHOR_COPY, save_warm_start, set_up
from aircomp._search.kernels.records import LINEAR, QUADRATIC, add_entry, add_multiplier, clear_entries, is_recording
from aircomp._search.kernels.tree import Tree, Verdict, target

_NARROWEST_SEMIDEFINITE_ARC = 0.002
_MOST_STEPS = 30
_LOWEST_FIRST_PRECISION = 1e-3
_FIRST_POLISHES = 3  # near the root, every mean point is worth a descent


@inlined
def linear_bound(instance: Instance, tree: Tree, arcs: Arcs, depth: int, known: float) -> tuple[Outcome, float]:
    """It costs next to nothing beside the other, and it alone knows the arcs' rays. It is at least the `known` one."""
    outcome, bound, arcs.has_warm_start[depth] = Outcome.STUCK, known, False
    for _ in range(2):
        outcome, own = solve_active_set(instance, arcs.planes, arcs.sets, depth, arcs.cutoff, tree.tolerance / 16)
        if own > bound or (outcome == Outcome.SOLVED and own > known):
            bound = own
            record_linear(tree, arcs, depth, own)
        if outcome != Outcome.STUCK:
            break
        start_cold(arcs.sets, depth)  # the inherited factor may have lost its accuracy
    return outcome, bound


@inlined
def record_linear(tree: Tree, arcs: Arcs, depth: int, bound: float) -> None:
    if is_recording(tree.records):
        _write_linear(tree, arcs, depth, bound)


@kernel
def _write_linear(tree: Tree, arcs: Arcs, depth: int, bound: float) -> None:
    """For soft constraints the multipliers are scaled so that Σλb is their `bound`, as it is at an optimum."""
    sets, offset_sum = arcs.sets, 0.0
    for index in range(sets.sizes[depth]):
        offset_sum += sets.multipliers[depth, index] * sets.offsets[depth, index]
    factor = bound / offset_sum if len(sets.shortfalls) else 1.0
    clear_entries(tree.records)
    for index in range(sets.sizes[depth]):
        multiplier = scaled(factor * sets.multipliers[depth, index], sets.normals[depth, index])
        add_multiplier(tree.records, LINEAR, sets.devices[depth, index], multiplier)


@inlined
def disc_radius(instance: Instance, arcs: Arcs, depth: int) -> float:
    """With v = Σλa and Re(vᴴm) ≥ Σλb, ‖m − v‖² ≤ ‖m‖² − 2Σλb + ‖v‖². Its margins are wider than the checker's."""
    sets, offset_sum, weight = arcs.sets, 0.0, 0.0
    for index in range(sets.sizes[depth]):
        offset_sum += sets.multipliers[depth, index] * sets.offsets[depth, index]
        weight += sets.multipliers[depth, index]
    norm = squared_norm(sets.point)
    reach = math.sqrt(max(arcs.cutoff, norm))
    margin = 8 * instance.rounding * (weight + reach)
    return math.sqrt(max(arcs.cutoff - 2 * offset_sum + norm + 4 * margin * reach, 0.0)) + margin


@inlined
def wants_semidefinite(tree: Tree, arcs: Arcs, bound: float) -> bool:
    is_on = tree.mode != Semidefinite.NEVER or tree.lowest_first
    return is_on and tree.coordinate != NO_DEVICE and bound < arcs.cutoff


def semidefinite_bound(
    name: str, *, choose: Any, polish: Any
) -> Callable[[Instance, Tree, Arcs, int, float, float], float]:
    """A kernel that follows the linear bound, and may choose another device to split.

    `choose(depth, bound)` gives that device, and whether the relaxation's mean point may lead to a better incumbent.
    `polish()` then descends from it. Both first take the instance, the tree and the arcs.
    """

    @kernel
    @named(name)
    def semidefinite(instance: Instance, tree: Tree, arcs: Arcs, depth: int, bound: float, worthwhile: float) -> float:
        arcs.disc = math.inf  # it belongs to the linear solution, which this one replaces
        device, linear_gain = NO_DEVICE, arcs.sets.gains[tree.coordinate]
        while True:
            limit = arcs.cutoff
            outcome, own = _solve_semidefinite(instance, tree, arcs, depth)
            if outcome == Outcome.CUT_OFF:
                break
            device, may_improve = choose(instance, tree, arcs, depth, own)
            if may_improve or tree.first_number + tree.iterations < _FIRST_POLISHES:
                polish(instance, tree, arcs)
            if not 0 < arcs.cutoff <= limit * (1 - tree.tolerance / 4):
                break
        if is_recording(tree.records) and own > bound:
            _write_semidefinite(tree, arcs)
        # An iterate that has ignored a device is a worse start than none for the child that keeps it.
        arcs.has_warm_start[depth] = outcome == Outcome.SOLVED and tree.mode < Semidefinite.SETS_FIRST
        decides = outcome == Outcome.SOLVED and device != NO_DEVICE
        if tree.mode < Semidefinite.THROUGHOUT:
            decides = decides and tree.intervals[device, 1] - tree.intervals[device, 0] > _NARROWEST_SEMIDEFINITE_ARC
            if not (decides and limit - own < (limit - arcs.sets.values[depth]) * worthwhile):
                tree.mode, decides = Semidefinite.NEVER.value, decides and tree.lowest_first
        if decides:
            tree.coordinate = device
        else:
            arcs.sets.gains[tree.coordinate] = linear_gain
        return max(bound, own)

    return semidefinite


@inlined
def _solve_semidefinite(instance: Instance, tree: Tree, arcs: Arcs, depth: int) -> tuple[Outcome, float]:
    program, rank, anchor = arcs.program, len(tree.best), 0
    while tree.intervals[anchor, 1] != tree.intervals[anchor, 0]:
        anchor += 1
    parent = depth - 1 if depth > 0 and arcs.has_warm_start[depth - 1] else TOP - 1
    precision = _LOWEST_FIRST_PRECISION if tree.lowest_first else math.inf
    set_up(instance, arcs.devices.needed, arcs.planes, program, arcs.warm_starts, anchor, parent)
    outcome, bound, steps = solve_program(instance, program, arcs.cutoff, precision, TOP + _MOST_STEPS)
    equations = program.device_count + program.cut_count
    arcs.sets.work += (steps + 1) * (
        5000 + 5 * (rank + 4) ** 3 + rank * equations * (2 * rank + equations) + equations**3 / 16
    )
    if outcome != Outcome.CUT_OFF:
        save_warm_start(instance, program, arcs.warm_starts, depth, arcs.sets)
    return outcome, bound


@kernel
def _write_semidefinite(tree: Tree, arcs: Arcs) -> None:
    program = arcs.program
    count, multipliers = program.device_count, program.multipliers
    clear_entries(tree.records)
    for index in range(program.cut_count):
        device = program.devices[index]
        normal = 1j if index == ANCHOR_COPY else arcs.planes.normals[0, device]
        add_multiplier(tree.records, LINEAR, device, scaled(0.5 * multipliers[count + index], normal))
    for index in range(ANCHOR_COPY + 1, count):
        add_entry(tree.records, QUADRATIC, program.devices[index], complex(multipliers[index]))


@kernel
def polish_by_sca(instance: Instance, tree: Tree, arcs: Arcs) -> None:
    """Descend from the node's point: roughly at first, and to the end if that comes near the incumbent."""
    rescale(arcs.sets.point, 1.0, arcs.candidate)
    for precision in (3e-3, tree.tolerance / 1000):
        value = descend(instance, arcs.polish_planes, arcs.polish_sets, arcs.candidate, precision, tree.limits.work)[0]
        if value < tree.incumbent:
            tree.incumbent = value
            rescale(arcs.candidate, 1.0, tree.best)
            arcs.cutoff = target(tree)
        if value > tree.incumbent * (1 + 1e-5):
            break


@inlined
def conclude(tree: Tree, arcs: Arcs, bound: float) -> Verdict:
    tree.bound, tree.work = max(tree.bound, bound), arcs.sets.work + arcs.polish_sets.work
    return Verdict.CLOSED if tree.coordinate == NO_DEVICE else Verdict.SPLIT
