"""`dc`: the difference-of-convex method of Yang, Jiang, Shi and Ding (2020), through CVXPY and SCS.

X has rank one exactly when tr X − ‖X‖₂ = 0. That difference is added to the relaxation's objective as a penalty,
and its concave part is linearised at the last X's principal eigenvector.
"""

from collections.abc import Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from aircomp._methods.conic import inner_product, interruptible, lifted_powers, solve_with_scs
from aircomp._methods.dc_selection import dc_selection
from aircomp._methods.sdr_scs import dual_bound
from aircomp._model.matrix import Complex, Real
from aircomp._numerics.normalised import Normalised
from aircomp._problems.formulation import Reduction
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer

_PRECISION = 1e-7
_FIRST_PENALTY, _LARGEST_PENALTY = 0.1, 1e4
_RANK_ONE = 1e-6  # the share of tr X outside the principal eigenvalue
_SETTLED = 1e-5
_MOST_STEPS = 200


@interruptible
def dc(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    if reduction.tradeoff:
        return dc_selection(reduction, clock)
    instance = Normalised(reduction)
    rank = instance.stacked_units().shape[1]
    if rank == 1:
        return Answer(instance.direction(np.ones(1, complex)), instance.lower_bound(1.0))
    generator = np.random.default_rng(0)
    best = generator.standard_normal(2 * rank).view(complex)
    found = list(principal_vectors(instance.stacked_units(), instance.radii, generator, clock))
    best = min([best, *(step.principal for step in found)], key=instance.objective)
    bound = dual_bound(instance, found[0].duals) if found else 0.0
    limit = clock.time_limit_reached() if found and found[-1].is_last else clock.limit_reached(len(found))
    return Answer(instance.direction(best), instance.lower_bound(bound), limit, len(found))


class Step(NamedTuple):
    principal: Complex
    duals: Real  # of the devices' constraints. The first step's are the relaxation's
    is_last: bool  # it has converged, or given up


def principal_vectors(
    units: Complex, radii: Real, generator: np.random.Generator, clock: Clock, equal: int = 0
) -> Iterator[Step]:
    """The first `equal` entries of X's diagonal must be equal, as phases ask."""
    rank = units.shape[1]
    lifted = cp.Variable((rank, rank), hermitian=True)
    reached, diagonal = lifted_powers(units, lifted) >= radii**2, cp.real(cp.diag(lifted))
    # The weights are the only parameters, and real ones, so CVXPY compiles the problem once for all steps.
    real_weights, imag_weights = cp.Parameter((rank, rank)), cp.Parameter((rank, rank))
    cost = inner_product(real_weights, imag_weights, lifted)
    moduli = [diagonal[1:equal] == diagonal[0]] if equal else []
    penalised = cp.Problem(cp.Minimize(cost), [lifted >> 0, reached, *moduli])

    weights, penalty, previous = np.eye(rank, dtype=complex), _FIRST_PENALTY, np.inf
    for step in range(_MOST_STEPS):
        if clock.limit_reached(step):
            return
        real_weights.value, imag_weights.value = weights.real, weights.imag
        if not solve_with_scs(penalised, _PRECISION, clock) or lifted.value is None:
            if step == 0 and clock.seconds_left() > 0:
                raise ArithmeticError(f"SCS could not solve the relaxation: {penalised.status}")
            return
        values, vectors = np.linalg.eigh(lifted.value)
        principal, remainder = vectors[:, -1], values[:-1].sum()
        value, is_rank_one = values.sum() + penalty * remainder, remainder < _RANK_ONE * values.sum()
        has_converged = is_rank_one and (previous - value < _SETTLED * value or step == 0)
        # Short of rank one: the penalty is too weak, or the eigenvector nulls a device by symmetry.
        is_stuck = not is_rank_one and previous - value < 1e-3 * value
        is_last = has_converged or (is_stuck and penalty >= _LARGEST_PENALTY) or step == _MOST_STEPS - 1
        yield Step(principal, np.array(reached.dual_value), is_last)
        if is_last:
            return
        if is_stuck:
            penalty, value = 2 * penalty, np.inf
            principal = principal + 1e-2 * generator.standard_normal(2 * rank).view(complex)
            principal /= np.linalg.norm(principal)
        previous = value
        weights = np.eye(rank) + penalty * (np.eye(rank) - np.outer(principal, principal.conj()))
