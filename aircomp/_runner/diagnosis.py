"""Look for the usual reasons why a user's method seems worse than it is. No stored score is changed."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aircomp._errors import InputError
from aircomp._experiments.experiment import Experiment, fits
from aircomp._experiments.point import Point
from aircomp._methods.given_designs import judged
from aircomp._methods.method import Case, Method
from aircomp._model.matrix import Complex, Real
from aircomp._problems.arrays import BEAMFORMER, PHASES, Arrays, NamedArray
from aircomp._problems.settings import DEFAULT_TOLERANCE
from aircomp._results.reading import first_rows
from aircomp._results.schema import array_columns
from aircomp._runner.pool import Pool
from aircomp._runner.trials import INSTANCE, affordable, computed_again
from aircomp._user_code.calling import SentFunction, SweptFunction

_RESCORED_ROWS, _TRIAL_ROWS, _TRIAL_SECONDS = 32, 8, 5.0
_SEARCH_SECONDS = 0.02  # for the beamformer that goes with given phases
_WORTH_SAYING, _MISPLACED_EXCESS = 0.1, 3.0  # dB, or devices
_LEAST_DESIGNS, _DESIGNS_TRIED, _MOST_REALIZATIONS_TRIED = 8, 16, 2000
_UNCHANGED = "The stored scores are those of the method as it is"

Parts = dict[str, Complex]


def _stored(row: Mapping[str, Any], array: NamedArray) -> Complex:
    """It is empty if the row failed."""
    real, imag = (np.asarray(() if row[name] is None else row[name]) for name in array_columns(array))
    return real + 1j * imag


def _parts(row: Mapping[str, Any], case: Case) -> Parts:
    return {array.name: _stored(row, array) for array in (BEAMFORMER, *[PHASES] * case.problem.has_ris)}


def _objective(case: Case, parts: Parts) -> float:
    try:
        return judged(case.problem, case.instance, parts, DEFAULT_TOLERANCE, _SEARCH_SECONDS)[0].objective
    except InputError:
        return math.nan


def _conjugated(parts: Parts) -> Parts:
    return parts | {BEAMFORMER.name: parts[BEAMFORMER.name].conj()}


def _phases_alone(parts: Parts) -> Parts:
    return {PHASES.name: parts[PHASES.name]} if PHASES.name in parts else parts


def _conjugated_phases_alone(parts: Parts) -> Parts:
    return {PHASES.name: parts[PHASES.name].conj()} if PHASES.name in parts else parts


class _Sample(NamedTuple):
    """Some of a method's rows. Their levels are in dB, or in devices left out; a failure's is infinite."""

    rows: pd.DataFrame
    points: Mapping[str, Point]
    seed: int

    def levels(self, objectives: "pd.Series | Real") -> Real:
        values = np.asarray(objectives, float)
        with np.errstate(divide="ignore"):
            return np.where(np.isnan(values), np.inf, np.where(self.is_in_db, 10 * np.log10(values), values))

    @property
    def is_in_db(self) -> np.ndarray:
        return np.array([self.points[point].kind.measure.excess_unit == "db" for point in self.rows["point"]])

    def instance(self, point: str, realization: int) -> Arrays:
        return self.points[point].instance(self.seed, realization)

    def rescored(self, rows: pd.DataFrame, change: Callable[[Parts], Parts] = dict) -> Real:
        """The levels of their directions and phases, after a change."""
        objectives = []
        for row in rows.to_dict("records"):
            case = self.points[row["point"]].case(self.seed, row["realization"])
            objectives.append(_objective(case, change(_parts(row, case))))
        return self.levels(np.array(objectives))

    def improvement(self, before: Real, after: Real, may_be_chance: bool) -> str | None:
        """In words, if it explains a good part of the distance from the other methods."""
        if np.isinf(after).sum() < np.isinf(before).sum():
            return f"it failed on {np.isinf(after).sum()} of {len(after)} rows tried, not on {np.isinf(before).sum()}"
        if np.isinf(after).sum() > np.isinf(before).sum() or not (both := np.isfinite(before + after)).any():
            return None
        gains, excess = (before - after)[both], np.mean(np.maximum(before - self.levels(self.rows["best"]), 0)[both])
        wins, losses = (gains > 1e-6).sum(), (gains < -1e-6).sum()
        is_sure = not may_be_chance or wins - losses > 2.5 * (wins + losses) ** 0.5 or 0 < 0.9 * excess <= gains.mean()
        if gains.mean() < max(_WORTH_SAYING, excess / 4) or wins < 3 * losses or not is_sure:
            return None
        return f"it is {gains.mean():.2g} {'dB' if self.is_in_db[0] else 'devices'} better on {len(gains)} rows tried"


@np.errstate(invalid="ignore")  # two failures differ by inf - inf
def advice_on(folder: Path, experiment: Experiment, method: Method, pool: Pool) -> str | None:
    if (sample := _sample(folder, experiment, method)) is None:
        return None
    levels, best = sample.levels(sample.rows["objective"]), sample.levels(sample.rows["best"])
    if np.isfinite(best).all() and np.mean(levels - best) < _WORTH_SAYING:
        return None
    if any(point.kind.has_ris for point in sample.points.values()):
        before, after = (sample.rescored(sample.rows, one) for one in (_phases_alone, _conjugated_phases_alone))
        if gain := sample.improvement(before, after, True):
            return (
                f"the phases of {method.name} may be conjugated: with their conjugates, {gain}. Here H is "
                f"D + G·diag(θ)·R, with no conjugate on θ. {_UNCHANGED}"
            )
    # A design with its own set or scalars may gain from being judged by its direction alone, which is not the point.
    as_given = sample.rescored(sample.rows)
    if gain := sample.improvement(as_given, sample.rescored(sample.rows, _conjugated), True):
        mend = (
            "return m.conj()"
            if isinstance(method, SweptFunction)
            else "save conj(W), or transpose with .' and not with '"
        )
        return (
            f"{method.name} may be conjugated: with each beamformer's conjugate, {gain}. Gains here are mᴴh, "
            f"not mᵀh, so {mend}. {_UNCHANGED}"
        )
    if isinstance(method, SweptFunction):
        # Under a debugger or a profiler, further calls would only confuse.
        is_tried = isinstance(method, SentFunction) and not method.settings.normalize
        return _on_scale(sample, method, pool) if is_tried else None
    return _on_order(folder, sample, method) if np.median(levels - best) > _MISPLACED_EXCESS else None


def _on_order(folder: Path, sample: _Sample, method: Method) -> str | None:
    """Weak designs fit every realization badly. Misplaced ones each fit one other far better than all the rest."""
    point = sample.points[sample.rows["point"].iloc[0]]
    count = min(point.realizations, _MOST_REALIZATIONS_TRIED)
    rows = first_rows(folder, count)
    rows = rows[(rows["point"] == point.id) & (rows["status"] != "error")].sort_values("realization")
    best = rows[rows["fingerprint"].isna()].groupby("realization")["objective"].min()
    designs = rows[rows["method"] == method.name][:_DESIGNS_TRIED].to_dict("records")
    if min(len(designs), len(best)) < _LEAST_DESIGNS or point.kind.measure.excess_unit != "db":
        return None
    excesses, deadline = [], time.monotonic() + _TRIAL_SECONDS
    for realization, objective in best.items():
        case = point.case(sample.seed, realization)
        excesses.append([10 * np.log10(_objective(case, _parts(row, case)) / objective) for row in designs])
        if time.monotonic() > deadline:
            return None
    table = np.nan_to_num(excesses, nan=np.inf, posinf=np.inf)
    (closest, second), homes = np.sort(table, axis=0)[:2], best.index[table.argmin(axis=0)]
    moved = {
        home: row["realization"]
        for row, home, is_clear in zip(designs, homes, 3 * closest < second, strict=True)
        if is_clear and home != row["realization"]
    }
    if len(moved) < 0.8 * len(designs):
        return None
    home, realization = next(iter(moved.items()))
    return (
        f"the designs of {method.name} fit other realizations far better than their own: that for {realization} fits "
        f"{home}, counting from 0. Were they saved in this order? {_UNCHANGED}"
    )


def _sample(folder: Path, experiment: Experiment, method: Method) -> _Sample | None:
    """Rows of all points that share a unit with the first, with the `best` objective of any other method."""
    if not (points := [point for point in experiment.points if fits(method, point)]):
        return None
    unit = points[0].kind.measure.excess_unit
    by_id = {point.id: point for point in points if point.kind.measure.excess_unit == unit}
    rows = first_rows(folder, min(_RESCORED_ROWS, *(point.realizations for point in points)))
    rows = rows[rows["point"].isin(by_id)]
    others = rows[(rows["method"] != method.name) & rows["fingerprint"].isna()]
    best = others.groupby(INSTANCE, as_index=False)["objective"].min().rename(columns={"objective": "best"})
    own = rows[rows["method"] == method.name].merge(best, on=INSTANCE, how="left").sort_values(INSTANCE[::-1])
    return _Sample(own[:_RESCORED_ROWS], by_id, experiment.seed) if len(own) else None


def _on_scale(sample: _Sample, method: Method, pool: Pool) -> str | None:
    rows = sample.rows[~sample.rows["error"].fillna("").str.contains("its worker")]
    rows = rows.sort_values("status", key=lambda status: status != "error", kind="stable")
    rows = affordable(rows, _TRIAL_ROWS, _TRIAL_SECONDS) if len(rows) else rows
    keys = rows[INSTANCE].itertuples(index=False)
    sizes = [sample.points[key.point].kind.entry_size(sample.instance(*key)) for key in keys]
    if not sizes or 1 / 3 < (size := float(np.median(sizes))) < 3:
        return None
    limit = min(method.settings.time_limit or math.inf, max(2 * _TRIAL_SECONDS, 3 * rows["seconds"].max()))
    normalized = replace(method, settings=replace(method.settings, normalize=True, time_limit=limit))
    again = computed_again(rows, sample.points.values(), normalized, sample.seed, pool)
    tried = sample._replace(rows=rows)
    after = tried.levels(again["objective"])
    gain = tried.improvement(tried.levels(rows["objective"]), after, False)
    mend = "Run it"
    if mirrored := tried.improvement(tried.rescored(again), tried.rescored(again, _conjugated), True):
        gain, mend = f"and with each beamformer's conjugate, {mirrored}", "Return m.conj(), and run it"
    return gain and (
        f"{method.name} may assume entries near 1, but these are near {size:.1g}. On a normalized H {gain}. "
        f"{mend} with --normalize (normalize=True in Python), into another folder. {_UNCHANGED}"
    )
