"""The least MSE at which a given number of devices can be served."""

from dataclasses import dataclass

import numpy as np

from aircomp._errors import InputError, whole_number
from aircomp._model.matrix import MAX_SIDE
from aircomp._problems.problem import Problem, required_parameter
from aircomp._problems.selection import DeviceSelection
from aircomp._problems.tradeoff import Tradeoff


@dataclass(frozen=True, kw_only=True)
class BestSubset(Problem):
    """Uniform forcing over the best set S of `served` devices.

    With P = maxₖPₖ, minimise ‖m‖² over m and S, subject to √(Pₖ/P)·|mᴴhₖ| ≥ φₖ for k in S. The MSE of the sum over S is
    that objective times σ²/P.

    Args:
        served: How many devices S has.
        weights, power_dbm, noise_dbm, snr_db, phase_bits, error_variance: As for `UniformForcing`.
    """

    name = "best-subset"

    served: int = required_parameter(int, "Devices served")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "served", whole_number("served", self.served, 1, MAX_SIDE))


class BestSubsetFormulation(DeviceSelection):
    name, problem_class = BestSubset.name, BestSubset

    def check_devices(self, devices: int) -> None:
        super().check_devices(devices)
        if (served := self.parameters.served) > devices:
            raise InputError(f"served is {served}, but there are only {devices} devices")

    def tradeoff(self, devices: int) -> Tradeoff:
        return Tradeoff(np.ones(devices), least=float(self.parameters.served), price=1.0)

    def set_fault(self, count: int, mse: float) -> str | None:
        served = self.parameters.served
        return None if count == served else f"the design serves {count} devices, not {served}"
