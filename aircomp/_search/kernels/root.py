"""The first incumbent and the root node of a search."""

import math

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.active_set import TOP, ActiveSets, new_active_sets, new_half_planes
from aircomp._numerics.compiler import allocating
from aircomp._numerics.dense import cholesky, padded
from aircomp._numerics.instance import Problem, add_multiple, clear, rescale
from aircomp._numerics.sca import descend
from aircomp._numerics.simd import COMPLEX_LANES
from aircomp._search.kernels.tree_state import ARCS, BOUND, DEVICE, FULL_CIRCLE, PARENT

_STARTS = 3
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


@allocating
def plant(problem: Problem, tolerance: float, work_limit: float) -> tuple[Complex, Real, Real]:
    """A good point from a few SCA starts, the one open node that covers every phase, and `_certify`'s multipliers.

    m and exp(jθ)·m are equally good, so the root holds one device's phase at 0. That anchor is the
    device that constrains the good point most.
    """
    devices, rank = problem.units.shape
    planes, sets = new_half_planes(devices), new_active_sets(problem, TOP + 1)
    best, point = np.zeros(rank, np.complex128), np.empty(rank, np.complex128)
    incumbent, anchor, start = math.inf, 0, 0
    while start < (_STARTS if rank > 2 else 1) or incumbent == math.inf:
        start += 1
        clear(point)
        for device in range(devices):
            # Irrational turns stand in for random phases, and null no device but by accident.
            angle = _GOLDEN_ANGLE * start * (device + 1) ** 1.5
            weight = complex(math.cos(angle), math.sin(angle)) * problem.radii[device]
            add_multiple(point, weight, problem.units[device])
        value = descend(problem, planes, sets, point, 1e-3, work_limit)[0]
        if value < incumbent:
            incumbent, heaviest = value, 0.0
            rescale(point, 1.0, best)
            for index in range(sets.sizes[0]):
                if sets.multipliers[0, index] * sets.offsets[0, index] > heaviest:
                    anchor, heaviest = sets.devices[0, index], sets.multipliers[0, index] * sets.offsets[0, index]
    descend(problem, planes, sets, best, tolerance / 1000, work_limit)
    root = np.zeros((1, ARCS + 2 * devices))
    multipliers = np.zeros(devices)
    root[0, BOUND], root[0, PARENT], root[0, DEVICE] = _certify(problem, sets, tolerance, multipliers), -1, anchor
    for device in range(devices):
        root[0, ARCS + 2 * device + 1] = 0.0 if device == anchor else FULL_CIRCLE
    return best, root, multipliers


@allocating
def _certify(problem: Problem, sets: ActiveSets, tolerance: float, multipliers: Real) -> float:
    """A bound from the multipliers of SCA's last step, if they fit the semidefinite relaxation's dual. Else 0."""
    rank = problem.units.shape[1]
    dual = np.zeros((padded(rank, COMPLEX_LANES), padded(rank, COMPLEX_LANES)), np.complex128)
    reach, weight = 0.0, 1.0
    for index in range(sets.sizes[0]):
        device = sets.devices[0, index]
        multiplier = sets.multipliers[0, index] / (problem.radii[device] * (1 + tolerance / 2))
        multipliers[device] += multiplier
        reach, weight = reach + multiplier * problem.radii[device] ** 2, weight + multiplier
        for row in range(rank):
            for column in range(row, rank):
                dual[row, column] -= multiplier * problem.units[device, row] * problem.units[device, column].conjugate()
    for axis in range(rank):
        dual[axis, axis] += 1
    return reach / (1 + 4 * problem.rounding * weight) if cholesky(dual, rank) else 0.0
