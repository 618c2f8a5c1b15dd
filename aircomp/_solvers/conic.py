"""What the methods that go through CVXPY and SCS share."""

import contextlib
import io
import math
import warnings

import cvxpy as cp

from aircomp._solvers.settings import Clock


def solve_with_scs(problem: cp.Problem, precision: float, clock: Clock) -> bool:
    """Solve within the time left. False if SCS gave up; an infeasible problem counts as solved."""
    seconds = clock.seconds_left()
    limit = {} if seconds == math.inf else {"time_limit_secs": max(seconds, 1e-3)}
    printed = io.StringIO()
    try:
        # Callers judge the answer by its own bound, so a warning that it may be inaccurate adds nothing.
        with warnings.catch_warnings(), contextlib.redirect_stdout(printed):
            warnings.simplefilter("ignore")
            problem.solve(solver=cp.SCS, eps_abs=precision, eps_rel=precision, **limit)
    except cp.SolverError:
        # SCS catches Ctrl-C itself and reports it as a failure.
        if "interrupted" in printed.getvalue():
            raise KeyboardInterrupt from None
        return False
    return True
