"""What the problems share in which every device that sends inverts its channel."""

import math
from typing import Any

import numpy as np

from aircomp._model.matrix import Complex, gain_errors
from aircomp._model.scenario import watts
from aircomp._model.transceiver import Transceiver
from aircomp._problems.arrays import Arrays, Design
from aircomp._problems.device_values import check_scaled
from aircomp._problems.formulation import MSE, Formulation


class ChannelInversion(Formulation):
    def __init__(self, parameters: Any) -> None:
        super().__init__(parameters)
        self.mse_per_norm = 10 ** ((self.noise_dbm - self.highest_power_dbm) / 10)  # the MSE is this times ‖m‖²

    @property
    def mse_per_objective(self) -> float:
        return self.mse_per_norm if self.measure is MSE else math.nan

    def objective_factor(self, scale: float) -> float:
        return scale**2 if self.measure is MSE else 1.0

    def columns(self, channels: Complex) -> Complex:
        if self.has_equal_devices:
            return channels
        devices = channels.shape[1]
        amplitudes = 10 ** ((self.powers_dbm(devices) - self.highest_power_dbm) / 20)
        return check_scaled(channels * (amplitudes / self.weights(devices)))

    def transceiver(self, instance: Arrays, design: Design) -> Transceiver:
        channels = instance["channels"]
        power, weights = watts(self.highest_power_dbm), self.weights(channels.shape[1])
        served = design.arrays.get("served")
        weights = weights if served is None else weights * served
        gains = np.where(weights > 0, design.beamformer.conj() @ channels, 1)
        return Transceiver(
            beamformer=design.beamformer,
            transmit_scalars=power**0.5 * weights / gains,
            denoising_factor=power,
            noise_power=watts(self.noise_dbm),
            mse=self.mse(design),
            weights=None if self.parameters.weights is None and served is None else weights,
        )


def scale_fault(columns: Complex, beamformer: Complex) -> str | None:
    gains, errors = np.abs(beamformer.conj() @ columns), gain_errors(columns, beamformer) + 1e-10
    is_scaled = (gains - errors).min() <= 1 <= (gains + errors).min()
    return None if is_scaled else f"its beamformer's weakest gain is {gains.min():.12g}, not 1"


def nudged(direction: Complex) -> Complex:
    """A solver's direction may null, by rounding alone, a device that is 300 dB stronger than it need be."""
    return direction + 1e-14 * np.linalg.norm(direction) * np.exp(1j * np.arange(1, len(direction) + 1) ** 1.5)
