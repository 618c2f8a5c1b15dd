"""How the methods compare over all instances: the excess's distribution, and quality against time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from aircomp._reports.style import Plot, add_footnote, add_legend, look, new_figure
from aircomp._reports.summary import Summary
from aircomp._reports.tables import FLAG, FLAG_MEANING, is_incomplete

# Below this the excess is within a search's usual tolerance, and the axes are linear.
_NEGLIGIBLE_DB = 1e-3


def method_plots(summary: Summary) -> Iterator[Plot]:
    looks = {name: look(index) for index, name in enumerate(summary.manifest.methods) if len(summary.excesses[name])}
    if looks:
        yield _distribution(summary, looks)
        yield _quality_against_time(summary, looks)


def _finish(figure: Figure, summary: Summary, looks: dict[str, dict[str, Any]]) -> None:
    flagged = {row.method for row in summary.table.itertuples() if is_incomplete(row, summary)}
    add_legend(figure, {f"{name} {FLAG}" if name in flagged else name: style for name, style in looks.items()})
    if flagged:
        add_footnote(figure, f"{FLAG} {FLAG_MEANING}")


def _distribution(summary: Summary, looks: dict[str, dict[str, Any]]) -> Plot:
    figure, (axes,) = new_figure(1.9)
    worst = max(10 * _NEGLIGIBLE_DB, *(summary.excesses[name].max() for name in looks))
    levels = np.concatenate(
        [np.linspace(0.1, 1, 40, False) * _NEGLIGIBLE_DB, np.geomspace(_NEGLIGIBLE_DB, 1.3 * worst, 360)]
    )
    for index, (name, style) in enumerate(looks.items()):
        share = np.searchsorted(np.sort(summary.excesses[name]), levels, side="right") / len(summary.excesses[name])
        axes.plot(levels, 100 * share, **style, markevery=(17 * index % 60, 60))
    axes.set_xscale("symlog", linthresh=_NEGLIGIBLE_DB, linscale=0.5)
    axes.set(xlim=(0, levels[-1]), ylim=(-3, 103), xlabel="Excess over optimum (dB)", ylabel="Instances within it (%)")
    _finish(figure, summary, looks)
    return Plot("excess_distribution", "The share of instances, of all points, within a given excess.", figure)


def _quality_against_time(summary: Summary, looks: dict[str, dict[str, Any]]) -> Plot:
    figure, (axes,) = new_figure(1.9)
    looks = {name: style | {"linestyle": "none"} for name, style in looks.items()}
    for name, style in looks.items():
        rows = summary.table[summary.table["method"] == name]
        axes.plot(1000 * rows["seconds_mean"], rows["excess_db_mean"], **style)
    axes.set_yscale("symlog", linthresh=_NEGLIGIBLE_DB, linscale=0.5)
    times = 1000 * summary.table["seconds_mean"]
    axes.set(xscale="log", xlabel="Mean time per instance (ms)", ylabel="Mean excess over\noptimum (dB)")
    axes.set_xlim(10 ** np.floor(np.log10(times.min() / 1.2)), 10 ** np.ceil(np.log10(times.max() * 1.2)))
    axes.tick_params(which="minor", labelbottom=False)
    axes.set_ylim(-0.4 * _NEGLIGIBLE_DB, max(10 * _NEGLIGIBLE_DB, 2 * summary.table["excess_db_mean"].max()))
    _finish(figure, summary, looks)
    return Plot("quality_vs_time", "Quality against time, with one marker for each point and method.", figure)
