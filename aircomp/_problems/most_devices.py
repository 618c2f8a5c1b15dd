"""The most devices that can be served within a target for the MSE."""

from dataclasses import dataclass

import numpy as np

from aircomp._errors import real_number
from aircomp._problems.formulation import Measure
from aircomp._problems.problem import Problem, required_parameter
from aircomp._problems.selection import DeviceSelection
from aircomp._problems.tradeoff import CEILING_ALLOWANCE, Tradeoff

_TARGET_RANGE = 1e-60, 1e60


@dataclass(frozen=True, kw_only=True)
class MostDevices(Problem):
    """Leave out as few devices as uniform forcing needs to keep to `mse_target` (Yang, Jiang, Shi and Ding).

    The objective is the number left out. If no device can meet the target, none is served. The beamformer is then zero,
    and the MSE is NaN.

    Args:
        mse_target: The highest MSE that the sum over the served devices may have. It is linear, not in dB.
        weights, power_dbm, noise_dbm, snr_db, phase_bits: As for `UniformForcing`. Channel errors are refused.
    """

    name = "most-devices"
    refuses_errors = True

    mse_target: float = required_parameter(float, "MSE target", is_logarithmic=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "mse_target", real_number("mse_target", self.mse_target, *_TARGET_RANGE))


class MostDevicesFormulation(DeviceSelection):
    name, problem_class = MostDevices.name, MostDevices
    measure = Measure("served", "served", "devices served", "devices left out", "devices")
    depends_on_noise = True

    def tradeoff(self, devices: int) -> Tradeoff:
        return Tradeoff(np.ones(devices), ceiling=self.parameters.mse_target / self.mse_per_norm, linear=1.0)

    def set_fault(self, count: int, mse: float) -> str | None:
        target = self.parameters.mse_target
        if mse <= target * (1 + 1.01 * CEILING_ALLOWANCE):  # a little more, since machines round differently
            return None
        return f"the design's MSE is {mse:.12g}, above the target of {target:.12g}"
