"""What counts as a channel matrix, and as a beamformer for one. PyTorch and JAX are understood but not imported."""

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aircomp._errors import InputError

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]

MAX_SIDE = 1024
MAX_ENTRIES = 65_536
# Within these, no square or ratio of two channels' magnitudes leaves the range of a double.
MIN_MAGNITUDE, MAX_MAGNITUDE = 1e-60, 1e60


def check_size(antennas: int, devices: int) -> None:
    if max(antennas, devices) > MAX_SIDE or antennas * devices > MAX_ENTRIES:
        raise InputError(
            f"{antennas} antennas and {devices} devices are past the size limit: "
            f"at most {MAX_SIDE} of each, and {MAX_ENTRIES} for their product"
        )


def numeric_array(name: str, values: object) -> np.ndarray:
    if type(values) is not np.ndarray and np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries")
    try:
        array = values if type(values) is np.ndarray else np.asarray(without_tensors(values))
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers") from error
    if array.dtype.kind not in "iufc":
        found = "text" if array.dtype.kind in "US" else type(values).__name__ if array.ndim == 0 else array.dtype
        raise InputError(f"{name} must hold numbers, not {found}")
    return array


def checked_channels(channels: ArrayLike, allow_blocked: bool = False) -> Complex:
    """A complex (antennas, devices) copy of `channels`, or an error that names what is wrong with it."""
    array = numeric_array("the channel matrix", channels)
    if array.ndim != 2:
        raise InputError(f"the channel matrix must be 2-D (antennas, devices), but its shape is {array.shape}")
    if array.size == 0:
        raise InputError(f"the channel matrix is empty: its shape is {array.shape}")
    check_size(*array.shape)
    matrix = np.array(array, dtype=np.complex128, order="C")
    peaks = np.maximum.reduce(np.abs(matrix))
    if allow_blocked:
        peaks[peaks == 0] = 1
    sizes = peaks.tolist()  # at usual sizes Python's own reductions take a fraction of the time of NumPy's
    if min(sizes) < MIN_MAGNITUDE or max(sizes) > MAX_MAGNITUDE or math.isnan(sum(sizes)):
        raise InputError(_fault(matrix, peaks))
    return matrix


def _fault(matrix: Complex, peaks: Real) -> str:
    if not np.isfinite(matrix).all():
        antenna, device = np.argwhere(~np.isfinite(matrix))[0]
        kind = "NaN" if np.isnan(matrix[antenna, device]) else "infinite"
        return f"the channel is {kind} at antenna {antenna}, device {device} (counting from 0)"
    device = np.flatnonzero((peaks < MIN_MAGNITUDE) | (peaks > MAX_MAGNITUDE))[0]
    if peaks[device] == 0:
        return f"device {device} (counting from 0) has an all-zero channel, which uniform forcing cannot serve"
    return (
        f"the channel of device {device} (counting from 0) has magnitude {peaks[device]:.3g}, "
        f"past the limits of {MIN_MAGNITUDE:g} to {MAX_MAGNITUDE:g}"
    )


def checked_vector(name: str, values: object, length: int, counted: str) -> Complex:
    """A row or a column will do."""
    array = numeric_array(name, values)
    if array.shape not in ((length,), (length, 1), (1, length)):
        raise InputError(f"{name} must have shape ({length},), one entry per {counted}, not {array.shape}")
    vector = np.array(array, dtype=np.complex128).ravel()
    if not np.isfinite(vector).all():
        raise InputError(f"{name} has NaN or infinite entries")
    return vector


def checked_beamformer(antennas: int, beamformer: object) -> Complex:
    """The direction of `beamformer`, at a scale that can be computed with."""
    vector = checked_vector("the beamformer", beamformer, antennas, "antenna")
    peak = np.abs(vector).max()
    return vector if peak == 0 or MIN_MAGNITUDE**2 < peak < MAX_MAGNITUDE**2 else vector / peak


def nulled_devices(channels: Complex, beamformer: Complex) -> NDArray[np.bool_]:
    direction = beamformer / (np.abs(beamformer).max() or 1)
    # A gain this small beside the terms that it sums is rounding noise around an exact null.
    noise = 8 * np.finfo(float).eps * (np.abs(direction) @ np.abs(channels))
    return np.abs(direction.conj() @ channels) <= np.maximum(noise, MIN_MAGNITUDE**2)


def check_no_nulls(channels: Complex, beamformer: Complex) -> None:
    if not beamformer.any():
        raise InputError("the beamformer is all zero, so it nulls every device")
    if (nulled := nulled_devices(channels, beamformer)).any():
        raise InputError(f"the beamformer nulls device {nulled.argmax()} (counting from 0)")


def gain_errors(channels: Complex, beamformer: Complex) -> Real:
    """Bounds on the rounding in each mᴴhₖ. A gain that is the small difference of large terms is known less well."""
    return 4 * len(channels) * np.finfo(float).eps * (np.abs(beamformer) @ np.abs(channels))


def is_tensor(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def without_tensors(values: Any) -> Any:
    """A tensor may need gradients, lie on a GPU, be conjugated lazily, or have a type that NumPy lacks."""
    if is_tensor(values):
        values = values.detach().cpu().to_dense()
        if values.is_complex() or values.is_floating_point():
            values = values.cdouble() if values.is_complex() else values.double()
        return values.numpy(force=True)
    if "bfloat16" in str(getattr(values, "dtype", "")):
        return np.asarray(values).astype(float)
    if type(values) in (list, tuple) and "torch" in sys.modules:
        return [one if isinstance(one, int | float | complex) else without_tensors(one) for one in values]
    return values
