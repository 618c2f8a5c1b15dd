"""The problems by name."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from aircomp._errors import InputError, unknown
from aircomp._model.ris import has_ris, without_empty_ris
from aircomp._problems.arrays import Arrays, NamedArray
from aircomp._problems.best_subset import BestSubsetFormulation
from aircomp._problems.formulation import Formulation
from aircomp._problems.learning_bound import LearningBoundFormulation
from aircomp._problems.most_devices import MostDevicesFormulation
from aircomp._problems.power_control import PowerControlFormulation, RobustPowerControl
from aircomp._problems.problem import Problem, has_errors, with_parameters
from aircomp._problems.uniform_forcing import UniformForcing, UniformForcingFormulation
from aircomp._problems.with_ris import WithRis

PROBLEMS: dict[str, type[Formulation]] = {
    kind.name: kind
    for kind in (
        UniformForcingFormulation,
        PowerControlFormulation,
        BestSubsetFormulation,
        MostDevicesFormulation,
        LearningBoundFormulation,
    )
}


class UniformForcingWithRis(WithRis, plain=UniformForcingFormulation): ...


class PowerControlWithRis(WithRis, plain=PowerControlFormulation): ...


class BestSubsetWithRis(WithRis, plain=BestSubsetFormulation): ...


class MostDevicesWithRis(WithRis, plain=MostDevicesFormulation): ...


class LearningBoundWithRis(WithRis, plain=LearningBoundFormulation): ...


WITH_RIS: dict[str, type[Formulation]] = {kind.name: kind for kind in WithRis.__subclasses__()}
# The other problems keep their objectives with channel errors, and so their formulations.
_ROBUST: dict[str, type[Formulation]] = {RobustPowerControl.name: RobustPowerControl}
# Those that only some problems have.
PROBLEM_PARAMETERS = {name: about for kind in PROBLEMS.values() for name, about in kind.required_parameters().items()}
DEFAULT_PROBLEM = UniformForcingFormulation(UniformForcing())


def design_arrays() -> list[NamedArray]:
    """Of all problems."""
    kinds = *PROBLEMS.values(), *WITH_RIS.values()
    return list(dict.fromkeys(array for kind in kinds for array in kind.design_arrays))


def kind_named(name: str, with_ris: object, with_errors: object = False) -> type[Formulation]:
    if with_ris and with_errors:
        raise InputError(
            "error_variance cannot be combined with a RIS. Design for the estimated RisChannels without it, and score "
            "that design on the true ones with aircomp.evaluate"
        )
    if with_ris and name not in WITH_RIS:
        raise InputError(f"{name} cannot be solved with a RIS")
    return _ROBUST[name] if with_errors and name in _ROBUST else (WITH_RIS if with_ris else PROBLEMS)[name]


def formulation_of(problem: Problem, with_ris: object = False) -> Formulation:
    return kind_named(problem.name, with_ris, has_errors(problem))(problem)


def problem_kind(problem: object) -> type[Formulation]:
    if problem is None or isinstance(problem, Problem):
        return PROBLEMS[(problem or DEFAULT_PROBLEM).name]
    for name, kind in PROBLEMS.items():
        if problem is kind.problem_class or (isinstance(problem, str) and problem == name):
            return kind
    if isinstance(problem, str):
        raise unknown("problem", problem, PROBLEMS)
    raise InputError(f"problem must be a name or an object such as aircomp.UniformForcing(), not {problem!r}")


def formulated(problem: object, **given: Any) -> Formulation:
    """A name or a class stands for that problem with its defaults, and with the parameters that are `given`."""
    if problem is None:
        return formulated(DEFAULT_PROBLEM.parameters, **given) if given else DEFAULT_PROBLEM
    if isinstance(problem, Problem):
        return formulation_of(with_parameters(problem, **given) if given else problem)
    return formulation_of(problem_kind(problem).problem_class(**given))


def posed(problem: Formulation, channels: object) -> tuple[Formulation, Arrays]:
    """The problem for the channels that a user has given, with a RIS if they have one, and its instance."""
    if type(channels) is not np.ndarray and has_ris(channels := without_empty_ris(channels)):
        problem = formulation_of(problem.parameters, with_ris=True)
    elif problem.parameters.phase_bits is not None:
        raise InputError("phase_bits is for the phases of a RIS, and these channels have none. Give RisChannels")
    return problem, problem.checked_instance(channels)


def particular_names(kind: type[Formulation]) -> set[str]:
    """Of its parameters and its instances' arrays: those that not every problem has."""
    return {*kind.required_parameters(), *(array.name for array in kind.instance_arrays[1:])}


def lacks_parameter(name: str, kinds: Iterable[type[Formulation]]) -> InputError:
    owners = " and ".join(kind.name for kind in PROBLEMS.values() if name in particular_names(kind))
    others = " or ".join(dict.fromkeys(kind.name for kind in kinds))
    return InputError(f"{name} is not a parameter of {others}. It belongs to the problem {owners}")
