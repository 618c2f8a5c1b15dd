"""A problem as users give it: its parameters, checked. Its mathematics is in its `Formulation`."""

from abc import ABC
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike

from aircomp._errors import InputError, real_number, whole_number
from aircomp._model.ris import MAX_PHASE_BITS
from aircomp._problems.device_values import DBM_RANGE, check_length, checked_powers, checked_variances, checked_weights

PER_DEVICE = ("weights", "power_dbm", "error_variance")
_NOISE_NAMES = ("snr_db", "noise_dbm")


def required_parameter(kind: type, meaning: str, is_logarithmic: bool = False) -> Any:
    """A number that one problem must be given, and that can be swept."""
    return field(default=None, metadata={"type": kind, "meaning": meaning, "is_logarithmic": is_logarithmic})


class _Implied(float):
    """A noise power that follows from an SNR, or is the default.

    Programs copy a problem with `dataclasses.replace` or `asdict`, which pass `noise_dbm` beside `snr_db`. Only the
    value itself can tell such a copy, which keeps its SNR, from a user who has given both.
    """


class _UnknownParameter(InputError, TypeError):
    pass


# It has no abstract method, but stored fingerprints of users' code hold its metaclass.
@dataclass(frozen=True, kw_only=True)
class Problem(ABC):  # noqa: B024
    name: ClassVar[str]

    weights: ArrayLike | None = None
    power_dbm: ArrayLike = 30.0
    noise_dbm: float = _Implied(-100.0)
    snr_db: float | None = field(default=None, compare=False)
    phase_bits: int | None = None
    error_variance: ArrayLike = 0.0

    def __new__(cls, *unnamed: object, **given: object) -> Self:
        known = [parameter.name for parameter in fields(cls)]
        if unnamed:
            raise _UnknownParameter(f"{cls.name} takes its parameters by name: {', '.join(known)}")
        if stray := [name for name in given if name not in known]:
            raise _UnknownParameter(f"{stray[0]} is not a parameter of {cls.name}, which takes {', '.join(known)}")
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
        if self.snr_db is None:
            noise = real_number("noise_dbm", self.noise_dbm, *DBM_RANGE) + 0  # + 0 makes -0.0 the same point as 0.0
        elif isinstance(self.noise_dbm, _Implied):
            highest = max(power) if isinstance(power, tuple) else power
            snr_db = real_number("snr_db", self.snr_db, highest - DBM_RANGE[1], highest - DBM_RANGE[0]) + 0
            object.__setattr__(self, "snr_db", snr_db)
            noise = _Implied(highest - snr_db)
        else:
            raise InputError("noise_dbm and snr_db both set the noise. Give one of them")
        object.__setattr__(self, "noise_dbm", noise)


def has_errors(problem: Problem) -> bool:
    variance = problem.error_variance
    return any(variance) if isinstance(variance, tuple) else bool(variance)


def required_parameters(kind: type[Problem]) -> dict[str, Mapping[str, Any]]:
    return {parameter.name: parameter.metadata for parameter in fields(kind) if parameter.metadata}


def with_parameters(problem: Problem, **given: Any) -> Problem:
    """One that the problem has changed from its default is refused."""
    defaults = {parameter.name: parameter.default for parameter in fields(problem)}
    for name in given:
        if any(getattr(problem, own) != defaults[own] for own in (_NOISE_NAMES if name in _NOISE_NAMES else [name])):
            raise InputError(f"{name} is given, but the problem has set that already. Give it in one place")
    if "snr_db" in given:
        given.setdefault("noise_dbm", defaults["noise_dbm"])
    return replace(problem, **given)
