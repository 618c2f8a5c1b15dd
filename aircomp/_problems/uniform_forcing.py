"""Uniform forcing, the problem of Fang et al."""

from dataclasses import dataclass

import numpy as np

from aircomp._model.matrix import Complex, check_no_nulls, checked_beamformer, gain_errors
from aircomp._model.scenario import watts
from aircomp._model.transceiver import Transceiver
from aircomp._problems.problem import Design, Problem, Recheck, Reduction


@dataclass(frozen=True, kw_only=True)
class UniformForcing(Problem):
    """Every device inverts its channel, so the weakest one sets the noise for all."""

    name = "uniform-forcing"

    @property
    def _mse_per_objective(self) -> float:
        return 10 ** ((self.noise_dbm - self.power_dbm) / 10)

    def _reduce(self, channels: Complex) -> Reduction:
        return Reduction(channels)

    def _checked_direction(self, channels: Complex, beamformer: object) -> Complex:
        direction = checked_beamformer(len(channels), beamformer)
        check_no_nulls(channels, direction)
        return direction

    def _score(self, channels: Complex, direction: Complex) -> Design:
        beamformer = direction / np.abs(direction.conj() @ channels).min()
        return Design(beamformer, float(np.vdot(beamformer, beamformer).real))

    def _recheck(self, channels: Complex, beamformer: Complex) -> Recheck:
        gains, errors = np.abs(beamformer.conj() @ channels), gain_errors(channels, beamformer) + 1e-10
        is_scaled = (gains - errors).min() <= 1 <= (gains + errors).min()
        fault = None if is_scaled else f"its beamformer's weakest gain is {gains.min():.12g}, not 1"
        return Recheck(float(np.vdot(beamformer, beamformer).real), 0.0, fault)

    def _transceiver(self, channels: Complex, design: Design) -> Transceiver:
        power = watts(self.power_dbm)
        return Transceiver(
            beamformer=design.beamformer,
            transmit_scalars=power**0.5 / (design.beamformer.conj() @ channels),
            denoising_factor=power,
            noise_power=watts(self.noise_dbm),
            mse=design.objective * self._mse_per_objective,
        )
