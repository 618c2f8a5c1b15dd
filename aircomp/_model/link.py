"""The link itself, simulated symbol by symbol."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from aircomp._errors import InputError, whole_number
from aircomp._model.matrix import Real, checked_channels
from aircomp._model.ris import RisChannels, without_empty_ris
from aircomp._model.transceiver import Transceiver

_ENTRIES_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Simulation:
    """What a simulated link measured.

    Attributes:
        mse: The mean squared error of the estimated weighted sum.
        standard_error: Of `mse`, from the finite number of symbols.
        transmit_powers: Each device's mean power, (devices,), in W.
    """

    mse: float
    standard_error: float
    transmit_powers: Real


def simulate(
    channels: ArrayLike | RisChannels, design: Transceiver, *, symbols: int = 100_000, seed: int = 0
) -> Simulation:
    """Send random symbols through `design`'s transmit scalars, `channels` (antennas, devices), noise and combiner.

    Symbols have magnitude 1 and a uniform phase. `channels` need not be those that the design was made for. With
    `RisChannels`, the RIS has the design's phases.
    """
    if not isinstance(design, Transceiver):
        raise InputError(f"design must be what aircomp.transceiver returns, not {type(design).__name__}")
    if isinstance(channels := without_empty_ris(channels), RisChannels):
        if design.phases is None:
            raise InputError("these channels have a RIS, and the design has no phases. Give channels.effective(phases)")
        channels = channels.effective(design.phases)
    matrix = checked_channels(channels, allow_blocked=True)
    antennas, devices = matrix.shape
    if (shape := (len(design.beamformer), len(design.transmit_scalars))) != matrix.shape:
        raise InputError(f"the design is for channels of shape {shape}, not {matrix.shape}")
    symbols = whole_number("symbols", symbols, 2, 10**9)
    generator = np.random.default_rng(whole_number("seed", seed, 0))
    total, total_squared, energy = 0.0, 0.0, np.zeros(devices)
    block = _ENTRIES_AT_ONCE // (antennas + devices)
    for start in range(0, symbols, block):
        count = min(block, symbols - start)
        data = np.exp(2j * np.pi * generator.random((devices, count)))
        sent = design.transmit_scalars[:, None] * data
        noise = generator.standard_normal((antennas, 2 * count)).view(complex) * math.sqrt(design.noise_power / 2)
        estimate = design.beamformer.conj() @ (matrix @ sent + noise) / math.sqrt(design.denoising_factor)
        errors = np.abs(estimate - (data.sum(axis=0) if design.weights is None else design.weights @ data)) ** 2
        total, total_squared = total + errors.sum(), total_squared + errors @ errors
        energy += (np.abs(sent) ** 2).sum(axis=1)
    mse = float(total / symbols)
    return Simulation(mse, math.sqrt(max(total_squared / symbols - mse**2, 0) / (symbols - 1)), energy / symbols)
