"""Both bounds, and the gap between them, against the iterations of a search."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from aircomp._model.matrix import Real
from aircomp._problems.formulation import MSE
from aircomp._reports.appearance import Look, method_label, method_looks
from aircomp._reports.style import Plot, add_footnote, add_legend, as_text, excess_label, new_figure
from aircomp._reports.summary import Summary, excess_over, mean_interval
from aircomp._reports.sweep_plots import MOST_PLOTS
from aircomp._results.labels import point_labels
from aircomp._results.reading import read_frame

_COLUMNS = ["point", "method", "realization", "iteration", "mse", "mse_lower_bound", "objective", "lower_bound"]
_BOUND_DASHES = {"Upper bound": "-", "Lower bound": "--"}
_TOLERANCE_LINE: Look = {"color": "0.4", "linestyle": ":", "linewidth": 0.8}


def convergence_plots(summary: Summary, notes: list[str]) -> Iterator[Plot]:
    traces = read_frame(summary.folder, _COLUMNS, notes, part="traces", compact=True)
    groups, labels = list(traces.groupby("point", observed=True)), point_labels(summary.manifest)
    if len(groups) > MOST_PLOTS:
        notes.append(f"only the first {MOST_PLOTS} of {len(groups)} figures of convergence were drawn")
    for point, rows in groups[:MOST_PLOTS]:
        yield _plot(summary, point, rows, "convergence" if len(groups) == 1 else f"convergence_{point}", labels[point])


def _plot(summary: Summary, point: str, traces: pd.DataFrame, name: str, where: str) -> Plot:
    measure = summary.kind(point).measure
    columns, unit = ("mse", "mse_lower_bound") if measure is MSE else ("objective", "lower_bound"), measure.excess_unit
    figure, (bound_axes, excess_axes, gap_axes) = new_figure(1.5, 1.0, 1.4)
    last = traces.groupby(["method", "realization"], observed=True)["iteration"].max().quantile(0.99, "higher")
    iterations = np.unique(np.linspace(0, max(last, 1), 300).round())
    spacing = max(len(iterations) // 8, 1)  # of the markers
    # The best value that any search reached is the optimum where that is proved, which the footnote says if it is not.
    best, legend, tolerances = traces.groupby("realization")[columns[0]].min(), {}, set()
    for index, (method, look) in enumerate(method_looks(summary.manifest).items()):
        if not (runs := dict(list(traces[traces["method"] == method].sort_values("iteration").groupby("realization")))):
            continue
        legend[method_label(summary.manifest, method)] = look | {"linestyle": "-"}
        style: Look = look | {"linestyle": "-", "markevery": (index * spacing // 2 % spacing, spacing)}
        upper, lower = (_bounds_at(iterations, list(runs.values()), column, unit) for column in columns)
        for bounds, dashes in zip((upper, lower), _BOUND_DASHES.values(), strict=True):
            excess = excess_over(bounds, best[list(runs)].to_numpy()[:, None], unit)
            _draw_mean(bound_axes, iterations, bounds, style | {"linestyle": dashes})
            _draw_mean(excess_axes, iterations, excess, style | {"linestyle": dashes})
        gap_axes.plot(iterations, ((upper - lower) / lower if unit == "db" else upper - lower).mean(axis=0), **style)
        tolerances.add(summary.manifest.methods[method]["tolerance"])
    bound_axes.set_ylabel(f"Mean bound on\n{measure.bounded}")
    bound_axes.set_title(as_text(where, 200), loc="right", wrap=True)
    excess_axes.set_ylabel(excess_label(unit))
    legend |= {side: {"color": "0.4", "linestyle": dashes} for side, dashes in _BOUND_DASHES.items()}
    gap_axes.set(xlabel="Iteration", ylabel="Mean relative gap" if unit == "db" else "Mean gap (devices)")
    if unit == "db":  # a gap in devices ends at 0, which has no place on a logarithmic axis
        _make_logarithmic(gap_axes, min(tolerances))
        legend["Tolerance"] = _TOLERANCE_LINE
    add_legend(figure, legend)
    table = summary.table
    traced = table[(table["point"] == point) & table["method"].isin(traces["method"].unique())]
    if (traced["proved"] < traced["rows"] + traced["missing"]).any():
        add_footnote(figure, "Some searches are missing, failed or unproved; their best value stands for the optimum.")
    caption = f"Mean upper and lower bounds against iterations at {where}, with 95 % confidence bands, and their gap."
    return Plot(name, caption, figure)


def _bounds_at(iterations: Real, runs: list[pd.DataFrame], column: str, unit: str) -> Real:
    """(runs, iterations). A search that has ended keeps its last bounds."""
    steps = [run[column].to_numpy()[np.searchsorted(run["iteration"], iterations, "right") - 1] for run in runs]
    return np.where((np.array(steps) > 0) | (unit != "db"), steps, np.nan)


def _draw_mean(axes: Axes, iterations: Real, values: Real, style: Look) -> None:
    mean, low, high = mean_interval(values)
    axes.plot(iterations, mean, **style)
    axes.fill_between(iterations, low, high, color=style["color"], alpha=0.16, linewidth=0)


def _make_logarithmic(axes: Axes, tolerance: float) -> None:
    axes.axhline(tolerance, **_TOLERANCE_LINE)
    axes.set_yscale("log")
    axes.set_ylim(tolerance / 30, max(axes.get_ylim()[1], 30 * tolerance))
