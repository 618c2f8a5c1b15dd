"""Curves on Matplotlib's axes, and their legend. Every figure is drawn here, under whatever settings are in force."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from aircomp._errors import InputError
from aircomp._model.matrix import Real
from aircomp._problems.table import PROBLEM_PARAMETERS
from aircomp._reports.appearance import Look, as_label
from aircomp._reports.curves import Curve
from aircomp._reports.gaps import combined
from aircomp._reports.means import DOMINATED
from aircomp._results.column_names import is_ours
from aircomp._results.labels import value_text
from aircomp._text import unused_name

INTERVALS = "auto", "bands", "bars", "none"
MOST_BANDS = 4  # more would smear into one
_VARIANCES = "error_variance", "relative_error_variance"
_RANGE_POINTS, _MOST_POINTS, _ARROW_POINTS = 2.4, 14.0, 11.0
_DEEPEST_DB = 10  # below the lowest mean, for an interval that reaches 0
_LONGEST_TICK = 24


def draw(axes: Axes, curves: Sequence[Curve], interval: str, is_scatter: bool = False) -> None:
    """Each curve's values are indexed by numbers, or by text."""
    if interval == "auto":
        interval = "bands" if len(curves) <= MOST_BANDS else "bars"
    means = np.concatenate([[np.inf], *(curve.numbers("mean") for curve in curves)])
    floor = means[np.isfinite(means)].min(initial=np.inf) - _DEEPEST_DB
    for place, curve in enumerate(curves):
        x, colour = _positions(axes, curve.values.index), curve.look["color"]
        first, step = (0, 1) if is_scatter else curve.look.get("markevery", (0, max(1, len(x) // 15)))
        look: Look = curve.look | {"markevery": (first, step)}
        axes.plot(x, curve.numbers("mean"), **look, label=full_label(curve))
        axes.update_datalim(np.column_stack([x, x]), updatey=False)  # also where nothing is known
        low, high = np.where(curve.numbers("low") == -np.inf, floor, curve.numbers("low")), curve.numbers("high")
        is_barred = np.isfinite(high) & (np.arange(len(x)) % step == first) & (interval != "none")
        if interval == "bands":
            beside = np.pad(np.isfinite(high), 1)
            is_barred = beside[1:-1] & ~beside[:-2] & ~beside[2:]  # a band needs two points
            if (np.isfinite(high) & ~is_barred).any():
                axes.fill_between(x, low, high, color=colour, alpha=0.16, linewidth=0)
        if is_barred.any():
            _draw_bars(axes, x[is_barred], low[is_barred], high[is_barred], colour)
        if curve.has("median"):
            axes.scatter(x, curve.numbers("median"), s=7, color=colour, marker="o", linewidths=0, zorder=2.1)
        if curve.has("at_least"):
            _draw_ranges(axes, x, curve, *((0, 1) if is_scatter or len(x) == 1 else (place, len(curves))))


def _positions(axes: Axes, x: pd.Index) -> Real:
    """Text goes through Matplotlib's categories, so that a second call on these axes finds the same places."""
    if pd.api.types.is_numeric_dtype(x):
        return x.to_numpy(float)
    axes.xaxis.update_units(texts := list(x))
    return np.asarray(axes.convert_xunits(texts), float)


def _draw_bars(axes: Axes, x: Real, low: Real, high: Real, colour: str) -> None:
    """`errorbar` would add lines for the caps, among which a user could no longer find the curves."""
    axes.vlines(x, low, high, color=colour, linewidth=0.7, zorder=1.9)
    axes.scatter([*x, *x], [*low, *high], s=12, color=colour, marker="_", linewidths=0.7, zorder=1.9)


def has_ranges(curves: Sequence[Curve]) -> bool:
    return any(curve.has("at_least") for curve in curves)


def has_arrows(curves: Sequence[Curve]) -> bool:
    return any((~np.isnan(one.numbers("at_least")) & np.isnan(one.numbers("at_most"))).any() for one in curves)


def _draw_ranges(axes: Axes, x: Real, curve: Curve, place: int, places: int) -> None:
    """A broad bar, or an arrow if there is no upper end. Those of one x stand side by side."""
    is_range, colour = ~np.isnan(curve.numbers("at_least")), curve.look["color"]
    x, least, most = x[is_range], curve.numbers("at_least")[is_range], curve.numbers("at_most")[is_range]
    width, is_open = min(_RANGE_POINTS, _MOST_POINTS / places), np.isnan(most)
    shift = width * (place - (places - 1) / 2)
    beside = axes.transData + ScaledTranslation(shift / 72, 0, axes.figure.dpi_scale_trans)
    axes.update_datalim(np.column_stack([[*x, *x], [*least, *most]]))
    if not is_open.all():
        # Its ends project, so that a narrow range is still seen.
        bar: Look = {"color": colour, "alpha": 0.6, "linewidth": width, "capstyle": "projecting", "zorder": 1.8}
        axes.vlines(x[~is_open], least[~is_open], most[~is_open], transform=beside, **bar)
    axes.autoscale_view()
    arrow = {"arrowstyle": "<-", "color": colour, "linewidth": 0.8, "shrinkA": 0, "mutation_scale": 7}
    for start in zip(x[is_open], least[is_open], strict=True):
        axes.annotate("", start, (0, _ARROW_POINTS), xycoords=beside, textcoords="offset points", arrowprops=arrow)
        axes.margins(y=0.35)


def marks_meaning(curves: Sequence[Curve]) -> str:
    """For the legend's title."""
    meanings = [
        f"Dots: the median, where {DOMINATED}" * any(curve.has("median") for curve in curves),
        f"Broad bars{' and arrows' * has_arrows(curves)}: the range, where unproved" * has_ranges(curves),
    ]
    return "\n".join(filter(None, meanings))


def on_x_axis(axes: Axes, curves: Sequence[Curve], x: str, values: list[Any]) -> list[Curve]:
    """Sets the axis up for a parameter with these values. They become text if any has no place on a number line."""
    has_categories = axes.xaxis.have_units()
    if not has_categories and not any(isinstance(value, str) or np.isinf(value) for value in values):
        if _is_logarithmic(x, values):
            axes.set_xscale("log")
        elif values[0] == 0 and len(values) > 2 and _is_logarithmic(x, values[1:]):
            axes.set_xscale("symlog", linthresh=values[1])
        elif all(value == int(value) for value in values) and axes.get_xscale() == "linear":
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
        return list(curves)
    if not has_categories and np.isfinite(axes.dataLim.x0):
        raise InputError(
            f"these axes have numbers along x, among which some values of {x} have no place. Draw this first"
        )
    texts: dict[Any, str] = {}
    for value, text in zip(values, map(value_text, values), strict=True):
        short = text if len(text) <= _LONGEST_TICK else f"{text[: _LONGEST_TICK - 1]}…"
        texts[value] = unused_name(as_label("∞" if value == np.inf else short), texts.values())
    if x == "method":
        texts = {curve.values.index[0]: full_label(curve) for curve in curves}
    axes.xaxis.update_units(list(texts.values()))
    if len(texts) * max(map(len, texts.values())) > 44:
        for label in axes.get_xticklabels():
            label.set(rotation=30, ha="right", rotation_mode="anchor")
    return [
        curve._replace(values=curve.values.set_axis([texts[one] for one in curve.values.index])) for curve in curves
    ]


def _is_logarithmic(x: str, values: list[Any]) -> bool:
    """A variance or the user's own parameter is, if that spaces its values more evenly."""
    if values[0] <= 0 or values[-1] <= 10 * values[0]:
        return False
    if x in _VARIANCES or not is_ours(x):
        logarithmic = np.diff(np.log(values)).min() / np.log(values[-1] / values[0])
        return bool(logarithmic > 2 * np.diff(values).min() / np.ptp(values))
    return PROBLEM_PARAMETERS.get(x, {}).get("is_logarithmic", False)


def full_label(curve: Curve) -> str:
    return ", ".join(filter(None, [curve.label, as_label(curve.setting)])) + curve.gaps.text


def key(curves: Sequence[Curve]) -> list[tuple[str, Look]]:
    """The legend's entries. Methods and settings are listed apart if that makes it shorter."""
    methods = {curve.name: curve for curve in curves}
    settings = {curve.setting: curve.look | {"color": "0.4", "marker": "h"} for curve in curves}
    if len(curves) <= len(methods) + len(settings):
        return [(full_label(curve), curve.look) for curve in curves]
    gaps = {name: combined((curve.gaps for curve in curves if curve.name == name), sum) for name in methods}
    plain = {"linestyle": "none", "fillstyle": "none"}
    entries = [(curve.label + gaps[name].text, curve.look | plain) for name, curve in methods.items()]
    return entries + [(as_label(setting), look) for setting, look in settings.items()]


def legend(owner: Any, entries: Sequence[tuple[str, Any]], **options: Any) -> Legend:
    """Of axes or of a figure. An entry has a look, or an artist that is there already."""
    handles = [Line2D([], [], **look) if isinstance(look, dict) else look for _, look in entries]
    blanks = [" "] * len(entries)  # Matplotlib 3.9 would leave out a name that begins with an underscore
    made = owner.legend(handles, blanks, handlelength=2.6, **options)
    for text, (label, _) in zip(made.get_texts(), entries, strict=True):
        text.set_text(label if "$" in label else "\n".join(textwrap.wrap(label, 48)))
    return made
