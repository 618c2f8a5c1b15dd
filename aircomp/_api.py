"""The public calls. They check what the user gave, and import the heavy layers only when they need them."""

from numpy.typing import ArrayLike

from aircomp._model.matrix import checked_channels
from aircomp._solvers.methods import check_name, ready_solver, run_solver
from aircomp._solvers.settings import DEFAULT_RANDOMIZATIONS, DEFAULT_TOLERANCE, checked_settings
from aircomp._solvers.solution import Solution


def solve(
    H: ArrayLike,
    method: str = "bnb",
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    actors: int = 1,
    *,
    randomizations: int = DEFAULT_RANDOMIZATIONS,
    trace: bool = False,
) -> Solution:
    channels = checked_channels(H)
    settings = checked_settings(tolerance, time_limit, max_iterations, randomizations, trace)
    return run_solver(ready_solver(check_name(method)), channels, settings)
