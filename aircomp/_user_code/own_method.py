"""A user's function as a method: the arguments that it asks for, and the scoring of what it returns."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from aircomp._errors import InputError
from aircomp._model.matrix import Complex
from aircomp._problems.problem import Problem
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer, Solution, solution_of
from aircomp._problems.table import DEFAULT_PROBLEM, OWN_PARAMETERS, lacks_parameter

_OFFERED = ("rng", "problem", "weights", "power_dbm", "noise_dbm", *OWN_PARAMETERS)


class OwnMethod:
    def __init__(self, function: Callable[..., Any], name: str = "the method") -> None:
        """Refuses a function that cannot be called as a method."""
        self._function = function
        self._required: list[str] = []
        self._optional: list[str] = []
        try:
            signature = inspect.signature(function)
        except (TypeError, ValueError):
            return
        bound = function.keywords if isinstance(function, functools.partial) else {}
        for key, parameter in list(signature.parameters.items())[1:]:
            if key == "rng" or (key in _OFFERED and parameter.default is parameter.empty):
                self._required.append(key)
            elif key in _OFFERED and key not in bound:
                self._optional.append(key)
        try:
            signature.bind(None, **dict.fromkeys(self._required))
        except TypeError as error:
            offered = ", ".join(_OFFERED)
            raise InputError(f"{name} must take (H) and perhaps any of {offered}, but it takes {signature}") from error

    @property
    def needs(self) -> tuple[str, ...]:
        return tuple(name for name in self._required if name in OWN_PARAMETERS)

    def solve(
        self, problem: Problem, channels: Complex, settings: Settings, generator: Callable[[], np.random.Generator]
    ) -> Solution:
        # Functions written for the plain problem may use these names, with defaults, for things of their own.
        is_plain = type(problem) is type(DEFAULT_PROBLEM) and problem._has_equal_devices
        lacking = OWN_PARAMETERS.keys() - problem._own_parameters().keys()
        for name in lacking.intersection(self._required):
            raise InputError(f"the method takes {name}, but {lacks_parameter(name, [type(problem)])}")
        names = self._required + [name for name in self._optional if not is_plain and name not in lacking]
        extra = {name: generator() if name == "rng" else _argument(name, problem, channels) for name in names}
        copy, clock = channels.copy(), Clock(settings)
        design = problem._judge(channels, self._function(copy, **extra))
        return solution_of(problem, channels, design, Answer(design.beamformer), settings, clock)


def _argument(name: str, problem: Problem, channels: Complex) -> object:
    if name == "problem":
        return problem
    if name == "weights":
        return problem._weights(channels.shape[1])
    value = getattr(problem, name)
    if isinstance(value, tuple):
        return np.array(value)
    return value if isinstance(value, int) else float(value)
