"""A problem's measure, and the excess over the optimum, against a swept parameter."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from aircomp._model.matrix import Real
from aircomp._problems.formulation import Measure
from aircomp._problems.table import PROBLEM_PARAMETERS
from aircomp._reports.curves import Curve, add_key, curves
from aircomp._reports.ranges import bar_meaning, draw_bars, has_arrows, marked_excess
from aircomp._reports.style import Plot, as_text, excess_label, new_figure, say_empty, use_log_scale
from aircomp._reports.summary import Summary, is_unproved
from aircomp._results.labels import axis_label, settings_text, varying_parameters

MOST_PLOTS = 24
_VARIANCES = "error_variance", "relative_error_variance"


def sweep_plots(summary: Summary, notes: list[str]) -> Iterator[Plot]:
    """Problems share figures if they have the same measure and the same parameters."""
    families: dict[tuple[Any, ...], list[str]] = {}
    for point in summary.points:
        families.setdefault((summary.kind(point).measure, *summary.kind(point).required_parameters()), []).append(point)
    for (measure, *own), points in families.items():
        is_ambiguous = own and sum(family[0] is measure for family in families) > 1
        tag = f"_{summary.kind(points[0]).name}" if is_ambiguous else ""
        yield from _family_plots(summary, points, measure, tag, notes)


def _family_plots(summary: Summary, points: list[str], measure: Measure, tag: str, notes: list[str]) -> Iterator[Plot]:
    """The built-in parameter with the most values goes along x, and so does each of the user's own."""
    table = summary.table[summary.table["point"].isin(points)]
    varying = varying_parameters({point: summary.points[point] for point in points})
    numbers = [name for name in varying if not summary.is_text(name) and table[name].nunique() > 1]
    own = [name for name in summary.manifest.parameters if name in table and table[name].nunique() > 1]
    usual = max(reversed(numbers), key=lambda name: (name not in own, table[name].nunique()), default=None)
    for along in dict.fromkeys([usual, *own]):
        others = [name for name in numbers if name != along]
        groups = _groups(table, others)
        if len(groups) > MOST_PLOTS:
            notes.append(
                f"only the first {MOST_PLOTS} of {len(groups)} figures of {measure.label} against {along} were drawn"
            )
        for values in list(groups)[:MOST_PLOTS]:
            where = settings_text(dict(zip(others, values, strict=True)), others)
            suffix = (
                "".join(f"_{setting}" for setting in where.split(", ") if setting).replace("=", "_").replace(".", "p")
            )
            name = f"{measure.name}{f'_vs_{along}' * bool(along)}{tag}{suffix}"
            yield _plot(summary, table.loc[sorted(groups[values])], measure, along, name, where)


def _groups(table: pd.DataFrame, names: list[str]) -> dict[tuple[Any, ...], list[int]]:
    """The lines of each figure, by its values of these parameters. A line that lacks one fits any value of it."""
    lines: dict[tuple[Any, ...], list[int]] = {}
    for line, values in zip(table.index, table[names].to_numpy(object), strict=True):
        lines.setdefault(tuple(None if pd.isna(value) else value for value in values), []).append(line)
    gaps = {tuple(value is None for value in key) for key in lines}

    def fitting(key: tuple[Any, ...]) -> set[tuple[Any, ...]]:
        return lines.keys() & {
            tuple(None if lacks else one for one, lacks in zip(key, gap, strict=True)) for gap in gaps
        }

    covered = {other for key in lines for other in fitting(key) if other != key}
    keys = sorted(lines.keys() - covered, key=lambda key: [-math.inf if value is None else value for value in key])
    return {key: [line for other in fitting(key) for line in lines[other]] for key in keys}


def _across(curve: Curve, along: str, values: list[Any]) -> Curve:
    """With its lines in the order of `values`. One that lacks the parameter holds at each of them."""
    rows = curve.rows
    if rows[along].isna().all():
        rows = rows.loc[rows.index[:1].repeat(len(values))].copy()
        rows[along] = values
    return curve._replace(rows=rows.iloc[np.argsort(pd.Index(values).get_indexer(rows[along]), kind="stable")])


