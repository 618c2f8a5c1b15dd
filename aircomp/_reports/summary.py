"""The statistics of result folders, from their rows alone."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from aircomp._methods.table import DEFAULT_METHOD, abilities
from aircomp._problems.formulation import MSE, Formulation, Measure
from aircomp._problems.table import PROBLEMS, kind_named
from aircomp._reports.loading import NEEDED_COLUMNS, missing_rows
from aircomp._reports.rows import MethodOfRows, Rows, in_order
from aircomp._reports.statistics import (
    INSTANCE,
    PROVED_EXCESSES,
    UNIT_LABELS,
    by_line,
    estimates,
    excess_over,
    excess_ranges,
    has_optimum,
    is_unproved,
    on_lines,
    optima,
    with_excess,
)
from aircomp._results.joining import Folders
from aircomp._results.labels import varying_parameters
from aircomp._results.manifest import Manifest, has_channel_errors
from aircomp._results.schema import KEY_COLUMNS
from aircomp._text import unused_name

_COLUMNS = [
    *NEEDED_COLUMNS,
    "mse",
    "served",
    "iterations",
    "nodes",
    "seconds",
    "error_variance",
    "antennas",
    "elements",
]
DOMINATED_SEPARATOR = "; "
NOMINAL_MEANING = (
    "a mean MSE counts the channels' errors. Except under power control, the objective, its optimum and the excess "
    "are nominal: they ignore the errors"
)


@dataclass(frozen=True, eq=False)
class Summary:
    folders: Folders
    rows: Rows
    parameters: list[str]  # those that tell the points apart
    variant_parameters: list[str]  # further ones, which methods have
    metrics: list[str]  # that some row has
    searches: list[str]  # the exact methods
    table: pd.DataFrame  # one row for each point and method; docs/reports.md describes the columns
    instances: int  # that have a row
    proved_instances: int
    notes: list[str]  # whatever is missing, failed or unproved

    @property
    def manifest(self) -> Manifest:
        return self.folders.manifest

    @property
    def points(self) -> dict[str, dict[str, Any]]:
        return self.rows.points

    @cached_property
    def has_ranges(self) -> bool:
        return bool(is_unproved(self.table).any())

    @cached_property
    def has_nominal(self) -> bool:
        return any(is_nominal(self.manifest, point) for point in self.points)

    def kind(self, point: str) -> type[Formulation]:
        return PROBLEMS[self.points[point]["problem"]]

    @cached_property
    def measures(self) -> list[Measure]:
        return list(dict.fromkeys(self.kind(point).measure for point in self.points))


def is_nominal(manifest: Manifest, point: str) -> bool:
    """Whether it has channel errors that its problem's objective ignores."""
    parameters = manifest.points[point]
    return has_channel_errors(parameters) and not kind_named(parameters["problem"], False, True).is_robust


def summarise(*paths: Path, columns: Iterable[str] = ()) -> Summary:
    """The rows also have those of `columns` that are stored."""
    folders = Folders(paths)
    manifest, rows = folders.manifest, read_rows(folders, columns)
    metrics = [name for name in folders.metrics if rows.frame[name].notna().any()]
    parameters = varying_parameters(rows.points) or ["antennas", "devices"]
    of_methods = {name for method in rows.methods.values() for name in method.parameters}
    variant_parameters = [name for name in manifest.parameters if name in of_methods and name not in parameters]
    searches = [name for name, method in rows.methods.items() if abilities(method.solver).is_exact]
    best = optima(rows.distinct)
    table = _statistics(rows, best, metrics).reset_index()
    for place, name in enumerate([*parameters, *variant_parameters], 1):
        table.insert(place, unused_name(name, table), [rows.value(line, name) for line in rows.lines.index])
    is_proved = best["is_proved"][~rows.distinct.duplicated(INSTANCE)]
    has_nominal = any(is_nominal(manifest, point) for point in rows.points)
    is_mse = all(PROBLEMS[shown["problem"]].measure is MSE for shown in rows.points.values()) and not has_nominal
    notes = [*folders.notes, *_notes(table, searches, is_mse), *_search_notes(rows, manifest)]
    notes += [NOMINAL_MEANING] * has_nominal
    counts = len(is_proved), int(is_proved.sum())
    return Summary(folders, rows, parameters, variant_parameters, metrics, searches, table, *counts, notes)


