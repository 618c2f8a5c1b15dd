"""Real vectors, such as model updates, sent through a design's link. They are read in blocks, never copied whole."""

import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aircomp._errors import InputError
from aircomp._model.link import combined_link, weights_of
from aircomp._model.matrix import Real, is_tensor, numeric_array
from aircomp._model.ris import RisChannels
from aircomp._model.transceiver import Transceiver

_ENTRIES_AT_ONCE = 2**17
_LARGEST_ENTRY = 1e200


def aggregate(
    channels: ArrayLike | RisChannels,
    design: Transceiver,
    updates: Any,
    *,
    rng: np.random.Generator | int | None = None,
) -> Any:
    """Send a real vector from each device at once, and return the receiver's estimate of Σφₖ·updateₖ over the served.

    Each device takes off its own mean, and all divide by the largest standard deviation, so the power limits hold.
    Those two numbers of each device reach the receiver without error. Two entries make one symbol.

    Args:
        channels: The true ones, complex (antennas, devices) or `RisChannels`. No errors are drawn.
        design: What `transceiver` returns. Nothing in it is chosen again.
        updates: Real (devices, length): an array of NumPy, PyTorch or JAX, or a list of such vectors.
        rng: A NumPy generator for the noise, or a seed. By default the noise differs from call to call.

    Returns:
        A (length,) array of the same library, on the same device. It has single precision if the updates have no more.
    """
    gains, noise_power = combined_link(channels, design)
    generator, rows = _generator(rng), _Rows(updates, len(gains))
    means, spread = _means_and_spread(rows, senders := np.not_equal(design.transmit_scalars, 0))
    # The link is linear, so the common scale cancels in the signal, and is needed only for the noise.
    received, squares = np.empty(rows.length + rows.length % 2), np.zeros(len(gains))
    for start, block in rows.blocks():
        block -= means[:, None]
        block = np.pad(block, ((0, 0), (0, 1))) if block.shape[1] % 2 else block
        received[start : start + block.shape[1]] = (gains @ block.view(complex)).view(float)
        block[~senders] = 0
        block /= spread or 1.0
        squares += np.einsum("ij,ij->i", block, block)
    deviation = spread * math.sqrt(squares.max() / rows.length)
    estimate = received[: rows.length]
    estimate += generator.normal(weights_of(design) @ means, deviation * math.sqrt(noise_power), rows.length)
    return rows.like_these(estimate)


def _generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(f"rng must be a NumPy generator or a seed, not {rng!r:.60}") from error


class _Rows:
    """The updates, one for each device, in whatever library holds them."""

    def __init__(self, updates: Any, devices: int) -> None:
        self._is_list = isinstance(updates, list | tuple)
        self._parts = [_sliceable(part) for part in (updates if self._is_list else [updates])]
        shapes = list(dict.fromkeys(tuple(part.shape) for part in self._parts))
        if len(shapes) > 1:
            raise InputError(f"updates must all have one length, but they have the shapes {shapes[0]} and {shapes[1]}")
        shape = (len(self._parts), *(shapes[0] if shapes else ())) if self._is_list else shapes[0]
        if len(shape) != 2 or not shape[1]:
            raise InputError(f"updates must have the shape ({devices}, length), a flat vector a device, not {shape}")
        if shape[0] != devices:
            hint = ". Transpose them" * (shape[1] == devices)
            raise InputError(f"updates has {shape[0]} rows, but there are {devices} devices, served or not{hint}")
        self.devices, self.length = shape

    def blocks(self) -> Iterator[tuple[int, Real]]:
        """Each one's first column, and a copy of its columns. All but the last have an even number."""
        width = 2 * (_ENTRIES_AT_ONCE // (2 * self.devices))
        for start in range(0, self.length, width):
            parts = [numeric_array("updates", part[..., start : start + width]) for part in self._parts]
            if any(part.dtype.kind == "c" for part in parts):
                raise InputError("updates must be real, not complex. Send the two parts as entries of their own")
            yield start, np.array(parts if self._is_list else parts[0], float, order="C")

    def like_these(self, estimate: Real) -> Any:
        is_single = all("float" in str(part.dtype) and part.dtype.itemsize <= 4 for part in self._parts)
        first, estimate = self._parts[0], estimate.astype(np.float32) if is_single else estimate
        if is_tensor(first):
            return sys.modules["torch"].as_tensor(estimate, device=first.device)
        return sys.modules["jax"].device_put(estimate, min(first.devices(), key=str)) if _is_jax(first) else estimate


def _is_jax(values: object) -> bool:
    return isinstance(values, getattr(sys.modules.get("jax"), "Array", ()))


def _sliceable(values: Any) -> Any:
    if is_tensor(values):
        return values.detach().to_dense()
    return values if _is_jax(values) or isinstance(values, np.ndarray) else numeric_array("updates", values)


def _means_and_spread(rows: _Rows, senders: np.ndarray) -> tuple[Real, float]:
    """The second is the widest range of a device that sends. Squares of entries over it neither overflow nor vanish."""
    sums, spread = np.zeros(rows.devices), 0.0
    for start, block in rows.blocks():
        lowest, highest = block.min(axis=1), block.max(axis=1)
        if not np.maximum(highest, -lowest).max() <= _LARGEST_ENTRY:
            device, entry = np.argwhere(~(np.abs(block) <= _LARGEST_ENTRY))[0]
            value = block[device, entry]
            fault = "NaN" if np.isnan(value) else "infinite" if np.isinf(value) else f"past {_LARGEST_ENTRY:g}"
            raise InputError(f"updates is {fault} at device {device}, entry {start + entry} (counting from 0)")
        if not start:  # sums from here make the mean of a constant row exact
            origins = block[:, 0].copy()
        spread = max(spread, np.maximum(highest - origins, origins - lowest)[senders].max(initial=0))
        block -= origins[:, None]
        sums += block.sum(axis=1)
    return origins + sums / rows.length, spread