def _plot(summary: Summary, table: pd.DataFrame, measure: Measure, along: str | None, name: str, where: str) -> Plot:
    mean, excess, is_count = f"{measure.column}_mean", f"excess_{measure.excess_unit}", measure.excess_unit == "devices"
    figure, (upper, lower) = new_figure(1.9, 1.25)
    values = list(table[along].dropna().unique()) if along else []
    along = along if values else None
    is_text = along is not None and summary.is_text(along)
    values = values if is_text else sorted(values)
    evenly = is_text or not np.isfinite(values).all()  # an infinite Rician factor has no place on a number line
    if along in _VARIANCES and not evenly and len(values) > 2:  # nor has 0 on a logarithmic one
        evenly = values[0] == 0 and _is_logarithmic(summary, along, values[1:])
    drawn = [_across(curve, along, values) if along else curve for curve in curves(summary, table, along)]
    for index, curve in enumerate(drawn):
        rows, x = curve.rows, np.array([index])
        if along:
            x = pd.Index(values).get_indexer(rows[along]) if evenly else rows[along].to_numpy(float)
        _draw(upper, x, rows[mean].to_numpy(float), _interval(rows, measure.column), curve.style)
        interval = np.where(is_unproved(rows), np.nan, _interval(rows, excess))
        _draw(lower, x, marked_excess(curve, measure.excess_unit), interval, curve.style)
        draw_bars(lower, x, curve, measure.excess_unit, *((index, len(drawn)) if along else ()))
    upper.set_ylabel(f"Mean {measure.label}")
    lower.set_ylabel(excess_label(measure.excess_unit))
    if not is_count and table[mean].max() > 20 * table[mean].min():
        use_log_scale(upper)
    if has_arrows(drawn, measure.excess_unit):
        lower.margins(y=0.35)
    if lower.get_ylim()[1] < 0.01:  # or rounding would be blown up to look like a difference
        lower.set_ylim(-0.001, 0.01)
    if table[mean].isna().all():
        say_empty(upper, "No results")
        say_empty(lower, "No results")
    if not along:
        lower.set(xticks=[], xlim=(-0.7, len(drawn) - 0.3), xlabel="Method")
    elif evenly:
        labels = [as_text(value) if is_text else f"{value:g}" for value in values]
        is_crowded = len(labels) * max(map(len, labels)) > 44
        lower.set_xticks(range(len(values)), labels, rotation=30 * is_crowded, ha="right" if is_crowded else "center")
    elif _is_logarithmic(summary, along, values):
        lower.set_xscale("log")
    elif _is_whole(summary, along, values):
        lower.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if along:
        lower.set_xlabel(axis_label(along))
    if where:
        upper.set_title(where, loc="right", wrap=True)
    add_key(figure, summary, drawn, bar_meaning(drawn, measure.excess_unit))
    subject = f"Mean {measure.label} and mean distance from the problem's optimum"
    subject += f" against {along}" * bool(along) + f" at {where}" * bool(where)
    level = f" What has no {along} is drawn level." if along and table[along].isna().any() else ""
    return Plot(name, f"{subject}, with 95 % confidence intervals.{level}", figure)


def _is_logarithmic(summary: Summary, along: str, values: list[Any]) -> bool:
    """A variance or the user's own parameter is, if that spaces its values more evenly."""
    if values[0] <= 0 or values[-1] <= 10 * values[0]:
        return False
    if along in (*summary.manifest.parameters, *_VARIANCES):
        return bool(
            np.diff(np.log(values)).min() / np.log(values[-1] / values[0]) > 2 * np.diff(values).min() / np.ptp(values)
        )
    return PROBLEM_PARAMETERS.get(along, {}).get("is_logarithmic", False)


def _is_whole(summary: Summary, along: str, values: list[Any]) -> bool:
    if along in summary.manifest.parameters:
        return all(value == int(value) for value in values)
    return any(isinstance(shown[along], int) for shown in summary.points.values())


def _interval(rows: pd.DataFrame, quantity: str) -> Real:
    return rows[[f"{quantity}_low", f"{quantity}_high"]].to_numpy(float).T


def _draw(axes: Axes, x: np.ndarray, mean: Real, interval: Real, style: dict[str, Any]) -> None:
    low, high = interval
    axes.plot(x, mean, **style, markevery=max(1, len(x) // 15))
    if len(x) > 1:
        axes.fill_between(x, np.maximum(low, 0), high, color=style["color"], alpha=0.16, linewidth=0)
    else:
        axes.vlines(x, np.maximum(low, 0), high, color=style["color"])
