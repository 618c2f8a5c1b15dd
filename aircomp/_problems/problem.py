"""A problem as users give it: its parameters, checked. Its mathematics is in its `Formulation`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike

from aircomp._errors import InputError, UnknownParameter, real_number, whole_number
from aircomp._model.ris import MAX_PHASE_BITS
from aircomp._model.scenario import DBM_RANGE, LEVELS
from aircomp._problems.device_values import check_length, checked_powers, checked_variances, checked_weights

PER_DEVICE = ("weights", "power_dbm", "error_variance")
_ROUNDING_DB = 1e-10
_DEFAULT_NOISE = LEVELS["noise_dbm"].default


def required_parameter(kind: type, meaning: str, is_logarithmic: bool = False) -> Any:
    """A number that one problem must be given, and that can be swept."""
    return field(default=None, metadata={"type": kind, "meaning": meaning, "is_logarithmic": is_logarithmic})


@dataclass(frozen=True, kw_only=True)
class Problem:
    name: ClassVar[str]
    # Its target or objective is in terms of the MSE, and leaves out what channel errors add to that.
    refuses_errors: ClassVar[bool] = False
    _has_default_noise: ClassVar[bool] = False

    weights: ArrayLike | None = None
    power_dbm: ArrayLike = LEVELS["power_dbm"].default
    noise_dbm: float | None = None  # a number once the problem is made
    snr_db: float | None = field(default=None, compare=False)
    phase_bits: int | None = None
    error_variance: ArrayLike = 0.0

    def __new__(cls, *unnamed: object, **given: object) -> Self:
        known = [parameter.name for parameter in fields(cls)]
        if unnamed:
            raise UnknownParameter(f"{cls.name} takes its parameters by name: {', '.join(known)}")
        if stray := [name for name in given if name not in known]:
            raise UnknownParameter(f"{stray[0]} is not a parameter of {cls.name}, which takes {', '.join(known)}")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name, about in required_parameters(type(self)).items():
            if getattr(self, name) is None:
                raise InputError(f"{self.name} needs the parameter {name} ({about['meaning']})")
        if self.phase_bits is not None:
            object.__setattr__(self, "phase_bits", whole_number("phase_bits", self.phase_bits, 1, MAX_PHASE_BITS))
        weights = None if self.weights is None else tuple(checked_weights(self.weights).tolist())
        object.__setattr__(self, "weights", weights)
        object.__setattr__(self, "power_dbm", power := checked_powers(self.power_dbm))
        object.__setattr__(self, "error_variance", checked_variances(self.error_variance))
        vectors = [(name, values) for name in PER_DEVICE if isinstance(values := getattr(self, name), tuple)]
        for name, values in vectors[1:]:
            check_length(name, values, len(vectors[0][1]), f"{vectors[0][0]} has")
        if has_errors(self):
            check_takes_errors(type(self))
        self._settle_noise(max(power) if isinstance(power, tuple) else power)

    def _settle_noise(self, highest_power: float) -> None:
        is_default = self.noise_dbm is None or self.noise_dbm is _DEFAULT_NOISE  # as in a copy, where none was given
        noise = None if self.noise_dbm is None else LEVELS["noise_dbm"].checked("noise_dbm", self.noise_dbm)
        if self.snr_db is not None:
            snr_db = real_number("snr_db", self.snr_db, highest_power - DBM_RANGE[1], highest_power - DBM_RANGE[0]) + 0
            # A copy by `dataclasses.replace` passes both.
            if noise is not None and abs(highest_power - snr_db - noise) > _ROUNDING_DB:
                raise InputError(
                    f"noise_dbm and snr_db both set the noise, to {noise:g} and {highest_power - snr_db:g} dBm. "
                    "Give one of them, and leave the other None"
                )
            object.__setattr__(self, "snr_db", snr_db)
            noise = highest_power - snr_db
        elif is_default:
            object.__setattr__(self, "_has_default_noise", True)
            noise = _DEFAULT_NOISE
        object.__setattr__(self, "noise_dbm", noise)


def has_default_noise(problem: Problem) -> bool:
    return problem._has_default_noise


def check_takes_errors(kind: type[Problem]) -> None:
    if kind.refuses_errors:
        raise InputError(
            f"{kind.name} cannot be solved with channel errors, since its choice of devices would ignore the MSE that "
            "they add. Leave error_variance out, or use power-control, which minimises the expected MSE"
        )


def has_errors(problem: Problem) -> bool:
    variance = problem.error_variance
    return any(variance) if isinstance(variance, tuple) else bool(variance)


def required_parameters(kind: type[Problem]) -> dict[str, Mapping[str, Any]]:
    return {parameter.name: parameter.metadata for parameter in fields(kind) if parameter.metadata}


def with_parameters(problem: Problem, **given: Any) -> Problem:
    """One that the problem has changed from its default is refused."""
    for name in given:
        if name in ("noise_dbm", "snr_db"):
            is_set = not has_default_noise(problem)
        else:
            is_set = getattr(problem, name) != getattr(type(problem), name)
        if is_set:
            raise InputError(f"{name} is given, but the problem has set that already. Give it in one place")
    if has_default_noise(problem) or problem.snr_db is not None:  # or the copy would take its noise for a given one
        given.setdefault("noise_dbm", None)
    return replace(problem, **given)
