"""What every problem has: its parameters, its form for the solvers, and the scoring of a design."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from aircomp._errors import real_number
from aircomp._model.matrix import Complex
from aircomp._model.scenario import PARAMETERS
from aircomp._model.transceiver import Transceiver


class Reduction(NamedTuple):
    """The form that the solvers take: min ‖m‖² subject to |mᴴcₖ| ≥ 1."""

    columns: Complex  # the cₖ


class Design(NamedTuple):
    """A beamformer at the scale at which it is used, and its objective."""

    beamformer: Complex
    objective: float


class Recheck(NamedTuple):
    """A stored design, judged again as it stands."""

    objective: float
    rounding: float  # how far another machine's arithmetic may move that
    fault: str | None  # why it is not feasible


@dataclass(frozen=True, kw_only=True)
class Problem(ABC):
    name: ClassVar[str]

    power_dbm: float = 30.0
    noise_dbm: float = -100.0

    def __post_init__(self) -> None:
        for name in ("power_dbm", "noise_dbm"):
            object.__setattr__(self, name, real_number(name, getattr(self, name), *PARAMETERS[name].metadata["range"]))

    @property
    @abstractmethod
    def _mse_per_objective(self) -> float: ...

    @abstractmethod
    def _reduce(self, channels: Complex) -> Reduction: ...

    @abstractmethod
    def _checked_direction(self, channels: Complex, beamformer: object) -> Complex:
        """A user's beamformer as a direction that `_score` can take, or an error that says why it cannot."""

    @abstractmethod
    def _score(self, channels: Complex, direction: Complex) -> Design:
        """The best design along `direction`. Every method is scored here."""

    @abstractmethod
    def _recheck(self, channels: Complex, beamformer: Complex) -> Recheck: ...

    @abstractmethod
    def _transceiver(self, channels: Complex, design: Design) -> Transceiver: ...
