"""A user's function as a method: the arguments that it asks for, and the scoring of what it returns."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Mapping, Sized
from typing import Any

import numpy as np

from aircomp._errors import InputError
from aircomp._model.matrix import Complex, checked_vector
from aircomp._problems.problem import Problem
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer, Solution, solution_of
from aircomp._problems.table import DEFAULT_PROBLEM, OWN_PARAMETERS, lacks_parameter
from aircomp._user_code.wrappers import wrapper

_OFFERED = ("rng", "problem", "weights", "power_dbm", "noise_dbm", *OWN_PARAMETERS)


class OwnMethod:
    def __init__(self, function: Callable[..., Any], name: str = "the method") -> None:
        """Refuses a function that cannot be called as a method."""
        self._function, self._signature = function, None
        self._required: list[str] = []
        self._optional: list[str] = []
        try:
            signature = self._signature = inspect.signature(function)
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
            fault = f"{name} must take (H) and perhaps any of {', '.join(_OFFERED)}, but it takes {signature}"
            raise InputError(self._wrapper(f"{fault}. Give this as the method instead:")) from error

    def _wrapper(self, message: str, end: str = "") -> str:
        return wrapper(message, getattr(self._function, "__name__", ""), self._signature, _OFFERED, end)

    @property
    def needs(self) -> tuple[str, ...]:
        return tuple(name for name in self._required if name in OWN_PARAMETERS)

    def solve(
        self, problem: Problem, channels: Complex, settings: Settings, generator: Callable[[], np.random.Generator]
    ) -> Solution:
        # Functions written for the plain problem may use these names, with defaults, for things of their own.
        is_plain = type(problem) is type(DEFAULT_PROBLEM) and problem._has_equal_devices
        lacking = OWN_PARAMETERS.keys() - problem._own_parameters().keys()
        if needed := [name for name in self._required if name in lacking]:
            name = needed[0]
            raise InputError(f"the method takes {name}, but {lacks_parameter(name, [type(problem)])}")
        names = self._required + [name for name in self._optional if not is_plain and name not in lacking]
        scale = entry_size(channels) if settings.normalize else 1.0
        seen = _with_noise_scaled(problem, scale) if {"problem", "noise_dbm"} & set(names) else problem
        extra = {name: generator() if name == "rng" else _argument(name, seen, channels) for name in names}
        copy, clock = channels / scale if settings.normalize else channels.copy(), Clock(settings)
        returned = self._function(copy, **extra)
        self._refuse_several_results(returned, len(channels))
        if settings.normalize and isinstance(returned, Mapping) and {"beamformer", "transmit_scalars"} <= set(returned):
            beamformer = checked_vector("the beamformer", returned["beamformer"], len(channels), "antenna")
            returned = {**returned, "beamformer": beamformer / scale}
        design = problem._judge(channels, returned)
        return solution_of(problem, channels, design, Answer(design.beamformer), settings, clock)

    def _refuse_several_results(self, returned: object, antennas: int) -> None:
        """A tuple of numbers is a beamformer like any other."""
        if not isinstance(returned, tuple | list) or len(returned) < 2:
            return
        sizes = [
            math.prod(one.shape) if hasattr(one, "shape") else len(one) if isinstance(one, Sized) else 1
            for one in returned
        ]
        if max(sizes) > 1:
            place = sizes.index(antennas) if antennas in sizes else 0
            fault = f"the method returned a {type(returned).__name__} of {len(returned)} values, not one beamformer"
            raise InputError(self._wrapper(f"{fault}. Give this as the method instead:", f"[{place}]"))


def entry_size(channels: Complex) -> float:
    """The root mean square."""
    return float(np.linalg.norm(channels)) / channels.size**0.5 or 1.0


def _with_noise_scaled(problem: Problem, scale: float) -> Problem:
    """The same problem for channels that are divided by `scale`."""
    if scale == 1:
        return problem
    return dataclasses.replace(problem, noise_dbm=problem.noise_dbm - 20 * math.log10(scale), snr_db=None)


def _argument(name: str, problem: Problem, channels: Complex) -> object:
    if name == "problem":
        return problem
    if name == "weights":
        return problem._weights(channels.shape[1])
    value = getattr(problem, name)
    if isinstance(value, tuple):
        return np.array(value)
    return value if isinstance(value, int) else float(value)
