"""An instance with channel errors as its kernels take it, and those kernels in slices so that limits are heard."""

from functools import cache, partial
from typing import Any, NamedTuple, cast

import numpy as np

from aircomp._model.matrix import Complex, Real
from aircomp._numerics.loading import load
from aircomp._numerics.normalised import WORK_PER_MILLISECOND, Normalised, Units
from aircomp._numerics.simd import COMPLEX_LANES
from aircomp._problems.formulation import Reduction
from aircomp._problems.settings import Clock
from aircomp._robust.kernels import entry
from aircomp._robust.kernels.branching import ratio_count
from aircomp._robust.kernels.program import iterate_length
from aircomp._search.local_search import Patience
from aircomp._search.lowest_first import descent_rounds

ROOT_PRECISION = 1e-8
_SLICE_WORK = 100 * WORK_PER_MILLISECOND
_POLISH_WORK = 20 * WORK_PER_MILLISECOND
_MOST_STEPS = 100


@cache
def load_robust_kernels() -> None:
    others = [entry.relax, entry.local_rounds, entry.polished, entry.best_of]
    load([entry.search], others, what="the kernels for channel errors")


class Root(NamedTuple):
    bound: float
    iterate: Real
    multipliers: Complex  # μₖ + jλₖ, which prove the bound
    steps: int
    limit: str | None  # the one that stopped it


class NormalisedRobust(Units):
    """A `RobustInstance`, as Python holds it. The objective is in the user's units."""

    def __init__(self, reduction: Reduction) -> None:
        assert reduction.errors is not None
        plain = Normalised(reduction)
        super().__init__(reduction, plain.radii, 1.0, plain.rounding)
        self.devices, self.rank, self.basis = plain.devices, plain.rank, plain.basis
        units, noises = plain.units / plain.lengths[:, None], plain.softness / plain.lengths**2
        units[~units.any(axis=1), 0] = 1  # where no device has a channel, the one column is far below the noise
        self.fields = units, reduction.softness**-0.5, noises, reduction.errors * noises, plain.rounding
        self.ratios, self._side = cast(Any, ratio_count).py_func(self.rank), self.rank + -self.rank % COMPLEX_LANES
        self._iterate_length = cast(Any, iterate_length).py_func(self.devices, self._side, self.ratios)

    def direction(self, point: Complex) -> Complex:
        return point.dot(self.basis)

    def patience(self) -> Patience:
        return Patience(10 + self.devices * self.rank // 2)

    def relax(
        self, cutoff: float, precision: float, clock: Clock, start: Real | None = None, step_limit: int | None = None
    ) -> Root:
        """Until the bound reaches `cutoff`, or is known to fall short of it and to a relative `precision`."""
        iterate = np.zeros(self._iterate_length) if start is None else start.copy()
        best, multipliers, steps = 0.0, np.zeros(self.devices, complex), 0
        while True:
            # Any work allows one step, so a step limit is kept exactly.
            work = _SLICE_WORK if step_limit is None else float(steps < step_limit)
            (bound, taken, has_ended), proof = entry.relax(self.fields, iterate, cutoff, precision, work)
            if bound > best:
                best, multipliers = bound, proof[0, : self.devices] + 1j * proof[1, : self.devices]
            steps, has_ended = steps + taken, has_ended or steps + taken >= _MOST_STEPS
            limit = None if has_ended else "iteration_limit" if steps == step_limit else clock.time_limit_reached()
            if has_ended or limit:
                return Root(best, iterate, multipliers, steps, limit)

    def polished(self, point: Complex) -> Complex:
        return entry.polished(self.fields, np.array(point), _POLISH_WORK)

    def covariance(self, iterate: Real) -> Complex:
        return iterate[: 2 * self._side**2].view(complex).reshape(self._side, -1)[: self.rank, : self.rank]


search_locally = partial(descent_rounds, entry.local_rounds)
