"""The way into the solvers' units and back."""

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics import entry
from aircomp._problems.problem import Reduction

# The kernels' measure of work that takes roughly a millisecond.
WORK_PER_MILLISECOND = 2.5e6


class Normalised:
    """An `Instance`, as Python holds it. A point has one entry for each of its `rank` dimensions, or more."""

    def __init__(self, reduction: Reduction) -> None:
        # Arrays that come through Ray are read-only, which the kernels would take for another type.
        columns = reduction.columns if reduction.columns.flags.writeable else np.array(reduction.columns)
        normalised = entry.normalise(columns, reduction.softness)
        self.fields: entry.Fields = normalised[:6]
        self.units, _, self.radii, self.softness, _, self.rounding, self._basis, weakest = normalised
        self.devices, self.rank = self.units.shape
        self.objective_unit: float = weakest**-2
        self._constant = reduction.constant

    def stacked_units(self) -> Complex:
        """The unit vectors of the same instance with hard constraints. Its points are m and then the scaled tₖ."""
        return np.hstack([self.units, np.diag(np.sqrt(self.softness))]) if len(self.softness) else self.units

    def direction(self, point: Complex) -> Complex:
        """(antennas,)"""
        return point[: self.rank] @ self._basis

    def objective(self, point: Complex) -> float:
        """In these units, at the best scale."""
        return entry.objective(self.fields, np.array(point[: self.rank]))

    def lower_bound(self, bound: float) -> float:
        return (bound * self.objective_unit + self._constant) * (1 - self.rounding)

    def trace(self, rows: Real) -> Real:
        """Rows of iteration, lower bound and objective, in the user's units."""
        unit, constant, kept = self.objective_unit, self._constant, 1 - self.rounding
        return rows * (1, unit * kept, unit) + (0, constant * kept, constant)
