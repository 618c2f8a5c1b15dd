"""What a report's figures share: one IEEE column's width, the legend above, and a caption for the page."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aircomp._reports.appearance import Look
from aircomp._reports.curves import Curve, TooManyCurves, curve_name
from aircomp._reports.drawing import has_arrows, has_ranges, legend, marks_meaning
from aircomp._reports.plot import Choices
from aircomp._reports.rows import Rows
from aircomp._reports.summary import NOMINAL_MEANING

COLUMN_INCHES = 3.5
MOST_PLOTS = 24  # of one kind
_MOST_VARIANTS = 6  # of one method in a figure
SETTINGS: dict[Any, Any] = {
    "pdf.fonttype": 42,  # TrueType; IEEE refuses Type 3
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 4),
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "grid.color": "0.88",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.8,
    "savefig.dpi": 300,
}


class Plot(NamedTuple):
    name: str
    caption: str
    figure: Figure
    numbers: pd.DataFrame


def new_figure(*heights: float) -> tuple[Figure, list[Axes]]:
    """Panels of these heights in inches, one above another, with one x axis."""
    figure = Figure(figsize=(COLUMN_INCHES, sum(heights) + 0.45), layout="constrained")
    return figure, list(figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0])


def add_legend(figure: Figure, entries: Sequence[tuple[str, Look]], curves: Sequence[Curve] = ()) -> None:
    """Above the panels, where it hides no data. Its title explains the marks of these curves."""
    lengths = sorted((min(len(label), 48) for label, _ in entries), reverse=True)
    columns = next((count for count in (3, 2) if sum(lengths[:count]) + 8 * count <= 56), 1)
    marks = marks_meaning(curves)
    options = {"title": marks or None, "title_fontsize": 7.5, "frameon": False}
    texts = legend(figure, entries, loc="outside upper center", ncols=columns, **options).get_texts()
    lines = sum(text.get_text().count("\n") + 1 for text in texts)
    figure.set_figheight(figure.get_figheight() + 0.17 * (-(-lines // columns) + len(marks.splitlines())))


@contextlib.contextmanager
def unless_crowded(name: str, notes: list[str]) -> Iterator[None]:
    try:
        yield
    except TooManyCurves as error:
        notes.append(f"{name} was not drawn: {error}")


def best_variants(rows: Rows, choices: Choices, x: str | None) -> tuple[Rows, str]:
    """More curves could not be told apart. Returns a sentence too, if any are left out."""
    frame, asked, families = rows.distinct, choices.names(rows), dict[str, dict[str, list[str]]]()
    excess = frame["excess_db_at_least"].fillna(frame["excess_devices_at_least"])
    means = excess.groupby(frame["method"], observed=True).mean().dropna().to_dict()
    for method in dict.fromkeys(method for _, method in rows.lines.index if method not in asked):
        curves = families.setdefault(rows.methods[method].family, {})
        curves.setdefault(curve_name(rows, method, x), []).append(method)
    dropped, remarks = set[str](), []
    for family, curves in families.items():
        if len(curves) > _MOST_VARIANTS:
            remarks.append(
                f"Of {len(curves)} curves of {family}, the {_MOST_VARIANTS} with the least excess are drawn."
            )
            ranked = sorted(curves.values(), key=lambda methods: min(means.get(name, np.inf) for name in methods))
            dropped.update(*ranked[_MOST_VARIANTS:])
    return rows.of_methods(rows.methods.keys() - dropped) if dropped else rows, " ".join(remarks)


def caption(rows: Rows, choices: Choices, curves: Sequence[Curve], *sentences: str) -> str:
    """With what the marks of these curves mean."""
    marks = [
        f"Only rows with {', '.join(choices.fixed)}." * bool(choices.where),
        "Where the optimum is not proved, the mean excess lies within a broad bar." * has_ranges(curves),
        "An arrow has no upper end." * has_arrows(curves),
        "A mean leaves out the rows that the legend counts as missing, failed or undefined."
        * any(curve.gaps._replace(stopped=0, unproved=0).text for curve in curves),
        f"{NOMINAL_MEANING[0].upper()}{NOMINAL_MEANING[1:]}." * rows.is_nominal(),
    ]
    return " ".join(filter(None, [*sentences, *marks]))


def use_log_scale(axes: Axes) -> None:
    """A confidence band may reach almost to 0, and must not squeeze the curves into the top of the panel."""
    axes.set_yscale("log")
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines])
    least = values[values > 0].min(initial=np.inf)
    if axes.get_ylim()[0] < least / 10 < np.inf:
        axes.set_ylim(bottom=least / 10)


def say_empty(axes: Axes, reason: str) -> None:
    axes.text(0.5, 0.5, reason, transform=axes.transAxes, ha="center", va="center")
    axes.set_yticks([])
    axes.grid(False)


def excess_label(unit: str, over: str = "optimum", is_mean: bool = True) -> str:
    if unit != "db":
        return f"Devices fewer\nthan {over}"
    return f"Excess over {over}\n(mean of the dB)" if is_mean else f"Excess over {over} (dB)"
