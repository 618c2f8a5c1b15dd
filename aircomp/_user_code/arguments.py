"""A user's function gets the run's value of every argument that it names, unless `functools.partial` has bound it."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from aircomp._errors import InputError, unknown
from aircomp._methods.method import Case
from aircomp._model.scenario import SCENARIO_NUMBERS, scenario_of, snr_db
from aircomp._problems.table import PROBLEM_PARAMETERS
from aircomp._user_code.randomness import generator_for

_OF_THE_PROBLEM = "problem", "weights", "power_dbm", "noise_dbm", "snr_db", "error_variance", "phase_bits"
OF_EVERY_CASE = ("rng", "seed", "realization", "antennas", "devices", "elements", *_OF_THE_PROBLEM)
_OF_A_SWEEP = ("scenario", "channel_model", "fixed_positions", "relative_error_variance", *SCENARIO_NUMBERS)
RUN_VALUES = tuple(dict.fromkeys((*OF_EVERY_CASE, *PROBLEM_PARAMETERS, *_OF_A_SWEEP)))


class Arguments(NamedTuple):
    """Those of a function that a run may give."""

    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.required, *self.optional)


def signature_of(function: Callable[..., Any]) -> inspect.Signature | None:
    """A decorator that takes `**kwargs` stands for the function within. Compiled functions may have none."""
    with contextlib.suppress(TypeError, ValueError):
        own = inspect.signature(function, follow_wrapped=False)
        if all(one.kind is not one.VAR_KEYWORD for one in own.parameters.values()):
            return own
    with contextlib.suppress(TypeError, ValueError):
        return inspect.signature(function)
    return None


def _bound_names(function: object) -> set[str]:
    """Also by a partial within a decorator."""
    if isinstance(function, functools.partial):
        return {*function.keywords, *_bound_names(function.func)}
    return _bound_names(function.__wrapped__) if hasattr(function, "__wrapped__") else set()


def defaults_of(function: Callable[..., Any]) -> dict[str, Any]:
    """Of the arguments that a run may give by name. `Parameter.empty` stands for none."""
    return _defaults(signature_of(function), _bound_names(function))


def _defaults(signature: inspect.Signature | None, bound: set[str], skipped: int = 0) -> dict[str, Any]:
    return {
        name: parameter.default
        for name, parameter in (list(signature.parameters.items())[skipped:] if signature else ())
        if name not in bound and parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    }


def arguments_of(function: Callable[..., Any], role: str, offered: Collection[str], skipped: int = 0) -> Arguments:
    """Refuses a function that cannot be called with `skipped` values and those `offered`. `role` is for messages."""
    defaults = _defaults(signature := signature_of(function), _bound_names(function), skipped)
    required = tuple(name for name in defaults if defaults[name] is inspect.Parameter.empty)
    if stray := [name for name in required if name not in offered]:
        raise InputError(
            f"{unknown(f'argument of {role}', stray[0], offered)}. Or give it values, with --param {stray[0]}=… "
            "(parameters in Python), or bind one with functools.partial"
        )
    arguments = Arguments(required, tuple(name for name in defaults if name in offered and name not in required))
    if signature:
        try:
            signature.bind(*[None] * skipped, **dict.fromkeys(arguments.names))
        except TypeError as error:
            first = "the channels first, and " * skipped
            raise InputError(f"{role} must take {first}its arguments by name, but it takes {signature}") from error
    return arguments


def run_values(names: Iterable[str], case: Case, stream: int) -> dict[str, Any]:
    """Of those `names` for which the case has one. Arrays are copies, and `stream` is that of the generator."""
    values = {name: _value(name, case, stream) for name in names}
    return {name: value for name, value in values.items() if value is not None or name == "phase_bits"}


def _value(name: str, case: Case, stream: int) -> Any:
    problem, parameters = case.problem, case.parameters
    match name:
        case "rng":
            return generator_for(case.seed, case.realization, stream)
        case "seed" | "realization":
            return getattr(case, name)
        case "scenario":
            return scenario_of(parameters) if "channel_model" in parameters else None
        case "problem":
            return problem.parameters
        case "weights":
            return problem.weights(parameters["devices"])
        case "snr_db":
            return float(snr_db(problem.highest_power_dbm, problem.noise_dbm))
    if name in (*_OF_THE_PROBLEM, *PROBLEM_PARAMETERS):
        value = getattr(problem.parameters, name, None)
        return np.array(value) if isinstance(value, tuple) else value
    return parameters.get(name)
