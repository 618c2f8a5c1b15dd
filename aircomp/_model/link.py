"""A finished design on any channels: its MSE by formula, and its link simulated symbol by symbol."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from aircomp._errors import InputError, flag, whole_number
from aircomp._model.matrix import Complex, Real, checked_channels
from aircomp._model.ris import RisChannels, without_empty_ris
from aircomp._model.transceiver import Transceiver

_ENTRIES_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Simulation:
    """What a simulated link measured.

    Attributes:
        mse: The mean squared error of the estimated weighted sum. NaN if no device is served.
        standard_error: Of `mse`, from the finite number of symbols.
        transmit_powers: Each device's mean power, (devices,), in W.
    """

    mse: float
    standard_error: float
    transmit_powers: Real


def _matrix_for(channels: ArrayLike | RisChannels, design: Transceiver) -> Complex:
    if not isinstance(design, Transceiver):
        raise InputError(
            f"design must be what aircomp.transceiver returns, not {type(design).__name__}. Call that with the "
            "channels that the design was made for"
        )
    if isinstance(channels := without_empty_ris(channels), RisChannels):
        if design.phases is None:
            raise InputError("these channels have a RIS, and the design has no phases. Give channels.effective(phases)")
        channels = channels.effective(design.phases)
    matrix = checked_channels(channels, allow_blocked=True)
    if (shape := (len(design.beamformer), len(design.transmit_scalars))) != matrix.shape:
        raise InputError(f"the design is for channels of shape {shape}, not {matrix.shape}")
    return matrix


def weights_of(design: Transceiver) -> Real:
    return np.ones(len(design.transmit_scalars)) if design.weights is None else np.asarray(design.weights)


def combined_link(channels: ArrayLike | RisChannels, design: Transceiver) -> tuple[Complex, float]:
    """From the devices' symbols to the estimate: each one's gain, and the power of the noise."""
    matrix, combiner = _matrix_for(channels, design), np.divide(design.beamformer, math.sqrt(design.denoising_factor))
    noise = math.sqrt(design.noise_power) * float(np.linalg.norm(combiner))
    return combiner.conj() @ matrix * design.transmit_scalars, noise**2


def evaluate(channels: ArrayLike | RisChannels, design: Transceiver) -> float:
    """The MSE of a finished design on these channels: Σ|mᴴhₖwₖ/√η − φₖ|² + σ²‖m‖²/η.

    Nothing is chosen or scaled again. The channels are taken for the true ones, so no errors are added to them.
    A design that serves nobody has no MSE, and gives NaN.

    Args:
        channels: Complex (antennas, devices). With `RisChannels`, the RIS has the design's phases.
        design: What `transceiver` returns for the channels that it was made for, such as an estimate or older ones.
    """
    gains, noise_power = combined_link(channels, design)
    weights = weights_of(design)
    return float(np.sum(np.abs(gains - weights) ** 2) + noise_power) if weights.any() else math.nan


def _check_is_its_estimate(matrix: Complex, design: Transceiver) -> None:
    """Errors that are added to the true channels would count twice. Only its own estimate gives a design its MSE."""
    if design.error_variance is None or not (weights := weights_of(design)).any():
        return
    gain = float(np.linalg.norm(design.beamformer)) ** 2 / design.denoising_factor
    expected = evaluate(matrix, design) + gain * design.error_variance @ np.abs(design.transmit_scalars) ** 2
    if not math.isclose(expected, design.mse, rel_tol=1e-5, abs_tol=1e-12 * weights @ weights):
        raise InputError(
            "these channels are not the estimate that the design was made for. If they are the true ones, give "
            "draw_errors=False. To add errors to them, give draw_errors=True"
        )


def simulate(
    channels: ArrayLike | RisChannels,
    design: Transceiver,
    *,
    symbols: int = 100_000,
    seed: int = 0,
    draw_errors: bool | None = None,
) -> Simulation:
    """Send random symbols through `design`'s transmit scalars, `channels` (antennas, devices), noise and combiner.

    Symbols have magnitude 1 and a uniform phase. `channels` need not be those that the design was made for. With
    `RisChannels`, the RIS has the design's phases. If the design has an `error_variance`, each symbol meets new errors
    around the estimate that it was made for. On any other channels, `draw_errors` must say whether they are an estimate
    too (True), or the truth (False).
    """
    matrix = _matrix_for(channels, design)
    antennas, devices = matrix.shape
    if draw_errors is None:
        _check_is_its_estimate(matrix, design)
        draw_errors = True
    variances = design.error_variance if flag("draw_errors", draw_errors) else None
    symbols = whole_number("symbols", symbols, 2, 10**9)
    generator = np.random.default_rng(whole_number("seed", seed, 0))
    total, total_squared, energy = 0.0, 0.0, np.zeros(devices)
    block = _ENTRIES_AT_ONCE // (antennas + devices)
    for start in range(0, symbols, block):
        count = min(block, symbols - start)
        data = np.exp(2j * np.pi * generator.random((devices, count)))
        sent = design.transmit_scalars[:, None] * data
        noise = generator.standard_normal((antennas, 2 * count)).view(complex) * math.sqrt(design.noise_power / 2)
        if variances is not None:  # at each antenna, the errors' part Σeₙₖ·sentₖ is one Gaussian
            deviations = np.sqrt(variances @ np.abs(sent) ** 2 / 2)
            noise += generator.standard_normal((antennas, 2 * count)).view(complex) * deviations
        estimate = design.beamformer.conj() @ (matrix @ sent + noise) / math.sqrt(design.denoising_factor)
        errors = np.abs(estimate - (data.sum(axis=0) if design.weights is None else design.weights @ data)) ** 2
        total, total_squared = total + errors.sum(), total_squared + errors @ errors
        energy += (np.abs(sent) ** 2).sum(axis=1)
    mse = float(total / symbols) if weights_of(design).any() else math.nan
    return Simulation(mse, math.sqrt(max(total_squared / symbols - mse**2, 0) / (symbols - 1)), energy / symbols)
