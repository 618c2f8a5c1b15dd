"""A problem as users give it: its parameters, checked. Its mathematics is in its `Formulation`."""

from abc import ABC
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field, fields, replace
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike

from aircomp._errors import InputError, real_number
from aircomp._model.scenario import PARAMETERS
from aircomp._problems.device_values import DBM_RANGE, check_length, checked_powers, checked_weights

_NOISE_NAMES = ("snr_db", "noise_dbm")
_DEFAULT_NOISE_DBM: Any = PARAMETERS["noise_dbm"].default


def required_parameter(kind: type, meaning: str, is_logarithmic: bool = False) -> Any:
    """A number that one problem must be given, and that can be swept."""
    return field(default=None, metadata={"type": kind, "meaning": meaning, "is_logarithmic": is_logarithmic})


class _UnknownParameter(InputError, TypeError):
    pass


# It has no abstract method, but stored fingerprints of users' code hold its metaclass.
@dataclass(frozen=True, kw_only=True)
class Problem(ABC):  # noqa: B024
    name: ClassVar[str]

    weights: ArrayLike | None = None
    power_dbm: ArrayLike = 30.0
    noise_dbm: float | None = None
    snr_db: float | None = field(default=None, compare=False)
    # What `noise_dbm` was set to for want of a value. `dataclasses.replace` passes both, so a copy keeps its SNR.
    _filled_noise_dbm: InitVar[float | None] = None

    def __new__(cls, *unnamed: object, _filled_noise_dbm: object = None, **given: object) -> Self:
        known = [parameter.name for parameter in fields(cls)]
        if unnamed:
            raise _UnknownParameter(f"{cls.name} takes its parameters by name: {', '.join(known)}")
        if stray := [name for name in given if name not in known]:
            raise _UnknownParameter(f"{stray[0]} is not a parameter of {cls.name}, which takes {', '.join(known)}")
        return super().__new__(cls)

    def __post_init__(self, filled_noise_dbm: float | None) -> None:
        for name, about in required_parameters(type(self)).items():
            if getattr(self, name) is None:
                raise InputError(f"{self.name} needs the parameter {name} ({about['meaning']})")
        weights = None if self.weights is None else tuple(checked_weights(self.weights).tolist())
        power = checked_powers(self.power_dbm)
        if weights and isinstance(power, tuple):
            check_length("power_dbm", power, len(weights), "weights has")
        # + 0 makes -0.0 the same point as 0.0.
        given = None if self.noise_dbm is None else real_number("noise_dbm", self.noise_dbm, *DBM_RANGE) + 0
        is_given, snr_db = given not in (None, filled_noise_dbm), self.snr_db
        if snr_db is None:
            noise = _DEFAULT_NOISE_DBM if given is None else given
        else:
            highest = max(power) if isinstance(power, tuple) else power
            snr_db = real_number("snr_db", snr_db, highest - DBM_RANGE[1], highest - DBM_RANGE[0]) + 0
            noise = highest - snr_db
            if is_given and given != noise:
                raise InputError("noise_dbm and snr_db both set the noise. Give one of them")
        filled = None if is_given and snr_db is None else noise
        checked = {"weights": weights, "power_dbm": power, "noise_dbm": noise, "snr_db": snr_db}
        for name, value in (checked | {"_filled_noise_dbm": filled}).items():
            object.__setattr__(self, name, value)


def required_parameters(kind: type[Problem]) -> dict[str, Mapping[str, Any]]:
    return {parameter.name: parameter.metadata for parameter in fields(kind) if parameter.metadata}


def with_parameters(problem: Problem, **given: Any) -> Problem:
    """One that the problem has changed from its default is refused."""
    defaults = {parameter.name: parameter.default for parameter in fields(problem)} | {"noise_dbm": _DEFAULT_NOISE_DBM}
    for name in given:
        if any(getattr(problem, own) != defaults[own] for own in (_NOISE_NAMES if name in _NOISE_NAMES else [name])):
            raise InputError(f"{name} is given, but the problem has set that already. Give it in one place")
    if given.keys() >= set(_NOISE_NAMES):
        raise InputError("noise_dbm and snr_db both set the noise. Give one of them")
    if "noise_dbm" in given:  # to a problem, None would mean the default
        real_number("noise_dbm", given["noise_dbm"], *DBM_RANGE)
    if "snr_db" in given:
        given["noise_dbm"] = None
    return replace(problem, **given)
