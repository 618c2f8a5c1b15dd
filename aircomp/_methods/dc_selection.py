"""`dc` for the most devices: the two steps of Yang, Jiang, Shi and Ding (2020).

With tr X = 1, device k falls short of the target by xₖ ≥ 1 − γₖ·uₖᴴXuₖ. First, for c = 0, 1, …, it minimises
‖x‖₁ − (the c largest xₖ) + tr X − ‖X‖₂ until that is zero, which ranks the devices. Then it takes ever fewer of them,
in that order, until tr X − ‖X‖₂ can be brought to zero without any shortfall. Each concave part is linearised at the
last point.
"""

import cvxpy as cp
import numpy as np

from aircomp._methods.conic import inner_product, lifted_powers, solve_with_scs
from aircomp._methods.set_trials import SetTrials
from aircomp._model.matrix import Real
from aircomp._problems.formulation import Reduction
from aircomp._problems.settings import Clock
from aircomp._problems.solution import Answer
from aircomp._problems.tradeoff import Mask

_PRECISION = 1e-5
_ZERO = 1e-4  # also a margin on the target, so that a point which SCS calls feasible is so
_SETTLED, _MOST_STEPS = 1e-3, 100
_LARGEST_RATIO = 1e6  # of γₖ, which keeps the program well scaled


def dc_selection(reduction: Reduction, clock: Clock) -> Answer:
    trials = SetTrials(reduction, clock)
    devices = trials.instance.devices
    if trials.instance.rank == 1:
        return trials.answer(0, None)
    program, everyone, exempt = _Program(trials, clock), np.ones(devices, bool), 0
    while not program.reaches_zero(everyone, exempt) and exempt < devices and not program.limit:
        exempt += 1
    ranks = program.shortfalls.argsort().argsort()
    for count in range(devices, 0, -1):
        if program.limit or program.reaches_zero(ranks < count, 0):
            break
    return trials.answer(program.steps, program.limit)


class _Program:
    """Only its costs change, so CVXPY compiles it once. Every principal eigenvector is offered to `trials`."""

    def __init__(self, trials: SetTrials, clock: Clock) -> None:
        self._trials, self._clock, self.steps, self.limit = trials, clock, 0, clock.limit_reached(0)
        units, (devices, rank) = trials.instance.units, trials.instance.units.shape
        with np.errstate(over="ignore"):
            self._ratios = np.minimum(trials.tradeoff.ceiling / trials.instance.radii**2, _LARGEST_RATIO) * (1 - _ZERO)
        self._lifted, shortfalls = cp.Variable((rank, rank), hermitian=True), cp.Variable(devices, nonneg=True)
        self._real, self._imag, self._costs = (
            cp.Parameter((rank, rank)),
            cp.Parameter((rank, rank)),
            cp.Parameter(devices),
        )
        overlap, powers = inner_product(self._real, self._imag, self._lifted), lifted_powers(units, self._lifted)
        constraints = [
            self._lifted >> 0,
            cp.real(cp.trace(self._lifted)) == 1,
            shortfalls >= 1 - cp.multiply(self._ratios, powers),
        ]
        self._problem = cp.Problem(cp.Minimize(self._costs @ shortfalls - overlap), constraints)
        self.shortfalls: Real = np.zeros(devices)

    def reaches_zero(self, wanted: Mask, exempt: int) -> bool:
        """From the convex relaxation, for the `wanted` devices, of which the `exempt` worst may fall short."""
        units, previous = self._trials.instance.units, np.inf
        projector, costs = np.zeros(self._lifted.shape, complex), wanted.astype(float)
        for _ in range(_MOST_STEPS):
            if self.limit:
                break
            self._real.value, self._imag.value, self._costs.value = projector.real, projector.imag, costs
            is_solved = solve_with_scs(self._problem, _PRECISION, self._clock)
            self.steps += 1
            self.limit = self._clock.limit_reached(self.steps)
            if not is_solved or (lifted := self._lifted.value) is None:
                break
            values, vectors = np.linalg.eigh(lifted)
            self._trials.offer(vectors[None, :, -1])
            # Unlike xₖ this goes below zero, which ranks the devices that are served too.
            self.shortfalls = 1 - self._ratios * ((units.conj() @ lifted) * units).sum(axis=1).real
            projector, costs = np.outer(vectors[:, -1], vectors[:, -1].conj()), wanted.astype(float)
            costs[np.argsort(-self.shortfalls)[:exempt]] = 0
            value = costs @ np.maximum(self.shortfalls, 0) + values[:-1].sum()
            if value < _ZERO or previous - value < _SETTLED * value:
                return bool(value < _ZERO)
            previous = value
        return False
