"""A user's function as a method: the arguments that it asks for, and the scoring of what it returns."""

import dataclasses
import math
from collections.abc import Callable, Collection, Mapping, Sized
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from aircomp._errors import InputError
from aircomp._methods.method import Case, Method
from aircomp._methods.table import judged
from aircomp._model.scenario import PARAMETERS, snr_db
from aircomp._problems.formulation import Formulation
from aircomp._problems.settings import Clock
from aircomp._problems.solution import Result, result_of
from aircomp._problems.table import DEFAULT_PROBLEM, PROBLEM_PARAMETERS, PROBLEMS, lacks_parameter, particular_names
from aircomp._user_code.randomness import METHOD_STREAM, generator_for
from aircomp._user_code.returned import account_in, design_in
from aircomp._user_code.signatures import is_open, is_required, signature_of, wrapper

_OF_THE_PROBLEM = ("problem", "weights", "power_dbm", "noise_dbm", *PROBLEM_PARAMETERS)
_OFFERED = ("rng", *_OF_THE_PROBLEM)
# Functions that were written before these were offered may have them with a default, which they keep.
_OF_EVERY_CASE = ("seed", "realization", "antennas", "devices", "snr_db", "elements", "phase_bits", "error_variance")
_ONLY_IF_REQUIRED = (*_OF_EVERY_CASE, "channel_model", "fixed_positions", "relative_error_variance", *PARAMETERS)
_OF_A_RIS = ("elements", "phase_bits")  # which take the place of a default only where there is one
_OF_THE_ERRORS = ("error_variance",)  # likewise


class Arguments(NamedTuple):
    """Those that a function is given, after H."""

    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()


def arguments_of(
    function: Callable[..., Any], name: str, own: Collection[str] = (), has_variances: bool = False
) -> Arguments:
    """`own` are the user's parameters. Refuses a function that cannot be called as a method.

    If the user gives variances, one of 0 takes the place of a default too.
    """
    if (signature := signature_of(function)) is None:
        return Arguments()
    offered = tuple(dict.fromkeys([*_OFFERED, *sorted(_particular_names()), *own]))
    required, optional = list[str](), list[str]()
    for key, parameter in list(signature.parameters.items())[1:]:
        if key == "rng" or (key in (*offered, *_ONLY_IF_REQUIRED) and is_required(parameter)):
            required.append(key)
        elif key in (*offered, *_OF_A_RIS, *_OF_THE_ERRORS) and is_open(function, parameter):
            (required if has_variances and key in _OF_THE_ERRORS else optional).append(key)
    try:
        signature.bind(None, **dict.fromkeys(required))
    except TypeError as error:
        fault = (
            f"{name} must take (H) and perhaps any of {', '.join(offered)}, seed, realization and the point's "
            f"parameters, but it takes {signature}. A sweep gives values to an argument of your own with --param "
            "(parameters in Python). Or give this as the method instead:"
        )
        raise InputError(wrapper(fault, function, (*offered, *required))) from error
    return Arguments(tuple(required), tuple(optional))


