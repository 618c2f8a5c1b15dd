"""The excess in figures where the optimum is not proved: a marker at its least, and a bar up to its most."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from aircomp._model.matrix import Real
from aircomp._reports.curves import Curve
from aircomp._reports.summary import is_unproved

_BAR_MEANING = "Where the optimum is not proved, the mean excess lies between the marker and the top of its bar."
_ARROW_MEANING = " An arrow has no upper end."
BAND_MEANING = "Where the optimum is not proved, the share lies between the line and the far edge of its band."
_BAR_POINTS, _MOST_POINTS, _ARROW_POINTS = 2.4, 14.0, 11.0


def has_ranges(drawn: list[Curve]) -> bool:
    return any(is_unproved(curve.rows).any() for curve in drawn)


def has_arrows(drawn: list[Curve], unit: str) -> bool:
    return any((is_unproved(curve.rows) & curve.rows[f"excess_{unit}_at_most"].isna()).any() for curve in drawn)


def bar_meaning(drawn: list[Curve], unit: str) -> str:
    return _BAR_MEANING * has_ranges(drawn) + _ARROW_MEANING * has_arrows(drawn, unit)


def marked_excess(curve: Curve, unit: str) -> Real:
    """A mean over the proved rows alone would be one over the easier instances."""
    rows = curve.rows
    return np.where(is_unproved(rows), rows[f"excess_{unit}_at_least"], rows[f"excess_{unit}_mean"])


def draw_bars(axes: Axes, x: Real, curve: Curve, unit: str, place: int = 0, places: int = 1) -> None:
    """Curves with the same x stand side by side. A range with no upper end gets an arrow."""
    unproved, colour = is_unproved(curve.rows).to_numpy(), curve.style["color"]
    least, most = (curve.rows[f"excess_{unit}_{end}"].to_numpy(float)[unproved] for end in ("at_least", "at_most"))
    x, width = np.asarray(x)[unproved], min(_BAR_POINTS, _MOST_POINTS / places)
    shift = width * (place - (places - 1) / 2)
    beside = axes.transData + ScaledTranslation(shift / 72, 0, axes.figure.dpi_scale_trans)
    axes.update_datalim(np.column_stack([x, most]))
    axes.vlines(x, least, most, color=colour, alpha=0.45, linewidth=width, transform=beside, zorder=1.8)
    axes.autoscale_view()
    arrow = {"arrowstyle": "<-", "color": colour, "linewidth": 0.8, "shrinkA": 0, "mutation_scale": 7}
    for start in zip(x[np.isnan(most)], least[np.isnan(most)], strict=True):
        axes.annotate("", start, (0, _ARROW_POINTS), xycoords=beside, textcoords="offset points", arrowprops=arrow)
