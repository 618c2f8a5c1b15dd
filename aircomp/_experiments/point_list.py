"""From the values that users give for the parameters, and from their own channels, to `Point`s."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aircomp._channel_files.stacks import MAX_STORED_ENTRIES, Group
from aircomp._errors import InputError, real_number
from aircomp._experiments.grid import (
    PROBLEM_KEYS,
    RELATIVE_VARIANCE,
    Values,
    check_point_count,
    combinations,
)
from aircomp._experiments.point import Point, problem_parameters, stored_point
from aircomp._experiments.user_draws import Source, user_draws, with_sources
from aircomp._model.matrix import Real
from aircomp._model.ris import LINKS, has_ris, without_empty_ris
from aircomp._model.scenario import RIS_PARAMETERS, Scenario, scenario_of
from aircomp._problems.arrays import Arrays
from aircomp._problems.device_values import (
    PerRealization,
    check_length,
    checked_device_powers,
    checked_device_variances,
    checked_weights,
)
from aircomp._problems.problem import check_takes_errors, has_default_noise
from aircomp._problems.table import PROBLEM_PARAMETERS, formulated, kind_named, problem_kind
from aircomp._results.labels import settings_text
from aircomp._results.manifest import CHANNELS, OPTIONAL_PARAMETERS, Manifest, has_channel_errors
from aircomp._user_code.randomness import CHANNEL_STREAM, POWER_STREAM, VARIANCE_STREAM, WEIGHT_STREAM


class _PerDevice(NamedTuple):
    stored_as: str
    check: Callable[[Any], Real]
    stream: int


# In the order in which functions draw them. The channels come last.
_PER_DEVICE = {
    "power_dbm": _PerDevice("device_power_dbm", checked_device_powers, POWER_STREAM),
    "weights": _PerDevice("weights", checked_weights, WEIGHT_STREAM),
    "error_variance": _PerDevice("device_error_variance", checked_device_variances, VARIANCE_STREAM),
}
OF_A_RIS = (*RIS_PARAMETERS, "phase_bits")
_CONTINUOUS = (math.inf, "continuous")  # since TOML has no None
_MOST_RELATIVE_VARIANCE = 1e6


class Draft(NamedTuple):
    """A point before its stacks are made."""

    point: Point
    sources: dict[str, Source | PerRealization]  # by key
    group: Group | None  # if its channels are given


def loaded_values(
    values: Values, bases: Mapping[str, Path], own: Values, stored: list[dict], cleanup: contextlib.ExitStack
) -> Values:
    """With the user's functions as `Source`s. `stored` has the parameters of the folder's points."""
    columns = {"channel_model": "channel_model"} | {key: about.stored_as for key, about in _PER_DEVICE.items()}
    return values | {
        key: with_sources(values[key], bases.get(key, Path()), own, [point[column] for point in stored], cleanup)
        for key, column in columns.items()
        if key in values
    }


def drawn_drafts(values: Values, own: Values, realizations: int) -> list[Draft]:
    drafts = []
    for chosen in combinations(values):
        model = chosen.pop("channel_model")
        share = real_number(RELATIVE_VARIANCE, chosen.pop(RELATIVE_VARIANCE, 0), 0, _MOST_RELATIVE_VARIANCE) + 0
        geometry = {name: value for name, value in chosen.items() if name not in PROBLEM_KEYS}
        parameters = dataclasses.asdict(
            Scenario(**geometry, channel_model="paper" if isinstance(model, Source) else model)
        )
        drafts.append(draft := _draft(parameters, chosen, realizations, None))
        if share:
            _make_errors_relative(draft.point.parameters, share, model)
            check_takes_errors(problem_kind(draft.point.parameters["problem"]).problem_class)
        if isinstance(model, Source):
            draft.point.parameters["channel_model"], draft.sources[CHANNELS] = model.name, model
            # What the function returns tells whether there is a RIS.
            draft.point.parameters.update(dict.fromkeys(RIS_PARAMETERS.keys() - geometry.keys()))
        else:
            draft.point.parameters.update(_for_elements(parameters["elements"]))
    return _distinct(_with_own_parameters(drafts, own))


def _make_errors_relative(parameters: dict[str, Any], share: float, model: object) -> None:
    if isinstance(model, Source):
        raise _no_path_gains("that your own model draws", "a function that returns one for each device")
    if has_channel_errors(parameters):
        raise InputError(f"error_variance and {RELATIVE_VARIANCE} both set the channels' errors. Give one of them")
    parameters |= {RELATIVE_VARIANCE: share, "error_variance": None, "device_error_variance": "relative"}


def _no_path_gains(channels: str, advice: str) -> InputError:
    return InputError(
        f"{RELATIVE_VARIANCE} needs the path gains, which are not known for channels {channels}. "
        f"Give error_variance, if need be as {advice}"
    )


def _for_elements(elements: int) -> dict[str, Any]:
    """Without a RIS its parameters do not apply, so a point is the same as in a run that has none."""
    return {"elements": elements} if elements else {name: OPTIONAL_PARAMETERS[name] for name in OF_A_RIS}


def given_drafts(values: Values, own: Values, groups: Sequence[Group], realizations: int | None) -> list[Draft]:
    """One point for each shape of the user's matrices, and each combination of the problem's parameters."""
    if RELATIVE_VARIANCE in values:
        raise _no_path_gains("that are given", "an array or a variable with a row for each realization")
    if fixed := [name for name in values if name not in PROBLEM_KEYS]:
        raise InputError(f"{fixed[0]} cannot be set for channels that are given; only {', '.join(PROBLEM_KEYS)} can")
    drafts = []
    for group in groups:
        count, antennas, devices = group.stack.shape
        parameters = {"antennas": antennas, "devices": devices, "channel_model": "given", **dict.fromkeys(OF_A_RIS)}
        parameters["fixed_positions"] = False
        for chosen in combinations(values):
            drafts.append(draft := _draft(parameters, chosen, min(count, realizations or count), group))
            draft.point.parameters.update(_for_elements(_elements_in(group.stacks)))
    return _distinct(_with_own_parameters(drafts, own))


def _elements_in(stacks: Arrays) -> int:
    return stacks["to_receiver"].shape[-1] if "to_receiver" in stacks else 0


def _draft(parameters: dict[str, Any], chosen: dict[str, Any], count: int, group: Group | None) -> Draft:
    given = {name: value for name, value in chosen.items() if name in PROBLEM_KEYS}
    kind = problem_kind(asked := given.pop("problem", None))
    problem = formulated(asked, **{name: given[name] for name in kind.required_parameters() if name in given})
    given, sources = {name: value for name, value in given.items() if name not in PROBLEM_PARAMETERS}, {}
    if isinstance(bits := given.get("phase_bits"), str | float) and bits in _CONTINUOUS:
        given["phase_bits"] = None
    for name in _PER_DEVICE:
        if isinstance(value := given.get(name), Source | PerRealization):
            sources[name] = value
            given[name] = getattr(kind.problem_class, name)  # the default stands in, so that a conflict is still found
        elif isinstance(value, str):
            raise InputError(f"{name} must be numbers, FILE.py:FUNCTION or a variable of a channel file, not {value!r}")
    problem = formulated(problem.parameters, **given)
    problem.check_devices(parameters["devices"])
    if parameters["channel_model"] == "rayleigh" and kind.depends_on_noise and has_default_noise(problem.parameters):
        raise InputError(
            f"{kind.name} depends on the noise, whose default of {problem.noise_dbm:g} dBm is meant for channels with "
            "path loss. Rayleigh channels have none, so give --snr-db or --noise-dbm (snr_db or noise_dbm in Python)"
        )
    parameters = parameters | problem_parameters(problem) | {RELATIVE_VARIANCE: 0.0}
    parameters |= {_PER_DEVICE[name].stored_as: source.name for name, source in sources.items()}
    if "error_variance" in sources:
        check_takes_errors(kind.problem_class)
        parameters["error_variance"] = None
    if "power_dbm" in sources:
        parameters["power_dbm"] = None
        if problem.parameters.snr_db is not None:
            parameters |= {"noise_dbm": None, "snr_db": problem.parameters.snr_db}
    return Draft(Point(parameters, count), sources, group)


def _with_own_parameters(drafts: list[Draft], own: Values) -> list[Draft]:
    """A point has those that its functions name, and no others."""

    def axes_of(draft: Draft) -> Values:
        sources = [source for source in draft.sources.values() if isinstance(source, Source)]
        return {name: own[name] for name in own if any(name in source.parameters for source in sources)}

    if own:
        check_point_count(sum(math.prod(map(len, axes_of(draft).values())) for draft in drafts))
    return [
        draft._replace(point=dataclasses.replace(draft.point, own_parameters=chosen))
        for draft in drafts
        for chosen in combinations(axes_of(draft))
    ]


def _distinct(drafts: list[Draft]) -> list[Draft]:
    distinct: dict[str, Draft] = {}
    for draft in drafts:
        if distinct.setdefault(draft.point.id, draft).sources != draft.sources:
            raise InputError(
                "two arrays for the weights, powers or variances would make the same point. Use a folder for each"
            )
    return list(distinct.values())


def check_functions_unchanged(drafts: list[Draft], points: Sequence[Point], folder: Path, manifest: Manifest) -> None:
    """New values join the stored ones' curve. If none of those is asked for, one is drawn again to tell an edit."""

    def curve(parameters: dict[str, Any], own: Collection[str]) -> str:
        sources = [parameters[about.stored_as] for about in _PER_DEVICE.values()]
        return repr([parameters["channel_model"], *sources, sorted(own)])

    stored = {curve(manifest.points[point], own): point for point, own in manifest.point_parameters.items()}
    asked = {curve(draft.point.parameters, draft.point.own_parameters): draft for draft in drafts}
    covered = {curve(point.parameters, point.own_parameters) for point in points if point.id in manifest.points}
    for key in sorted((stored.keys() & asked.keys()) - covered):
        old = stored_point(folder, manifest, stored[key])
        if asked[key].point.parameters["elements"] is None:
            old = dataclasses.replace(old, parameters=old.parameters | {"elements": None})
        functions = {name: source for name, source in asked[key].sources.items() if isinstance(source, Source)}
        for name, source in functions.items():
            drawn = _drawn_stacks(name, source, dataclasses.replace(old, realizations=1), manifest.seed)
            if any(not np.array_equal(stack[0], old.stacks.get(array, [None])[0]) for array, stack in drawn.items()):
                raise InputError(
                    f"{source.name!r} has changed: at {settings_text(old.own_parameters, list(old.own_parameters))} it "
                    f"gives other values than the rows in {folder} were computed with. Use another folder"
                )


