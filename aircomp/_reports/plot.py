"""A column against a parameter: the user's choices, checked and drawn."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.mathtext import MathTextParser

from aircomp._errors import InputError, flag, unknown
from aircomp._reports.appearance import as_label, setting_look
from aircomp._reports.curves import Curve, curves
from aircomp._reports.drawing import INTERVALS, draw, key, legend, marks_meaning, on_x_axis
from aircomp._reports.rows import Rows, method_name, ranks_of
from aircomp._reports.statistics import EXCESS_COLUMNS, PROVED_EXCESSES
from aircomp._results.labels import axis_label

_QUANTITIES = {
    "mse": "MSE",
    "mse_lower_bound": "lower bound on the MSE",
    "lower_bound": "lower bound",
    "served": "devices served",
    "seconds": "time (s)",
    "excess_db": "excess over optimum (mean of the dB)",
    "excess_devices": "devices fewer than optimum",
}
_LEAST_EXCESS_SHOWN, _HIDDEN_SHARE = 0.01, 0.04
_MOST_ENTRIES_INSIDE, _TITLE_WIDTH = 5, 32


@dataclass(frozen=True)
class Choices:
    """What a user may choose of a figure. A report settles what is left open."""

    x: str | None = None
    y: tuple[str, ...] = ()  # a panel for each
    methods: Sequence[str] | None = None  # or one text, with commas
    labels: Mapping[str, str] = field(default_factory=dict)  # by method
    where: Mapping[str, Any] = field(default_factory=dict)
    db: bool = False
    interval: str = "auto"

    def __post_init__(self) -> None:
        flag("db", self.db)
        if not isinstance(self.interval, str) or self.interval not in INTERVALS:
            raise unknown("interval", self.interval, INTERVALS)
        if not isinstance(self.where, Mapping):
            raise InputError(f"where must be a dictionary, such as {{'antennas': 4}}, not {self.where!r}")

    @property
    def fixed(self) -> list[str]:
        """`where`, as a command gives it."""
        return [f"{name}={','.join(map(str, np.ravel(values)))}" for name, values in self.where.items()]

    def names(self, rows: Rows) -> Sequence[str]:
        """Of the methods asked for. A comma may also be part of a name."""
        if not isinstance(self.methods, str):
            return self.methods or ()
        known = sorted({*rows.methods, *(method.family for method in rows.methods.values())}, key=len, reverse=True)
        name = rf"(?:{'|'.join(map(re.escape, known))})(?=\s*(?:,|$))|(?:[^,[]|\[[^]]*\]?)+"
        return [one.strip() for one in re.findall(rf"\s*({name})", self.methods)] or [self.methods]

    def chosen(self, rows: Rows) -> Rows:
        for y in self.y:
            rows.check_numbers(y)
        for name in self.labels:
            rows.named(name)
        for name, wanted in self.where.items():
            rows = rows.where(name, wanted)
        if names := self.names(rows):
            present = {method for _, method in rows.lines.index}
            if absent := [name for name in names if present.isdisjoint(rows.named(name))]:
                raise InputError(f"{absent[0]} has no rows where {', '.join(self.where)} is as given")
            rows = rows.in_order([method for name in names for method in rows.named(name)])
        if self.x is None:
            return rows.numbered()
        rows = rows.along(self.x).numbered()
        if self.x != "method" and all(rows.value(line, self.x) is None for line in rows.lines.index):
            raise InputError(f"none of the chosen rows has a value of {self.x}")
        return rows


def checked_methods(methods: object) -> Sequence[str] | None:
    if methods is None or isinstance(methods, str):
        return methods
    if not (names := list(methods) if isinstance(methods, Iterable) else [methods]):
        raise InputError("methods is empty")
    return list(map(method_name, names))


def checked_labels(methods: object) -> dict[str, str]:
    labels = methods if isinstance(methods, Mapping) else {}
    return {method_name(name): _checked_label(str(label)) for name, label in labels.items() if label is not None}


def _checked_label(label: str) -> str:
    """Formulas are set as Matplotlib sets them. One that it cannot read is text, or saving the figure would fail."""
    try:
        for line in label.splitlines() if "$" in label else ():
            MathTextParser("path").parse(line)
    except ValueError:
        return as_label(label)
    return label


def mean_label(y: str, db: bool = False, name: str | None = None) -> str:
    """The dB of a mean and the mean of the dB can differ by several dB, so each says which it is."""
    name = name or _QUANTITIES.get(y, y)
    return f"dB of the mean {name}" if db else f"E{name[1:]}" if y == "excess_db" else f"Mean {name}"


def plot(axes: Axes, found: Sequence[Curve], x: str, y: str, db: bool, interval: str) -> list[Curve]:
    """Returns the curves that were drawn. A method without the metric has none."""
    drawn = [one for one in found if one.has("mean") or one.gaps._replace(stopped=0, undefined=0).text]
    earlier = Counter(str(line.get_color()) for line in axes.lines if line.get_marker() != "None")
    drawn = [_unlike_earlier(curve, earlier[curve.look["color"]]) for curve in drawn]
    drawn = _without_hidden_medians(drawn) if y in EXCESS_COLUMNS else drawn
    if values := list(ranks_of([value for curve in drawn for value in curve.values.index])):
        draw(axes, on_x_axis(axes, drawn, x, values), interval)
    axes.set(xlabel=as_label(axis_label(x)), ylabel=as_label(mean_label(y, db)))
    if y in EXCESS_COLUMNS:  # or rounding would be blown up to look like a difference
        axes.update_datalim([(0, 0), (0, _LEAST_EXCESS_SHOWN)], updatex=False)
        axes.autoscale_view()
    return drawn


def _without_hidden_medians(curves: list[Curve]) -> list[Curve]:
    """A method that is nearly always optimal has its dots under its markers, and the legend would explain nothing."""
    hidden = _HIDDEN_SHARE * pd.Series([curve.values["mean"].max() for curve in curves], dtype=float).max()
    return [
        one._replace(values=one.values.assign(median=one.values["median"].mask(one.values["mean"] < hidden)))
        for one in curves
    ]


def _unlike_earlier(curve: Curve, count: int) -> Curve:
    """An earlier call may have drawn this method on the same axes."""
    return curve._replace(look=setting_look(curve.look, count)) if count and not curve.setting else curve


def plot_for_user(axes: Axes | None, rows: Rows, choices: Choices) -> Axes:
    """Nothing is drawn, and no figure is opened, unless all can be."""
    if axes is not None and not isinstance(axes, Axes):
        raise InputError(f"ax must be one of Matplotlib's Axes, not {axes!r:.60}")
    x, (y,), rows = str(choices.x), choices.y, choices.chosen(rows).along(choices.x)  # only a report may leave x open
    found = curves(rows, choices.labels, x, y, choices.db)
    if not any(curve.has("mean") or curve.has("at_least") for curve in found):
        if y in PROVED_EXCESSES and rows.frame[f"{y}_at_least"].notna().any():
            raise InputError(f"{y} is not known, since these instances have no bound. Run bnb on them too")
        other = {"excess_db": "excess_devices", "excess_devices": "excess_db"}.get(y)
        advice = f". Their excess is {other}" if other and rows.frame[f"{other}_at_least"].notna().any() else ""
        raise InputError(f"none of the chosen rows has a value of {y}{advice}")
    is_ours = axes is None
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(layout="constrained")[1]
    handles, earlier = axes.get_legend_handles_labels()
    drawn = plot(axes, found, x, y, choices.db, choices.interval)
    entries, before = [*zip(earlier, handles, strict=True), *key(drawn)], axes.get_legend()
    marks = "\n".join(textwrap.fill(line, _TITLE_WIDTH) for line in marks_meaning(drawn).splitlines())
    title = {"title": marks or (before and before.get_title().get_text()) or None, "title_fontsize": "x-small"}
    # A long legend would hide curves.
    is_beside = is_ours and len(entries) > _MOST_ENTRIES_INSIDE and axes.figure.bbox.width / axes.figure.dpi >= 5
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False} if is_beside else {}
    if x != "method" or marks:  # the ticks have the methods' names
        legend(axes, entries * (x != "method"), **title, **place)
    return axes
