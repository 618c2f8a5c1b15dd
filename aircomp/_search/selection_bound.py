"""The semidefinite relaxation of device selection, through its dual.

If Σμₖuₖuₖᴴ ⪯ I, a beamformer that serves the set S has ‖m‖² ≥ Σ μₖrₖ² over S. So one μ bounds every set, by the
devices that are worth the least for their size. It is tight only near the size that it was chosen for.
"""

from typing import Any

import numpy as np
from scipy.optimize import minimize

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.normalised import Normalised
from aircomp._problems.settings import Clock
from aircomp.checker import size_cells

# The largest eigenvalue has kinks, so norms of the eigenvalues with these exponents stand in for it, one after another.
_EXPONENTS, _STEPS = (16, 128, 1000), 30
_MOST_SIZES, _NOTABLE_GAIN = 6, 0.005
_MARGIN = 1e-9


def selection_bound(instance: Normalised, best: Complex, clock: Clock) -> tuple[float, Real]:
    """The bound, and a row of multipliers for each size that was tried: that of `best`, then the weakest so far."""
    tradeoff, rows = instance.tradeoff, list[Real]()
    assert tradeoff
    sizes, needs = tradeoff.sizes, instance.needs(best)
    least, most, left_out = size_cells(sizes)
    count = max(tradeoff.of_prefixes(needs)[1].argmin(), 1)
    size, norms, bound, tried = sizes[needs.argsort()[:count]].sum(), np.zeros(len(least)), 0.0, set()
    while size not in tried and len(rows) < _MOST_SIZES and not (rows and clock.time_limit_reached()):
        tried.add(size)
        rows.append(multipliers := _best_multipliers(instance, size, clock))
        norms = np.maximum(norms, _least_norms(instance, multipliers, least))
        objectives = tradeoff.objective(norms, most, left_out + tradeoff.absent)
        previous, bound, size = bound, objectives.min(), least[objectives.argmin()]
        if not instance.counts and bound < previous * (1 + _NOTABLE_GAIN):
            break
    return float(bound) * (1 - _MARGIN), np.array(rows)


def _least_norms(instance: Normalised, multipliers: Real, served: Real) -> Real:
    """Of the sets of each size."""
    assert instance.tradeoff
    units, sizes = instance.units, instance.tradeoff.sizes
    level = np.linalg.eigvalsh((units.T * multipliers) @ units.conj())[-1] + 16 * instance.rounding * multipliers.sum()
    worth = multipliers * instance.radii**2 / (level or 1.0)
    order = np.argsort(worth / sizes)
    return np.interp(served * (1 - _MARGIN), np.r_[0, sizes[order].cumsum()], np.r_[0, worth[order].cumsum()])


def _best_multipliers(instance: Normalised, size: float, clock: Clock) -> Real:
    """With μₖrₖ² at most the device's size, a set loses at most the size that it leaves out. Maximise what is left."""
    assert instance.tradeoff
    units, conjugates, sizes = instance.units, instance.units.conj(), instance.tradeoff.sizes
    ceilings = sizes / instance.radii**2
    order = np.argsort(ceilings)
    # The weakest devices are left out at their ceilings. The unit is the ceiling of a slightly stronger one.
    scale = ceilings[
        order[min(np.searchsorted(sizes[order[::-1]].cumsum(), sizes.sum() - 0.75 * size), len(order) - 1)]
    ]
    ceilings, prices = ceilings / scale, scale * instance.radii**2 / size
    spare = sizes.sum() / size - 1

    def loss(multipliers: Real, exponent: int) -> tuple[float, Real]:
        values, vectors = np.linalg.eigh((units.T * multipliers) @ conjugates)
        if not values[-1] > 0:
            return 1e100, -prices
        shares = np.maximum(values / values[-1], 0)
        weights = shares ** (exponent - 1)
        level, worth = values[-1] * (weights @ shares) ** (1 / exponent), prices @ multipliers - spare
        gains = np.abs(conjugates @ vectors) ** 2 @ weights / (weights @ values)
        return -len(sizes) * worth / level, len(sizes) * (worth * gains - prices) / level

    def stop_in_time(_: Any) -> None:
        if clock.time_limit_reached():
            raise StopIteration

    multipliers, bounds = np.minimum(ceilings, 1.5), np.column_stack([np.zeros(len(sizes)), ceilings])
    for exponent in _EXPONENTS:
        options = {"maxfun": _STEPS, "maxiter": _STEPS, "ftol": 1e-6}
        found = minimize(
            loss, multipliers, (exponent,), "L-BFGS-B", True, bounds=bounds, callback=stop_in_time, options=options
        )
        multipliers = np.clip(found.x, 0, ceilings)
    return multipliers / (multipliers.max() or 1.0)
