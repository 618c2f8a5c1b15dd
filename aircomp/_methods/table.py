"""The built-in methods, and what each can do. Each is imported at its first use, since CVXPY takes a second to load."""

import math
import pkgutil
from collections.abc import Callable, Collection
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from aircomp._errors import InputError, unknown
from aircomp._methods.method import HEURISTIC, Abilities, Case, Method
from aircomp._problems.arrays import Arrays
from aircomp._problems.formulation import Formulation
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Result, scored

if TYPE_CHECKING:
    from aircomp._search.search import Search


class _Entry(NamedTuple):
    label: str  # in figures
    path: str
    problems: tuple[str, ...]  # it fits these and no others
    abilities: Abilities = HEURISTIC


_SERVING_ALL = "uniform-forcing", "power-control"
_SELECTING = "best-subset", "most-devices", "learning-bound"
# A method's place in this table decides its colour, so a new one goes last.
_BUILT_IN = {
    "bnb": _Entry(
        "BnB", "_search.search:Search", (*_SERVING_ALL, *_SELECTING), Abilities(is_exact=True, is_resumable=True)
    ),
    "bnb-paper": _Entry(
        "Algorithm 1",
        "_methods.bnb_paper:bnb_paper",
        _SERVING_ALL,
        Abilities(
            is_exact=True,
            cross_checks=lambda rank, devices: devices <= 6 or (rank <= 4 and devices <= 10),
            most_dimensions=512,
        ),
    ),
    "sdr": _Entry("SDR", "_methods.baselines:sdr", _SERVING_ALL),
    "sdr-scs": _Entry(
        "SDR (SCS)",
        "_methods.sdr_scs:sdr_scs",
        _SERVING_ALL,
        Abilities(cross_checks=lambda rank, devices: rank <= 32, most_dimensions=256, most_coefficients=2**21),
    ),
    "sca": _Entry("SCA", "_methods.baselines:sca", _SERVING_ALL),
    "local-search": _Entry("Local search", "_methods.baselines:local_search", (*_SERVING_ALL, *_SELECTING)),
    "dc": _Entry(
        "DC", "_methods.dc:dc", (*_SERVING_ALL, "most-devices"), Abilities(most_dimensions=128, most_coefficients=2**21)
    ),
    "alternating": _Entry("Alternating", "_methods.alternating:alternating", ("power-control", *_SELECTING)),
    "greedy": _Entry(
        "Greedy", "_methods.set_heuristics:greedy", _SELECTING, Abilities(cross_checks=lambda rank, devices: True)
    ),
    "gibbs": _Entry("Gibbs", "_methods.set_heuristics:gibbs", _SELECTING),
}
DEFAULT_METHOD = "bnb"
_DEFAULT_METHODS = {
    **dict.fromkeys(_SERVING_ALL, (DEFAULT_METHOD, "sdr", "sca")),
    **dict.fromkeys(_SELECTING, (DEFAULT_METHOD, "greedy", "alternating")),
}


class BuiltInMethod(Method):
    @property
    def abilities(self) -> Abilities:
        return _BUILT_IN[self.solver].abilities

    def fits(self, kind: type[Formulation]) -> bool:
        return kind.name in _BUILT_IN[self.solver].problems

    def misfit(self, kinds: list[type[Formulation]]) -> InputError:
        own, given = ", ".join(_BUILT_IN[self.solver].problems), " or ".join(dict.fromkeys(kind.name for kind in kinds))
        others = ", ".join(name for name in _BUILT_IN if any(name in methods_for(kind) for kind in kinds))
        advice = f"Choose from: {others}" if others else "Give a method of your own"
        return InputError(f"{self.solver} is a method for {own}, not for {given}. {advice}")

    def load(self) -> object:
        return loaded(self.solver)

    def run(self, case: Case, search_seconds: float = math.inf) -> "Result | Search":
        problem, instance, settings = case.problem, case.instance, self.settings
        if not self.abilities.is_resumable:
            return run_unpaused(self.solver, problem, instance, settings)
        search = start_search(self.solver, problem, instance, settings)
        if not search.run(search_seconds):
            return search
        result = search.result()
        return result._replace(proof=search.drain_proof()) if settings.proofs else result


def abilities(solver: object) -> Abilities:
    return _BUILT_IN[solver].abilities if isinstance(solver, str) and solver in _BUILT_IN else HEURISTIC


def label(name: str) -> str:
    return _BUILT_IN[name].label


def names(condition: Callable[[Abilities], bool] = lambda _: True) -> list[str]:
    return [name for name in _BUILT_IN if condition(abilities(name))]


def check_name(name: object) -> str:
    if not isinstance(name, str) or name not in _BUILT_IN:
        raise unknown("method", name, _BUILT_IN)
    return name


def methods_for(kind: type[Formulation]) -> list[str]:
    return [name for name, entry in _BUILT_IN.items() if kind.name in entry.problems]


def default_methods(kinds: Collection[type[Formulation]]) -> list[str]:
    return list(dict.fromkeys(name for kind in kinds for name in _DEFAULT_METHODS.get(kind.name, [DEFAULT_METHOD])))


def check_method_size(name: str, kind: type[Formulation], antennas: int, devices: int) -> None:
    method, rank = abilities(name), min(antennas, devices)
    for formula, size, most in (
        ("min(N, K)" + " + K" * kind.is_soft, rank + devices * kind.is_soft, method.most_dimensions),
        ("K·min(N, K)²", devices * rank**2, method.most_coefficients),
    ):
        if size > most:
            others = [other for other in methods_for(kind) if abilities(other).most_dimensions == math.inf]
            raise InputError(
                f"{antennas} antennas and {devices} devices are past the size limit of {name} for {kind.name}: "
                f"{formula} is {size}, and may be at most {most}. These methods take that size: {', '.join(others)}"
            )


@cache
def loaded(name: str) -> Any:
    """The method, with its imports done and the kernels compiled, so that neither is timed."""
    from aircomp._methods.compiled import load_kernels

    load_kernels()
    return pkgutil.resolve_name(f"aircomp.{_BUILT_IN[name].path}")


def start_search(name: str, problem: Formulation, instance: Arrays, settings: Settings) -> "Search":
    return loaded(name)(problem, instance, settings, Clock(settings))


def run_unpaused(name: str, problem: Formulation, instance: Arrays, settings: Settings) -> Result:
    """For a method that is not resumable."""
    check_method_size(name, type(problem), *instance["channels"].shape)
    method, clock = loaded(name), Clock(settings)
    return scored(problem, instance, method(problem.reduce(instance), settings, clock), settings, clock)
