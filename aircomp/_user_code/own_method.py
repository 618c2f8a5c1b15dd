"""A user's function as a method: the arguments that it asks for, and the scoring of what it returns."""

import dataclasses
import math
from collections.abc import Callable, Collection, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from aircomp._errors import InputError
from aircomp._methods.given_designs import judged
from aircomp._methods.method import Case, Method
from aircomp._problems.formulation import Formulation
from aircomp._problems.settings import Clock
from aircomp._problems.solution import Result, result_of
from aircomp._problems.table import PROBLEMS, lacks_parameter, particular_names
from aircomp._user_code.arguments import OF_EVERY_CASE, RUN_VALUES, Arguments, arguments_of, run_values
from aircomp._user_code.randomness import METHOD_STREAM
from aircomp._user_code.returned import account_in, design_in

PASSED_SETTINGS = "tolerance", "time_limit", "max_iterations", "randomizations"
_SCALED_WITH_THE_CHANNELS = {"problem", "noise_dbm", "snr_db", "error_variance"}


def method_arguments(function: Callable[..., Any], name: str, own: Collection[str] = ()) -> Arguments:
    """Those after H. `own` are the user's parameters."""
    offered = dict.fromkeys([*RUN_VALUES, *PASSED_SETTINGS, *sorted(_particular_names()), *own])
    return arguments_of(function, name, offered, skipped=1)


@dataclass(eq=False, kw_only=True)
class OwnMethod(Method):
    """As `solve` runs it: in this process, without limits, and its exceptions reach the caller."""

    function: Any
    arguments: Arguments

    @property
    def named(self) -> tuple[str, ...]:
        return self.arguments.names

    @property
    def optional(self) -> tuple[str, ...]:
        return self.arguments.optional

    def fits(self, kind: type[Formulation]) -> bool:
        return not _of_other_problems(kind).intersection(self.arguments.required)

    def misfit(self, kinds: list[type[Formulation]]) -> InputError:
        name = min(_of_other_problems(kinds[0]).intersection(self.arguments.required))
        return InputError(f"{self.name} takes {name}, but {lacks_parameter(name, kinds)}")

    def lacks(self, parameters: Collection[str]) -> list[str]:
        given = {*OF_EVERY_CASE, *_particular_names(), *parameters, *self._own_values()}
        given |= {"scenario"} if "channel_model" in parameters else set()
        return [name for name in self.arguments.required if name not in given]

    def run(self, case: Case, search_seconds: float = math.inf) -> Result:
        return self._scored_call(self.function, case)

    def values(self, case: Case, scale: float = 1.0) -> dict[str, Any]:
        """Of its arguments, for channels that are divided by `scale`."""
        if not self.named:
            return {}
        instance, problem = case.instance, case.problem
        sizes = dict(zip(("antennas", "devices"), instance["channels"].shape, strict=True))
        sizes["elements"] = len(instance.get("from_devices", ()))
        arrays = {name: instance[name].copy() for name in self.named if name in instance}
        if scale != 1 and _SCALED_WITH_THE_CHANNELS.intersection(self.named):
            problem = _with_noise_scaled(problem, scale)
        parameters = {**case.parameters, **sizes, **self._own_values(), **arrays}
        return run_values(self.named, case._replace(problem=problem, parameters=parameters), METHOD_STREAM)

    def _own_values(self) -> dict[str, Any]:
        settings = {name: value for name in PASSED_SETTINGS if (value := getattr(self.settings, name)) is not None}
        return {**settings, **(self.parameters or {})}

    def _scored_call(self, function: Callable[..., Any], case: Case) -> Result:
        problem, instance, settings = case.problem, case.instance, self.settings
        scale = problem.entry_size(instance) if settings.normalize else 1.0
        named, copy = self.values(case, scale), problem.as_given(instance, scale)
        clock = Clock(settings)
        returned = function(copy, **named)
        _refuse_several_results(returned, problem)
        given = design_in(returned, problem, instance)
        given = problem.denormalized(given, scale) if settings.normalize else given
        seconds = clock.elapsed()
        design, search, scoring_seconds = judged(problem, instance, given, settings.tolerance)
        result = result_of(problem, instance, design, search, settings, Clock(settings, seconds + scoring_seconds))
        iterations, history, metrics = account_in(returned)
        history = None if history is None else history / problem.objective_factor(scale)
        return result._replace(iterations=iterations, history=history, metrics=metrics)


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


def _refuse_several_results(returned: object, problem: Formulation) -> None:
    """A tuple of numbers is a beamformer like any other."""
    if not isinstance(returned, tuple | list) or len(returned) < 2:
        return
    sizes = [
        math.prod(one.shape) if hasattr(one, "shape") else len(one) if isinstance(one, Sized) else 1 for one in returned
    ]
    if max(sizes) > 1:
        further = '"phases": θ' if problem.has_ris else '"history": objectives'
        raise InputError(
            f"the method returned a {type(returned).__name__} of {len(returned)} values. Say which is which, as in "
            f'return {{"beamformer": m, {further}}}'
        )