def finished_points(drafts: list[Draft], seed: int, given_count: int | None) -> tuple[Point, ...]:
    def entries(name: str, parameters: dict[str, Any]) -> int:
        antennas, elements, devices = (parameters[axis] or 0 for axis in ("antennas", "elements", "devices"))
        return antennas * devices + elements * (antennas + devices) if name == CHANNELS else devices

    stored = [(one, name) for one, sources, _ in drafts for name in sources]
    stored += [(one, RELATIVE_VARIANCE) for one, *_ in drafts if one.parameters[RELATIVE_VARIANCE]]
    _check_stored(sum(one.realizations * entries(name, one.parameters) for one, name in stored))
    points: dict[str, Point] = {}
    for draft in drafts:
        point = _with_stacks(draft, seed, given_count)
        points.setdefault(point.id, point)
    return tuple(points.values())


def _check_stored(entries: int) -> None:
    if entries > MAX_STORED_ENTRIES:
        raise InputError(
            f"the arrays to store would have {entries} entries in all, past the limit of {MAX_STORED_ENTRIES}"
        )


def _with_stacks(draft: Draft, seed: int, given_count: int | None) -> Point:
    point, sources, group = draft
    stacks: dict[str, np.ndarray] = dict(group.stacks) if group else {}
    if share := point.parameters[RELATIVE_VARIANCE]:
        scenario, numbers = scenario_of(point.parameters), range(point.realizations)
        stacks["device_error_variance"] = share * np.stack([scenario.path_gains(seed, number) for number in numbers])
    for name, source in sorted(sources.items(), key=lambda item: isinstance(item[1], Source)):
        if isinstance(source, Source):
            stacks |= _drawn_stacks(name, source, dataclasses.replace(point, stacks=stacks), seed)
        else:
            positions = group.positions if group else range(point.realizations)
            check = partial(_checked_vector, name, point.parameters["devices"])
            stacks[_PER_DEVICE[name].stored_as] = _picked(name, source, positions, given_count, check)
    if CHANNELS in sources:
        point = dataclasses.replace(point, parameters=point.parameters | _for_elements(_elements_in(stacks)))
    if lacking := [array.name for array in point.kind.instance_arrays[1:] if array.name not in (*stacks, *LINKS)]:
        raise InputError(
            f"{point.kind.name} needs {lacking[0]} beside the channels. Give a channel model that returns it"
        )
    return dataclasses.replace(point, stacks=stacks, positions=group.positions if group else ())


