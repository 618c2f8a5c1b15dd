"""The built-in methods, and what each can do. Each is imported at its first use, since CVXPY takes a second to load."""

import dataclasses
import math
import pkgutil
from collections.abc import Callable, Collection
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from aircomp._errors import InputError, unknown
from aircomp._methods.method import HEURISTIC, Abilities, Case, Method
from aircomp._model.matrix import Complex
from aircomp._model.ris import on_grid
from aircomp._problems.arrays import Arrays, Design
from aircomp._problems.formulation import Formulation, described
from aircomp._problems.power_control import RobustPowerControl
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer, Result, result_of, scored
from aircomp._problems.with_ris import WithRis

if TYPE_CHECKING:
    from aircomp._search.resumable import ResumableSearch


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
    "random-phases": _Entry("Random phases", "", ()),
    "non-robust": _Entry("Non-robust", "_search.search:Search", (*_SERVING_ALL, *_SELECTING)),
}
# What each name stands for with a RIS, and the problems that it then fits.
_WITH_RIS = {
    "bnb": ("_ris.search:RisSearch", (*_SERVING_ALL, *_SELECTING)),
    "sca": ("_methods.ris_sca:sca", ("uniform-forcing",)),
    "local-search": ("_methods.ris_baselines:local_search", (*_SERVING_ALL, *_SELECTING)),
    "dc": ("_methods.ris_dc:dc", _SERVING_ALL),
    "alternating": ("_methods.ris_baselines:alternating", (*_SERVING_ALL, *_SELECTING)),
    "gibbs": ("_methods.ris_sca:gibbs", _SELECTING),
    "random-phases": ("_methods.ris_baselines:random_phases", (*_SERVING_ALL, *_SELECTING)),
}
# And where the objective counts the channels' errors.
_ROBUST = {
    "bnb": "_robust.search:RobustSearch",
    "sdr": "_methods.robust_baselines:sdr",
    "local-search": "_methods.robust_baselines:local_search",
    "alternating": _BUILT_IN["alternating"].path,
    "non-robust": _BUILT_IN["non-robust"].path,
}
DEFAULT_METHOD = "bnb"
_DEFAULT_METHODS = {
    **dict.fromkeys(_SERVING_ALL, (DEFAULT_METHOD, "sdr", "sca")),
    **dict.fromkeys(_SELECTING, (DEFAULT_METHOD, "greedy", "alternating")),
}
_DEFAULT_METHODS_WITH_RIS = DEFAULT_METHOD, "alternating", "random-phases"
_DEFAULT_ROBUST_METHODS = DEFAULT_METHOD, "non-robust", "alternating"


class BuiltInMethod(Method):
    @property
    def abilities(self) -> Abilities:
        return _BUILT_IN[self.solver].abilities

    def fits(self, kind: type[Formulation]) -> bool:
        if kind.has_ris or kind.is_robust:
            return self.solver in methods_for(kind)
        return kind.name in _BUILT_IN[self.solver].problems

    def misfit(self, kinds: list[type[Formulation]]) -> InputError:
        given = " or ".join(dict.fromkeys(described(kind, kinds) for kind in kinds))
        plain, with_ris = ", ".join(_BUILT_IN[self.solver].problems), ", ".join(_WITH_RIS.get(self.solver, ("", ()))[1])
        has_ris = any(kind.has_ris for kind in kinds)
        if self.solver not in _ROBUST and any(kind.is_robust for kind in kinds):
            plain = plain.replace("power-control", "power-control with exact channels")
        lists = [f"{plain}{' without a RIS' * has_ris}"] * bool(plain)
        own = " and for ".join(lists + [f"{with_ris} with a RIS"] * bool(with_ris and (has_ris or not plain)))
        others = ", ".join(name for name in _BUILT_IN if any(name in methods_for(kind) for kind in kinds))
        advice = f"Choose from: {others}" if others else "Give a method of your own"
        return InputError(f"{self.solver} is a method for {own}, not for {given}. {advice}")

    def load(self, kind: type[Formulation]) -> object:
        return loaded(self.solver, kind) if self.fits(kind) else None

    def run(self, case: Case, search_seconds: float = math.inf) -> "Result | ResumableSearch":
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
    if kind.is_robust:
        return list(_ROBUST)
    if kind.has_ris:
        return [name for name, (_, problems) in _WITH_RIS.items() if kind.name in problems]
    return [name for name, entry in _BUILT_IN.items() if kind.name in entry.problems]


