"""Uniform forcing, the problem of Fang et al."""

from dataclasses import dataclass

import numpy as np

from aircomp._model.matrix import Complex, check_no_nulls, checked_beamformer, gain_errors
from aircomp._model.scenario import watts
from aircomp._model.transceiver import Transceiver
from aircomp._problems.device_values import check_scaled
from aircomp._problems.problem import Design, Problem, Recheck, Reduction


@dataclass(frozen=True, kw_only=True)
class UniformForcing(Problem):
    """Every device inverts its channel, so the weakest one sets the noise for all (Fang et al.).

    With P = maxₖPₖ, minimise ‖m‖² subject to √(Pₖ/P)·|mᴴhₖ| ≥ φₖ. The MSE is that objective times σ²/P.

    Args:
        weights: The φₖ > 0 of the sum Σφₖsₖ that the receiver wants, one for each device. By default all are 1.
        power_dbm: The power limit Pₖ: one number, or one for each device.
        noise_dbm: The noise power σ² at each antenna.
        snr_db: In place of `noise_dbm`: maxₖPₖ/σ², before any path loss.
    """

    name = "uniform-forcing"

    @property
    def _mse_per_objective(self) -> float:
        return 10 ** ((self.noise_dbm - self._highest_power_dbm) / 10)

    def _columns(self, channels: Complex) -> Complex:
        if self._has_equal_devices:
            return channels
        devices = channels.shape[1]
        amplitudes = 10 ** ((self._powers_dbm(devices) - self._highest_power_dbm) / 20)
        return check_scaled(channels * (amplitudes / self._weights(devices)))

    def _reduce(self, channels: Complex) -> Reduction:
        return Reduction(self._columns(channels))

    def _checked_direction(self, channels: Complex, beamformer: object) -> Complex:
        direction = checked_beamformer(len(channels), beamformer)
        check_no_nulls(self._columns(channels), direction)
        return direction

    def _score(self, channels: Complex, direction: Complex) -> Design:
        gains = np.abs(direction.conj() @ self._columns(channels))
        beamformer = direction / gains[gains.argmin()]
        return Design(beamformer, float(np.vdot(beamformer, beamformer).real))

    def _recheck(self, channels: Complex, design: Design) -> Recheck:
        columns, beamformer = self._columns(channels), design.beamformer
        gains, errors = np.abs(beamformer.conj() @ columns), gain_errors(columns, beamformer) + 1e-10
        is_scaled = (gains - errors).min() <= 1 <= (gains + errors).min()
        fault = None if is_scaled else f"its beamformer's weakest gain is {gains.min():.12g}, not 1"
        return Recheck(float(np.vdot(beamformer, beamformer).real), 0.0, fault)

    def _transceiver(self, channels: Complex, design: Design) -> Transceiver:
        power, weights = watts(self._highest_power_dbm), self._weights(channels.shape[1])
        return Transceiver(
            beamformer=design.beamformer,
            transmit_scalars=power**0.5 * weights / (design.beamformer.conj() @ channels),
            denoising_factor=power,
            noise_power=watts(self.noise_dbm),
            mse=design.objective * self._mse_per_objective,
            weights=None if self.weights is None else weights,
        )
