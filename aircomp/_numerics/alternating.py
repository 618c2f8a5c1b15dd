"""Alternating optimisation under power control: the MMSE receiver for the transmit scalars, then the best scalars.

In an `Instance`'s units, device k's error is |uₖᴴm·vₖ − rₖ|²/sₖ, where |vₖ| ≤ 1 is its share of full amplitude.
"""

import math

from aircomp._model.matrix import Complex
from aircomp._numerics.compiler import inlined, kernel
from aircomp._numerics.dense import cholesky, combine, solve
from aircomp._numerics.instance import Instance
from aircomp._numerics.vectors import add_multiple, clear, dot, scaled, squared, squared_norm


@kernel
def alternate(
    instance: Instance, scalars: Complex, point: Complex, covariance: Complex, precision: float, step_limit: int
) -> int:
    """In place; a zero `point` means no receiver yet. Returns the steps that gained at least `precision`."""
    value = _fit_scalars(instance, point, scalars) if squared_norm(point) > 0 else math.inf
    for step in range(step_limit):
        if not _fit_receiver(instance, scalars, covariance, point):
            return step
        previous, value = value, _fit_scalars(instance, point, scalars)
        if not value < previous * (1 - precision):
            return step
    return step_limit


@inlined
def _fit_receiver(instance: Instance, scalars: Complex, covariance: Complex, point: Complex) -> bool:
    devices, rank = instance.units.shape
    combine(0.0, covariance, 0.0, covariance, covariance)
    for device in range(devices):
        unit, power = instance.units[device], squared(scalars[device]) / instance.softness[device]
        for row in range(rank):
            factor = scaled(power, unit[row])
            for column in range(row, rank):
                covariance[row, column] += factor * unit[column].conjugate()
    for axis in range(rank):
        # The second term stands for the rounding in that sum, which at a very high SNR would outweigh the noise.
        covariance[axis, axis] += 1 + instance.rounding * covariance[axis, axis].real
    if not cholesky(covariance, rank):
        return False
    clear(point)
    for device in range(devices):
        factor = scaled(instance.radii[device] / instance.softness[device], scalars[device].conjugate())
        add_multiple(point, factor, instance.units[device])
    solve(covariance, rank, point)
    return True


@kernel
def _fit_scalars(instance: Instance, point: Complex, scalars: Complex) -> float:
    """Returns the objective."""
    value = squared_norm(point)
    for device in range(len(scalars)):
        gain, radius = dot(instance.units[device], point), instance.radii[device]
        size = math.sqrt(squared(gain))
        if size > 0:
            scalars[device] = scaled(min(radius / size, 1.0) / size, gain.conjugate())
        value += max(radius - size, 0.0) ** 2 / instance.softness[device]
    return value
