"""The statistics of a result folder, from its rows alone."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from aircomp._methods.table import DEFAULT_METHOD, abilities
from aircomp._model.matrix import Real
from aircomp._problems.formulation import MSE, Formulation, Measure
from aircomp._problems.settings import DEFAULT_TOLERANCE
from aircomp._problems.table import PROBLEMS, kind_named
from aircomp._results.column_names import metrics_of
from aircomp._results.labels import shown_points, shown_values, varying_parameters
from aircomp._results.manifest import Manifest, has_channel_errors, read_manifest
from aircomp._results.reading import read_frame, result_columns
from aircomp._results.schema import AT_A_LIMIT

_COLUMNS = ["point", "method", "realization", "mse", "objective", "lower_bound", "served", "status"]
_COLUMNS += ["iterations", "seconds"]
UNIT_LABELS = {"db": "dB", "devices": "devices"}
NOMINAL_MEANING = (
    "a mean MSE counts the channels' errors. Except under power control, the objective, its optimum, the excess and "
    "an MSE target are nominal: they ignore the errors"
)


@dataclass(frozen=True, eq=False)
class Summary:
    folder: Path
    manifest: Manifest
    points: dict[str, dict[str, Any]]  # their parameters, as they are shown
    parameters: list[str]  # those that tell the points apart
    variant_parameters: list[str]  # further ones, which methods have
    metrics: list[str]  # that some row has
    searches: list[str]  # the exact methods
    table: pd.DataFrame  # one row for each point and method; docs/reports.md describes the columns
    excesses: list[Real]  # for each of those rows: in its problem's unit, on every instance whose optimum is proved
    ranges: list[Real]  # likewise, on every instance: (instances, 2), the least and the most that the excess can be
    instances: int  # that have a row
    proved_instances: int
    notes: list[str]  # whatever is missing, failed or unproved

    @cached_property
    def has_optimum(self) -> bool:
        return any(map(len, self.excesses))

    @cached_property
    def has_ranges(self) -> bool:
        return bool(is_unproved(self.table).any())

    @cached_property
    def has_nominal(self) -> bool:
        return any(is_nominal(self.manifest, point) for point in self.points)

    def is_text(self, parameter: str) -> bool:
        if parameter in self.manifest.parameters:
            return self.manifest.parameters[parameter] != "number"
        return isinstance(next(iter(self.points.values()))[parameter], str)

    def kind(self, point: str) -> type[Formulation]:
        return PROBLEMS[self.points[point]["problem"]]

    @cached_property
    def measures(self) -> list[Measure]:
        return list(dict.fromkeys(self.kind(point).measure for point in self.points))


def is_nominal(manifest: Manifest, point: str) -> bool:
    """Whether it has channel errors that its problem's objective ignores."""
    parameters = manifest.points[point]
    return has_channel_errors(parameters) and not kind_named(parameters["problem"], False, True).is_robust


def is_unproved(lines: Any) -> Any:
    """For a line of the summary, or for each of several: whether it has a row whose optimum is not proved."""
    return lines.paired < lines.rows - lines.failed


@np.errstate(invalid="ignore", over="ignore")  # a metric or a history may be infinite
def mean_interval(values: Real) -> tuple[Any, Any, Any]:
    """The mean along the first axis, and Student's 95 % interval for it."""
    if len(values) < 2:
        mean = values[0] if len(values) else math.nan
        return mean, mean * math.nan, mean * math.nan
    mean = values.mean(axis=0)
    half = stdtrit(len(values) - 1, 0.975) * values.std(axis=0, ddof=1) / math.sqrt(len(values))
    return mean, mean - half, mean + half


def excess_over(objectives: Any, optima: Any, unit: str) -> Any:
    return 10 * np.log10(objectives / optima) if unit == "db" else objectives - optima


def _real_excess(objectives: pd.Series, best: pd.Series, tolerance: float, unit: str) -> pd.Series:
    """Methods that end at the same optimum differ in their last digits. A loose tolerance must not hide a real loss."""
    return excess_over(objectives, best, unit).where(objectives > best * (1 + min(tolerance, DEFAULT_TOLERANCE)), 0.0)


