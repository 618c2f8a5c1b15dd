"""The first incumbent and the root node of a search."""

import math

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._solvers.kernels.compiler import allocating
from aircomp._solvers.kernels.node import TOP, new_active_sets, new_half_planes
from aircomp._solvers.kernels.problem import Problem, add_multiple, clear, rescale
from aircomp._solvers.kernels.sca import descend
from aircomp._solvers.kernels.tree_state import ARCS, BOUND, DEVICE, FULL_CIRCLE, PARENT

_STARTS = 3
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


@allocating
def plant(problem: Problem, tolerance: float, work_limit: float) -> tuple[Complex, Real]:
    """A good point from a few SCA starts, and the one open node that covers every phase.

    m and exp(jθ)·m are equally good, so the root holds one device's phase at 0. That anchor is the
    device that constrains the good point most.
    """
    devices, rank = problem.units.shape
    planes, sets = new_half_planes(devices), new_active_sets(problem, TOP + 1)
    best, point = np.zeros(rank, np.complex128), np.empty(rank, np.complex128)
    incumbent, anchor, start = math.inf, 0, 0
    while start < _STARTS or incumbent == math.inf:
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
    root[0, BOUND], root[0, PARENT], root[0, DEVICE] = 0.0, -1, anchor
    for device in range(devices):
        root[0, ARCS + 2 * device + 1] = 0.0 if device == anchor else FULL_CIRCLE
    return best, root
