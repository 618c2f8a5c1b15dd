"""The first incumbent and the root node of a search."""

import math

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.active_set import TOP, ActiveSets, HalfPlanes, new_active_sets, new_half_planes
from aircomp._numerics.compiler import allocating, kernel
from aircomp._numerics.dense import cholesky, padded
from aircomp._numerics.instance import Instance
from aircomp._numerics.sca import descend
from aircomp._numerics.selection import Selection, improve, new_ranking
from aircomp._numerics.simd import COMPLEX_LANES
from aircomp._numerics.structs import by_reference
from aircomp._numerics.vectors import FULL_CIRCLE, add_multiple, clear, rescale, scatter
from aircomp._search.kernels.tree import BOUND, COORDINATE, INTERVALS, PARENT

_STARTS = 3
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


@allocating
def initialise_root(instance: Instance, tolerance: float, work_limit: float) -> tuple[Complex, Real, Real, float]:
    """A good point, the one open node that covers every phase, `_tight_bound`'s multipliers, and the point's value.

    m and exp(jθ)·m are equally good, so the root holds the phase of one device, the anchor, at 0.
    """
    devices, rank = instance.units.shape
    planes, sets = new_half_planes(devices), new_active_sets(instance, TOP + 1)
    best, point = np.zeros(rank, np.complex128), np.empty(rank, np.complex128)
    incumbent, anchor = by_reference(_first_incumbent, instance, planes, sets, point, best, tolerance, work_limit)
    dual = np.zeros((padded(rank, COMPLEX_LANES), padded(rank, COMPLEX_LANES)), np.complex128)
    root, multipliers = np.zeros((1, INTERVALS + 2 * devices)), np.zeros(devices)
    root[0, BOUND] = by_reference(_tight_bound, instance, sets, tolerance, dual, multipliers)
    root[0, PARENT], root[0, COORDINATE] = -1, anchor
    for device in range(devices):
        root[0, INTERVALS + 2 * device + 1] = 0.0 if device == anchor else FULL_CIRCLE
    return best, root, multipliers, incumbent


@allocating
def first_selection(
    instance: Instance, selection: Selection, tolerance: float, work_limit: float
) -> tuple[Complex, float]:
    """The best point of a few descents, and its objective."""
    devices, rank = instance.units.shape
    planes, sets, ranking = new_half_planes(devices), new_active_sets(instance, TOP + 1), new_ranking(devices)
    best, point = np.zeros(rank, np.complex128), np.empty(rank, np.complex128)
    incumbent, start = math.inf, 0
    while start < _STARTS or incumbent == math.inf:
        start += 1
        scatter(start, point)
        incumbent = by_reference(
            improve, instance, selection, ranking, planes, sets, point, best, incumbent, tolerance / 1000, work_limit
        )
    return best, incumbent


@kernel
def _first_incumbent(
    instance: Instance,
    planes: HalfPlanes,
    sets: ActiveSets,
    point: Complex,
    best: Complex,
    tolerance: float,
    work_limit: float,
) -> tuple[float, int]:
    """Leave the best of a few SCA starts in `best`. Returns its value, and the device that constrains it most."""
    devices, rank = instance.units.shape
    incumbent, anchor, start = math.inf, 0, 0
    while start < (_STARTS if rank > 2 else 1) or incumbent == math.inf:
        start += 1
        clear(point)
        for device in range(devices):
            # Irrational turns stand in for random phases, and null no device but by accident.
            angle = _GOLDEN_ANGLE * start * (device + 1) ** 1.5
            weight = complex(math.cos(angle), math.sin(angle)) * instance.radii[device]
            add_multiple(point, weight, instance.units[device])
        value = descend(instance, planes, sets, point, 1e-3, work_limit)[0]
        if value < incumbent:
            incumbent, heaviest = value, 0.0
            rescale(point, 1.0, best)
            for index in range(sets.sizes[0]):
                device, multiplier, gain = sets.devices[0, index], sets.multipliers[0, index], sets.offsets[0, index]
                if len(instance.softness):
                    gain -= instance.softness[device] * multiplier
                if multiplier * gain > heaviest:
                    anchor, heaviest = device, multiplier * gain
    return descend(instance, planes, sets, best, tolerance / 1000, work_limit)[0], anchor


@kernel
def _tight_bound(instance: Instance, sets: ActiveSets, tolerance: float, dual: Complex, multipliers: Real) -> float:
    """A bound from the multipliers of SCA's last step, if they fit the semidefinite relaxation's dual. Else 0."""
    rank = instance.units.shape[1]
    offset_sum, weight = 0.0, 1.0
    for index in range(sets.sizes[0]):
        device = sets.devices[0, index]
        multiplier = sets.multipliers[0, index] / (instance.radii[device] * (1 + tolerance / 2))
        offset_sum, weight = offset_sum + multiplier * instance.radii[device] ** 2, weight + multiplier
        if len(instance.softness):
            remainder = 1 - instance.softness[device] * multiplier
            if not remainder > 0:
                return 0.0
            multiplier /= remainder
            weight += multiplier * instance.lengths[device] ** 2
        multipliers[device] += multiplier
        for row in range(rank):
            for column in range(row, rank):
                dual[row, column] -= (
                    multiplier * instance.units[device, row] * instance.units[device, column].conjugate()
                )
    for axis in range(rank):
        dual[axis, axis] += 1
    return offset_sum / (1 + 4 * instance.rounding * weight) if cholesky(dual, rank) else 0.0
