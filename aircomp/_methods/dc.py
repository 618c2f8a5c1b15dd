"""`dc`: the difference-of-convex method of Yang, Jiang, Shi and Ding (2020), through CVXPY and SCS.

X has rank one exactly when tr X − ‖X‖₂ = 0. That difference is added to the relaxation's objective as a penalty,
and its concave part is linearised at the last X's principal eigenvector.
"""

import cvxpy as cp
import numpy as np

from aircomp._methods.conic import inner_product, interruptible, solve_with_scs
from aircomp._methods.dc_selection import dc_selection
from aircomp._methods.sdr_scs import dual_bound, lifted_constraints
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
    lifted = cp.Variable((rank, rank), hermitian=True)
    reached = lifted_constraints(instance, lifted)
    # The weights are the only parameters, and real ones, so CVXPY compiles the problem once for all steps.
    real_weights, imag_weights = cp.Parameter((rank, rank)), cp.Parameter((rank, rank))
    cost = inner_product(real_weights, imag_weights, lifted)
    penalised = cp.Problem(cp.Minimize(cost), [lifted >> 0, reached])

    generator = np.random.default_rng(0)
    best = generator.standard_normal(2 * rank).view(complex)
    weights, penalty, previous = np.eye(rank, dtype=complex), _FIRST_PENALTY, np.inf
    bound, steps, limit = 0.0, 0, None
    while steps < _MOST_STEPS and not (limit := clock.limit_reached(steps)):
        real_weights.value, imag_weights.value = weights.real, weights.imag
        if not solve_with_scs(penalised, _PRECISION, clock) or lifted.value is None:
            if steps == 0 and clock.seconds_left() > 0:
                raise ArithmeticError(f"SCS could not solve the relaxation: {penalised.status}")
            break
        if steps == 0:
            bound = dual_bound(instance, reached.dual_value)
        steps += 1
        values, vectors = np.linalg.eigh(lifted.value)
        principal, remainder = vectors[:, -1], values[:-1].sum()
        best = min(best, principal, key=instance.objective)
        value = values.sum() + penalty * remainder
        stalled = previous - value < _SETTLED * value
        if remainder < _RANK_ONE * values.sum() and (stalled or steps == 1):
            break
        if remainder >= _RANK_ONE * values.sum() and previous - value < 1e-3 * value:
            # Stuck short of rank one: the penalty is too weak, or the eigenvector nulls a device by symmetry.
            if penalty >= _LARGEST_PENALTY:
                break
            penalty, value = 2 * penalty, np.inf
            principal = principal + 1e-2 * generator.standard_normal(2 * rank).view(complex)
            principal /= np.linalg.norm(principal)
        previous = value
        weights = np.eye(rank) + penalty * (np.eye(rank) - np.outer(principal, principal.conj()))
    return Answer(instance.direction(best), instance.lower_bound(bound), limit or clock.time_limit_reached(), steps)
