"""Successive convex approximation: hold each gain's phase, solve the convex problem that is left, repeat."""

import math

from aircomp._model.matrix import Complex
from aircomp._numerics.active_set import TOP, ActiveSets, HalfPlanes, solve_active_set, start_cold
from aircomp._numerics.compiler import kernel
from aircomp._numerics.instance import Instance, objective
from aircomp._numerics.vectors import dot, rescale, scaled, squared


@kernel
def descend(
    instance: Instance, planes: HalfPlanes, sets: ActiveSets, point: Complex, precision: float, work_limit: float
) -> tuple[float, int, bool]:
    """Improve `point` in place until a step gains less than `precision`, or the work reaches `work_limit`.

    Returns its objective, the steps taken, and whether it converged. It uses level 0 of `sets`.
    """
    value, steps = objective(instance, point), 0
    while value < math.inf:
        for device in range(len(instance.radii)):
            gain = dot(instance.units[device], point)
            size = math.sqrt(squared(gain))
            planes.normals[0, device] = scaled(1 / size, gain) if size > 0 else 1 + 0j
            planes.offsets[device] = instance.radii[device]
        start_cold(sets, TOP)
        solve_active_set(instance, planes, sets, TOP, 2 * value, 1e-12)
        steps += 1
        previous, candidate = value, objective(instance, sets.point)
        if candidate < value * (1 - 1e-13):
            value = candidate
            rescale(sets.point, 1.0, point)
        if not value < previous * (1 - precision):
            break
        if sets.work >= work_limit:
            return value, steps, False
    return value, steps, True
