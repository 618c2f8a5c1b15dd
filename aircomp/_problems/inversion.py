"""What the problems share in which every device that sends inverts its channel."""

import math
from typing import Any

import numpy as np

from aircomp._model.matrix import Complex, Real, gain_errors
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
        return self.mse_per_norm if self.measure is MSE and not self.has_errors else math.nan

    def objective_factor(self, scale: float) -> float:
        return scale**2 if self.measure is MSE else 1.0

    def columns(self, channels: Complex) -> Complex:
        if self.has_equal_devices:
            return channels
        devices = channels.shape[1]
        amplitudes = 10 ** ((self.powers_dbm(devices) - self.highest_power_dbm) / 20)
        return check_scaled(channels * (amplitudes / self.weights(devices)))

    def nominal_mse(self, design: Design) -> float:
        """Without the channels' errors."""
        return design.objective * self.mse_per_norm

    def mse(self, instance: Arrays, design: Design) -> float:
        if not self.has_errors:
            return self.nominal_mse(design)
        shares = np.abs(np.divide(*self._weights_and_gains(instance, design))) * np.linalg.norm(design.beamformer)
        return self.nominal_mse(design) + float(self.error_variances(len(shares)) @ shares**2)

    def _weights_and_gains(self, instance: Arrays, design: Design) -> tuple[Real, Complex]:
        """A device that is not served has 0 and 1."""
        channels = instance["channels"]
        weights = self.weights(channels.shape[1]) * design.arrays.get("served", True)
        return weights, np.where(weights > 0, design.beamformer.conj() @ channels, 1)

    def transceiver(self, instance: Arrays, design: Design) -> Transceiver:
        power, (weights, gains) = watts(self.highest_power_dbm), self._weights_and_gains(instance, design)
        return Transceiver(
            beamformer=design.beamformer,
            transmit_scalars=power**0.5 * weights / gains,
            denoising_factor=power,
            noise_power=watts(self.noise_dbm),
            mse=self.mse(instance, design),
            weights=None if self.parameters.weights is None and "served" not in design.arrays else weights,
            error_variance=self.error_variances(len(weights)) if self.has_errors else None,
        )


def scale_fault(columns: Complex, beamformer: Complex) -> str | None:
    gains, errors = np.abs(beamformer.conj() @ columns), gain_errors(columns, beamformer) + 1e-10
    is_scaled = (gains - errors).min() <= 1 <= (gains + errors).min()
    return None if is_scaled else f"its beamformer's weakest gain is {gains.min():.12g}, not 1"


def nudged(direction: Complex) -> Complex:
    """A solver's direction may null, by rounding alone, a device that is 300 dB stronger than it need be."""
    return direction + 1e-14 * np.linalg.norm(direction) * np.exp(1j * np.arange(1, len(direction) + 1) ** 1.5)