def _drawn_stacks(name: str, source: Source, point: Point, seed: int) -> dict[str, np.ndarray]:
    if name == CHANNELS:
        drawn = user_draws(name, source, point, seed, CHANNEL_STREAM, partial(_checked_instance, point))
        return {array: _stacked(array, drawn) for array in max(drawn, key=len)}
    check, about = partial(_checked_vector, name, point.parameters["devices"]), _PER_DEVICE[name]
    return {about.stored_as: np.stack(user_draws(name, source, point, seed, about.stream, check))}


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


def _checked_instance(point: Point, returned: Any) -> Arrays:
    values, asked = without_empty_ris(returned), point.parameters["elements"]
    if asked is None and values is not returned:
        raise InputError("it returned a RIS of no elements. Give elements, or bind them with functools.partial")
    instance = kind_named(point.kind.name, has_ris(values)).checked_arrays(values)
    _check_stored(point.realizations * sum(array.size for array in instance.values()))
    if asked not in (None, found := _elements_in(instance)):
        wanted = f"aircomp.RisChannels with {asked} elements" if asked else "a matrix, since elements is 0"
        raise InputError(f"it must return {wanted}, not {f'{found} elements' if found else 'a matrix'}")
    if instance[CHANNELS].shape != (shape := (point.parameters["antennas"], point.parameters["devices"])):
        raise InputError(f"it must return shape {shape}, antennas by devices, not {instance[CHANNELS].shape}")
    return instance


def _stacked(name: str, instances: list[Arrays]) -> np.ndarray:
    if len({instance[name].shape if name in instance else () for instance in instances}) > 1:
        raise InputError(f"the channel model must return {name} in the same shape for every realization of a point")
    return np.stack([instance[name] for instance in instances])
