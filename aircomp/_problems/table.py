"""The problems by name."""

from collections.abc import Iterable
from typing import Any

from aircomp._errors import InputError, unknown
from aircomp._problems.best_subset import BestSubset
from aircomp._problems.learning_bound import LearningBound
from aircomp._problems.most_devices import MostDevices
from aircomp._problems.power_control import PowerControl
from aircomp._problems.problem import Problem
from aircomp._problems.uniform_forcing import UniformForcing

PROBLEMS: dict[str, type[Problem]] = {
    kind.name: kind for kind in (UniformForcing, PowerControl, BestSubset, MostDevices, LearningBound)
}
OWN_PARAMETERS = {name: about for kind in PROBLEMS.values() for name, about in kind._own_parameters().items()}
DEFAULT_PROBLEM = UniformForcing()


def problem_kind(problem: object) -> type[Problem]:
    if problem is None or isinstance(problem, Problem):
        return type(problem or DEFAULT_PROBLEM)
    for name, kind in PROBLEMS.items():
        if problem is kind or (isinstance(problem, str) and problem == name):
            return kind
    if isinstance(problem, str):
        raise unknown("problem", problem, PROBLEMS)
    raise InputError(
        f"problem must be a name or an object such as aircomp.{type(DEFAULT_PROBLEM).__name__}(), not {problem!r}"
    )


def checked_problem(problem: object, **given: Any) -> Problem:
    """A name or a class stands for that problem with its defaults, and with the parameters that are `given`."""
    problem = DEFAULT_PROBLEM if problem is None else problem
    if isinstance(problem, Problem):
        return problem._with(**given) if given else problem
    return problem_kind(problem)(**given)


def lacks_parameter(name: str, kinds: Iterable[type[Problem]]) -> InputError:
    owners = " and ".join(kind.name for kind in PROBLEMS.values() if name in kind._own_parameters())
    others = " or ".join(dict.fromkeys(kind.name for kind in kinds))
    return InputError(f"{name} is not a parameter of {others}. It belongs to the problem {owners}")