def read_rows(folders: Folders, columns: Iterable[str]) -> Rows:
    wanted = [name for name in dict.fromkeys([*_COLUMNS, *folders.metrics, *columns]) if name in folders.columns.names]
    frame = with_excess(folders.read(wanted, folders.notes).sort_values(KEY_COLUMNS, kind="stable", ignore_index=True))
    methods = {
        name: MethodOfRows(method["solver"], method["variant_of"] or name, method["parameters"], method["tolerance"])
        for name, method in folders.manifest.methods.items()
    }
    return Rows(frame, missing_rows(folders.manifest, frame), in_order(folders.points), methods, has_optimum(frame))


def _statistics(rows: Rows, best: pd.DataFrame, metrics: Sequence[str]) -> pd.DataFrame:
    frame, lines = rows.distinct, rows.lines
    solved = frame[frame["status"] != "error"]
    is_reached = best["is_proved"] & (frame["objective"] <= best["objective"] * (1 + frame["tolerance"]))
    is_reached = (is_reached & (frame["status"] != "error")) | (frame["status"] == "optimal")
    # Failed and unproved rows count against a method. Without any optimum, only its own proofs could count.
    share = by_line(is_reached, frame).mean()
    share = share.where(by_line(best["is_proved"], frame).any() | (share == 1))
    excess = frame["excess_db"].fillna(frame["excess_devices"])
    worst = frame[(excess > 0) & (excess == by_line(excess, frame).transform("max"))]

    means = {name: estimates(frame, name) for name in ("mse", "objective", "served", *PROVED_EXCESSES, *metrics)}
    flags = pd.DataFrame({name: found.pop("is_dominated") == 1 for name, found in means.items()})
    dominated = [DOMINATED_SEPARATOR.join(itertools.compress(means, line)) for line in flags.to_numpy()]
    paired = frame["objective"].where(frame["excess_db"].notna())
    sums = by_line(pd.DataFrame({"own": paired, "optimum": paired / 10 ** (frame["excess_db"] / 10)}), frame).sum()

    def interval(name: str) -> pd.DataFrame:
        return means[name].add_prefix(f"{name}_")

    def excess_statistics(unit: str) -> list[Any]:
        excesses = by_line(frame[name := f"excess_{unit}"], frame)
        return [interval(name), excesses.quantile(0.95).rename(f"{name}_p95"), excesses.max().rename(f"{name}_worst")]

    parts = [
        lines[["rows", "missing", "failed", "at_limit", "proved", "paired"]],
        interval("mse"),
        *excess_statistics("db"),
        by_line(worst["realization"], worst).min().astype(float).rename("worst_realization"),
        share.rename("optimal_share"),
        by_line(solved["iterations"], solved).mean().rename("iterations_mean"),
        by_line(solved["seconds"], solved).agg(["mean", "median"]).add_prefix("seconds_"),
        interval("objective"),
        interval("served"),
        *excess_statistics("devices"),
        *(excess_ranges(frame, unit).add_prefix(f"excess_{unit}_") for unit in UNIT_LABELS),
        excess_over(sums["own"], sums["optimum"], "db").rename("excess_db_of_means"),
        by_line(solved["served"] == 0, solved).sum().rename("unserved"),
        pd.Series(dominated, flags.index, object, "dominated"),
        *map(interval, metrics),
    ]
    table = pd.concat([on_lines(part, lines.index) for part in parts], axis=1)
    # The copy joins the parts, or pandas would warn of a fragmented table when there are many metrics.
    return table.fillna({"unserved": 0, "dominated": ""}).astype({"unserved": int}).copy()


def _search_notes(rows: Rows, manifest: Manifest) -> list[str]:
    """A user's design has nodes only from the search that completes it."""
    names = rows.frame.loc[rows.frame["nodes"] > 0, "method"].unique()
    families = dict.fromkeys(rows.methods[name].family for name in names if manifest.methods[name]["fingerprint"])
    return [
        f"{family} gave phases alone. A search found their beamformer, which counts in its nodes and in any time given"
        for family in families
    ]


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
        if total["unserved"]:
            notes.append(f"{name}: {total['unserved']:.0f} of {rows} rows serve nobody, and so have no MSE")
        if table["paired"].any() and paired < rows - failed:
            notes.append(f"{name}: only {paired} of {rows - failed} rows have a proved optimum")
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
