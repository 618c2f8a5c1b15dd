"""One IEEE column wide, with methods that can be told apart in greyscale."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from aircomp._text import printable

COLUMN_INCHES = 3.5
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


def new_figure(*heights: float) -> tuple[Figure, list[Axes]]:
    """Panels of these heights in inches, one above another, with one x axis."""
    figure = Figure(figsize=(COLUMN_INCHES, sum(heights) + 0.45), layout="constrained")
    return figure, list(figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0])


def add_legend(figure: Figure, looks: dict[str, dict[str, Any]]) -> None:
    """Above the panels, where it hides no data."""
    names = ["\n".join(textwrap.wrap(printable(name), 48, max_lines=3)) for name in looks]
    lengths = sorted(map(len, names), reverse=True)
    columns = next((count for count in (3, 2) if sum(lengths[:count]) + 8 * count <= 56), 1)
    handles = [Line2D([], [], **style) for style in looks.values()]
    blanks = [" "] * len(names)  # Matplotlib 3.9 would leave out a name that begins with an underscore
    legend = figure.legend(handles, blanks, loc="outside upper center", ncols=columns, frameon=False, handlelength=2.6)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
    lines = sum(name.count("\n") + 1 for name in names)
    figure.set_figheight(figure.get_figheight() + 0.17 * -(-lines // columns))


def add_footnote(figure: Figure, text: str) -> None:
    lines = textwrap.wrap(text, 66)
    figure.supxlabel("\n".join(lines), fontsize=7.5, parse_math=False)
    figure.set_figheight(figure.get_figheight() + 0.14 * len(lines))


def as_text(text: str, width: int = 24) -> str:
    """For where Matplotlib would take what stands between two dollar signs for a formula."""
    shown = printable(text)
    return (shown if len(shown) <= width else f"{shown[: width - 1]}…").replace("$", r"\$")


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


def excess_label(unit: str) -> str:
    return "Excess over\noptimum (dB)" if unit == "db" else "Devices fewer\nthan optimum"
