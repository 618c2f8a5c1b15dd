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
from aircomp._results.labels import shown_points, varying_parameters
from aircomp._results.manifest import Manifest, read_manifest
from aircomp._results.reading import read_frame

_COLUMNS = ["point", "method", "realization", "mse", "status", "iterations", "seconds"]
_AT_A_LIMIT = ("time_limit", "iteration_limit")


@dataclass(frozen=True, eq=False)
class Summary:
    folder: Path
    manifest: Manifest
    points: dict[str, dict[str, Any]]  # their parameters, as they are shown
    parameters: list[str]  # those that tell the points apart
    table: pd.DataFrame  # one row for each point and method; docs/reports.md describes the columns
    excesses: list[Real]  # for each of those rows: in dB, on every instance whose optimum is proved
    notes: list[str]  # whatever is missing, failed or unproved

    @cached_property
    def has_optimum(self) -> bool:
        return any(map(len, self.excesses))


def mean_interval(values: Real) -> tuple[Any, Any, Any]:
    """The mean along the first axis, and Student's 95 % interval for it."""
    if len(values) < 2:
        mean = values[0] if len(values) else math.nan
        return mean, mean * math.nan, mean * math.nan
    mean = values.mean(axis=0)
    half = stdtrit(len(values) - 1, 0.975) * values.std(axis=0, ddof=1) / math.sqrt(len(values))
    return mean, mean - half, mean + half


def summarise(folder: Path) -> Summary:
    manifest, notes = read_manifest(folder), list[str]()
    rows = read_frame(folder, _COLUMNS, notes, compact=True)
    points = shown_points(manifest)
    parameters = varying_parameters(points) or ["antennas", "devices"]
    searches = [name for name, method in manifest.methods.items() if abilities(method["solver"]).is_exact]
    positions = rows.groupby("point", observed=True).indices
    records, excesses = [], []
    for point in _in_order(points, parameters):
        here = rows.iloc[positions.get(point, [])].drop_duplicates(["method", "realization"])
        # Only a search counts: the instances on which a relaxation happens to be tight are the easy ones.
        proved = here.loc[here["method"].isin(searches) & (here["status"] == "optimal"), "realization"]
        optimum = here[here["realization"].isin(proved)].groupby("realization")["mse"].min()
        for name in manifest.methods:
            if planned := manifest.realizations[point].get(name):
                own = here[here["method"] == name].sort_values("realization")
                statistics, excess = _statistics(own, optimum, manifest.methods[name]["tolerance"])
                identity = {"point": point, **{key: points[point][key] for key in parameters}, "method": name}
                records.append(identity | {"rows": len(own), "missing": max(planned - len(own), 0)} | statistics)
                excesses.append(excess)
    table = pd.DataFrame(records)
    if doubled := len(rows) - table["rows"].sum():
        notes.append(f"{doubled} rows are doubled or not in the manifest, and are left out. Run aircomp verify")
    notes += _notes(table, searches)
    return Summary(folder, manifest, points, parameters, table, excesses, notes)


def _in_order(points: dict[str, dict[str, Any]], parameters: list[str]) -> list[str]:
    """Numbers rise, and texts stay in the order in which they were first asked for."""
    ranks: dict[tuple[str, str], int] = {}

    def rank(name: str, value: Any) -> float:
        return ranks.setdefault((name, value), len(ranks)) if isinstance(value, str) else value

    keys = {point: [rank(name, shown[name]) for name in parameters] for point, shown in points.items()}
    return sorted(points, key=keys.__getitem__)


def _statistics(rows: pd.DataFrame, optimum: pd.Series, tolerance: float) -> tuple[dict[str, Any], Real]:
    solved = rows[rows["status"] != "error"]
    ratio = (solved.set_index("realization")["mse"] / optimum).dropna()
    excess = 10 * np.log10(ratio)
    judged = int(rows["realization"].isin(optimum.index).sum())
    reached = ratio.index[ratio <= 1 + tolerance].union(rows.loc[rows["status"] == "optimal", "realization"])
    statistics = {
        "failed": len(rows) - len(solved),
        "at_limit": int(rows["status"].isin(_AT_A_LIMIT).sum()),
        "proved": int((rows["status"] == "optimal").sum()),
        "paired": len(excess),
        **dict(zip(("mse_mean", "mse_low", "mse_high"), mean_interval(solved["mse"].to_numpy()), strict=True)),
        **dict(
            zip(("excess_db_mean", "excess_db_low", "excess_db_high"), mean_interval(excess.to_numpy()), strict=True)
        ),
        "excess_db_p95": excess.quantile(0.95),
        "excess_db_worst": excess.max(),
        "worst_realization": excess.idxmax() if len(excess) else math.nan,
        # Failed and unproved rows count against a method. Without any optimum, only its own proofs could count.
        "optimal_share": len(reached) / len(rows) if judged or (len(rows) and len(reached) == len(rows)) else math.nan,
        "iterations_mean": solved["iterations"].mean(),
        "seconds_mean": solved["seconds"].mean(),
        "seconds_median": solved["seconds"].median(),
    }
    return statistics, excess.to_numpy()


def _notes(table: pd.DataFrame, searches: list[str]) -> list[str]:
    notes = []
    for name, total in table.groupby("method", sort=False).sum(numeric_only=True).iterrows():
        rows, missing, failed, at_limit, proved, paired = (
            int(total[column]) for column in ("rows", "missing", "failed", "at_limit", "proved", "paired")
        )
        if missing:
            notes.append(f"{name}: {missing} of {rows + missing} rows are missing. The same command computes them")
        if failed:
            notes.append(f"{name}: {failed} of {rows} rows failed, and its means are over the others")
        if name in searches and (unproved := rows - failed - proved):
            notes.append(f"{name}: {unproved} of {rows} rows are not proved optimal, so its mean MSE is an upper bound")
        elif at_limit:
            notes.append(f"{name}: {at_limit} of {rows} rows stopped at a limit")
        if searches and paired < rows - failed:
            notes.append(f"{name}: its excess covers only the {paired} of {rows - failed} rows with a proved optimum")
    if not searches:
        notes.append(
            f"no optimum is known, since {DEFAULT_METHOD} was not run, so there is no excess. Run again with it added"
        )
    return notes