def summarise(folder: Path) -> Summary:
    manifest, notes = read_manifest(folder), list[str]()
    metrics = metrics_of(result_columns(folder), manifest)
    rows = read_frame(folder, [*_COLUMNS, *metrics], notes, compact=True)
    metrics = [name for name in metrics if rows[name].notna().any()]
    points = shown_points(manifest)
    parameters = varying_parameters(points) or ["antennas", "devices"]
    of_methods = {name for method in manifest.methods.values() for name in method["parameters"]}
    variant_parameters = [name for name in manifest.parameters if name in of_methods and name not in parameters]
    searches = [name for name, method in manifest.methods.items() if abilities(method["solver"]).is_exact]
    positions = rows.groupby("point", observed=True).indices
    records, excesses, ranges = [], [], []
    instances = proved_instances = 0
    for point in _in_order(points, parameters):
        measure = PROBLEMS[points[point]["problem"]].measure
        here = rows.iloc[positions.get(point, [])].drop_duplicates(["method", "realization"])
        # Only a search counts: the instances on which a relaxation happens to be tight are the easy ones.
        proved = here.loc[here["method"].isin(searches) & (here["status"] == "optimal"), "realization"]
        optimum = here[here["realization"].isin(proved)].groupby("realization")["objective"].min()
        instances, proved_instances = instances + here["realization"].nunique(), proved_instances + len(optimum)
        bracket = _bracket(here, measure.excess_unit)
        for name in manifest.methods:
            if planned := manifest.realizations[point].get(name):
                own = here[here["method"] == name].sort_values("realization")
                tolerance = manifest.methods[name]["tolerance"]
                statistics, excess = _statistics(own, optimum, tolerance, measure.excess_unit)
                ranges.append(_excess_ranges(own, bracket, tolerance, measure.excess_unit))
                statistics |= _range_statistics(ranges[-1], measure.excess_unit)
                for metric in metrics:
                    statistics |= _interval(metric, own[metric].dropna())
                values = points[point] | shown_values(manifest.methods[name]["parameters"])
                shown = {key: values.get(key) for key in (*parameters, *variant_parameters)}
                identity = {"point": point, **shown, "method": name}
                records.append(identity | {"rows": len(own), "missing": max(planned - len(own), 0)} | statistics)
                excesses.append(excess)
    table = pd.DataFrame(records)
    if doubled := len(rows) - table["rows"].sum():
        notes.append(f"{doubled} rows are doubled or not in the manifest, and are left out. Run aircomp verify")
    has_nominal = any(is_nominal(manifest, point) for point in points)
    is_mse = all(PROBLEMS[shown["problem"]].measure is MSE for shown in points.values()) and not has_nominal
    notes += _notes(table, searches, is_mse) + [NOMINAL_MEANING] * has_nominal
    return Summary(
        folder,
        manifest,
        points,
        parameters,
        variant_parameters,
        metrics,
        searches,
        table,
        excesses,
        ranges,
        instances,
        proved_instances,
        notes,
    )


def _in_order(points: dict[str, dict[str, Any]], parameters: list[str]) -> list[str]:
    """Numbers rise, and texts stay in the order in which they were first asked for."""
    ranks: dict[tuple[str, str], int] = {}

    def rank(name: str, value: Any) -> float:
        if isinstance(value, str):
            return ranks.setdefault((name, value), len(ranks))
        return -math.inf if value is None else value

    keys = {point: [rank(name, shown[name]) for name in parameters] for point, shown in points.items()}
    return sorted(points, key=keys.__getitem__)


