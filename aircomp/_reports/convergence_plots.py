"""Both bounds against the iterations of a search."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from aircomp._problems.problem import MSE
from aircomp._reports.style import Plot, add_footnote, add_legend, excess_label, look, new_figure
from aircomp._reports.summary import Summary, excess_over, mean_interval
from aircomp._reports.sweep_plots import MOST_PLOTS
from aircomp._results.labels import point_labels
from aircomp._results.reading import read_frame

_COLUMNS = ["point", "method", "realization", "iteration", "mse", "mse_lower_bound", "objective", "lower_bound"]


def convergence_plots(summary: Summary, notes: list[str]) -> Iterator[Plot]:
    traces = read_frame(summary.folder, _COLUMNS, notes, part="traces", compact=True)
    groups, labels = list(traces.groupby("point", observed=True)), point_labels(summary.manifest)
    if len(groups) > MOST_PLOTS:
        notes.append(f"only the first {MOST_PLOTS} of {len(groups)} figures of convergence were drawn")
    for point, rows in groups[:MOST_PLOTS]:
        yield _plot(summary, point, rows, "convergence" if len(groups) == 1 else f"convergence_{point}", labels[point])


def _plot(summary: Summary, point: str, traces: pd.DataFrame, name: str, where: str) -> Plot:
    measure = summary.kind(point)._measure
    columns, unit = ("mse", "mse_lower_bound") if measure is MSE else ("objective", "lower_bound"), measure.excess_unit
    figure, (upper, lower) = new_figure(1.9, 1.25)
    last = traces.groupby(["method", "realization"], observed=True)["iteration"].max().quantile(0.99)
    iterations = np.unique(np.linspace(0, max(last, 1), 300).round())
    # The best value that any method reached is the optimum where that is proved, which the footnote says if it is not.
    best, looks = traces.groupby("realization")[columns[0]].min(), {}
    for index, method in enumerate(summary.manifest.methods):
        runs = list(traces[traces["method"] == method].sort_values("iteration").groupby("realization"))
        for side, column, dashes in zip(("upper", "lower"), columns, ("-", "--"), strict=True) if runs else ():
            # A search that has ended keeps its last bounds.
            steps = [
                run[column].to_numpy()[np.searchsorted(run["iteration"], iterations, "right") - 1] for _, run in runs
            ]
            bounds = np.where((np.array(steps) > 0) | (unit != "db"), steps, np.nan)
            excess = excess_over(bounds, best[[realization for realization, _ in runs]].to_numpy()[:, None], unit)
            style = looks[f"{method}, {side}"] = look(index)
            style["linestyle"] = dashes
            for axes, values in ((upper, bounds), (lower, excess)):
                mean, low, high = mean_interval(values)
                axes.plot(iterations, mean, **style, markevery=(0.04 * index, 0.12))
                axes.fill_between(iterations, low, high, color=style["color"], alpha=0.16, linewidth=0)
    upper.set_ylabel(f"Mean bound on {measure.bounded}")
    upper.set_title(where, loc="right", wrap=True)
    lower.set(xlabel="Iteration", ylabel=excess_label(unit))
    add_legend(figure, looks)
    table = summary.table
    traced = table[(table["point"] == point) & table["method"].isin(traces["method"].unique())]
    if (traced["proved"] < traced["rows"] + traced["missing"]).any():
        add_footnote(
            figure, "Some searches are missing, failed or unproved; the best value found stands for the optimum."
        )
    return Plot(name, f"Mean upper and lower bounds against iterations at {where}, with 95 % confidence bands.", figure)
