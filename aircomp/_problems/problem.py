"""What every problem has: its parameters, its form for the solvers, and the scoring of a design.

The methods of a problem start with an underscore because they are not public. The layers above do call them.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aircomp._errors import InputError, real_number
from aircomp._model.link import Transceiver
from aircomp._model.matrix import Complex, Real, checked_channels
from aircomp._problems.device_values import DBM_RANGE, check_length, checked_powers, checked_weights
from aircomp._problems.tradeoff import Mask, Tradeoff

HARD = np.empty(0)
_NOISE_NAMES = ("snr_db", "noise_dbm")


class Reduction(NamedTuple):
    """The form that the solvers take: min ‖m‖² + Σtₖ²/sₖ + constant subject to |mᴴcₖ| ≥ 1 − tₖ."""

    columns: Complex  # the cₖ
    softness: Real = HARD  # the sₖ. Without them every tₖ is 0
    constant: float = 0.0
    devices: NDArray[np.intp] | None = None  # whose the columns are, unless each device has one
    tradeoff: Tradeoff | None = None  # if only some constraints need hold: the objective, in place of the above


class Design(NamedTuple):
    """A beamformer at the scale at which it is used, and its objective."""

    beamformer: Complex
    objective: float
    transmit_scalars: Complex | None = None  # unless they follow from the beamformer by the problem's rule
    served: Mask | None = None  # unless all are


class Recheck(NamedTuple):
    """A stored design, judged again as it stands."""

    objective: float
    rounding: float  # how far another machine's arithmetic may move that
    fault: str | None  # why it is not feasible


class Measure(NamedTuple):
    """What reports show of a problem."""

    name: str  # in the names of figures
    column: str  # "mse", "served" or "objective"
    label: str
    bounded: str  # what a search's two bounds are on
    excess_unit: str  # of the distance from the optimum: "db" or "devices"


MSE = Measure("mse", "mse", "MSE", "the MSE", "db")


def own_parameter(kind: type, meaning: str, is_logarithmic: bool = False) -> Any:
    """A number that one problem must be given, and that can be swept."""
    return field(default=None, metadata={"type": kind, "meaning": meaning, "is_logarithmic": is_logarithmic})


class _Implied(float):
    """A noise power that was not given: the default, or the one that follows from an SNR."""


class _UnknownParameter(InputError, TypeError):
    pass


@dataclass(frozen=True, kw_only=True)
class Problem(ABC):
    name: ClassVar[str]
    _allows_blocked: ClassVar[bool] = False  # devices with an all-zero channel
    _is_soft: ClassVar[bool] = False  # its `Reduction` has softness
    _selects: ClassVar[bool] = False  # which devices are served
    _design_keys: ClassVar[tuple[str, ...]] = ("beamformer",)  # of a dictionary that a method returns
    _measure: ClassVar[Measure] = MSE

    weights: ArrayLike | None = None
    power_dbm: ArrayLike = 30.0
    noise_dbm: float = _Implied(-100.0)
    snr_db: float | None = field(default=None, compare=False)

    def __new__(cls, *unnamed: object, **given: object) -> Self:
        known = [parameter.name for parameter in fields(cls)]
        if unnamed:
            raise _UnknownParameter(f"{cls.name} takes its parameters by name: {', '.join(known)}")
        if stray := [name for name in given if name not in known]:
            raise _UnknownParameter(f"{stray[0]} is not a parameter of {cls.name}, which takes {', '.join(known)}")
        return super().__new__(cls)

    @classmethod
    def _own_parameters(cls) -> dict[str, Mapping[str, Any]]:
        return {parameter.name: parameter.metadata for parameter in fields(cls) if parameter.metadata}

    def __post_init__(self) -> None:
        for name, about in self._own_parameters().items():
            if getattr(self, name) is None:
                raise InputError(f"{self.name} needs the parameter {name} ({about['meaning']})")
        weights = None if self.weights is None else tuple(checked_weights(self.weights).tolist())
        object.__setattr__(self, "weights", weights)
        object.__setattr__(self, "power_dbm", power := checked_powers(self.power_dbm))
        if weights and isinstance(power, tuple):
            check_length("power_dbm", power, len(weights), "weights has")
        if self.snr_db is None:
            noise = real_number("noise_dbm", self.noise_dbm, *DBM_RANGE) + 0  # + 0 makes -0.0 the same point as 0.0
        elif isinstance(self.noise_dbm, _Implied):
            highest = self._highest_power_dbm
            snr_db = real_number("snr_db", self.snr_db, highest - DBM_RANGE[1], highest - DBM_RANGE[0]) + 0
            object.__setattr__(self, "snr_db", snr_db)
            noise = _Implied(highest - snr_db)  # so that a copy with another power keeps the SNR
        else:
            raise InputError("noise_dbm and snr_db both set the noise. Give one of them")
        object.__setattr__(self, "noise_dbm", noise)

    def _with(self, **given: Any) -> Self:
        """With further parameters. One that this problem has changed from its default is refused."""
        defaults: dict[str, Any] = {parameter.name: parameter.default for parameter in fields(self)}
        for name in given:
            if any(getattr(self, own) != defaults[own] for own in (_NOISE_NAMES if name in _NOISE_NAMES else [name])):
                raise InputError(f"{name} is given, but the problem has set that already. Give it in one place")
        return replace(self, **({"noise_dbm": defaults["noise_dbm"]} if "snr_db" in given else {}) | given)

    @property
    def _highest_power_dbm(self) -> float:
        power: Any = self.power_dbm
        return max(power) if isinstance(power, tuple) else power

    @property
    def _has_equal_devices(self) -> bool:
        return self.weights is None and not isinstance(self.power_dbm, tuple)

    def _weights(self, devices: int) -> Real:
        return np.ones(devices) if self.weights is None else np.array(self.weights)

    def _powers_dbm(self, devices: int) -> Real:
        return np.full(devices, self.power_dbm)

    def _check_devices(self, devices: int) -> None:
        for name in ("weights", "power_dbm"):
            if isinstance(values := getattr(self, name), tuple):
                check_length(name, values, devices)

    def _checked_channels(self, channels: ArrayLike) -> Complex:
        matrix = checked_channels(channels, self._allows_blocked)
        self._check_devices(matrix.shape[1])
        return matrix

    def _judge(self, channels: Complex, returned: object) -> Design:
        """What a user's method returned: a direction, or a dictionary with the parts of a design."""
        if not isinstance(returned, Mapping):
            return self._judge_parts(channels, {"beamformer": returned})
        if "beamformer" not in returned or returned.keys() - set(self._design_keys):
            allowed = " and perhaps ".join(map(repr, self._design_keys))
            raise InputError(f"for {self.name}, a method's dictionary has {allowed}, not {list(returned)}")
        return self._judge_parts(channels, returned)

    def _judge_parts(self, channels: Complex, parts: Mapping[str, object]) -> Design:
        return self._score(channels, self._checked_direction(channels, parts["beamformer"]))

    @property
    @abstractmethod
    def _mse_per_objective(self) -> float:
        """NaN if the two are not proportional."""

    def _mse(self, design: Design) -> float:
        return design.objective * self._mse_per_objective

    @abstractmethod
    def _reduce(self, channels: Complex) -> Reduction: ...

    @abstractmethod
    def _checked_direction(self, channels: Complex, beamformer: object) -> Complex:
        """A user's beamformer as a direction that `_score` can take, or an error that says why it cannot."""

    @abstractmethod
    def _score(self, channels: Complex, direction: Complex) -> Design:
        """The best design along `direction`. Every method is scored here."""

    @abstractmethod
    def _recheck(self, channels: Complex, design: Design) -> Recheck: ...

    @abstractmethod
    def _transceiver(self, channels: Complex, design: Design) -> Transceiver: ...
