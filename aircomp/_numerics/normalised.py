"""The way into the solvers' units and back."""

import math

import numpy as np

from aircomp._model.matrix import Complex
from aircomp._numerics import entry
from aircomp._problems.problem import Reduction

# The kernels' measure of work that takes roughly a millisecond.
WORK_PER_MILLISECOND = 2.5e6


class Normalised:
    """min ‖m‖² subject to |uₖᴴm| ≥ rₖ, with `units` (devices, rank) and `radii` (devices,)."""

    def __init__(self, reduction: Reduction) -> None:
        channels = reduction.columns
        # Arrays that come through Ray are read-only, which the kernels would take for another type.
        writable = channels if channels.flags.writeable else np.array(channels)
        self.units, gram, self.radii, self.rounding, self._basis, weakest = entry.normalise(writable)
        self.fields = (self.units, gram, self.radii, self.rounding)
        self.objective_unit: float = weakest**-2

    def direction(self, point: Complex) -> Complex:
        """The (antennas,) direction of a (rank,) point."""
        return point @ self._basis

    def objective(self, point: Complex) -> float:
        """‖m‖², in these units, once `point` is scaled to be feasible."""
        weakest = float((np.abs(self.units.conj() @ point) / self.radii).min()) ** 2
        return float(np.vdot(point, point).real) / weakest if weakest > 0 else math.inf

    def lower_bound(self, bound: float) -> float:
        return bound * self.objective_unit * (1 - self.rounding)
