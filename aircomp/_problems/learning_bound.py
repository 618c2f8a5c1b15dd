"""The bound on federated learning's loss, which weighs the data that is left out against the noise."""

from dataclasses import dataclass

from aircomp._problems.formulation import Measure
from aircomp._problems.problem import Problem
from aircomp._problems.selection import DeviceSelection
from aircomp._problems.tradeoff import Tradeoff


@dataclass(frozen=True, kw_only=True)
class LearningBound(Problem):
    """Minimise J = 4(1 − φ(S)/φ(all))² + MSE/φ(S)² over m and a set S that is not empty (Liu, Yuan and Zhang).

    φ(S) is the sum of the weights in S, which are the devices' data sizes, and the MSE is uniform forcing's over S.

    Args:
        weights, power_dbm, noise_dbm, snr_db, phase_bits: As for `UniformForcing`. Channel errors are refused.
    """

    name = "learning-bound"
    refuses_errors = True


class LearningBoundFormulation(DeviceSelection):
    name, problem_class = LearningBound.name, LearningBound
    measure = Measure("j", "objective", "J", "J", "db")
    depends_on_noise = True

    def tradeoff(self, devices: int) -> Tradeoff:
        sizes = self.weights(devices)
        return Tradeoff(sizes, least=sizes.min(), quadratic=4 / sizes.sum() ** 2, price=self.mse_per_norm, exponent=2)

    def set_fault(self, count: int, mse: float) -> str | None:
        return None if count else "the design serves no device"
