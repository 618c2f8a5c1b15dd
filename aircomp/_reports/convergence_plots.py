"""Against the iterations: a search's two bounds and their gap, and the history that a user's method returned."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from aircomp._model.matrix import Real
from aircomp._problems.formulation import MSE
from aircomp._reports.appearance import Look, as_label, method_label
from aircomp._reports.curves import Curve, grouped
from aircomp._reports.drawing import MOST_BANDS, draw, key
from aircomp._reports.figure_data import numbers
from aircomp._reports.means import DOMINATED, estimate, lacks_variance
from aircomp._reports.plot import Choices
from aircomp._reports.rows import Rows
from aircomp._reports.statistics import LINE, excess_over
from aircomp._reports.style import (
    MOST_PLOTS,
    Plot,
    add_legend,
    best_variants,
    caption,
    excess_label,
    new_figure,
    use_log_scale,
)
from aircomp._reports.summary import Summary, is_nominal
from aircomp._results.column_names import HISTORY
from aircomp._results.labels import settings_text
from aircomp._results.schema import KEY_COLUMNS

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


def convergence_plots(summary: Summary, rows: Rows, choices: Choices, notes: list[str]) -> Iterator[Plot]:
    traces = summary.folders.read(_COLUMNS, notes, part="traces").drop_duplicates([*KEY_COLUMNS, "iteration"])
    has_histories = HISTORY in summary.folders.columns.names
    if traces.empty and not has_histories:
        return
    ends = summary.folders.read([*KEY_COLUMNS, "mse", "objective", *[HISTORY] * has_histories], [])
    histories = ends.dropna(subset=HISTORY).drop_duplicates(KEY_COLUMNS) if has_histories else ends[:0]
    notes += [
        f"{name}: its history does not end at the objective of its design, so it may not be comparable with the "
        "optimum. Return the problem's objective, as the rows' column of that name has it"
        for name in _strays(summary, histories)
    ]
    recorded = {line for frame in (traces, histories) for line in frame.groupby(LINE, observed=True).indices}
    points = list(dict.fromkeys(line[0] for line in rows.lines.index if line in recorded))
    if len(points) > MOST_PLOTS:
        notes.append(f"only the first {MOST_PLOTS} of {len(points)} figures of convergence were drawn")
    for point in points[:MOST_PLOTS]:
        name = "convergence" if len(points) == 1 else f"convergence_{point}"
        here = [frame[frame["point"] == point] for frame in (traces, histories, ends)]
        yield _plot(summary, rows.at(line for line in recorded if line[0] == point), choices, name, *here)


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
    rows: Rows,
    choices: Choices,
    name: str,
    traces: pd.DataFrame,
    histories: pd.DataFrame,
    ends: pd.DataFrame,
) -> Plot:
    rows, remark = best_variants(rows, choices, None)
    point, methods = rows.lines.index[0][0], [method for _, method in rows.lines.index]
    measure = summary.kind(point).measure
    if measure is MSE and is_nominal(summary.manifest, point):
        measure = measure._replace(bounded="the nominal ‖m‖²")
    columns, unit = ("mse", "mse_lower_bound") if measure is MSE else ("objective", "lower_bound"), measure.excess_unit
    # The best value that any method reached is the optimum where that is proved, which the caption says if it is not.
    best = pd.concat([one.set_index("realization")[columns[0]] for one in (traces, ends)]).groupby(level=0).min()
    traces, histories = (frame[frame["method"].isin(methods)] for frame in (traces, histories))
    runs = _runs(traces, histories, columns)
    last = np.quantile([run.iterations[-1] for own in runs.values() for run in own.values()], 0.99, method="higher")
    iterations = np.unique(np.linspace(0, max(last, 1), 300).round())
    spacing = max(len(iterations) // 8, 1)  # of the markers
    is_proved = bool(((rows.lines["paired"] == rows.lines["rows"]) & (rows.lines["missing"] == 0)).all())
    drawn: dict[str, list[Curve]] = {}
    curves = _styled(rows, choices, summary.searches, spacing, has_bounds=len(traces) > 0)
    is_heavy = bool(lacks_variance(rows.frame, columns[0]).any())
    for curve in curves:
        parts = _curves(curve, iterations, runs[curve.name], best[list(runs[curve.name])].to_numpy(), unit, is_heavy)
        for quantity, found in zip((columns[0], f"excess_{unit}", "gap"), parts, strict=False):
            drawn.setdefault(quantity, []).extend(found)
    figure, panels = new_figure(1.5, 1.25, 1.4) if len(traces) else new_figure(1.9, 1.25)
    interval = "bands" if choices.interval == "auto" and len(curves) <= MOST_BANDS else choices.interval
    for axes, found in zip(panels, drawn.values(), strict=True):
        draw(axes, found, interval)
    bounded = measure.bounded
    panels[0].set_ylabel(f"Mean bound on\n{bounded}" if len(traces) else f"Mean {bounded.removeprefix('the ')}")
    panels[1].set_ylabel(excess_label(unit, "optimum" if is_proved else "best found"))
    panels[-1].set_xlabel("Iteration")
    legend, table = key(curves), numbers("iteration", drawn)
    if len(histories):
        table["optimum" if is_proved else "best_found"] = optimum = best[histories["realization"].unique()].mean()
        _draw_optimum(panels, optimum, unit)
        legend.append(("Optimum" if is_proved else "Best found", _OPTIMUM_LINE))
    if len(traces):
        tolerance = min(rows.methods[method].tolerance for method in traces["method"].unique())
        legend += _finish_gap(panels[2], tolerance, unit).items()
    add_legend(figure, legend)
    subject, gap = ("upper and lower bounds", ", and their gap") if len(traces) else ("objective", "")
    where, strays = settings_text(summary.points[point], summary.parameters), ", ".join(_strays(summary, histories))
    intervals = f", with 95 % confidence intervals unless {DOMINATED}" * (interval != "none")
    sentences = (
        f"Mean {subject} against iterations at {where}{intervals}{gap}.",
        remark,
        f"The history of {strays} does not end at its design's objective." * bool(strays),
        "The optimum is not proved, so the excess is over the best value found, and may be larger." * (not is_proved),
    )
    return Plot(name, caption(rows, choices, curves, *sentences), figure, table)


def _styled(rows: Rows, choices: Choices, searches: list[str], spacing: int, has_bounds: bool) -> list[Curve]:
    curves = []
    for index, curve in enumerate(grouped(rows, choices.labels, None, [])):
        if curve.name in searches and curve.name not in choices.labels:  # on its way, it is not yet the optimum
            curve = curve._replace(label=as_label(method_label(rows.methods, curve.name)))
        look = curve.look | {"markevery": (index * spacing // 2 % spacing, spacing)}
        look |= _UPPER_BOUND if has_bounds else {}  # the dashes then tell the two bounds apart
        curves.append(curve._replace(look=look))
    return curves


def _curves(curve: Curve, iterations: Real, runs: _Runs, best: Real, unit: str, is_heavy: bool) -> list[list[Curve]]:
    """For each panel: the bounds, their excess, and their gap. A history has one bound."""

    def mean(curve: Curve, values: Real, **tail: bool) -> Curve:
        ends = dict(zip(("mean", "low", "high"), estimate(values, **tail), strict=False))
        return curve._replace(values=pd.DataFrame(ends, iterations))

    sides = [
        np.array([_values_at(iterations, run.iterations, getattr(run, side), unit) for run in runs.values()])
        for side in ("upper", "lower")
        if getattr(next(iter(runs.values())), side) is not None
    ]
    both = curve, curve._replace(setting="lower bound", look=curve.look | _LOWER_BOUND)
    panels = [
        [mean(one, side, lacks_variance=is_heavy) for one, side in zip(both, sides, strict=False)],
        [
            mean(one, excess_over(side, best[:, None], unit), is_light=True)
            for one, side in zip(both, sides, strict=False)
        ],
    ]
    if len(sides) == 2:
        upper, lower = sides
        gaps = (upper - lower) / lower if unit == "db" else upper - lower
        panels.append([curve._replace(values=pd.DataFrame({"mean": gaps.mean(axis=0)}, iterations))])
    return panels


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
