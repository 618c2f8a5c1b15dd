"""How the methods compare over all instances: the excess's distribution, and quality against time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from aircomp._model.matrix import Real
from aircomp._reports.curves import Curve, add_key, curves
from aircomp._reports.ranges import BAND_MEANING, bar_meaning, draw_bars, has_arrows, has_ranges, marked_excess
from aircomp._reports.style import Plot, excess_label, new_figure
from aircomp._reports.summary import UNIT_LABELS, Summary, is_unproved

# Below this the excess is within a search's usual tolerance, and the axes are linear.
_NEGLIGIBLE_DB = 1e-3


def method_plots(summary: Summary) -> Iterator[Plot]:
    for unit in UNIT_LABELS:
        table = summary.table[[summary.kind(point).measure.excess_unit == unit for point in summary.table["point"]]]
        if drawn := [curve for curve in curves(summary, table) if curve.rows["objective_mean"].notna().any()]:
            yield _distribution(summary, drawn) if unit == "db" else _count_distribution(summary, drawn)
            # Designs that were computed elsewhere have no time.
            if timed := [curve for curve in drawn if curve.rows["seconds_mean"].notna().any()]:
                yield _quality_against_time(summary, table[table["seconds_mean"].notna()], unit, timed)


def _excesses(summary: Summary, drawn: list[Curve]) -> list[Real]:
    """For each curve, (instances, 2): the least and the most that each excess can be."""

    def ranges(line: Any) -> Real:
        return summary.ranges[line.Index] if is_unproved(line) else np.column_stack(2 * [summary.excesses[line.Index]])

    return [np.concatenate([ranges(line) for line in curve.rows.itertuples()]) for curve in drawn]


def _draw_shares(axes: Axes, levels: Real, excess: Real, curve: Curve, markevery: Any) -> None:
    most, least = (100 * np.searchsorted(np.sort(end), levels, side="right") / len(end) for end in excess.T)
    axes.plot(levels, most, **curve.style, markevery=markevery)
    if has_ranges([curve]):
        axes.fill_between(levels, least, most, color=curve.style["color"], alpha=0.14, linewidth=0)


def _count_distribution(summary: Summary, drawn: list[Curve]) -> Plot:
    figure, (axes,) = new_figure(1.9)
    excesses = _excesses(summary, drawn)
    levels = np.arange(max(1, *map(np.nanmax, excesses)) + 1)
    for curve, excess in zip(drawn, excesses, strict=True):
        _draw_shares(axes, levels, excess, curve, max(1, len(levels) // 12))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(ylim=(-3, 103), xlabel="Devices fewer than optimum", ylabel="Instances within it (%)")
    add_key(figure, summary, drawn, BAND_MEANING * has_ranges(drawn))
    caption = "The share of instances, of all points, within a given number of devices of the optimum."
    return Plot("excess_distribution_devices", caption, figure)


def _distribution(summary: Summary, drawn: list[Curve]) -> Plot:
    figure, (axes,) = new_figure(1.9)
    excesses = _excesses(summary, drawn)
    worst = max(10 * _NEGLIGIBLE_DB, *map(np.nanmax, excesses))
    levels = np.concatenate(
        [np.linspace(0.1, 1, 40, False) * _NEGLIGIBLE_DB, np.geomspace(_NEGLIGIBLE_DB, 1.3 * worst, 360)]
    )
    for index, (curve, excess) in enumerate(zip(drawn, excesses, strict=True)):
        _draw_shares(axes, levels, excess, curve, (17 * index % 60, 60))
    axes.set_xscale("symlog", linthresh=_NEGLIGIBLE_DB, linscale=0.5)
    axes.set(xlim=(0, levels[-1]), ylim=(-3, 103), xlabel="Excess over optimum (dB)", ylabel="Instances within it (%)")
    add_key(figure, summary, drawn, BAND_MEANING * has_ranges(drawn))
    return Plot("excess_distribution", "The share of instances, of all points, within a given excess.", figure)


def _quality_against_time(summary: Summary, table: pd.DataFrame, unit: str, drawn: list[Curve]) -> Plot:
    figure, (axes,) = new_figure(1.9)
    drawn = [curve._replace(style=curve.style | {"linestyle": "none"}) for curve in drawn]
    for curve in drawn:
        milliseconds = 1000 * curve.rows["seconds_mean"].to_numpy(float)
        axes.plot(milliseconds, marked_excess(curve, unit), **curve.style)
        draw_bars(axes, milliseconds, curve, unit)
    times = 1000 * table["seconds_mean"]
    axes.set(xscale="log", xlabel="Mean time per instance (ms)", ylabel=excess_label(unit))
    axes.set_xlim(10 ** np.floor(np.log10(times.min() / 1.2)), 10 ** np.ceil(np.log10(times.max() * 1.2)))
    axes.tick_params(which="minor", labelbottom=False)
    if has_arrows(drawn, unit):
        axes.margins(y=0.2)
    if unit == "db":
        highest = table[["excess_db_at_least", "excess_db_at_most"]].max(axis=None)
        axes.set_yscale("symlog", linthresh=_NEGLIGIBLE_DB, linscale=0.5)
        axes.set_ylim(-0.4 * _NEGLIGIBLE_DB, max(10 * _NEGLIGIBLE_DB, (15 if has_arrows(drawn, unit) else 2) * highest))
    add_key(figure, summary, drawn, bar_meaning(drawn, unit))
    name = "quality_vs_time" if unit == "db" else f"quality_vs_time_{unit}"
    return Plot(name, "Mean excess against time, with one marker for each point and method.", figure)
