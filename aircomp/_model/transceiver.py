"""The closed-form transmit scalars and denoising factor for a given receive beamformer."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from aircomp._model.matrix import Complex, checked_beamformer, checked_channels, score
from aircomp._model.scenario import Scenario, mse_per_objective, watts


@dataclass(frozen=True, eq=False)
class Transceiver:
    """A whole link design. The receiver estimates Σsₖ as mᴴy/√η.

    Attributes:
        beamformer: m, complex (antennas,), scaled so that min |mᴴhₖ| = 1.
        transmit_scalars: wₖ, complex (devices,), in √W. Device k sends wₖsₖ.
        denoising_factor: η, in W.
        noise_power: σ² per antenna, in W.
        mse: The mean squared error of the sum, for symbols of unit variance.
    """

    beamformer: Complex
    transmit_scalars: Complex
    denoising_factor: float
    noise_power: float
    mse: float


def transceiver(
    channels: ArrayLike, beamformer: ArrayLike, *, power_dbm: float = 30.0, noise_dbm: float = -100.0
) -> Transceiver:
    """The uniform-forcing design for `channels` (antennas, devices) and `beamformer` (antennas,), at any scale."""
    levels = Scenario(power_dbm=power_dbm, noise_dbm=noise_dbm)
    matrix = checked_channels(channels)
    scaled, objective = score(matrix, checked_beamformer(matrix, beamformer))
    power = watts(levels.power_dbm)
    return Transceiver(
        beamformer=scaled,
        transmit_scalars=power**0.5 / (scaled.conj() @ matrix),
        denoising_factor=power,
        noise_power=watts(levels.noise_dbm),
        mse=objective * mse_per_objective(levels.power_dbm, levels.noise_dbm),
    )
