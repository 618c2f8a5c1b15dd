"""Checks of what is given for each device: its weight, its power, and the variance of its channel's error."""

from collections.abc import Callable, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from aircomp._errors import InputError, real_number
from aircomp._model.matrix import MAX_MAGNITUDE, MAX_SIDE, MIN_MAGNITUDE, Complex, Real, numeric_array
from aircomp._model.scenario import DBM_RANGE

_WEIGHT_RANGE = 1e-30, 1e30
MAX_VARIANCE = 1e120


@dataclass(frozen=True, eq=False)
class PerRealization:
    """Weights, powers or variances with one vector for each realization, not yet checked."""

    name: str  # of their source, as points hold it
    vectors: Any


def checked_weights(weights: object) -> Real:
    lowest, highest = _WEIGHT_RANGE
    return _checked("weights", weights, lowest, highest, f"positive, from {lowest:g} to {highest:g}")


def checked_device_powers(power_dbm: object) -> Real:
    """In dBm, so zero and negative values are ordinary. No power at all would be −inf."""
    lowest, highest = DBM_RANGE
    return _checked("power_dbm", power_dbm, lowest, highest, f"finite, from {lowest:g} to {highest:g} dBm") + 0


def checked_powers(power_dbm: object) -> float | tuple[float, ...]:
    return _one_or_each("power_dbm", power_dbm, DBM_RANGE, checked_device_powers)


def checked_device_variances(variances: object) -> Real:
    return _checked("error_variance", variances, 0, MAX_VARIANCE, f"finite, from 0 to {MAX_VARIANCE:g}") + 0


def checked_variances(variances: object) -> float | tuple[float, ...]:
    return _one_or_each("error_variance", variances, (0, MAX_VARIANCE), checked_device_variances)


def _one_or_each(
    name: str, values: Any, limits: tuple[float, float], check_each: Callable[[object], Real]
) -> float | tuple[float, ...]:
    if getattr(values, "ndim", None) == 0:
        values = values.item()
    if isinstance(values, Sized) and not isinstance(values, str):
        return tuple(check_each(values).tolist())
    return real_number(name, values, *limits) + 0


def _checked(name: str, values: object, lowest: float, highest: float, rule: str) -> Real:
    array = numeric_array(name, values)
    if array.ndim == 0 or not 0 < array.size <= MAX_SIDE or array.size not in array.shape:
        found = f"an array of shape {array.shape}" if array.ndim else "a single number"
        raise InputError(f"{name} must be a list with one number for each device, not {found}")
    if array.imag.any():
        raise InputError(f"{name} must be real, not complex")
    vector = array.real.astype(float).ravel()
    if not (in_range := (lowest <= vector) & (vector <= highest)).all():
        device = in_range.argmin()
        value = "NaN" if np.isnan(vector[device]) else f"{vector[device]:g}"
        raise InputError(f"{name} must be {rule}, but device {device} (counting from 0) has {value}")
    return vector


def check_length(name: str, values: Sized, devices: int, other: str | None = None) -> None:
    if len(values) != devices:
        against = f"{other} {devices}" if other else f"there are {devices} devices"
        raise InputError(f"{name} has {len(values)} values, but {against}. Give one for each device")


def check_scaled(columns: Complex) -> Complex:
    """Channels and parameters that are each within their limits may together be past them."""
    peaks = np.abs(columns).max(axis=0)
    if (out_of_range := ((peaks > 0) & (peaks < MIN_MAGNITUDE)) | (peaks > MAX_MAGNITUDE)).any():
        device = out_of_range.argmax()
        raise InputError(
            f"scaled by the problem's parameters, the channel of device {device} (counting from 0) has magnitude "
            f"{peaks[device]:.3g}, past the limits of {MIN_MAGNITUDE:g} to {MAX_MAGNITUDE:g}"
        )
    return columns
