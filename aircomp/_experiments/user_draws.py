"""Channels, weights or powers from a user's function. It is called here and now, so its faults show before any work."""

import inspect
from collections.abc import Callable
from typing import Any

from aircomp._errors import InputError, unknown
from aircomp._model.scenario import PARAMETERS, scenario_of
from aircomp._user_code.calling import describe
from aircomp._user_code.randomness import generator_for, global_generators_restored, seed_global_generators


def source_name(function: Callable[..., Any]) -> str:
    return f"own:{getattr(function, '__name__', type(function).__name__)}"


def user_draws(
    role: str,
    function: Callable[..., Any],
    parameters: dict[str, Any],
    realizations: int,
    seed: int,
    stream: int,
    check: Callable[[Any], Any],
) -> list[Any]:
    """The function gets those of the point's `parameters` that it names. `role` is what messages call it."""
    offered = {name: parameters[name] for name in PARAMETERS if parameters.get(name) is not None}
    offered |= {"scenario": scenario_of(parameters), "seed": seed}
    wanted = _wanted(role, function, ("rng", "realization", *offered))
    draws = []
    try:
        with global_generators_restored():
            for realization in range(realizations):
                offered |= {"realization": realization, "rng": generator_for(seed, realization, stream)}
                seed_global_generators(seed, realization, stream)
                draws.append(check(function(**{name: offered[name] for name in wanted})))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{role} failed on realization {len(draws)} with {parameters['antennas']} antennas and "
            f"{parameters['devices']} devices: {error if isinstance(error, InputError) else describe(error)}"
        ) from error
    return draws


def _wanted(role: str, function: Callable[..., Any], offered: tuple[str, ...]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    for parameter in parameters:
        is_required = parameter.default is parameter.empty and not str(parameter).startswith("*")
        if is_required and parameter.name not in offered:
            raise unknown(f"parameter of {role}", parameter.name, offered)
    return [parameter.name for parameter in parameters if parameter.name in offered]
