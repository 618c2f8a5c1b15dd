"""The mathematics of a problem: its arrays, its form for the solvers, and the scoring of a design."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aircomp._errors import InputError
from aircomp._model.matrix import Complex, Real, checked_channels
from aircomp._model.transceiver import Transceiver
from aircomp._problems.arrays import BEAMFORMER, CHANNEL_MATRIX, Arrays, Design, NamedArray, axis_lengths, checked_array
from aircomp._problems.device_values import check_length
from aircomp._problems.problem import PER_DEVICE, Problem, has_errors, required_parameters
from aircomp._problems.tradeoff import Tradeoff

HARD = np.empty(0)


class Surface(NamedTuple):
    """A RIS. With the uₗ = θ̄ₗ·gₗᴴm, the gains are those of (m, u), and each column has the elements' rows last."""

    to_receiver: Complex  # the gₗ, of norm 1 or 0
    phase_bits: int | None


class Reduction(NamedTuple):
    """The form that the solvers take: min ‖m‖² + Σtₖ²/sₖ + constant subject to |mᴴcₖ| ≥ 1 − tₖ."""

    columns: Complex  # the cₖ
    softness: Real = HARD  # the sₖ. Without them every tₖ is 0
    constant: float = 0.0
    devices: NDArray[np.intp] | None = None  # whose the columns are, unless each device has one
    tradeoff: Tradeoff | None = None  # if only some constraints need hold: the objective, in place of the above
    surface: Surface | None = None
    errors: Real | None = None  # the eₖ = Pₖσₖ²/σ², if the objective counts the channels' errors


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


class Formulation(ABC):
    """It is apart from the `Problem`, which is public, so that none of this is."""

    name: ClassVar[str]
    problem_class: ClassVar[type[Problem]]
    instance_arrays: ClassVar[tuple[NamedArray, ...]] = (CHANNEL_MATRIX,)
    design_arrays: ClassVar[tuple[NamedArray, ...]] = (BEAMFORMER,)  # a method may leave out all but the first
    allows_blocked: ClassVar[bool] = False  # devices with an all-zero channel
    is_soft: ClassVar[bool] = False  # its `Reduction` has softness
    selects: ClassVar[bool] = False  # its `Reduction` has a tradeoff
    has_ris: ClassVar[bool] = False  # its `Reduction` has a surface
    is_robust: ClassVar[bool] = False  # its `Reduction` has errors
    depends_on_noise: ClassVar[bool] = False  # its best design does, and not only that design's MSE
    inverts_every_channel: ClassVar[bool] = False  # so that one deep fade can make the MSE as large as it likes
    measure: ClassVar[Measure] = MSE

    def __init__(self, parameters: Any) -> None:
        """`parameters` is an object of `problem_class`."""
        self.parameters, power = parameters, parameters.power_dbm
        self.noise_dbm = float(parameters.noise_dbm)
        self.highest_power_dbm: float = max(power) if isinstance(power, tuple) else power
        self.has_equal_devices = parameters.weights is None and not isinstance(power, tuple)
        self.has_errors = has_errors(parameters)
        self._has_vectors = not self.has_equal_devices or isinstance(parameters.error_variance, tuple)

    @classmethod
    @cache
    def required_parameters(cls) -> dict[str, Mapping[str, Any]]:
        return required_parameters(cls.problem_class)

    def weights(self, devices: int) -> Real:
        return np.ones(devices) if self.parameters.weights is None else np.array(self.parameters.weights)

    def powers_dbm(self, devices: int) -> Real:
        return np.full(devices, self.parameters.power_dbm)

    def error_variances(self, devices: int) -> Real:
        return np.full(devices, self.parameters.error_variance)

    def check_devices(self, devices: int) -> None:
        if not self._has_vectors:
            return
        for name in PER_DEVICE:
            if isinstance(values := getattr(self.parameters, name), tuple):
                check_length(name, values, devices)

    @classmethod
    def checked_arrays(cls, given: Any) -> Arrays:
        """From what a user gives for an instance: the channel matrix, or a dictionary if it has further arrays."""
        if len(cls.instance_arrays) == 1:
            return {"channels": checked_channels(given, cls.allows_blocked)}
        names = [array.name for array in cls.instance_arrays]
        if not isinstance(given, Mapping) or given.keys() != set(names):
            raise InputError(f"an instance of {cls.name} is a dictionary with {' and '.join(map(repr, names))}")
        instance = {"channels": checked_channels(given["channels"], cls.allows_blocked)}
        instance |= {array.name: checked_array(array, given[array.name]) for array in cls.instance_arrays[1:]}
        axis_lengths(cls.instance_arrays, instance)
        return instance

    @classmethod
    def as_given(cls, instance: Arrays, scale: float = 1.0) -> Any:
        """A copy of the channels as users hold them, divided by `scale`."""
        return instance["channels"] / scale if scale != 1 else instance["channels"].copy()

    @classmethod
    def mean_gains(cls, instance: Arrays) -> Real:
        """Each device's mean |h|² over the antennas."""
        return np.mean(np.abs(instance["channels"]) ** 2, axis=0)

    @classmethod
    def entry_size(cls, instance: Arrays) -> float:
        """The root mean square of H's entries."""
        return float(np.linalg.norm(instance["channels"])) / instance["channels"].size ** 0.5 or 1.0

    def checked_instance(self, given: object) -> Arrays:
        instance = self.checked_arrays(given)
        self.check_devices(instance["channels"].shape[1])
        return instance

    def judge(self, instance: Arrays, given: object) -> Design:
        """A user's design: a direction, or a dictionary with some of `design_arrays`."""
        return self.judge_arrays(instance, given if isinstance(given, Mapping) else {"beamformer": given})

    def judge_arrays(self, instance: Arrays, given: Mapping[str, object]) -> Design:
        """The design with the arrays that are given, and the best of those that are not."""
        return self.score(instance, self.checked_direction(instance, given["beamformer"]))

    @property
    @abstractmethod
    def mse_per_objective(self) -> float:
        """NaN if the two are not proportional."""

    def denormalized(self, given: object, scale: float) -> object:
        """A user's design for the channels divided by `scale`, as one for the channels themselves."""
        return given

    def objective_factor(self, scale: float) -> float:
        """How much higher the objective is for the channels, and the noise to match, divided by `scale`."""
        return 1.0

    def mse(self, instance: Arrays, design: Design) -> float:
        """With channel errors, the expected one. A design that serves nobody has none."""
        return design.objective * self.mse_per_objective

    @abstractmethod
    def reduce(self, instance: Arrays) -> Reduction: ...

    @abstractmethod
    def checked_direction(self, instance: Arrays, beamformer: object) -> Complex:
        """A user's beamformer as a direction that `score` can take, or an error that says why it cannot."""

    @abstractmethod
    def score(self, instance: Arrays, direction: Complex) -> Design:
        """The best design along `direction`. Every method is scored here."""

    @abstractmethod
    def recheck(self, instance: Arrays, design: Design) -> Recheck: ...

    @abstractmethod
    def transceiver(self, instance: Arrays, design: Design) -> Transceiver: ...


def described(kind: type[Formulation], among: Iterable[type[Formulation]] = ()) -> str:
    if kind.is_robust:
        return f"{kind.name} with channel errors"
    return kind.name + (" with a RIS" if kind.has_ris else " without a RIS" * any(other.has_ris for other in among))
