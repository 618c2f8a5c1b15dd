"""What the problems of device selection share: uniform forcing over a set of devices that is chosen too."""

import math
from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from aircomp._errors import InputError
from aircomp._model.matrix import Complex, Real, checked_beamformer, nulled_devices, without_tensors
from aircomp._problems.arrays import BEAMFORMER, SERVED, Arrays, Design
from aircomp._problems.formulation import Recheck, Reduction
from aircomp._problems.inversion import ChannelInversion, nudged, scale_fault
from aircomp._problems.tradeoff import Mask, Tradeoff


class DeviceSelection(ChannelInversion):
    allows_blocked = selects = True
    design_arrays = BEAMFORMER, SERVED

    @abstractmethod
    def tradeoff(self, devices: int) -> Tradeoff: ...

    @abstractmethod
    def set_fault(self, count: int, mse: float) -> str | None:
        """Why a design that serves so many devices is not feasible, if it is not."""

    def nominal_mse(self, design: Design) -> float:
        return self.mse_per_norm * float(np.vdot(design.beamformer, design.beamformer).real)

    def mse(self, instance: Arrays, design: Design) -> float:
        return super().mse(instance, design) if design.arrays["served"].any() else math.nan

    def reduce(self, instance: Arrays) -> Reduction:
        channels = instance["channels"]
        columns, tradeoff = self.columns(channels), self.tradeoff(channels.shape[1])
        kept = np.count_nonzero(columns, axis=0) > 0
        if tradeoff.sizes[kept].sum() < tradeoff.least:
            raise InputError(f"only {kept.sum()} of the {len(kept)} devices have a channel, too few for {self.name}")
        tradeoff = tradeoff._replace(sizes=tradeoff.sizes[kept], absent=float(tradeoff.sizes[~kept].sum()))
        if not kept.any():  # the solvers need a column, so they get one that counts for nothing
            return Reduction(np.eye(len(columns), 1, dtype=complex), tradeoff=tradeoff._replace(sizes=np.zeros(1)))
        return Reduction(np.compress(kept, columns, axis=1), devices=np.flatnonzero(kept), tradeoff=tradeoff)

    def checked_direction(self, instance: Arrays, beamformer: object) -> Complex:
        return checked_beamformer(len(instance["channels"]), beamformer)

    def score(self, instance: Arrays, direction: Complex) -> Design:
        channels = instance["channels"]
        columns, tradeoff = self.columns(channels), self.tradeoff(channels.shape[1])
        if np.count_nonzero(direction.conj() @ columns) < np.count_nonzero(columns.any(axis=0)):
            direction = nudged(direction)
        needs = _needs(columns, direction)
        if (served := tradeoff.best_set(needs)) is None:
            reached = np.isfinite(needs).sum()
            raise InputError(f"the beamformer reaches {reached} of the {len(needs)} devices, too few for {self.name}")
        return self._serving(columns, direction, served)

    def judge_arrays(self, instance: Arrays, given: Mapping[str, object]) -> Design:
        channels = instance["channels"]
        columns, direction = self.columns(channels), self.checked_direction(instance, given["beamformer"])
        nulled = nulled_devices(columns, direction)
        if "served" not in given:
            return self.score({**instance, "channels": channels * ~nulled}, direction)
        served = _checked_mask(given["served"], channels.shape[1])
        if (served & nulled).any():
            device = (served & nulled).argmax()
            raise InputError(f"the beamformer nulls device {device} (counting from 0), which is to be served")
        design = self._serving(columns, direction, served)
        if fault := self.set_fault(int(served.sum()), self.nominal_mse(design)):
            raise InputError(fault)
        return design

    def _serving(self, columns: Complex, direction: Complex, served: Mask) -> Design:
        if served.any():
            beamformer = direction / np.abs(direction.conj() @ columns)[served].min()
        else:
            beamformer = np.zeros(len(direction), complex)
        return Design({"beamformer": beamformer, "served": served}, self._objective(beamformer, served))

    def _objective(self, beamformer: Complex, served: Mask) -> float:
        """The limits are lifted, since `set_fault` speaks for them."""
        tradeoff = self.tradeoff(len(served))._replace(least=0.0, ceiling=np.inf)
        return float(tradeoff.of_sets(np.vdot(beamformer, beamformer).real, served))

    def recheck(self, instance: Arrays, design: Design) -> Recheck:
        beamformer, served = design.beamformer, design.arrays["served"]
        fault = scale_fault(self.columns(instance["channels"])[:, served], beamformer) if served.any() else None
        fault = fault or self.set_fault(int(served.sum()), self.nominal_mse(design))
        return Recheck(self._objective(beamformer, served), 0.0, fault)


def _needs(columns: Complex, direction: Complex) -> Real:
    """The ‖m‖² at which `direction` serves each device; infinite if it nulls it."""
    gains = np.abs(direction.conj() @ columns)
    with np.errstate(all="ignore"):
        return np.where(gains > 0, (np.linalg.norm(direction) / gains) ** 2, np.inf)


def _checked_mask(served: object, devices: int) -> Mask:
    rule = f"served must be a mask with True or False for each of the {devices} devices"
    try:
        mask = np.asarray(without_tensors(served))
    except (ValueError, TypeError) as error:
        raise InputError(rule) from error
    if mask.shape not in ((devices,), (devices, 1), (1, devices)):
        raise InputError(f"{rule}, but its shape is {mask.shape}")
    if mask.dtype.kind not in "biuf" or not np.isin(mask, (0, 1)).all():
        raise InputError(f"{rule}, but it holds other values")
    return mask.astype(bool).ravel()
