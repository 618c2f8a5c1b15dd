"""`sdr-scs`: the semidefinite relaxation as it is usually written, in CVXPY for SCS."""

import cvxpy as cp
import numpy as np

from aircomp._methods.conic import interruptible, lifted_powers, solve_with_scs
from aircomp._model.matrix import Complex, Real
from aircomp._numerics.normalised import Normalised
from aircomp._numerics.routines import randomize
from aircomp._problems.formulation import Reduction
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer

_PRECISION = 1e-7


@interruptible
def sdr_scs(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
    instance = Normalised(reduction)
    devices, rank = instance.stacked_units().shape
    lifted = cp.Variable((rank, rank), hermitian=True) if rank > 1 else cp.Variable((1, 1))
    reached = lifted_constraints(instance, lifted)
    trace = cp.real(cp.trace(lifted)) if rank > 1 else cp.trace(lifted)
    relaxation = cp.Problem(cp.Minimize(trace), [lifted >> 0, reached])
    most_steps = settings.max_iterations
    has_ended = most_steps != 0 and solve_with_scs(relaxation, _PRECISION, clock, most_steps)
    # Stopped after a few steps, SCS may have no point yet, and call the problem infeasible or fail.
    steps = relaxation.solver_stats.num_iters if has_ended else most_steps or 0
    solved = has_ended and lifted.value is not None and reached.dual_value is not None
    limit = None if relaxation.status == cp.OPTIMAL else clock.limit_reached(steps)
    limit = limit or clock.time_limit_reached()
    if not solved and not limit:
        raise ArithmeticError(f"SCS could not solve the relaxation: {relaxation.status}")
    covariance = nearest_covariance(lifted.value if solved else np.eye(rank, dtype=complex))
    point = randomize(instance, covariance[: instance.rank, : instance.rank].copy(), settings.randomizations, clock)
    bound = dual_bound(instance, reached.dual_value if solved else np.ones(devices))
    return Answer(instance.direction(point), instance.lower_bound(bound), limit, steps)


def lifted_constraints(instance: Normalised, lifted: cp.Variable) -> cp.Constraint:
    """uₖᴴXuₖ ≥ rₖ² for every device."""
    return lifted_powers(instance.stacked_units(), lifted) >= instance.radii**2


def nearest_covariance(matrix: Complex) -> Complex:
    values, vectors = np.linalg.eigh(matrix)
    return np.ascontiguousarray((vectors * np.maximum(values, 1e-15)) @ vectors.conj().T, complex)


def dual_bound(instance: Normalised, multipliers: Real) -> float:
    """Σyₖrₖ²/λmax(Σyₖuₖuₖᴴ), which is a bound for any y ≥ 0, however accurate SCS was."""
    weights, units = np.maximum(np.ravel(multipliers), 1e-15), instance.stacked_units()
    largest = np.linalg.eigvalsh((units.T * weights) @ units.conj())[-1]
    return float(weights @ instance.radii**2 / (largest + 4 * instance.rounding * weights.sum()))
