"""Alternating optimisation under power control: the MMSE receiver for the transmit scalars, then the best scalars.

In an `Instance`'s units, device k's error is |uₖᴴm·vₖ − rₖ|²/sₖ, where |vₖ| ≤ 1 is its share of full amplitude.
Channel errors add eₖ|vₖ|²‖m‖² (Y. Chen et al.).
"""

import math

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.compiler import inlined, kernel
from aircomp._numerics.dense import cholesky, combine, solve
from aircomp._numerics.instance import Instance
from aircomp._numerics.vectors import add_multiple, clear, dot, scaled, squared, squared_norm


@kernel
def alternate(
    instance: Instance,
    errors: Real,
    scalars: Complex,
    point: Complex,
    covariance: Complex,
    precision: float,
    step_limit: int,
) -> int:
    """In place; a zero `point` means no receiver yet. Returns the steps that gained at least `precision`."""
    value = _fit_scalars(instance, errors, point, scalars) if squared_norm(point) > 0 else math.inf
    for step in range(step_limit):
        if not _fit_receiver(instance, errors, scalars, covariance, point):
            return step
        previous, value = value, _fit_scalars(instance, errors, point, scalars)
        if not value < previous * (1 - precision):
            return step
    return step_limit


@inlined
def _fit_receiver(instance: Instance, errors: Real, scalars: Complex, covariance: Complex, point: Complex) -> bool:
    devices, rank = instance.units.shape
    combine(0.0, covariance, 0.0, covariance, covariance)
    noise = 1.0
    for device in range(devices):
        noise += errors[device] * squared(scalars[device])
        unit, power = instance.units[device], squared(scalars[device]) / instance.softness[device]
        for row in range(rank):
            factor = scaled(power, unit[row])
            for column in range(row, rank):
                covariance[row, column] += factor * unit[column].conjugate()
    for axis in range(rank):
        # The second term stands for the rounding in that sum, which at a very high SNR would outweigh the noise.
        covariance[axis, axis] += noise + instance.rounding * covariance[axis, axis].real
    if not cholesky(covariance, rank):
        return False
    clear(point)
    for device in range(devices):
        factor = scaled(instance.radii[device] / instance.softness[device], scalars[device].conjugate())
        add_multiple(point, factor, instance.units[device])
    solve(covariance, rank, point)
    return True


@kernel
def _fit_scalars(instance: Instance, errors: Real, point: Complex, scalars: Complex) -> float:
    """Returns the objective."""
    value = norm = squared_norm(point)
    for device in range(len(scalars)):
        gain, radius, softness = dot(instance.units[device], point), instance.radii[device], instance.softness[device]
        size, leak, floor = math.sqrt(squared(gain)), errors[device] * norm * softness, 0.0
        if size > 0:
            share = min(radius / (size + leak / size), 1.0)
            scalars[device] = scaled(share / size, gain.conjugate())
            floor = leak * share * share
        # A device below full power falls short by exactly this much.
        shortfall = max(radius - size, radius * leak / (size * size + leak) if leak > 0 else 0.0)
        value += (shortfall**2 + floor) / softness
    return value
