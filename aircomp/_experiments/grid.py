"""Every combination of the values that users give for the parameters."""

import itertools
import math
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from aircomp._errors import InputError
from aircomp._model.scenario import PARAMETERS
from aircomp._problems.device_values import PerRealization
from aircomp._problems.problem import PER_DEVICE
from aircomp._problems.table import PROBLEM_PARAMETERS

Values = dict[str, list[Any]]  # by parameter

MAX_POINTS = 10_000
PROBLEM_KEYS = ("problem", *PER_DEVICE, "noise_dbm", "snr_db", "phase_bits", *PROBLEM_PARAMETERS)
RELATIVE_VARIANCE = "relative_error_variance"
SWEPT = tuple(dict.fromkeys((*PARAMETERS, "fixed_positions", *PROBLEM_KEYS, RELATIVE_VARIANCE)))


def check_point_count(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"the sweep has {count} points, past the limit of {MAX_POINTS}")


def combinations(axes: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    check_point_count(math.prod(map(len, axes.values())))
    return [dict(zip(axes, chosen, strict=True)) for chosen in itertools.product(*axes.values())]


def listed(name: str, value: object) -> list[Any]:
    """A parameter's values. A list of numbers is several powers or variances, but one set of weights."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return [value.item()]
    if name in PER_DEVICE and getattr(value, "ndim", 0) == 2:
        matrix = np.asarray(value)  # a DataFrame would be iterated by its column labels
        return [matrix if 1 in matrix.shape else PerRealization("given", matrix)]
    if name == "weights" and isinstance(value, Set):
        raise InputError("weights must be in the devices' order, which a set does not have")
    if isinstance(value, str) and name == "problem":
        value = [part.strip() for part in value.split(",") if part.strip()]
    if isinstance(value, str | bytes | Mapping) or callable(value) or not isinstance(value, Iterable):
        return [value]
    values = list(itertools.islice(value, MAX_POINTS + 1))
    if not values:
        raise InputError(f"{name} has no values")
    if len(values) > MAX_POINTS:
        raise InputError(f"{name} has more values than the limit of {MAX_POINTS} points")
    is_one_vector = name == "weights" and any(np.isscalar(one) and not isinstance(one, str) for one in values)
    return [values] if is_one_vector else values
