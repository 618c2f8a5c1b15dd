"""The one form of objective that all problems of device selection have, and the best set for a direction."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aircomp._model.matrix import Real

Mask = NDArray[np.bool_]

# A design may pass a ceiling by this share. Without it, rounding would decide a target that is itself an optimum.
CEILING_ALLOWANCE = 4e-10
_TIED = 1e-12


class Tradeoff(NamedTuple):
    """Serving a size W at ‖m‖² = v, and leaving out a size D, costs linear·D + quadratic·D² + price·v/W^exponent."""

    sizes: Real  # what each device counts for
    absent: float = 0.0  # the size of further devices, which cannot be served
    least: float = 0.0  # W must reach this
    ceiling: float = math.inf  # and v must keep to this
    linear: float = 0.0
    quadratic: float = 0.0
    price: float = 0.0
    exponent: int = 0  # 0 or 2

    @property
    def is_count(self) -> bool:
        """Whether the objective is a number of devices."""
        return not self.price

    @property
    def is_plain(self) -> bool:
        """Whether this is uniform forcing of all its devices."""
        return self.price == 1 and not self.exponent and self.least == self.sizes.sum()

    def objective(self, norms: Real, served: Real, left_out: Real) -> Real:
        """Infinite where the design is not feasible."""
        with np.errstate(all="ignore"):
            cost = left_out * (self.linear + self.quadratic * left_out)
            cost = cost if self.is_count else cost + self.price * norms / served**self.exponent
        is_feasible = (served >= self.least) & (norms <= self.ceiling * (1 + CEILING_ALLOWANCE))
        return np.where(is_feasible, cost, np.inf)

    def of_sets(self, norms: Any, masks: Mask) -> Real:
        return self.objective(norms, masks @ self.sizes, ~masks @ self.sizes + self.absent)

    def of_prefixes(self, needs: Real) -> tuple[Real, Real]:
        """For 0, 1, … of the devices that need the least ‖m‖²: that norm, and the objective. Along the last axis."""
        order, (norms, sizes) = needs.argsort(kind="stable"), np.zeros((2, *needs.shape[:-1], len(self.sizes) + 2))
        norms[..., 1:-1], sizes[..., 1:-1] = np.sort(needs), self.sizes[order]
        served, left_out = sizes.cumsum(-1)[..., :-1], sizes[..., ::-1].cumsum(-1)[..., -2::-1]
        return norms[..., :-1], self.objective(norms[..., :-1], served, left_out + self.absent)

    def best_set(self, needs: Real) -> Mask | None:
        """None if no set is feasible. Of devices that are tied but for rounding, the first are served."""
        norms, objectives = self.of_prefixes(needs)
        count = int(objectives.argmin())
        if objectives[count] == np.inf:
            return None
        served = needs < norms[count] * (1 - _TIED)
        tied = np.flatnonzero(~served & (needs <= min(norms[count] * (1 + _TIED), max(self.ceiling, norms[count]))))
        served[tied[: count - served.sum()]] = True
        return served
