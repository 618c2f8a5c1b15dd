"""Power control: the true MSE, with the transmit scalars free up to their power limits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aircomp._errors import InputError
from aircomp._model.matrix import (
    MAX_MAGNITUDE,
    Complex,
    Real,
    checked_beamformer,
    checked_vector,
    gain_errors,
    numeric_array,
)
from aircomp._model.scenario import watts
from aircomp._model.transceiver import Transceiver
from aircomp._problems.arrays import BEAMFORMER, TRANSMIT_SCALARS, Arrays, Design
from aircomp._problems.device_values import MAX_VARIANCE, check_scaled
from aircomp._problems.formulation import Formulation, Recheck, Reduction
from aircomp._problems.problem import Problem

# At a very high SNR, a shortfall that is only rounding would outweigh the noise.
_ROUND_UP = 1 + 1e-14
_AMPLITUDE_ROUNDING = 1e-10


@dataclass(frozen=True, kw_only=True)
class PowerControl(Problem):
    """Minimise MSE = Σ|mᴴhₖwₖ − φₖ|² + σ²‖m‖² over m and the transmit scalars, with |wₖ|² ≤ Pₖ.

    For a given m, a device inverts its channel if it can, and else sends at full power. The objective is the MSE.

    Args:
        weights: The φₖ > 0 of the sum Σφₖsₖ that the receiver wants, one for each device. By default all are 1.
        power_dbm: The power limit Pₖ: one number, or one for each device.
        noise_dbm: The noise power σ² at each antenna. By default −100.
        snr_db: In place of `noise_dbm`: maxₖPₖ/σ², before any path loss.
        phase_bits: With a RIS: b if its phases are the 2ᵇ-th roots of 1. By default they are continuous.
        error_variance: σₖ²: one number, or one for each device. H is then an estimate, and each true entry differs from
            it by CN(0, σₖ²). The objective is the expected MSE, which has ‖m‖²·Σσₖ²|wₖ|² more.
    """

    name = "power-control"


class PowerControlFormulation(Formulation):
    name, problem_class = PowerControl.name, PowerControl
    allows_blocked = is_soft = depends_on_noise = True
    design_arrays = BEAMFORMER, TRANSMIT_SCALARS
    mse_per_objective = 1.0

    def _over_noise(self, channels: Complex) -> Complex:
        """The aₖ = √Pₖ·hₖ/σ."""
        return channels * 10 ** ((self.powers_dbm(channels.shape[1]) - self.noise_dbm) / 20)

    def _amplitudes(self, devices: int) -> Real:
        return watts(self.powers_dbm(devices)) ** 0.5

    def reduce(self, instance: Arrays) -> Reduction:
        """In σm, the MSE is ‖m‖² + Σmax(0, φₖ − |mᴴaₖ|)². A device with no channel adds φₖ² whatever m is."""
        channels = instance["channels"]
        weights, kept = self.weights(channels.shape[1]), np.count_nonzero(channels, axis=0) > 0
        kept[0] |= not kept.any()  # the solvers need a column
        columns = check_scaled(check_scaled(self._over_noise(channels)) / weights)
        constant = float(weights[~kept] @ weights[~kept])
        return Reduction(np.compress(kept, columns, axis=1), weights[kept] ** -2, constant, np.flatnonzero(kept))

    def checked_direction(self, instance: Arrays, beamformer: object) -> Complex:
        return checked_beamformer(len(instance["channels"]), beamformer)

    def score(self, instance: Arrays, direction: Complex) -> Design:
        channels = instance["channels"]
        weights = self.weights(channels.shape[1])
        if not direction.any():
            return _design(direction, np.zeros(len(weights), complex), weights @ weights)
        unit = direction / np.linalg.norm(direction)
        gains = np.abs(unit.conj() @ self._over_noise(channels))
        # The weakest devices send at full power. Each count of them gives a scale, and the largest is the right one.
        order = np.argsort(gains / weights)
        scale = _ROUND_UP * (np.cumsum((gains * weights)[order]) / (1 + np.cumsum(gains[order] ** 2))).max()
        shortfalls = np.maximum(weights - scale * gains, 0)
        beamformer = unit * (scale / watts(self.noise_dbm) ** 0.5)
        return _design(beamformer, self._best_scalars(channels, beamformer), scale**2 + shortfalls @ shortfalls)

    def judge_arrays(self, instance: Arrays, given: Mapping[str, object]) -> Design:
        channels = instance["channels"]
        if "transmit_scalars" not in given:
            return super().judge_arrays(instance, given)
        beamformer = checked_vector("the beamformer", given["beamformer"], len(channels), "antenna")
        scalars = checked_vector("transmit_scalars", given["transmit_scalars"], channels.shape[1], "device")
        if np.abs(beamformer).max() > MAX_MAGNITUDE:
            raise InputError(f"the beamformer has an entry past the limit of {MAX_MAGNITUDE:g}")
        objective, _, fault = self.recheck(instance, _design(beamformer, scalars, np.nan))
        if fault:
            raise InputError(fault)
        return _design(beamformer, scalars, objective)

    def denormalized(self, given: object, scale: float) -> object:
        if not isinstance(given, Mapping) or "transmit_scalars" not in given:
            return given  # only its direction counts
        return {**given, "beamformer": numeric_array("the beamformer", given["beamformer"]).astype(complex) / scale}

    def recheck(self, instance: Arrays, design: Design) -> Recheck:
        channels = instance["channels"]
        beamformer, scalars, devices = design.beamformer, design.arrays["transmit_scalars"], channels.shape[1]
        weights, limits = self.weights(devices), self._amplitudes(devices)
        errors = np.abs(beamformer.conj() @ channels * scalars - weights)
        rounding = gain_errors(channels, beamformer) * np.abs(scalars) + 1e-14 * weights
        fault = None
        if (too_strong := np.abs(scalars) > limits * (1 + _AMPLITUDE_ROUNDING)).any():
            device = too_strong.argmax()
            sent, limit = abs(scalars[device]) ** 2, limits[device] ** 2
            fault = f"device {device} (counting from 0) sends {sent:.9g} W, above its power limit of {limit:.9g} W"
        noise = watts(self.noise_dbm) * np.vdot(beamformer, beamformer).real
        return Recheck(float(errors @ errors + noise), float(rounding @ (2 * errors + rounding)), fault)

    def _best_scalars(self, channels: Complex, beamformer: Complex) -> Complex:
        gains, devices = beamformer.conj() @ channels, channels.shape[1]
        # A device that the receiver cannot hear stays silent.
        inverting = np.divide(self.weights(devices), np.abs(gains), out=np.zeros(devices), where=gains != 0)
        return np.minimum(inverting, self._amplitudes(devices)) * np.exp(-1j * np.angle(gains))

    def transceiver(self, instance: Arrays, design: Design) -> Transceiver:
        return Transceiver(
            beamformer=design.beamformer,
            transmit_scalars=design.arrays["transmit_scalars"],
            denoising_factor=1.0,
            noise_power=watts(self.noise_dbm),
            mse=design.objective,
            weights=None if self.parameters.weights is None else np.array(self.parameters.weights),
        )


class RobustPowerControl(PowerControlFormulation):
    """With channel errors. A device's power then adds to the noise, so none inverts its channel in full."""

    is_robust = True

    @property
    def nominal(self) -> PowerControlFormulation:
        return PowerControlFormulation(replace(self.parameters, error_variance=0.0))

    def _errors(self, devices: int) -> Real:
        """The eₖ = Pₖσₖ²/σ²."""
        errors = self.error_variances(devices) * 10 ** ((self.powers_dbm(devices) - self.noise_dbm) / 10)
        if errors.max() > MAX_VARIANCE:
            raise InputError(f"error_variance times the SNR is {errors.max():.3g}, past the limit of {MAX_VARIANCE:g}")
        return errors

    def reduce(self, instance: Arrays) -> Reduction:
        reduction = super().reduce(instance)
        return reduction._replace(errors=self._errors(instance["channels"].shape[1])[reduction.devices])

    def score(self, instance: Arrays, direction: Complex) -> Design:
        """With ρ = σ‖m‖, device k arrives with the amplitude ρ|wₖ|/√Pₖ. It wants φₖgₖ/(gₖ² + eₖ), and can have ρ."""
        if not direction.any():
            return super().score(instance, direction)
        channels, unit = instance["channels"], direction / np.linalg.norm(direction)
        gains, devices = unit.conj() @ self._over_noise(channels), channels.shape[1]
        weights, errors, sizes = self.weights(devices), self._errors(devices), np.abs(gains)
        powers = sizes**2 + errors
        wanted = np.divide(weights * sizes, powers, out=np.zeros(devices), where=powers > 0)
        order = np.argsort(-wanted)
        scale = _ROUND_UP * (np.cumsum((sizes * weights)[order]) / (1 + np.cumsum(powers[order]))).max()
        floors = weights**2 * np.divide(errors, powers, out=np.ones(devices), where=powers > 0)
        shortfalls = np.sqrt(powers) * np.maximum(wanted - scale, 0)
        shares = np.minimum(wanted, scale) / (scale or 1.0)
        scalars = shares * self._amplitudes(devices) * np.exp(-1j * np.angle(gains))
        beamformer = unit * (scale / watts(self.noise_dbm) ** 0.5)
        return _design(beamformer, scalars, scale**2 + floors.sum() + shortfalls @ shortfalls)

    def recheck(self, instance: Arrays, design: Design) -> Recheck:
        nominal, scalars = super().recheck(instance, design), design.arrays["transmit_scalars"]
        amplitudes = np.abs(scalars) * np.linalg.norm(design.beamformer)
        leaked = float(self.error_variances(len(scalars)) @ amplitudes**2)
        return nominal._replace(objective=nominal.objective + leaked)

    def transceiver(self, instance: Arrays, design: Design) -> Transceiver:
        variances = self.error_variances(instance["channels"].shape[1])
        return replace(super().transceiver(instance, design), error_variance=variances)


def _design(beamformer: Complex, scalars: Complex, objective: Any) -> Design:
    return Design({"beamformer": beamformer, "transmit_scalars": scalars}, float(objective))
