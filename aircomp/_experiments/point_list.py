"""From the values that users give for the scenario's parameters, or from their own channels, to `Point`s."""

import dataclasses
import inspect
import itertools
import math
import random
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aircomp._channel_files.stacks import MAX_STORED_ENTRIES
from aircomp._errors import InputError, unknown
from aircomp._experiments.point import Point
from aircomp._model.matrix import Complex, checked_channels
from aircomp._model.scenario import PARAMETERS, Scenario
from aircomp._results.manifest import CHANNELS
from aircomp._user_code.calling import CHANNEL_STREAM, describe, generator_for, seed_global_generators
from aircomp._user_code.finding import found_function

MAX_POINTS = 10_000
LEVELS = ("power_dbm", "noise_dbm")


def scenarios(values: Mapping[str, Any], channel_model: str = "paper") -> list[Scenario]:
    """Every combination. Each parameter has one value or several."""
    if stray := [name for name in values if name not in PARAMETERS]:
        raise unknown("parameter", stray[0], PARAMETERS)
    axes = {name: _listed(name, value) for name, value in values.items()}
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"the sweep has {count} points, past the limit of {MAX_POINTS}")
    combinations = (dict(zip(axes, chosen, strict=True)) for chosen in itertools.product(*axes.values()))
    return list(dict.fromkeys(Scenario(**chosen, channel_model=channel_model) for chosen in combinations))


def _listed(name: str, value: object) -> list[Any]:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return [value.item()]
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        return [value]
    values = list(itertools.islice(value, MAX_POINTS + 1))
    if not values:
        raise InputError(f"{name} has no values")
    if len(values) > MAX_POINTS:
        raise InputError(f"{name} has more values than the limit of {MAX_POINTS} points")
    return values


def drawn_points(chosen: list[Scenario], realizations: int) -> tuple[Point, ...]:
    return tuple(Point(dataclasses.asdict(scenario), realizations) for scenario in chosen)


def given_points(stacks: Sequence[Complex], values: Mapping[str, Any], realizations: int | None) -> tuple[Point, ...]:
    """One point for each shape of the user's matrices, and each power and noise level."""
    levels = scenarios(values)
    if fixed := [name for name in values if name not in LEVELS]:
        raise InputError(f"{fixed[0]} cannot be set for channels that are given; only {' and '.join(LEVELS)} can")
    return tuple(
        Point(
            {"antennas": stack.shape[1], "devices": stack.shape[2], "channel_model": "given"}
            | {name: getattr(level, name) for name in LEVELS},
            min(len(stack), realizations or len(stack)),
            {CHANNELS: stack},
        )
        for stack in stacks
        for level in levels
    )


def modelled_points(model: Any, chosen: list[Scenario], realizations: int, seed: int, base: Path) -> tuple[Point, ...]:
    """The user's function draws every matrix here and now, so its faults show before any work starts."""
    if isinstance(model, str):
        with found_function(model, base) as found:
            return modelled_points(found.function, chosen, realizations, seed, base)
    name = f"own:{getattr(model, '__name__', type(model).__name__)}"
    if (entries := realizations * sum(one.antennas * one.devices for one in chosen)) > MAX_STORED_ENTRIES:
        raise InputError(f"the channels would have {entries} entries in all, past the limit of {MAX_STORED_ENTRIES}")
    offered = ("rng", "scenario", "seed", "realization", *PARAMETERS)
    parameters = inspect.signature(model).parameters.values()
    for parameter in parameters:
        is_required = parameter.default is parameter.empty and not str(parameter).startswith("*")
        if is_required and parameter.name not in offered:
            raise unknown("parameter of the channel model", parameter.name, offered)
    wanted = [parameter.name for parameter in parameters if parameter.name in offered]
    numpy_state, python_state = np.random.get_state(), random.getstate()
    try:
        return tuple(
            Point(
                dataclasses.asdict(scenario) | {"channel_model": name},
                realizations,
                {CHANNELS: np.stack([_draw(model, wanted, scenario, seed, number) for number in range(realizations)])},
            )
            for scenario in chosen
        )
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)


def _draw(model: Callable[..., Any], wanted: list[str], scenario: Scenario, seed: int, realization: int) -> Complex:
    shape = scenario.antennas, scenario.devices
    offered = vars(scenario) | {"scenario": scenario, "seed": seed, "realization": realization}
    offered["rng"] = generator_for(seed, realization, CHANNEL_STREAM)
    seed_global_generators(seed, realization, CHANNEL_STREAM)
    try:
        matrix = checked_channels(model(**{name: offered[name] for name in wanted}))
        if matrix.shape != shape:
            raise InputError(f"it must return shape {shape}, antennas by devices, not {matrix.shape}")
    except (Exception, SystemExit) as error:
        reason = error if isinstance(error, InputError) else describe(error)
        raise InputError(
            f"the channel model failed on realization {realization} "
            f"with {shape[0]} antennas and {shape[1]} devices: {reason}"
        ) from error
    return matrix