def default_methods(kinds: Collection[type[Formulation]]) -> list[str]:
    return list(dict.fromkeys(name for kind in kinds for name in _default_methods(kind)))


def _default_methods(kind: type[Formulation]) -> tuple[str, ...]:
    if kind.is_robust:
        return _DEFAULT_ROBUST_METHODS
    return _DEFAULT_METHODS_WITH_RIS if kind.has_ris else _DEFAULT_METHODS.get(kind.name, (DEFAULT_METHOD,))


def check_method_size(name: str, kind: type[Formulation], antennas: int, devices: int, elements: int = 0) -> None:
    method, rank = abilities(name), min(antennas, devices)
    for formula, size, most in (
        ("min(N, K)" + " + K" * kind.is_soft, rank + devices * kind.is_soft, method.most_dimensions),
        ("K·min(N, K)²", devices * rank**2, method.most_coefficients),
        ("L" + " + K" * kind.is_soft, elements and elements + devices * kind.is_soft, method.most_dimensions),
        ("K·L²", devices * elements**2, method.most_coefficients),
    ):
        if size > most:
            others = [other for other in methods_for(kind) if abilities(other).most_dimensions == math.inf]
            sizes = f"{antennas} antennas{f', {elements} elements' * bool(elements)} and {devices} devices"
            raise InputError(
                f"{sizes} are past the size limit of {name} for {kind.name}: "
                f"{formula} is {size}, and may be at most {most}. These methods take that size: {', '.join(others)}"
            )


@cache
def loaded(name: str, kind: type[Formulation] = Formulation) -> Any:
    """The method, with its imports done and the kernels compiled, so that neither is timed."""
    from aircomp._methods.compiled import load_parts, own_parts

    load_parts(own_parts(kind))
    path = _WITH_RIS[name][0] if kind.has_ris else _ROBUST[name] if kind.is_robust else _BUILT_IN[name].path
    return pkgutil.resolve_name(f"aircomp.{path}")


def start_search(name: str, problem: Formulation, instance: Arrays, settings: Settings) -> "ResumableSearch":
    return loaded(name, type(problem))(problem, instance, settings, Clock(settings))


def run_unpaused(name: str, problem: Formulation, instance: Arrays, settings: Settings) -> Result:
    """For a method that is not resumable."""
    if name == "non-robust":
        return _non_robust(problem, instance, settings)
    antennas, devices = instance["channels"].shape
    check_method_size(name, type(problem), antennas, devices, len(instance.get("from_devices", ())))
    method, clock = loaded(name, type(problem)), Clock(settings)
    answer = method(problem.reduce(instance), settings, clock)
    if isinstance(problem, WithRis) and len(answer.direction) == len(instance["from_devices"]):
        phases = on_grid(answer.direction, problem.parameters.phase_bits)
        best = best_at_phases(problem, instance, phases, settings, clock)
        answer = best._replace(direction=np.append(best.direction, phases))
    return scored(problem, instance, answer, settings, clock)


def _non_robust(problem: Formulation, instance: Arrays, settings: Settings) -> Result:
    """The optimum for no errors, whose scale and transmit scalars are kept. Only power control has another one."""
    nominal = problem.nominal if isinstance(problem, RobustPowerControl) else problem
    search = start_search(DEFAULT_METHOD, nominal, instance, dataclasses.replace(settings, trace=False, proofs=False))
    search.run()
    result = search.result()
    if nominal is problem:
        return result
    design = Design(result.arrays, math.nan)
    design = design._replace(objective=problem.recheck(instance, design).objective)
    return result_of(problem, instance, design, search.answer()._replace(lower_bound=math.nan), settings, search.clock)


def best_at_phases(
    problem: WithRis,
    instance: Arrays,
    phases: Complex,
    settings: Settings,
    clock: Clock,
    work_seconds: float = math.inf,
) -> Answer:
    """The optimal beamformer, or the best that is found within the limits. Its bound would hold for these alone."""
    settings, start = dataclasses.replace(settings, trace=False, proofs=False), clock.elapsed()
    search_class = loaded(DEFAULT_METHOD)
    clock.leave_out(clock.elapsed() - start)
    search = search_class(problem.plain, problem.served_by(instance, phases), settings, clock)
    is_over, answer = search.run(work_seconds=work_seconds), search.answer()
    return Answer(answer.direction, limit=answer.limit if is_over else "iteration_limit", nodes=answer.nodes)
