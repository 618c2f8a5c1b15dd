"""The problems by name."""

from aircomp._errors import InputError, unknown
from aircomp._problems.power_control import PowerControl
from aircomp._problems.problem import Problem
from aircomp._problems.uniform_forcing import UniformForcing

PROBLEMS: dict[str, type[Problem]] = {kind.name: kind for kind in (UniformForcing, PowerControl)}
DEFAULT_PROBLEM = UniformForcing()


def checked_problem(problem: object) -> Problem:
    """A name or a class stands for that problem with its defaults."""
    if problem is None:
        return DEFAULT_PROBLEM
    if isinstance(problem, Problem):
        return problem
    for name, kind in PROBLEMS.items():
        if problem is kind or (isinstance(problem, str) and problem == name):
            return kind()
    if isinstance(problem, str):
        raise unknown("problem", problem, PROBLEMS)
    raise InputError(
        f"problem must be a name or an object such as aircomp.{type(DEFAULT_PROBLEM).__name__}(), not {problem!r}"
    )