def _statistics(rows: pd.DataFrame, optimum: pd.Series, tolerance: float, unit: str) -> tuple[dict[str, Any], Real]:
    solved = rows[rows["status"] != "error"]
    own, best = solved.set_index("realization")["objective"].align(optimum, join="inner")
    excess = _real_excess(own, best, tolerance, unit)
    judged = int(rows["realization"].isin(optimum.index).sum())
    reached = own.index[own <= best * (1 + tolerance)].union(rows.loc[rows["status"] == "optimal", "realization"])
    statistics = {
        "failed": len(rows) - len(solved),
        "at_limit": int(rows["status"].isin(AT_A_LIMIT).sum()),
        "proved": int((rows["status"] == "optimal").sum()),
        "paired": len(excess),
        **_interval("mse", solved["mse"]),
        **_excess_statistics("db", excess if unit == "db" else excess[:0]),
        "worst_realization": excess.idxmax() if excess.any() else math.nan,
        # Failed and unproved rows count against a method. Without any optimum, only its own proofs could count.
        "optimal_share": len(reached) / len(rows) if judged or (len(rows) and len(reached) == len(rows)) else math.nan,
        "iterations_mean": solved["iterations"].mean(),
        "seconds_mean": solved["seconds"].mean(),
        "seconds_median": solved["seconds"].median(),
        **_interval("objective", solved["objective"]),
        **_interval("served", solved["served"]),
        **_excess_statistics("devices", excess if unit == "devices" else excess[:0]),
    }
    return statistics, excess.to_numpy()


def _bracket(rows: pd.DataFrame, unit: str) -> pd.DataFrame:
    """By realization, the two ends between which the optimum lies. The lower is NaN where nothing is known of it."""
    instances = rows[rows["status"] != "error"].groupby("realization")
    lowest, bound = instances["objective"].min(), instances["lower_bound"].max()
    bound = bound.where(bound > 0) if unit == "db" else bound
    return pd.DataFrame({"objective": lowest, "bound": np.minimum(bound, lowest)})  # rounding can make them cross


def _excess_ranges(rows: pd.DataFrame, bracket: pd.DataFrame, tolerance: float, unit: str) -> Real:
    own = rows[rows["status"] != "error"].set_index("realization")["objective"]
    ends = bracket.loc[own.index]
    least = _real_excess(own, ends["objective"], tolerance, unit)
    return np.column_stack([least, excess_over(own, ends["bound"], unit)]).astype(float)


def _range_statistics(ranges: Real, unit: str) -> dict[str, float]:
    return {
        f"excess_{name}_{end}": ranges[:, column].mean() if name == unit and len(ranges) else math.nan
        for name in UNIT_LABELS
        for column, end in enumerate(("at_least", "at_most"))
    }


def _interval(name: str, values: pd.Series) -> dict[str, Any]:
    mean, low, high = mean_interval(values.to_numpy(float))
    return {f"{name}_mean": mean, f"{name}_low": low, f"{name}_high": high}


def _excess_statistics(unit: str, excess: pd.Series) -> dict[str, Any]:
    name = f"excess_{unit}"
    return _interval(name, excess) | {f"{name}_p95": excess.quantile(0.95), f"{name}_worst": excess.max()}


def _notes(table: pd.DataFrame, searches: list[str], is_mse: bool) -> list[str]:
    notes, bounded = [], "MSE" if is_mse else "objective"
    for name, total in table.groupby("method", sort=False).sum(numeric_only=True).iterrows():
        rows, missing, failed, at_limit, proved, paired = (
            int(total[column]) for column in ("rows", "missing", "failed", "at_limit", "proved", "paired")
        )
        if missing:
            notes.append(
                f"{name}: {missing} of {rows + missing} rows are missing. Run their command again to compute them"
            )
        if failed:
            notes.append(
                f"{name}: {failed} of {rows} rows failed" + ", and its means are over the others" * (failed < rows)
            )
        if name in searches and (unproved := rows - failed - proved):
            notes.append(
                f"{name}: {unproved} of {rows} rows are not proved optimal, so its mean {bounded} is an upper bound"
            )
        elif at_limit:
            notes.append(f"{name}: {at_limit} of {rows} rows stopped at a limit")
        if table["paired"].any() and paired < rows - failed:
            notes.append(f"{name}: its excess covers only the {paired} of {rows - failed} rows with a proved optimum")
    return notes + _range_notes(table[is_unproved(table)], searches)


def _range_notes(lines: pd.DataFrame, searches: list[str]) -> list[str]:
    if lines.empty:
        return []
    notes = ["the excess range is over all rows, against the best objective and the best bound of any method"]
    if not searches:
        notes.append(f"{DEFAULT_METHOD} was not run, so the excess is given only as a range")
    if lines[[f"excess_{unit}_at_most" for unit in UNIT_LABELS]].isna().all(axis=1).any():
        notes.append("where some instance has no bound from any method, the range has no upper end")
    return notes
