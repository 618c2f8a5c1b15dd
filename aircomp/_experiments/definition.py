"""From a sweep's arguments, as Python, the command line and experiment files all give them, to an `Experiment`."""

import contextlib
import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aircomp._channel_files.stacks import Group, grouped_by_shape
from aircomp._errors import InputError, unknown, whole_number
from aircomp._experiments.designs import StoredDesigns, with_designs
from aircomp._experiments.experiment import Experiment, fits
from aircomp._experiments.grid import SWEPT, Values, listed
from aircomp._experiments.method_list import SETTING_NAMES, Context, check_distinct, checked_methods
from aircomp._experiments.parameters import checked_parameters, kind_of, with_variants
from aircomp._experiments.point import Point
from aircomp._experiments.point_list import (
    OF_A_RIS,
    check_functions_unchanged,
    drawn_drafts,
    finished_points,
    given_drafts,
    loaded_values,
)
from aircomp._methods.method import Method
from aircomp._methods.table import check_method_size, default_methods
from aircomp._model.scenario import PARAMETERS
from aircomp._problems.formulation import Formulation
from aircomp._problems.problem import PER_DEVICE
from aircomp._problems.table import PROBLEM_PARAMETERS, lacks_parameter, problem_kind
from aircomp._results.manifest import NAME as MANIFEST
from aircomp._results.manifest import Manifest, read_manifest
from aircomp._results.manifest_keys import MAX_ROWS
from aircomp._results.stacks import stack_digest
from aircomp._user_code.own_method import OwnMethod

DEFAULT_REALIZATIONS = 500
DEFAULT_TIME_LIMIT = 60.0
_SETTING_KEYS = (*SETTING_NAMES, "proofs")
KEYS = ("methods", "realizations", "seed", "channel_model", "parameters", *_SETTING_KEYS, *SWEPT)
_MOST_CELLS = 640_000  # points × methods


def define(
    arguments: Mapping[str, Any],
    bases: Mapping[str, Path] | None = None,
    channels: object = None,
    origin: Mapping[str, Any] | None = None,
    folder: Path | None = None,
    in_process: bool = False,
) -> Experiment:
    """`arguments` has some of `KEYS`. `bases` says, by key, where the files that it names are found from.

    `origin` describes where `channels` came from. The points that `folder` has decide the order of designs in a file.
    """
    if stray := [key for key in arguments if key not in KEYS]:
        fault = unknown("parameter", stray[0], KEYS)
        raise InputError(f"{fault}. One of your own goes into parameters={{{stray[0]!r}: […]}}")
    bases = bases or {}
    seed = whole_number("seed", arguments.get("seed", 0), 0)
    count = arguments.get("realizations")
    count = None if count is None else whole_number("realizations", count, 1, MAX_ROWS)
    values = {
        name: listed(name, value)
        for name, value in arguments.items()
        if name in SWEPT and (value is not None or name in PARAMETERS)
    }
    problems = values.get("problem", [None])
    kinds = [problem_kind(problem) for problem in problems]
    for name in values.keys() & PROBLEM_PARAMETERS.keys():
        if not any(name in kind.required_parameters() for kind in kinds):
            raise lacks_parameter(name, kinds)
    own, stored = checked_parameters(arguments.get("parameters")), _stored_manifest(folder)
    settings = {"time_limit": DEFAULT_TIME_LIMIT} | {key: arguments[key] for key in _SETTING_KEYS if key in arguments}
    base = bases.get("methods", Path())
    context = Context(base, own, stored.families(), in_process, {})
    named = checked_methods(arguments["methods"], settings, context) if "methods" in arguments else None
    models = _listed_models(arguments.get("channel_model", "paper"), bases.get("channel_model", Path()))
    groups, source = _given_channels(channels, origin or {}, models, values)
    with contextlib.ExitStack() as cleanup:
        values = values if groups else {"channel_model": models} | values
        values = loaded_values(values, bases, own, list(stored.points.values()), cleanup)
        drafts = (
            given_drafts(values, own, groups, count)
            if groups
            else drawn_drafts(values, own, count or DEFAULT_REALIZATIONS)
        )

        def methods_for(points: Sequence[Point]) -> tuple[Method, ...]:
            _check_ris_is_used(points, values)
            kinds = list(dict.fromkeys(point.kind for point in points))
            plain = named or checked_methods(default_methods(kinds), settings, context)
            _check_fit(plain, kinds)
            methods = with_variants(plain, own, {name for point in points for name in point.own_parameters})
            check_distinct(methods)
            _check_cells(points, methods)
            return methods

        # The draws may take long, so a fault is found first unless only they can tell whether there is a RIS.
        if all(draft.point.parameters["elements"] is not None for draft in drafts):
            methods_for([draft.point for draft in drafts])
        else:
            variants = with_variants(named or (), own, {name for one in drafts for name in one.point.own_parameters})
            _fitting_methods([one.point for one in drafts], [one for one in variants if isinstance(one, OwnMethod)])
        points = finished_points(drafts, seed, sum(len(group.stack) for group in groups) or None)
        methods = methods_for(points)
        if folder:
            check_functions_unchanged(drafts, points, folder, stored)
    methods = tuple(
        with_designs(one, base, points, seed, folder) if isinstance(one, StoredDesigns) else one for one in methods
    )
    uses_snr = "snr_db" in values or any(getattr(problem, "snr_db", None) is not None for problem in problems)
    own_kinds = {name: kind_of(own[name][0]) for name in own}
    return Experiment(points, methods, seed, source, uses_snr, own_kinds, earlier_code=context.earlier_code)


