"""SCA for many given sets of devices. A radius of 0 is no constraint, so a set is an instance with the others' at 0."""

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.active_set import ActiveSets, HalfPlanes
from aircomp._numerics.compiler import kernel
from aircomp._numerics.instance import Instance
from aircomp._numerics.sca import descend


@kernel
def descend_each(
    instance: Instance,
    planes: HalfPlanes,
    sets: ActiveSets,
    radii: Real,
    points: Complex,
    precision: float,
    work_limit: float,
) -> int:
    """Improve each row of `points` for that row of `radii`, which overwrites the instance's. Returns the rows done."""
    for row in range(len(points)):
        for device in range(len(instance.radii)):
            instance.radii[device] = radii[row, device]
        if sets.work >= work_limit or not descend(instance, planes, sets, points[row], precision, work_limit)[2]:
            return row
    return len(points)
