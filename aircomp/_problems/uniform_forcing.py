"""Uniform forcing, the problem of Fang et al."""

from dataclasses import dataclass

import numpy as np

from aircomp._model.matrix import Complex, check_no_nulls, checked_beamformer
from aircomp._problems.arrays import Arrays, Design
from aircomp._problems.formulation import Recheck, Reduction
from aircomp._problems.inversion import ChannelInversion, nudged, scale_fault
from aircomp._problems.problem import Problem


@dataclass(frozen=True, kw_only=True)
class UniformForcing(Problem):
    """Every device inverts its channel, so the weakest one sets the noise for all (Fang et al.).

    With P = maxₖPₖ, minimise ‖m‖² subject to √(Pₖ/P)·|mᴴhₖ| ≥ φₖ. The MSE is that objective times σ²/P.

    Args:
        weights: The φₖ > 0 of the sum Σφₖsₖ that the receiver wants, one for each device. By default all are 1.
        power_dbm: The power limit Pₖ: one number, or one for each device.
        noise_dbm: The noise power σ² at each antenna. By default −100.
        snr_db: In place of `noise_dbm`: maxₖPₖ/σ², before any path loss.
        phase_bits: With a RIS: b if its phases are the 2ᵇ-th roots of 1. By default they are continuous.
        error_variance: σₖ²: one number, or one for each device. H is then an estimate, and each true entry differs from
            it by CN(0, σₖ²). The objective and its bound stay the nominal ones, and `mse` is the expected MSE.
    """

    name = "uniform-forcing"


class UniformForcingFormulation(ChannelInversion):
    name, problem_class = UniformForcing.name, UniformForcing
    inverts_every_channel = True

    def reduce(self, instance: Arrays) -> Reduction:
        return Reduction(self.columns(instance["channels"]))

    def checked_direction(self, instance: Arrays, beamformer: object) -> Complex:
        channels = instance["channels"]
        direction = checked_beamformer(len(channels), beamformer)
        check_no_nulls(self.columns(channels), direction)
        return direction

    def score(self, instance: Arrays, direction: Complex) -> Design:
        columns = self.columns(instance["channels"])
        gains = np.abs(direction.conj().dot(columns))
        if not (weakest := min(gains.tolist())):
            weakest = np.abs((direction := nudged(direction)).conj() @ columns).min()
        beamformer = direction / weakest
        return Design({"beamformer": beamformer}, float(np.vdot(beamformer, beamformer).real))

    def recheck(self, instance: Arrays, design: Design) -> Recheck:
        beamformer = design.beamformer
        return Recheck(
            float(np.vdot(beamformer, beamformer).real),
            0.0,
            scale_fault(self.columns(instance["channels"]), beamformer),
        )
