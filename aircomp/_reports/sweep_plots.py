"""A problem's measure, and the excess over the optimum, against a swept parameter."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from aircomp._model.matrix import Real
from aircomp._problems.formulation import Measure
from aircomp._problems.table import PROBLEM_PARAMETERS
from aircomp._reports.curves import add_key, curves, text_parameters
from aircomp._reports.ranges import bar_meaning, draw_bars, has_arrows, marked_excess
from aircomp._reports.style import Plot, excess_label, new_figure, say_empty
from aircomp._reports.summary import Summary, is_unproved
from aircomp._results.labels import axis_label, settings_text, varying_parameters

MOST_PLOTS = 24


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
    """The parameter with the most values goes along x, and each combination of the others gets a figure."""
    table, texts = summary.table[summary.table["point"].isin(points)], text_parameters(summary)
    varying = [
        name for name in varying_parameters({point: summary.points[point] for point in points}) if name not in texts
    ]
    if not varying:
        yield _plot(summary, table, measure, None, measure.name + tag, "")
        return
    along = max(reversed(varying), key=lambda name: table[name].nunique())
    others = [name for name in varying if name != along]
    groups = list(table.groupby(others)) if others else [((), table)]
    if len(groups) > MOST_PLOTS:
        notes.append(
            f"only the first {MOST_PLOTS} of {len(groups)} figures of {measure.label} against {along} were drawn"
        )
    for values, part in groups[:MOST_PLOTS]:
        where = settings_text(dict(zip(others, values, strict=True)), others)
        suffix = "".join(f"_{setting}" for setting in where.split(", ") if setting).replace("=", "_").replace(".", "p")
        yield _plot(summary, part, measure, along, f"{measure.name}_vs_{along}{tag}{suffix}", where)


def _plot(summary: Summary, table: pd.DataFrame, measure: Measure, along: str | None, name: str, where: str) -> Plot:
    mean, excess, is_count = f"{measure.column}_mean", f"excess_{measure.excess_unit}", measure.excess_unit == "devices"
    figure, (upper, lower) = new_figure(1.9, 1.25)
    values = np.unique(table[along]) if along else np.empty(0)
    evenly = not np.isfinite(values).all()  # an infinite Rician factor has no place on a number line
    drawn = curves(summary, table)
    for index, curve in enumerate(drawn):
        rows = curve.rows
        x = (
            np.array([index])
            if not along
            else np.searchsorted(values, rows[along])
            if evenly
            else rows[along].to_numpy()
        )
        _draw(upper, x, rows[mean].to_numpy(float), _interval(rows, measure.column), curve.style)
        interval = np.where(is_unproved(rows), np.nan, _interval(rows, excess))
        _draw(lower, x, marked_excess(curve, measure.excess_unit), interval, curve.style)
        draw_bars(lower, x, curve, measure.excess_unit, *((index, len(drawn)) if along else ()))
    upper.set_ylabel(f"Mean {measure.label}")
    lower.set_ylabel(excess_label(measure.excess_unit))
    if not is_count and table[mean].max() > 20 * table[mean].min():
        upper.set_yscale("log")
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
        lower.set_xticks(range(len(values)), [f"{value:g}" for value in values])
    elif PROBLEM_PARAMETERS.get(along, {}).get("is_logarithmic") and values[-1] > 10 * values[0]:
        lower.set_xscale("log")
    elif isinstance(summary.points[table["point"].iloc[0]][along], int):
        lower.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if along:
        lower.set_xlabel(axis_label(along))
    if where:
        upper.set_title(where, loc="right", wrap=True)
    add_key(figure, summary, drawn, bar_meaning(drawn, measure.excess_unit))
    subject = f"Mean {measure.label} and mean distance from the problem's optimum"
    subject += f" against {along}" * bool(along) + f" at {where}" * bool(where)
    return Plot(name, f"{subject}, with 95 % confidence intervals.", figure)


def _interval(rows: pd.DataFrame, quantity: str) -> Real:
    return rows[[f"{quantity}_low", f"{quantity}_high"]].to_numpy(float).T


def _draw(axes: Axes, x: np.ndarray, mean: Real, interval: Real, style: dict[str, Any]) -> None:
    low, high = interval
    axes.plot(x, mean, **style, markevery=max(1, len(x) // 15))
    if len(x) > 1:
        axes.fill_between(x, np.maximum(low, 0), high, color=style["color"], alpha=0.16, linewidth=0)
    else:
        axes.vlines(x, np.maximum(low, 0), high, color=style["color"])
