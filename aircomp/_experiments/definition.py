"""From a sweep's arguments, as Python, the command line and experiment files all give them, to an `Experiment`."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aircomp._channel_files.stacks import grouped_by_shape
from aircomp._errors import InputError, unknown, whole_number
from aircomp._experiments.designs import StoredDesigns, with_designs
from aircomp._experiments.experiment import Experiment
from aircomp._experiments.grid import SWEPT, listed
from aircomp._experiments.method_list import SETTING_NAMES, checked_methods
from aircomp._experiments.point_list import drawn_points, given_points
from aircomp._methods.method import Method
from aircomp._methods.table import check_method_size, default_methods
from aircomp._model.scenario import PARAMETERS
from aircomp._problems.formulation import Formulation
from aircomp._problems.table import PROBLEM_PARAMETERS, lacks_parameter, problem_kind
from aircomp._results.manifest_keys import MAX_ROWS
from aircomp._results.stacks import stack_digest

DEFAULT_REALIZATIONS = 500
DEFAULT_TIME_LIMIT = 60.0
KEYS = ("methods", "realizations", "seed", "channel_model", *SETTING_NAMES, "proofs", *SWEPT)


def define(
    arguments: Mapping[str, Any],
    bases: Mapping[str, Path] | None = None,
    channels: object = None,
    origin: Mapping[str, Any] | None = None,
    folder: Path | None = None,
) -> Experiment:
    """`arguments` has some of `KEYS`. `bases` says, by key, where the files that it names are found from.

    `origin` describes where `channels` came from. The points that `folder` has decide the order of designs in a file.
    """
    if stray := [key for key in arguments if key not in KEYS]:
        raise unknown("parameter", stray[0], KEYS)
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
    settings = {key: arguments[key] for key in (*SETTING_NAMES, "proofs") if key in arguments}
    base = (bases or {}).get("methods", Path())
    methods = checked_methods(
        arguments.get("methods", default_methods(kinds)), {"time_limit": DEFAULT_TIME_LIMIT} | settings, base
    )
    _check_fit(methods, kinds)
    model, source = arguments.get("channel_model", "paper"), {}
    if channels is not None:
        if model != "paper":
            raise InputError("give channels or a channel_model, not both")
        groups = grouped_by_shape(channels, allows_blocked(problems))
        _refuse_ambiguous_lists(values, sum(len(group.stack) for group in groups))
        points = given_points(values, groups, count, seed, bases or {})
        digests = " ".join(stack_digest(group.stack) for group in groups)
        source = {**(origin or {}), "digest": hashlib.sha256(digests.encode()).hexdigest()}
    else:
        points = drawn_points(values, model, count or DEFAULT_REALIZATIONS, seed, bases or {})
    methods = tuple(
        with_designs(one, base, points, seed, folder) if isinstance(one, StoredDesigns) else one for one in methods
    )
    uses_snr = "snr_db" in values or any(getattr(problem, "snr_db", None) is not None for problem in problems)
    experiment = Experiment(points, methods, seed, source, uses_snr)
    for point, method in experiment.cells():
        check_method_size(method.solver, point.kind, point.parameters["antennas"], point.parameters["devices"])
    if (rows := sum(point.realizations for point, _ in experiment.cells())) > MAX_ROWS:
        raise InputError(f"the sweep has {rows} rows, past the limit of {MAX_ROWS}")
    return experiment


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
    for name in ("weights", "power_dbm"):
        entries = values.get(name, [])
        if len(entries) == realizations > 1 and all(isinstance(one, list | tuple | np.ndarray) for one in entries):
            raise InputError(
                f"{name} lists {realizations} vectors, as many as there are realizations. For one each, give a 2-D "
                "NumPy array or a variable of the channel file. For several points, run them one by one into one folder"
            )
