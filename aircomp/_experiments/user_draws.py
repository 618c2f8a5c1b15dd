"""Channels or devices' values from a user's function. It is called here and now, so its faults show before any work."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from aircomp._errors import InputError
from aircomp._experiments.grid import Values
from aircomp._experiments.parameters import check_flags
from aircomp._experiments.point import Point
from aircomp._methods.method import Case
from aircomp._migrations.names import stored_names
from aircomp._model.scenario import LEVELS, RIS_PARAMETERS
from aircomp._results.labels import settings_text
from aircomp._results.manifest import CHANNELS, DEVICE_COLUMNS
from aircomp._user_code.arguments import RUN_VALUES, arguments_of, defaults_of, run_values
from aircomp._user_code.calling import describe
from aircomp._user_code.finding import is_function, resolved
from aircomp._user_code.naming import full_name
from aircomp._user_code.randomness import global_generators_restored, seed_global_generators

_PREFIX = "own:"


class Source(NamedTuple):
    """A user's function, loaded."""

    name: str  # as points hold it
    function: Callable[..., Any]
    parameters: tuple[str, ...]  # the user's own that it names


def with_sources(
    values: list[Any], base: Path, own: Values, stored: Iterable[object], cleanup: contextlib.ExitStack
) -> list[Any]:
    """`values`, with a `Source` for each function. `stored` are those of the folder's points."""
    loaded: dict[object, Callable[..., Any]] = {}
    for value in filter(is_function, values):
        if _key(value) not in loaded:
            loaded[_key(value)] = cleanup.enter_context(resolved(value, base))
            check_flags(loaded[_key(value)], own)
    functions = list(loaded.values())
    known = {value.removeprefix(_PREFIX) for value in stored if isinstance(value, str)}
    names = stored_names(functions, list(map(full_name, functions)), known)
    if doubled := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"two functions have the same name, {doubled[0]}, by which points know them. Give each its own"
        )
    sources = {
        key: Source(_PREFIX + name, function, tuple(one for one in own if one in defaults_of(function)))
        for (key, function), name in zip(loaded.items(), names, strict=True)
    }
    return [sources[_key(value)] if is_function(value) else value for value in values]


def _key(function: object) -> object:
    return function if isinstance(function, str) else id(function)


def user_draws(
    name: str, source: Source, point: Point, seed: int, stream: int, check: Callable[[Any], Any]
) -> list[Any]:
    """For each realization, the values of `name`: the channels, or one of the problem's parameters."""
    role = "the channel model" if name == CHANNELS else f"the function for {name}"
    arguments = arguments_of(source.function, role, [*RUN_VALUES, *source.parameters])
    so_far, undecided = _drawn_so_far(point, name)
    names = [one for one in arguments.names if one != name or one in arguments.required]
    parameters, draws = RIS_PARAMETERS | point.known_parameters, list[Any]()
    available = run_values(names, Case(so_far.problem(0), {}, parameters=parameters), stream).keys() - undecided
    if lacking := [one for one in names if one in undecided or (one in arguments.required and one not in available)]:
        why = "is drawn only later" if lacking[0] in undecided else "has no value here"
        raise InputError(f"{role} takes {lacking[0]}, which {why}. Rename it, or bind it with functools.partial")
    try:
        with global_generators_restored():
            for realization in range(point.realizations):
                case = Case(so_far.problem(realization), {}, seed, realization, parameters=parameters)
                seed_global_generators(seed, realization, stream)
                draws.append(check(source.function(**run_values(names, case, stream))))
    except (Exception, SystemExit) as error:
        own = {one: point.own_parameters[one] for one in source.parameters}
        where = f" at {settings_text(own, list(own))}" * bool(own)
        raise InputError(
            f"{role} failed on realization {len(draws)} with {parameters['antennas']} antennas and "
            f"{parameters['devices']} devices{where}: {error if isinstance(error, InputError) else describe(error)}"
        ) from error
    return draws


def _drawn_so_far(point: Point, name: str) -> tuple[Point, set[str]]:
    """The point with defaults for what `name`'s function and later ones will draw, and the values that depend on it."""
    parameters, stacks, undecided = dict(point.parameters), dict(point.stacks), set[str]()
    for column in DEVICE_COLUMNS:
        key = column.removeprefix("device_")
        if isinstance(parameters[column], str) and (key == name or column not in stacks):
            parameters[column] = None
            stacks.pop(column, None)
            undecided |= {key, "problem"}
    if "power_dbm" in undecided:
        parameters["power_dbm"] = LEVELS["power_dbm"].default
        undecided.add("snr_db" if parameters["snr_db"] is None else "noise_dbm")
    if "error_variance" in undecided:
        parameters["error_variance"] = 0.0
    if parameters["elements"] is None and name != CHANNELS:
        undecided.add("elements")
    return replace(point, parameters=parameters, stacks=stacks), undecided