@dataclass(eq=False, kw_only=True)
class OwnMethod(Method):
    """As `solve` runs it: in this process, without limits, and its exceptions reach the caller."""

    function: Any
    arguments: Arguments

    @property
    def named(self) -> tuple[str, ...]:
        return (*self.arguments.required, *self.arguments.optional)

    @property
    def optional(self) -> tuple[str, ...]:
        return self.arguments.optional

    def fits(self, kind: type[Formulation]) -> bool:
        return not _of_other_problems(kind).intersection(self.arguments.required)

    def misfit(self, kinds: list[type[Formulation]]) -> InputError:
        name = min(_of_other_problems(kinds[0]).intersection(self.arguments.required))
        return InputError(f"{self.name} takes {name}, but {lacks_parameter(name, kinds)}")

    def lacks(self, parameters: Collection[str]) -> list[str]:
        given = {*_OFFERED, *_OF_EVERY_CASE, *_particular_names(), *parameters, *(self.parameters or ())}
        return [name for name in self.arguments.required if name not in given]

    def run(self, case: Case, search_seconds: float = math.inf) -> Result:
        return self._scored_call(self.function, case)

    def _scored_call(self, function: Callable[..., Any], case: Case) -> Result:
        problem, instance, settings = case.problem, case.instance, self.settings
        scale = problem.entry_size(instance) if settings.normalize else 1.0
        named, copy, clock = self._named(case, scale), problem.as_given(instance, scale), Clock(settings)
        returned = function(copy, **named)
        _refuse_several_results(function, (*_OFFERED, *self.named), returned, case)
        given, seconds = design_in(returned, problem), clock.elapsed()
        given = problem.denormalized(given, scale) if settings.normalize else given
        # A sweep's own limit on the call is still running.
        design, answer = judged(problem, instance, given, settings, max(clock.seconds_left() / 2, 1e-3))
        clock = Clock(settings, seconds) if problem.has_ris else clock
        result = result_of(problem, instance, design, answer, settings, clock)
        iterations, history, metrics = account_in(returned)
        history = None if history is None else history / problem.objective_factor(scale)
        return result._replace(iterations=iterations, history=history, metrics=metrics)

    def _named(self, case: Case, scale: float) -> dict[str, Any]:
        problem, (antennas, devices) = case.problem, case.instance["channels"].shape
        values = {"seed": case.seed, "realization": case.realization, "antennas": antennas, "devices": devices}
        values |= {**case.parameters, **(self.parameters or {})}
        values |= {"elements": len(case.instance.get("from_devices", ())), "phase_bits": problem.parameters.phase_bits}
        available = {*values, *case.instance} - {*_OF_THE_PROBLEM, *_OF_A_RIS, *_OF_THE_ERRORS}
        available |= {*_OF_A_RIS * problem.has_ris, *_OF_THE_ERRORS * problem.has_errors}
        # Functions written for the plain problem may use these names, with defaults, for things of their own.
        if type(problem) is not type(DEFAULT_PROBLEM) or not problem.has_equal_devices or problem.has_errors:
            available |= {*_OF_THE_PROBLEM} - _of_other_problems(type(problem))
        names = [*self.arguments.required, *(name for name in self.arguments.optional if name in available)]
        if scale != 1 and {"problem", "noise_dbm", "snr_db", *_OF_THE_ERRORS} & set(names):
            case = case._replace(problem=_with_noise_scaled(problem, scale))
        return {name: _argument(name, case, values) for name in names}


def _particular_names() -> set[str]:
    return set().union(*map(particular_names, PROBLEMS.values()))


def _of_other_problems(kind: type[Formulation]) -> set[str]:
    return _particular_names() - particular_names(kind)


def _with_noise_scaled(problem: Formulation, scale: float) -> Formulation:
    """The same problem for channels that are divided by `scale`."""
    noise_dbm = problem.noise_dbm - 20 * math.log10(scale)
    variance = np.divide(problem.parameters.error_variance, scale**2)
    return type(problem)(
        dataclasses.replace(problem.parameters, noise_dbm=noise_dbm, snr_db=None, error_variance=variance)
    )


def _argument(name: str, case: Case, values: Mapping[str, Any]) -> object:
    if name == "rng":
        return generator_for(case.seed, case.realization, METHOD_STREAM)
    if name == "problem":
        return case.problem.parameters
    if name == "weights":
        return case.problem.weights(case.instance["channels"].shape[1])
    if name == "noise_dbm":
        return case.problem.noise_dbm
    if name == "snr_db":
        return float(snr_db(case.problem.highest_power_dbm, case.problem.noise_dbm))
    if name not in (*_OF_THE_PROBLEM, *_OF_THE_ERRORS):
        return case.instance[name].copy() if name in case.instance else values[name]
    value = getattr(case.problem.parameters, name)
    return np.array(value) if isinstance(value, tuple) else value


def _refuse_several_results(
    function: Callable[..., Any], offered: Collection[str], returned: object, case: Case
) -> None:
    """A tuple of numbers is a beamformer like any other."""
    if not isinstance(returned, tuple | list) or len(returned) < 2:
        return
    sizes = [
        math.prod(one.shape) if hasattr(one, "shape") else len(one) if isinstance(one, Sized) else 1 for one in returned
    ]
    if max(sizes) > 1 and case.problem.has_ris:
        raise InputError(
            f"the method returned a {type(returned).__name__} of {len(returned)} values. Say which is which, as in "
            'return {"beamformer": m, "phases": θ}'
        )
    if max(sizes) > 1:
        antennas = len(case.instance["channels"])
        place = sizes.index(antennas) if antennas in sizes else 0
        fault = f"the method returned a {type(returned).__name__} of {len(returned)} values, not one beamformer"
        raise InputError(wrapper(f"{fault}. Give this as the method instead:", function, offered, f"[{place}]"))
