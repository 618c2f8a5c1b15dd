"""The way into the solvers' units and back."""

import math
from typing import cast

import numpy as np
from numpy.typing import NDArray

from aircomp._model.matrix import Complex, Real
from aircomp._numerics import entry
from aircomp._numerics.simd import REAL_LANES
from aircomp._problems.formulation import Reduction
from aircomp._problems.tradeoff import CEILING_ALLOWANCE, Tradeoff

# The kernels' measure of work that takes roughly a millisecond.
WORK_PER_MILLISECOND = 2.5e6
_NO_SELECTION: entry.SelectionFields = (np.empty(0), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0)


class Units:
    """The radii and the objective in the solvers' units, in which the weakest device has radius 1."""

    tradeoff: Tradeoff | None = None
    selection = _NO_SELECTION
    counts = False  # the objective is a number of devices, so its bounds are whole

    def __init__(self, reduction: Reduction, radii: Real, norm_unit: float, rounding: float) -> None:
        self.radii, self.rounding, self._constant = radii, rounding, reduction.constant
        self.norm_unit = self.objective_unit = norm_unit  # the first is that of ‖m‖²
        if reduction.tradeoff:
            self._select(reduction.tradeoff)

    def _select(self, tradeoff: Tradeoff) -> None:
        """The weakest device may be far from being served, so the unit is the weakest one that is likely to be."""
        norms, objectives = tradeoff.of_prefixes(self.norm_unit * self.radii**2)
        unit = float(norms[objectives.argmin() or 1])
        self.radii *= math.sqrt(self.norm_unit / unit)
        self.norm_unit, self.objective_unit, self.counts = unit, 1.0, tradeoff.is_count
        self.tradeoff = tradeoff._replace(ceiling=tradeoff.ceiling / unit, price=tradeoff.price * unit)
        sizes, absent, least, ceiling, *costs = self.tradeoff
        # Bounds hold for every design that any method may have accepted, and the search's own are sure to be.
        ceilings = (ceiling * (1 + share * CEILING_ALLOWANCE) for share in (1.05, 0.98))
        self.selection = cast(entry.SelectionFields, (sizes, absent, least, *ceilings, *costs))

    def lower_bound(self, bound: float) -> float:
        bound = (bound * self.objective_unit + self._constant) * (1 - self.rounding)
        return float(math.ceil(bound)) if self.counts else bound

    def trace(self, rows: Real) -> Real:
        """Rows of iteration, lower bound and objective, in the user's units."""
        if self.counts:
            return np.ceil(rows * (1 - self.rounding))
        unit, constant, kept = self.objective_unit, self._constant, 1 - self.rounding
        return rows * (1, unit * kept, unit) + (0, constant * kept, constant)


class Normalised(Units):
    """An `Instance`, as Python holds it. A point has one entry for each of its `rank` dimensions, or more."""

    def __init__(self, reduction: Reduction) -> None:
        # Arrays that come through Ray are read-only, which the kernels would take for another type.
        columns = reduction.columns if reduction.columns.flags.writeable else np.array(reduction.columns)
        normalised = entry.normalise(columns, reduction.softness)
        self.fields: entry.Fields = normalised[:6]
        self.units, _, radii, self.softness, self.lengths, rounding, self.basis, weakest = normalised
        self.devices, self.rank = self.units.shape
        Units.__init__(self, reduction, radii, weakest**-2, rounding)

    def stacked_units(self) -> Complex:
        """The unit vectors of the same instance with hard constraints. Its points are m and then the scaled tₖ."""
        return np.hstack([self.units, np.diag(np.sqrt(self.softness))]) if len(self.softness) else self.units

    def restricted(self, devices: NDArray[np.int64]) -> entry.Fields:
        """The fields for some of the devices, in the same units."""
        units, gram, radii, softness, lengths, rounding = self.fields
        overlaps = np.pad(gram[np.ix_(devices, devices)], ((0, 0), (0, -len(devices) % REAL_LANES)))
        return units[devices], overlaps, radii[devices], softness[devices[: len(softness)]], lengths[devices], rounding

    def direction(self, point: Complex) -> Complex:
        """(antennas,)"""
        return point[: self.rank].dot(self.basis)  # on arrays this small, `@` takes twice as long

    def objective(self, point: Complex) -> float:
        """In these units, at the best scale."""
        return entry.objective(self.fields, np.array(point[: self.rank]))

    def needs(self, points: Complex) -> Real:
        """The ‖m‖² at which each point serves each device."""
        with np.errstate(divide="ignore", over="ignore"):
            gains = np.abs(points @ self.units.conj().T)
            return (np.linalg.norm(points, axis=-1, keepdims=True) * self.radii / gains) ** 2

    def power_shares(self, covariance: Complex) -> Real:
        """Each uₖᴴXuₖ over rₖ², for a padded X."""
        products = self.units.conj() @ covariance[: self.rank, : self.rank]
        return (products * self.units).real.sum(axis=1) / self.radii**2
