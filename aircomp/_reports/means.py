"""A mean and its interval, which is withheld where a few realizations dominate."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from aircomp._model.matrix import Real
from aircomp._problems.table import PROBLEMS

DOMINATED = "a few realizations dominate the mean"
# Standard deviations, as shares of the mean size. Below them no few values carry the mean, however lopsided they are.
_WIDE, _WIDE_IN_FADING, _WIDE_IF_LIGHT = 0.5, 0.25, 2.0
_PROPORTIONAL_TO_THE_MSE = "mse", "mse_lower_bound", "objective", "lower_bound"


class Estimate(NamedTuple):
    mean: Any
    low: Any  # of Student's 95 % interval
    high: Any
    median: Any
    is_dominated: Any


@np.errstate(all="ignore")  # a metric or a history may be infinite, and all values may be equal
def estimate(values: Real, lacks_variance: bool | np.ndarray = False, is_light: bool = False) -> Estimate:
    """Along the first axis. Decibels and counts of devices are `is_light`: no far larger values can lie unseen."""
    if (count := len(values)) < 2:
        mean = values[0] if count else math.nan
        return Estimate(mean, mean * math.nan, mean * math.nan, mean, np.zeros(np.shape(mean), bool)[()])
    mean, deviation, size = values.mean(axis=0), values.std(axis=0), abs(values).mean(axis=0)
    skewness = np.mean(((values - mean) / deviation) ** 3, axis=0)
    # Student's interval needs some 25 values for each squared unit of skewness. The second term is what chance gives.
    is_dominated = skewness**2 > max(count / 25, 24 / count)
    is_dominated &= deviation > (_WIDE_IF_LIGHT if is_light else _WIDE) * size
    is_dominated |= lacks_variance & (deviation > _WIDE_IN_FADING * size)
    half = np.where(is_dominated, math.nan, stdtrit(count - 1, 0.975) * deviation / math.sqrt(count - 1))
    return Estimate(mean, mean - half, mean + half, np.median(values, axis=0), is_dominated)


def lacks_variance(rows: pd.DataFrame, column: str | None) -> np.ndarray:
    """For each row: whether fading gives this column an infinite variance.

    To invert a channel of N antennas costs over x with a chance near x⁻ᴺ. A sample that happens to have no deep fade
    looks harmless, and it is the very one whose interval would miss.
    """
    if column not in _PROPORTIONAL_TO_THE_MSE or "antennas" not in rows:
        return np.zeros(len(rows), bool)
    inverts = rows["problem"].isin([name for name, kind in PROBLEMS.items() if kind.inverts_every_channel])
    has_ris = rows["elements"] > 0 if "elements" in rows else False
    return (inverts & (rows["antennas"] <= 2)).to_numpy() & np.logical_not(np.asarray(has_ris))
