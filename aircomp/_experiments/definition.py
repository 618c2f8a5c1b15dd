"""From a sweep's arguments, as Python, the command line and experiment files all give them, to an `Experiment`."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aircomp._channel_files.stacks import grouped_by_shape
from aircomp._errors import InputError, unknown, whole_number
from aircomp._experiments.experiment import Experiment
from aircomp._experiments.method_list import SETTING_NAMES, checked_methods
from aircomp._experiments.point_list import drawn_points, given_points, modelled_points, scenarios
from aircomp._methods.table import DEFAULT_METHODS
from aircomp._model.scenario import PARAMETERS
from aircomp._results.channels import stack_digest

DEFAULT_REALIZATIONS = 500
DEFAULT_TIME_LIMIT = 60.0
MAX_ROWS = 50_000_000
KEYS = ("methods", "realizations", "seed", "channel_model", *SETTING_NAMES, "proofs", *PARAMETERS)


def define(
    arguments: Mapping[str, Any],
    bases: Mapping[str, Path] | None = None,
    channels: object = None,
    origin: Mapping[str, Any] | None = None,
) -> Experiment:
    """`arguments` has some of `KEYS`. `bases` says, by key, where the files that it names are found from.

    `origin` describes where `channels` came from.
    """
    if stray := [key for key in arguments if key not in KEYS]:
        raise unknown("parameter", stray[0], KEYS)
    seed = whole_number("seed", arguments.get("seed", 0), 0)
    count = arguments.get("realizations")
    count = None if count is None else whole_number("realizations", count, 1, MAX_ROWS)
    settings = {key: arguments[key] for key in (*SETTING_NAMES, "proofs") if key in arguments}
    methods = checked_methods(
        arguments.get("methods", DEFAULT_METHODS),
        {"time_limit": DEFAULT_TIME_LIMIT} | settings,
        (bases or {}).get("methods", Path()),
    )
    values = {name: value for name, value in arguments.items() if name in PARAMETERS}
    model, source = arguments.get("channel_model", "paper"), {}
    if channels is not None:
        if model != "paper":
            raise InputError("give channels or a channel_model, not both")
        stacks = grouped_by_shape(channels)
        points = given_points(stacks, values, count)
        source = {**(origin or {}), "digest": hashlib.sha256(" ".join(map(stack_digest, stacks)).encode()).hexdigest()}
    elif callable(model) or (isinstance(model, str) and ":" in model):
        base = (bases or {}).get("channel_model", Path())
        points = modelled_points(model, scenarios(values), count or DEFAULT_REALIZATIONS, seed, base)
    else:
        points = drawn_points(scenarios(values, model), count or DEFAULT_REALIZATIONS)
    if (rows := len(methods) * sum(point.realizations for point in points)) > MAX_ROWS:
        raise InputError(f"the sweep has {rows} rows, past the limit of {MAX_ROWS}")
    return Experiment(points, methods, seed, source)
