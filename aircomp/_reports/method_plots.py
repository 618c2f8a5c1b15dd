"""How the methods compare over all instances: the excess's distribution, and quality against time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from aircomp._model.matrix import Real
from aircomp._reports.curves import Curve, grouped, line_values, with_gaps_in
from aircomp._reports.drawing import draw, has_arrows, key
from aircomp._reports.figure_data import numbers
from aircomp._reports.plot import Choices
from aircomp._reports.rows import Rows
from aircomp._reports.statistics import UNIT_LABELS, estimates, on_lines
from aircomp._reports.style import (
    Plot,
    add_legend,
    best_variants,
    caption,
    excess_label,
    new_figure,
    unless_crowded,
)
from aircomp._reports.summary import Summary

# Below this the excess is within a search's usual tolerance, and the axes are linear.
_NEGLIGIBLE_DB = 1e-3
_BAND_MEANING = "Where the optimum is not proved, the true share lies in the band above the line."


def method_plots(summary: Summary, chosen: Rows, choices: Choices, notes: list[str]) -> Iterator[Plot]:
    lines = chosen.lines.index[chosen.lines["rows"] > chosen.lines["failed"]]
    for unit in UNIT_LABELS:
        methods = {method for point, method in lines if summary.kind(point).measure.excess_unit == unit}
        if not methods:
            continue
        rows = chosen.at(line for line in chosen.lines.index if summary.kind(line[0]).measure.excess_unit == unit)
        rows, remark = best_variants(rows.of_methods(methods), choices, None)
        texts = [name for name in rows.varying if any(isinstance(one[name], str) for one in rows.points.values())]
        with unless_crowded("the distribution of the excess", notes):
            curves = [one for one in grouped(rows, choices.labels, None, texts) if lines.isin(one.lines).any()]
            curves = with_gaps_in(f"excess_{unit}", curves, rows)
            if rows.frame[[f"excess_{unit}", f"excess_{unit}_at_most"]].isna().all(axis=None):
                continue  # without any bound, no method is known to be within any excess
            yield _distribution(rows, choices, curves, unit, remark)
            if rows.frame["seconds"].notna().any():  # designs that were computed elsewhere have no time
                yield _quality_against_time(rows, choices, curves, unit, remark)


def _excess_ends(rows: Rows, curve: Curve, unit: str) -> Real:
    """(2, instances): the least and the most that each excess can be."""
    frame = rows.at(curve.lines).distinct.dropna(subset=f"excess_{unit}_at_least")
    most = frame[f"excess_{unit}"].fillna(frame[f"excess_{unit}_at_most"])
    return np.stack([frame[f"excess_{unit}_at_least"], most])


def _distribution(rows: Rows, choices: Choices, curves: list[Curve], unit: str, remark: str) -> Plot:
    figure, (axes,) = new_figure(1.9)
    ends = [_excess_ends(rows, curve, unit) for curve in curves]
    if unit == "db":
        linear = np.linspace(0.1, 1, 40, False) * _NEGLIGIBLE_DB
        worst = max(10 * _NEGLIGIBLE_DB, *map(np.nanmax, ends))
        levels = np.concatenate([linear, np.geomspace(_NEGLIGIBLE_DB, 1.3 * worst, 360)])
        axes.set_xscale("symlog", linthresh=_NEGLIGIBLE_DB, linscale=0.5)
        axes.set_xlim(0, levels[-1])
    else:
        levels = np.arange(max(1, *map(np.nanmax, ends)) + 1)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    drawn = []
    for index, (curve, excess) in enumerate(zip(curves, ends, strict=True)):
        most, least = (100 * np.searchsorted(np.sort(end), levels, side="right") / len(end) for end in excess)
        band = {"low": least, "high": most} if curve.gaps.unproved else {}
        look = curve.look | ({"markevery": (17 * index % 60, 60)} if unit == "db" else {})
        drawn.append(curve._replace(look=look, values=pd.DataFrame({"mean": least, **band}, levels)))
    draw(axes, drawn, "bands")
    axes.set(ylim=(-3, 103), xlabel=excess_label(unit, is_mean=False).replace("\n", " "))
    axes.set_ylabel("Instances known to\nbe within it (%)")
    add_legend(figure, key(drawn))
    bands = _BAND_MEANING * any("low" in curve.values for curve in drawn)
    text = caption(rows, choices, drawn, "The share of instances, of all points, within a given excess.", bands, remark)
    name = "excess_distribution" + "_devices" * (unit != "db")
    return Plot(name, text, figure, numbers(f"excess_{unit}", {"percent": drawn}))


def _quality_against_time(rows: Rows, choices: Choices, curves: list[Curve], unit: str, remark: str) -> Plot:
    figure, (axes,) = new_figure(1.9)
    times = 1000 * on_lines(estimates(rows.distinct, "seconds")["mean"], rows.lines.index).dropna()
    excess, drawn = line_values(rows, f"excess_{unit}").drop(columns=["low", "high", "median"]), []
    for curve in curves:
        if lines := [line for line in curve.lines if line in times.index]:
            values = excess.loc[lines].set_axis(times.loc[lines].to_numpy())
            drawn.append(curve._replace(look=curve.look | {"linestyle": "none"}, values=values))
    draw(axes, drawn, "none", is_scatter=True)
    axes.set(xscale="log", xlabel="Mean time per instance (ms)", ylabel=excess_label(unit))
    axes.set_xlim(10 ** np.floor(np.log10(times.min() / 1.2)), 10 ** np.ceil(np.log10(times.max() * 1.2)))
    axes.tick_params(which="minor", labelbottom=False)
    if unit == "db":
        highest = excess.fillna(0).max(axis=None)
        axes.set_yscale("symlog", linthresh=_NEGLIGIBLE_DB, linscale=0.5)
        axes.set_ylim(-0.4 * _NEGLIGIBLE_DB, max(10 * _NEGLIGIBLE_DB, (15 if has_arrows(drawn) else 2) * highest))
    add_legend(figure, key(drawn), drawn)
    text = caption(rows, choices, drawn, "Mean excess against time, with one marker for each point and method.", remark)
    name = "quality_vs_time" + "_devices" * (unit != "db")
    return Plot(name, text, figure, numbers("milliseconds", {f"excess_{unit}": drawn}))
