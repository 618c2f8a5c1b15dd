"""How the methods compare over all instances: the excess's distribution, and quality against time."""

from collections.abc import Iterator

import numpy as np

from aircomp._reports.curves import Curve, add_key, curves
from aircomp._reports.style import Plot, new_figure
from aircomp._reports.summary import Summary

# Below this the excess is within a search's usual tolerance, and the axes are linear.
_NEGLIGIBLE_DB = 1e-3


def method_plots(summary: Summary) -> Iterator[Plot]:
    if drawn := [curve for curve in curves(summary, summary.table) if curve.rows["paired"].any()]:
        yield _distribution(summary, drawn)
        yield _quality_against_time(summary, drawn)


def _distribution(summary: Summary, drawn: list[Curve]) -> Plot:
    figure, (axes,) = new_figure(1.9)
    excesses = [np.sort(np.concatenate([summary.excesses[row] for row in curve.rows.index])) for curve in drawn]
    worst = max(10 * _NEGLIGIBLE_DB, *(excess[-1] for excess in excesses))
    levels = np.concatenate(
        [np.linspace(0.1, 1, 40, False) * _NEGLIGIBLE_DB, np.geomspace(_NEGLIGIBLE_DB, 1.3 * worst, 360)]
    )
    for index, (curve, excess) in enumerate(zip(drawn, excesses, strict=True)):
        share = np.searchsorted(excess, levels, side="right") / len(excess)
        axes.plot(levels, 100 * share, **curve.style, markevery=(17 * index % 60, 60))
    axes.set_xscale("symlog", linthresh=_NEGLIGIBLE_DB, linscale=0.5)
    axes.set(xlim=(0, levels[-1]), ylim=(-3, 103), xlabel="Excess over optimum (dB)", ylabel="Instances within it (%)")
    add_key(figure, summary, drawn)
    return Plot("excess_distribution", "The share of instances, of all points, within a given excess.", figure)


def _quality_against_time(summary: Summary, drawn: list[Curve]) -> Plot:
    figure, (axes,) = new_figure(1.9)
    drawn = [curve._replace(style=curve.style | {"linestyle": "none"}) for curve in drawn]
    for _, _, rows, style in drawn:
        axes.plot(1000 * rows["seconds_mean"], rows["excess_db_mean"], **style)
    axes.set_yscale("symlog", linthresh=_NEGLIGIBLE_DB, linscale=0.5)
    times = 1000 * summary.table["seconds_mean"]
    axes.set(xscale="log", xlabel="Mean time per instance (ms)", ylabel="Mean excess over\noptimum (dB)")
    axes.set_xlim(10 ** np.floor(np.log10(times.min() / 1.2)), 10 ** np.ceil(np.log10(times.max() * 1.2)))
    axes.tick_params(which="minor", labelbottom=False)
    axes.set_ylim(-0.4 * _NEGLIGIBLE_DB, max(10 * _NEGLIGIBLE_DB, 2 * summary.table["excess_db_mean"].max()))
    add_key(figure, summary, drawn)
    return Plot("quality_vs_time", "Quality against time, with one marker for each point and method.", figure)
