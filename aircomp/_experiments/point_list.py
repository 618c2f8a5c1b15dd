"""From the values that users give for the parameters, and from their own channels, to `Point`s."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aircomp._channel_files.stacks import MAX_STORED_ENTRIES, Group
from aircomp._errors import InputError
from aircomp._experiments.grid import PROBLEM_KEYS, combinations
from aircomp._experiments.point import Point, problem_parameters
from aircomp._experiments.user_draws import source_name, user_draws
from aircomp._model.matrix import Real
from aircomp._model.scenario import Scenario
from aircomp._problems.arrays import Arrays
from aircomp._problems.device_values import PerRealization, check_length, checked_device_powers, checked_weights
from aircomp._problems.table import PROBLEM_PARAMETERS, formulated, problem_kind
from aircomp._results.manifest import CHANNELS
from aircomp._user_code.finding import is_function, resolved
from aircomp._user_code.randomness import CHANNEL_STREAM, POWER_STREAM, WEIGHT_STREAM


class _PerDevice(NamedTuple):
    stored_as: str
    check: Callable[[Any], Real]
    stream: int


_PER_DEVICE = {
    "weights": _PerDevice("weights", checked_weights, WEIGHT_STREAM),
    "power_dbm": _PerDevice("device_power_dbm", checked_device_powers, POWER_STREAM),
}


class _Draft(NamedTuple):
    """A point before its stacks are made."""

    point: Point
    sources: dict[str, Any]  # by key: a function, or `PerRealization`
    group: Group | None  # if its channels are given


def drawn_points(
    values: Mapping[str, Any], model: Any, realizations: int, seed: int, bases: Mapping[str, Path]
) -> tuple[Point, ...]:
    with contextlib.ExitStack() as cleanup:
        resolve = _resolver(cleanup, bases)
        function = resolve("channel_model", model) if is_function(model) else None
        drafts = []
        for chosen in combinations(values):
            geometry = {name: value for name, value in chosen.items() if name not in PROBLEM_KEYS}
            parameters = dataclasses.asdict(Scenario(**geometry, channel_model="paper" if function else model))
            drafts.append(_draft(parameters, chosen, realizations, None, resolve))
            if function:
                drafts[-1].point.parameters["channel_model"] = source_name(function)
                drafts[-1].sources[CHANNELS] = function
        return _finished(drafts, seed, None)


def given_points(
    values: Mapping[str, Any], groups: Sequence[Group], realizations: int | None, seed: int, bases: Mapping[str, Path]
) -> tuple[Point, ...]:
    """One point for each shape of the user's matrices, and each combination of the problem's parameters."""
    if fixed := [name for name in values if name not in PROBLEM_KEYS]:
        raise InputError(f"{fixed[0]} cannot be set for channels that are given; only {', '.join(PROBLEM_KEYS)} can")
    with contextlib.ExitStack() as cleanup:
        resolve, drafts = _resolver(cleanup, bases), []
        for group in groups:
            count, antennas, devices = group.stack.shape
            parameters = {"antennas": antennas, "devices": devices, "channel_model": "given"}
            for chosen in combinations(values):
                drafts.append(_draft(parameters, chosen, min(count, realizations or count), group, resolve))
        return _finished(drafts, seed, sum(len(group.stack) for group in groups))


def _resolver(cleanup: contextlib.ExitStack, bases: Mapping[str, Path]) -> Callable[[str, Any], Any]:
    """Loads each file once, however many points name it."""
    functions: dict[tuple[str, object], Any] = {}

    def resolve(key: str, function: Any) -> Any:
        known_as = key, function if isinstance(function, str) else id(function)
        if known_as not in functions:
            functions[known_as] = cleanup.enter_context(resolved(function, bases.get(key, Path())))
        return functions[known_as]

    return resolve


def _draft(
    parameters: dict[str, Any],
    chosen: dict[str, Any],
    count: int,
    group: Group | None,
    resolve: Callable[[str, Any], Any],
) -> _Draft:
    given = {name: value for name, value in chosen.items() if name in PROBLEM_KEYS}
    kind = problem_kind(asked := given.pop("problem", None))
    own = {name: given[name] for name in kind.required_parameters() if name in given}
    problem, sources = formulated(asked, **own), {}
    given = {name: value for name, value in given.items() if name not in PROBLEM_PARAMETERS}
    for name in _PER_DEVICE:
        if is_function(value := given.get(name)) or isinstance(value, PerRealization):
            sources[name] = value if isinstance(value, PerRealization) else resolve(name, value)
            given[name] = getattr(kind.problem_class, name)  # the default stands in, so that a conflict is still found
        elif isinstance(value, str):
            raise InputError(f"{name} must be numbers, FILE.py:FUNCTION or a variable of a channel file, not {value!r}")
    problem = formulated(problem.parameters, **given)
    problem.check_devices(parameters["devices"])
    parameters = parameters | problem_parameters(problem)
    for name, source in sources.items():
        parameters[_PER_DEVICE[name].stored_as] = (
            source.source if isinstance(source, PerRealization) else source_name(source)
        )
    if "power_dbm" in sources:
        parameters["power_dbm"] = None
        if problem.parameters.snr_db is not None:
            parameters |= {"noise_dbm": None, "snr_db": problem.parameters.snr_db}
    return _Draft(Point(parameters, count), sources, group)


def _finished(drafts: list[_Draft], seed: int, given_count: int | None) -> tuple[Point, ...]:
    distinct: dict[str, _Draft] = {}
    for draft in drafts:
        if distinct.setdefault(draft.point.id, draft).sources != draft.sources:
            raise InputError("two functions for the weights or powers have the same name. Give each its own")
    entries = sum(
        point.realizations * point.parameters["devices"] * (point.parameters["antennas"] if name == CHANNELS else 1)
        for point, sources, _ in distinct.values()
        for name in sources
    )
    if entries > MAX_STORED_ENTRIES:
        raise InputError(
            f"the arrays to store would have {entries} entries in all, past the limit of {MAX_STORED_ENTRIES}"
        )
    return tuple(_with_stacks(draft, seed, given_count) for draft in distinct.values())


def _with_stacks(draft: _Draft, seed: int, given_count: int | None) -> Point:
    point, sources, group = draft
    stacks: dict[str, np.ndarray] = {CHANNELS: group.stack} if group else {}
    for name, source in sources.items():
        draw = partial(
            user_draws, function=source, parameters=point.parameters, realizations=point.realizations, seed=seed
        )
        if name == CHANNELS:
            instances = draw("the channel model", stream=CHANNEL_STREAM, check=partial(_checked_instance, point))
            stacks |= {array.name: _stacked(array.name, instances) for array in point.kind.instance_arrays}
            continue
        check = partial(_checked_vector, name, point.parameters["devices"])
        if isinstance(source, PerRealization):
            positions = group.positions if group else range(point.realizations)
            stack = _picked(name, source, positions, given_count, check)
        else:
            stack = np.stack(draw(f"the function for {name}", stream=_PER_DEVICE[name].stream, check=check))
        stacks[_PER_DEVICE[name].stored_as] = stack
    if lacking := [array.name for array in point.kind.instance_arrays[1:] if array.name not in stacks]:
        raise InputError(
            f"{point.kind.name} needs {lacking[0]} beside the channels. Give a channel model that returns it"
        )
    return Point(point.parameters, point.realizations, stacks, group.positions if group else ())


def _picked(
    name: str, source: PerRealization, positions: Sequence[int], given_count: int | None, check: Callable[[Any], Real]
) -> Real:
    """Given channels need exactly one vector each. Drawn ones take the first so many."""
    found, needed = len(source.vectors), given_count or len(positions)
    if found < needed or (given_count and found > needed):
        raise InputError(f"{name} has {found} rows, but there are {needed} realizations. Give one row for each")
    vectors = []
    for position in positions:
        try:
            vectors.append(check(source.vectors[position]))
        except InputError as error:
            raise InputError(f"realization {position}: {error}") from error
    return np.stack(vectors)


def _checked_vector(name: str, devices: int, values: Any) -> Real:
    check_length(name, vector := _PER_DEVICE[name].check(values), devices)
    return vector


def _checked_instance(point: Point, values: Any) -> Arrays:
    instance = point.kind.checked_arrays(values)
    if instance[CHANNELS].shape != (shape := (point.parameters["antennas"], point.parameters["devices"])):
        raise InputError(f"it must return shape {shape}, antennas by devices, not {instance[CHANNELS].shape}")
    return instance


def _stacked(name: str, instances: list[Arrays]) -> np.ndarray:
    if len({instance[name].shape for instance in instances}) > 1:
        raise InputError(f"the channel model must return {name} in the same shape for every realization of a point")
    return np.stack([instance[name] for instance in instances])
