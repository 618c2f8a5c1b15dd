"""Channels or devices' values from a user's function. It is called here and now, so its faults show before any work."""

import contextlib
import copy
import inspect
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aircomp._errors import InputError, unknown
from aircomp._experiments.grid import Values
from aircomp._experiments.parameters import check_flags
from aircomp._experiments.point import Point
from aircomp._model.scenario import PARAMETERS, RIS_PARAMETERS, scenario_of
from aircomp._results.labels import settings_text
from aircomp._results.manifest import has_channel_errors
from aircomp._user_code.calling import describe
from aircomp._user_code.finding import is_function, resolved
from aircomp._user_code.randomness import (
    CHANNEL_STREAM,
    generator_for,
    global_generators_restored,
    seed_global_generators,
)
from aircomp._user_code.signatures import function_names, is_open, is_required

_PREFIX = "own:"


class Source(NamedTuple):
    """A user's function, loaded."""

    name: str  # as points hold it
    function: Callable[..., Any]
    parameters: tuple[str, ...]  # the user's own that it names
    has_variances: bool  # the user gives some, so one of 0 takes the place of the function's default too


def with_sources(
    values: list[Any],
    base: Path,
    own: Values,
    stored: Iterable[object],
    has_variances: bool,
    cleanup: contextlib.ExitStack,
) -> list[Any]:
    """`values`, with a `Source` for each function. `stored` are those of the folder's points."""
    loaded: dict[object, Callable[..., Any]] = {}
    for value in filter(is_function, values):
        if _key(value) not in loaded:
            loaded[_key(value)] = cleanup.enter_context(resolved(value, base))
            check_flags(loaded[_key(value)], own)
    stored_names = {value.removeprefix(_PREFIX) for value in stored if isinstance(value, str)}
    names = function_names(list(loaded.values()), stored_names, short=False)
    if doubled := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"two functions have the same name, {doubled[0]}, by which points know them. Give each its own"
        )
    sources = {
        key: Source(_PREFIX + name, function, _named(function, own), has_variances)
        for (key, function), name in zip(loaded.items(), names, strict=True)
    }
    return [sources[_key(value)] if is_function(value) else value for value in values]


def _key(function: object) -> object:
    return function if isinstance(function, str) else id(function)


def _named(function: Callable[..., Any], own: Collection[str]) -> tuple[str, ...]:
    arguments = inspect.signature(function).parameters
    return tuple(name for name in own if name in arguments and is_open(function, arguments[name]))


def user_draws(
    role: str, source: Source, point: Point, seed: int, stream: int, check: Callable[[Any], Any]
) -> list[Any]:
    """The function gets those of the point's parameters that it names. `role` is what messages call it."""
    parameters, own = point.parameters, {name: point.own_parameters[name] for name in source.parameters}
    offered = {name: parameters[name] for name in PARAMETERS if parameters.get(name) is not None}
    offered |= {"scenario": scenario_of(parameters), "seed": seed} | own
    # A function from before there was a RIS may have a default for one of its names, which it keeps.
    unset = {name: value for name, value in RIS_PARAMETERS.items() if not _is_given(name, parameters, stream)}
    if (variances := _variances(point)) is not None:  # and so may one from before there were channel errors
        (offered if source.has_variances or has_channel_errors(parameters) else unset)["error_variance"] = None
    names = tuple(dict.fromkeys(["rng", "realization", *offered, *unset]))
    wanted, draws = _wanted(role, source.function, names, unset), []
    offered = unset | offered
    try:
        with global_generators_restored():
            for realization in range(point.realizations):
                offered |= {"realization": realization, "rng": generator_for(seed, realization, stream)}
                offered["error_variance"] = None if variances is None else copy.copy(variances[realization])
                seed_global_generators(seed, realization, stream)
                draws.append(check(source.function(**{name: offered[name] for name in wanted})))
    except (Exception, SystemExit) as error:
        where = f" at {settings_text(own, list(own))}" * bool(own)
        raise InputError(
            f"{role} failed on realization {len(draws)} with {parameters['antennas']} antennas and "
            f"{parameters['devices']} devices{where}: {error if isinstance(error, InputError) else describe(error)}"
        ) from error
    return draws


def _variances(point: Point) -> Sequence[Any] | None:
    """By realization; or None while they are still to be drawn."""
    if isinstance(each := point.parameters["device_error_variance"], str):
        return point.stacks.get("device_error_variance")
    return [point.parameters["error_variance"] if each is None else np.array(each)] * point.realizations


def _is_given(name: str, parameters: dict[str, Any], stream: int) -> bool:
    return parameters[name] is not None and (stream == CHANNEL_STREAM or bool(parameters["elements"]))


def _wanted(role: str, function: Callable[..., Any], offered: tuple[str, ...], unset: Collection[str]) -> list[str]:
    parameters = [
        one for one in inspect.signature(function).parameters.values() if is_required(one) or one.name not in unset
    ]
    for parameter in parameters:
        if is_required(parameter) and parameter.name not in offered:
            fault = unknown(f"parameter of {role}", parameter.name, offered)
            raise InputError(f"{fault}. Or give it values, with --param {parameter.name}=… (parameters in Python)")
    return [parameter.name for parameter in parameters if parameter.name in offered]
