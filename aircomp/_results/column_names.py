"""Which names a user's parameter or metric may have, so that no two things share a column in any file."""

import re
from collections.abc import Iterable
from functools import lru_cache

import pyarrow as pa

from aircomp._errors import InputError
from aircomp._problems.table import design_arrays
from aircomp._results.manifest import DEVICE_COLUMNS, OPTIONAL_PARAMETERS, Manifest
from aircomp._results.schema import RESULTS, array_columns

HISTORY = "history"
FOLDER = "folder"  # of rows that are loaded, unless the user has a column of this name
_OF_THE_SUMMARY = re.compile(
    "rows|missing|failed|at_limit|proved|paired|worst_realization|optimal_share|iterations_mean|seconds_(mean|median)"
    "|(mse|objective|served)_(mean|low|high)|excess_(db|devices)(_(mean|low|high|p95|worst|at_least|at_most))?"
)


def is_ours(name: str) -> bool:
    """Whether it is a column of the rows, of the summary or of an export."""
    lists = {*DEVICE_COLUMNS, *(column for array in design_arrays() for column in array_columns(array))}
    arrays = {word for array in design_arrays() for word in (array.name, array.column)}
    is_list = re.sub(r"_\d+$", "", name) in lists
    return (
        is_list
        or name in (*RESULTS.names, *OPTIONAL_PARAMETERS, *arrays, HISTORY)
        or bool(_OF_THE_SUMMARY.fullmatch(name))
    )


def metric_columns(metric: str) -> list[str]:
    """Its own, and those of its mean and interval in the summary."""
    return [metric, f"{metric}_mean", f"{metric}_low", f"{metric}_high"]


def metrics_of(columns: pa.Schema, manifest: Manifest) -> list[str]:
    """They are known by what else they are not, since no run can tell them before its methods have returned."""
    parameters = {*manifest.parameters, *(name for point in manifest.points.values() for name in point)}
    numbers = [field.name for field in columns if field.type == pa.float64()]
    return [name for name in numbers if name not in parameters and not is_ours(name)]


def check_metric_names(metrics: Iterable[str], taken: frozenset[str]) -> None:
    for metric in metrics:
        if column := _clashing_column(metric, taken):
            raise InputError(f"the metric {metric} needs another name, since there is a column {column} already")


@lru_cache(maxsize=1024)  # it is asked for every row
def _clashing_column(metric: str, taken: frozenset[str]) -> str | None:
    return next((column for column in metric_columns(metric) if column in taken or is_ours(column)), None)
