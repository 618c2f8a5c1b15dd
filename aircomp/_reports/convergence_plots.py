"""Against the iterations: a search's two bounds and their gap, and the history that a user's method returned."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from aircomp._model.matrix import Real
from aircomp._problems.formulation import MSE
from aircomp._reports.appearance import Look, method_label, method_looks
from aircomp._reports.curves import curves
from aircomp._reports.style import Plot, add_footnote, add_legend, as_text, excess_label, new_figure, use_log_scale
from aircomp._reports.summary import Summary, excess_over, is_nominal, mean_interval
from aircomp._reports.sweep_plots import MOST_PLOTS
from aircomp._results.column_names import HISTORY
from aircomp._results.labels import point_labels
from aircomp._results.reading import read_frame, result_columns
from aircomp._results.schema import KEY_COLUMNS
from aircomp._text import printable

_COLUMNS = ["point", "method", "realization", "iteration", "mse", "mse_lower_bound", "objective", "lower_bound"]
_UPPER_BOUND: Look = {"linestyle": "-"}
_LOWER_BOUND: Look = {"linestyle": "--"}
_TOLERANCE_LINE: Look = {"color": "0.4", "linestyle": ":", "linewidth": 0.8}
_OPTIMUM_LINE: Look = {"color": "#000000", "linestyle": "-.", "linewidth": 0.8}
_HISTORY_MARGIN = 0.01


class _Run(NamedTuple):
    """A method's way on one instance. A user's history has no lower bounds."""

    iterations: np.ndarray
    upper: Real
    lower: Real | None = None


_Runs = dict[int, _Run]  # by realization


def convergence_plots(summary: Summary, notes: list[str]) -> Iterator[Plot]:
    traces = read_frame(summary.folder, _COLUMNS, notes, part="traces", compact=True)
    has_histories = HISTORY in result_columns(summary.folder).names
    if traces.empty and not has_histories:
        return
    rows = read_frame(summary.folder, [*KEY_COLUMNS, "mse", "objective", *[HISTORY] * has_histories], [], compact=True)
    histories = rows.dropna(subset=HISTORY) if has_histories else rows[:0]
    notes += [
        f"{name}: its history does not end at the objective of its design, so it may not be comparable with the "
        "optimum. Return the problem's objective, as the rows' column of that name has it"
        for name in _strays(summary, histories)
    ]
    drawn, labels = {*traces["point"].unique(), *histories["point"].unique()}, point_labels(summary.manifest)
    points = [point for point in summary.table["point"].unique() if point in drawn]
    if len(points) > MOST_PLOTS:
        notes.append(f"only the first {MOST_PLOTS} of {len(points)} figures of convergence were drawn")
    for point in points[:MOST_PLOTS]:
        name = "convergence" if len(points) == 1 else f"convergence_{point}"
        here = [frame[frame["point"] == point] for frame in (traces, histories, rows)]
        yield _plot(summary, point, name, labels[point], *here)


def _strays(summary: Summary, histories: pd.DataFrame) -> list[str]:
    """The methods whose history seems to be of another quantity, such as the MSE or a surrogate."""
    strays = []
    for method, rows in histories.groupby("method", observed=True):
        ends = np.array([(history[-1], history.min()) for history in rows[HISTORY]])
        is_reached = np.isclose(ends, rows[["objective"]].to_numpy(), rtol=_HISTORY_MARGIN, atol=0).any(axis=1)
        if is_reached.mean() < 0.5 and method in summary.manifest.methods:
            strays.append(summary.manifest.methods[method]["variant_of"] or method)
    return list(dict.fromkeys(strays))


def _runs(traces: pd.DataFrame, histories: pd.DataFrame, columns: tuple[str, str]) -> dict[str, _Runs]:
    """By method, in the units of `columns`."""
    runs: dict[str, _Runs] = {}
    for (method, realization), run in traces.sort_values("iteration").groupby(["method", "realization"], observed=True):
        runs.setdefault(method, {})[realization] = _Run(*(run[name].to_numpy() for name in ("iteration", *columns)))
    for row in histories.itertuples():
        factor = row.mse / row.objective if columns[0] == "mse" else 1.0
        runs.setdefault(row.method, {})[row.realization] = _Run(np.arange(len(row.history)) + 1, factor * row.history)
    return runs


def _plot(
    summary: Summary,
    point: str,
    name: str,
    where: str,
    traces: pd.DataFrame,
    histories: pd.DataFrame,
    rows: pd.DataFrame,
) -> Plot:
    measure = summary.kind(point).measure
    if measure is MSE and is_nominal(summary.manifest, point):
        measure = measure._replace(bounded="the nominal ‖m‖²")
    columns, unit = ("mse", "mse_lower_bound") if measure is MSE else ("objective", "lower_bound"), measure.excess_unit
    runs = _runs(traces, histories, columns)
    lines = summary.table[(summary.table["point"] == point) & summary.table["method"].isin(list(runs))]
    drawn = curves(summary, lines)
    figure, panels = new_figure(1.5, 1.0, 1.4) if len(traces) else new_figure(1.9, 1.25)
    last = np.quantile([run.iterations[-1] for own in runs.values() for run in own.values()], 0.99, method="higher")
    iterations = np.unique(np.linspace(0, max(last, 1), 300).round())
    spacing = max(len(iterations) // 8, 1)  # of the markers
    # The best value that any method reached is the optimum where that is proved, which the footnote says if it is not.
    best = pd.concat([one.set_index("realization")[columns[0]] for one in (traces, rows)]).groupby(level=0).min()
    legend, looks = {}, method_looks(summary.manifest)
    dashes = _UPPER_BOUND if len(traces) else {}  # there, they tell a search's two bounds apart
    for index, method in enumerate(curve.method for curve in drawn):
        legend[method_label(summary.manifest, method)] = look = looks[method] | dashes
        style = look | {"markevery": (index * spacing // 2 % spacing, spacing)}
        _draw_method(panels, iterations, runs[method], best[list(runs[method])].to_numpy(), unit, style)
    panels[0].set_ylabel(
        f"Mean bound on\n{measure.bounded}" if len(traces) else f"Mean {measure.bounded.removeprefix('the ')}"
    )
    panels[0].set_title(as_text(where, 200), loc="right", wrap=True)
    panels[1].set_ylabel(excess_label(unit))
    panels[-1].set_xlabel("Iteration")
    is_proved = bool(((lines["paired"] == lines["rows"]) & (lines["missing"] == 0)).all())
    if len(histories):
        _draw_optimum(panels, best[histories["realization"].unique()].mean(), unit)
        legend["Optimum" if is_proved else "Best found"] = _OPTIMUM_LINE
    if len(traces):
        tolerance = min(summary.manifest.methods[method]["tolerance"] for method in traces["method"].unique())
        legend |= _finish_gap(panels[2], tolerance, unit)
    add_legend(figure, legend)
    searched = lines[lines["method"].isin(summary.searches)]
    remarks = list(dict.fromkeys(curve.remark for curve in drawn if curve.remark))
    if strays := _strays(summary, histories):
        remarks.append(f"The history of {printable(', '.join(strays))} does not end at its design's objective.")
    if not is_proved or (searched["proved"] < searched["rows"]).any():
        remarks.append("Some rows are missing, failed or unproved; the best value found stands for the optimum.")
    if remarks:
        add_footnote(figure, " ".join(remarks))
    subject, gap = ("upper and lower bounds", ", and their gap") if len(traces) else ("objective", "")
    caption = f"Mean {subject} against iterations at {where}, with 95 % confidence bands{gap}."
    return Plot(name, caption, figure)


def _draw_method(panels: list[Axes], iterations: Real, runs: _Runs, best: Real, unit: str, style: Look) -> None:
    sides = [
        np.array([_values_at(iterations, run.iterations, getattr(run, side), unit) for run in runs.values()])
        for side in ("upper", "lower")
        if getattr(next(iter(runs.values())), side) is not None
    ]
    for bounds, look in zip(sides, (style, style | _LOWER_BOUND), strict=False):
        _draw_mean(panels[0], iterations, bounds, look)
        _draw_mean(panels[1], iterations, excess_over(bounds, best[:, None], unit), look)
    if len(sides) == 2:
        upper, lower = sides
        panels[2].plot(iterations, ((upper - lower) / lower if unit == "db" else upper - lower).mean(axis=0), **style)


def _values_at(iterations: Real, recorded: np.ndarray, values: Real, unit: str) -> Real:
    """A run that has ended keeps its last value, and has none before its first."""
    steps = np.searchsorted(recorded, iterations, "right") - 1
    is_shown = (steps >= 0) & np.isfinite(values[steps]) & ((values[steps] > 0) | (unit != "db"))
    return np.where(is_shown, values[steps], np.nan)


def _draw_optimum(panels: list[Axes], optimum: float, unit: str) -> None:
    panels[0].axhline(optimum, **_OPTIMUM_LINE)
    panels[1].axhline(0, **_OPTIMUM_LINE)
    if unit == "db" and panels[0].dataLim.ymax > 20 * optimum:  # a first step may be far off
        use_log_scale(panels[0])


def _draw_mean(axes: Axes, iterations: Real, values: Real, style: Look) -> None:
    mean, low, high = mean_interval(values)
    axes.plot(iterations, mean, **style)
    axes.fill_between(iterations, low, high, color=style["color"], alpha=0.16, linewidth=0)


def _finish_gap(axes: Axes, tolerance: float, unit: str) -> dict[str, Look]:
    """Returns what the legend gains."""
    legend = {"Upper bound": _UPPER_BOUND | {"color": "0.4"}, "Lower bound": _LOWER_BOUND | {"color": "0.4"}}
    axes.set_ylabel("Mean relative gap" if unit == "db" else "Mean gap (devices)")
    if unit != "db":  # a gap in devices ends at 0, which has no place on a logarithmic axis
        return legend
    axes.axhline(tolerance, **_TOLERANCE_LINE)
    axes.set_yscale("log")
    axes.set_ylim(tolerance / 30, max(axes.get_ylim()[1], 30 * tolerance))
    return legend | {"Tolerance": _TOLERANCE_LINE}
