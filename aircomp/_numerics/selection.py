"""Device selection in an `Instance`'s units: the objective, the ‖m‖² that would improve on it, and a local descent."""

import math

import numpy as np
from numpy.typing import NDArray

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.active_set import TOP, ActiveSets, HalfPlanes, solve_active_set, start_cold
from aircomp._numerics.compiler import allocating, inlined, kernel
from aircomp._numerics.instance import Instance
from aircomp._numerics.structs import struct
from aircomp._numerics.vectors import dot, rescale, scaled, squared, squared_norm

_LEAST_GAIN = 3e-3


@struct
class Selection:
    """A `Tradeoff`. Without sizes, every device is served and the objective is the instance's own."""

    sizes: Real
    absent: float
    least: float
    ceiling: float  # a bound must pass this
    design_ceiling: float  # and a design keep to this, which is lower by rounding
    linear: float
    quadratic: float
    price: float
    exponent: int


@struct
class Ranking:
    """The devices by the ‖m‖² that they need along one direction."""

    gains: Complex
    needs: Real
    order: NDArray[np.int64]
    later_sizes: Real  # by place: the size of all the devices after it


@allocating
def new_ranking(devices: int) -> Ranking:
    order = np.empty(devices, np.int64)
    for device in range(devices):
        order[device] = device
    return Ranking(np.empty(devices, np.complex128), np.empty(devices), order, np.empty(devices))


@inlined
def set_objective(selection: Selection, norm: float, served: float, left_out: float) -> float:
    if served < selection.least or not norm <= selection.design_ceiling:
        return math.inf
    price = selection.price / (served * served) if selection.exponent else selection.price
    return left_out * (selection.linear + selection.quadratic * left_out) + price * norm


@inlined
def set_cutoff(selection: Selection, target: float, served: float, left_out: float) -> float:
    """The ‖m‖² below which a set's objective is below `target`. It is 0 if there is none."""
    room = target - left_out * (selection.linear + selection.quadratic * left_out)
    if served < selection.least or not room > 0:
        return 0.0
    return min(selection.ceiling, room / selection.price * (served * served if selection.exponent else 1.0))


@kernel
def best_prefix(instance: Instance, selection: Selection, ranking: Ranking, direction: Complex) -> float:
    """Rank the devices along `direction`, and return the objective of its best set."""
    norm = squared_norm(direction)
    for device in range(len(instance.radii)):
        gain = ranking.gains[device] = dot(instance.units[device], direction)
        ranking.needs[device] = norm / squared(gain) * instance.radii[device] ** 2 if squared(gain) > 0 else math.inf
    return best_of_needs(selection, ranking)


@inlined
def best_of_needs(selection: Selection, ranking: Ranking) -> float:
    """The same, once `ranking` has the needs."""
    devices, needs, order = len(ranking.order), ranking.needs, ranking.order
    for place in range(1, devices):  # the last order is often nearly right
        device, free = order[place], place
        while free > 0 and needs[order[free - 1]] > needs[device]:
            order[free] = order[free - 1]
            free -= 1
        order[free] = device
    left_out, served = selection.absent, 0.0
    for place in range(devices - 1, -1, -1):
        ranking.later_sizes[place] = left_out
        left_out += selection.sizes[order[place]]
    value = set_objective(selection, 0.0, served, left_out)
    for place in range(devices):
        served += selection.sizes[order[place]]
        value = min(value, set_objective(selection, needs[order[place]], served, ranking.later_sizes[place]))
    return value


@inlined
def nearest_prefix(selection: Selection, ranking: Ranking, target: float) -> tuple[int, float]:
    """The length of the prefix that comes nearest to beating `target`, and its ‖m‖² over the one that would."""
    length, nearest, served = 0, math.inf, 0.0
    for place in range(len(ranking.order)):
        device = ranking.order[place]
        served += selection.sizes[device]
        cutoff = set_cutoff(selection, target, served, ranking.later_sizes[place])
        if ranking.needs[device] < nearest * cutoff:
            length, nearest = place + 1, ranking.needs[device] / cutoff
    return length, nearest


@kernel
def improve(
    instance: Instance,
    selection: Selection,
    ranking: Ranking,
    planes: HalfPlanes,
    sets: ActiveSets,
    point: Complex,
    best: Complex,
    incumbent: float,
    precision: float,
    work_limit: float,
) -> float:
    """SCA from `point` on a prefix, which is chosen again after each step. Returns the incumbent, kept in `best`.

    It gives up once its steps are too small to reach the incumbent soon, and goes on to `precision` below it.
    """
    previous = math.inf
    while True:
        value = best_prefix(instance, selection, ranking, point)
        sets.work += len(ranking.order) * (60 + 4 * len(point))
        length, ratio = nearest_prefix(selection, ranking, incumbent)
        least_gain = precision if value < incumbent else max((ratio - 1) / 2, _LEAST_GAIN)
        has_stalled = not ratio < previous * (1 - least_gain)
        if value < incumbent:
            has_stalled &= not value < incumbent * (1 - precision)
            incumbent = value
            rescale(point, 1.0, best)
            length, ratio = nearest_prefix(selection, ranking, incumbent)
        if has_stalled or length == 0 or sets.work >= work_limit:
            return incumbent
        previous = ratio
        for place in range(len(ranking.order)):
            device = ranking.order[place]
            planes.offsets[device] = instance.radii[device] if place < length else 0.0
            if place < length:
                gain = ranking.gains[device]
                planes.normals[0, device] = scaled(1 / math.sqrt(squared(gain)), gain)
        start_cold(sets, TOP)
        solve_active_set(instance, planes, sets, TOP, 2 * ranking.needs[ranking.order[length - 1]], 1e-12)
        rescale(sets.point, 1.0, point)
