"""Uniform forcing, the problem of Fang et al."""

from dataclasses import dataclass

import numpy as np

from aircomp._model.matrix import Complex, check_no_nulls, checked_beamformer
from aircomp._problems.inversion import ChannelInversion, nudged, scale_fault
from aircomp._problems.problem import Design, Recheck, Reduction


@dataclass(frozen=True, kw_only=True)
class UniformForcing(ChannelInversion):
    """Every device inverts its channel, so the weakest one sets the noise for all (Fang et al.).

    With P = maxₖPₖ, minimise ‖m‖² subject to √(Pₖ/P)·|mᴴhₖ| ≥ φₖ. The MSE is that objective times σ²/P.

    Args:
        weights: The φₖ > 0 of the sum Σφₖsₖ that the receiver wants, one for each device. By default all are 1.
        power_dbm: The power limit Pₖ: one number, or one for each device.
        noise_dbm: The noise power σ² at each antenna.
        snr_db: In place of `noise_dbm`: maxₖPₖ/σ², before any path loss.
    """

    name = "uniform-forcing"

    def _reduce(self, channels: Complex) -> Reduction:
        return Reduction(self._columns(channels))

    def _checked_direction(self, channels: Complex, beamformer: object) -> Complex:
        direction = checked_beamformer(len(channels), beamformer)
        check_no_nulls(self._columns(channels), direction)
        return direction

    def _score(self, channels: Complex, direction: Complex) -> Design:
        gains = np.abs(direction.conj().dot(self._columns(channels)))
        if not (weakest := gains[gains.argmin()]):
            weakest = np.abs((direction := nudged(direction)).conj() @ self._columns(channels)).min()
        beamformer = direction / float(weakest)
        return Design(beamformer, float(np.vdot(beamformer, beamformer).real))

    def _recheck(self, channels: Complex, design: Design) -> Recheck:
        beamformer = design.beamformer
        return Recheck(
            float(np.vdot(beamformer, beamformer).real), 0.0, scale_fault(self._columns(channels), beamformer)
        )