def _check_ris_is_used(points: Sequence[Point], values: Values) -> None:
    if any(point.parameters["elements"] for point in points):
        return
    given = {name: values.get(name, []) for name in OF_A_RIS if name != "elements"}
    given["phase_bits"] = [
        *given["phase_bits"],
        *(getattr(one, "phase_bits", None) for one in values.get("problem", ())),
    ]
    if unused := [name for name in given if any(value is not None for value in given[name])]:
        raise InputError(
            f"{unused[0]} is for a RIS, and no point of this run has one. Give elements, or channels with one"
        )


def _stored_manifest(folder: Path | None) -> Manifest:
    return read_manifest(folder) if folder and os.path.exists(folder / MANIFEST) else Manifest(0, {}, {}, {}, {})


def _listed_models(models: object, base: Path) -> list[Any]:
    """Commas part the models in a text, unless they are in the path of a file."""
    if isinstance(models, str) and not os.path.isfile(base / Path(models.rpartition(":")[0]).expanduser()):
        models = [part.strip() for part in models.split(",")]
    return listed("channel_model", models)


def _given_channels(
    channels: object, origin: Mapping[str, Any], models: list[Any], values: Values
) -> tuple[list[Group], dict[str, Any]]:
    """Their matrices by shape, and what the manifest says of them."""
    if channels is None:
        return [], {}
    if models != ["paper"]:
        raise InputError("give channels or a channel_model, not both")
    groups = grouped_by_shape(channels, allows_blocked(values.get("problem")))
    _refuse_ambiguous_lists(values, sum(len(group.stack) for group in groups))
    digests = " ".join(stack_digest(stack) for group in groups for stack in group.stacks.values())
    return groups, {**origin, "digest": hashlib.sha256(digests.encode()).hexdigest()}


def _fitting_methods(points: Sequence[Point], methods: Sequence[Method]) -> list[list[Method]]:
    """For each point. Too many combinations or rows are refused."""
    if (pairs := len(points) * len(methods)) > _MOST_CELLS:
        raise InputError(
            f"{len(points)} points by {len(methods)} methods are {pairs} combinations, past the limit of {_MOST_CELLS}"
        )
    fitting = [[method for method in methods if fits(method, point)] for point in points]
    if (rows := sum(point.realizations * len(own) for point, own in zip(points, fitting, strict=True))) > MAX_ROWS:
        raise InputError(f"the sweep has {rows} rows, past the limit of {MAX_ROWS}")
    return fitting


def _check_cells(points: Sequence[Point], methods: Sequence[Method]) -> None:
    idle = dict.fromkeys(methods)
    for point, fitting in zip(points, _fitting_methods(points, methods), strict=True):
        if not fitting:
            raise _lacking(next(method for method in methods if method.fits(point.kind)), point)
        antennas, devices, elements = (point.parameters[axis] for axis in ("antennas", "devices", "elements"))
        for method in fitting:
            idle.pop(method, None)
            check_method_size(method.solver, point.kind, antennas, devices, elements)
    if unused := next(iter(idle), None):
        raise _lacking(unused, next(point for point in points if unused.fits(point.kind)))


def _lacking(method: Method, point: Point) -> InputError:
    name, model = method.lacks(point.known_parameters)[0], point.parameters["channel_model"]
    if name in SETTING_NAMES:
        return InputError(f"{method.name} takes {name}, but the run has none. Give it, or a default")
    return InputError(f"{method.name} takes {name}, but the points with the channel model {model!r} have none")


def allows_blocked(problems: object) -> bool:
    """Whether all of these problems take a device with no channel."""
    return all(problem_kind(problem).allows_blocked for problem in listed("problem", problems))


def _check_fit(methods: Sequence[Method], kinds: Sequence[type[Formulation]]) -> None:
    """A method is run on the problems that it fits. Each method needs a problem, and each problem a method."""
    unmatched = [(method, kinds) for method in methods if not any(map(method.fits, kinds))]
    unmatched += [(methods[0], [kind]) for kind in kinds if not any(method.fits(kind) for method in methods)]
    if unmatched:
        method, others = unmatched[0]
        raise method.misfit(list(others))


def _refuse_ambiguous_lists(values: Mapping[str, list[Any]], realizations: int) -> None:
    for name in PER_DEVICE:
        entries = values.get(name, [])
        if len(entries) == realizations > 1 and all(isinstance(one, list | tuple | np.ndarray) for one in entries):
            raise InputError(
                f"{name} lists {realizations} vectors, as many as there are realizations. For one each, give a 2-D "
                "NumPy array or a variable of the channel file. For several points, run them one by one into one folder"
            )
