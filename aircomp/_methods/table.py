"""The built-in methods, and what each can do. Each is imported at its first use, since CVXPY takes a second to load."""

import itertools
import math
import pkgutil
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from aircomp._errors import InputError, unknown
from aircomp._model.matrix import Complex
from aircomp._problems.most_devices import MostDevices
from aircomp._problems.power_control import PowerControl
from aircomp._problems.problem import Problem
from aircomp._problems.selection import DeviceSelection
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Solution, scored
from aircomp._problems.table import PROBLEMS
from aircomp._problems.uniform_forcing import UniformForcing

if TYPE_CHECKING:
    from aircomp._search.search import Search


@dataclass(frozen=True)
class Abilities:
    """The defaults are those of a user's own method."""

    problems: tuple[type[Problem], ...] = ()  # those that it is limited to, if any
    # Given time it proves the optimum, and it can record both bounds on the way.
    is_exact: bool = False
    # It is a `Search`: it can be paused, shared among actors, and asked for a proof.
    is_resumable: bool = False
    # Whether `verify` uses it as a second solver, for a given rank and number of devices.
    cross_checks: Callable[[int, int], bool] = lambda rank, devices: False
    # CVXPY hears no time limit while it compiles a problem. Past these that takes many seconds, and gigabytes.
    most_dimensions: float = math.inf  # min(N, K), and K more if the constraints are soft
    most_coefficients: float = math.inf  # K·min(N, K)²

    def fits(self, kind: type[Problem]) -> bool:
        return not self.problems or issubclass(kind, self.problems)


class _Method(NamedTuple):
    label: str  # in figures
    path: str
    abilities: Abilities


_SERVING_ALL = UniformForcing, PowerControl
# A method's place in this table decides its colour, so a new one goes last.
_BUILT_IN = {
    "bnb": _Method("BnB", "_search.search:Search", Abilities(is_exact=True, is_resumable=True)),
    "bnb-paper": _Method(
        "Algorithm 1",
        "_methods.bnb_paper:bnb_paper",
        Abilities(
            _SERVING_ALL,
            is_exact=True,
            cross_checks=lambda rank, devices: devices <= 6 or (rank <= 4 and devices <= 10),
            most_dimensions=512,
        ),
    ),
    "sdr": _Method("SDR", "_methods.baselines:sdr", Abilities(_SERVING_ALL)),
    "sdr-scs": _Method(
        "SDR (SCS)",
        "_methods.sdr_scs:sdr_scs",
        Abilities(
            _SERVING_ALL, cross_checks=lambda rank, devices: rank <= 32, most_dimensions=256, most_coefficients=2**21
        ),
    ),
    "sca": _Method("SCA", "_methods.baselines:sca", Abilities(_SERVING_ALL)),
    "local-search": _Method("Local search", "_methods.baselines:local_search", Abilities()),
    "dc": _Method(
        "DC", "_methods.dc:dc", Abilities((*_SERVING_ALL, MostDevices), most_dimensions=128, most_coefficients=2**21)
    ),
    "alternating": _Method(
        "Alternating", "_methods.alternating:alternating", Abilities((PowerControl, DeviceSelection))
    ),
    "greedy": _Method(
        "Greedy",
        "_methods.set_heuristics:greedy",
        Abilities((DeviceSelection,), cross_checks=lambda rank, devices: True),
    ),
    "gibbs": _Method("Gibbs", "_methods.set_heuristics:gibbs", Abilities((DeviceSelection,))),
}
DEFAULT_METHOD = "bnb"
_DEFAULT_METHODS = [
    (_SERVING_ALL, (DEFAULT_METHOD, "sdr", "sca")),
    ((DeviceSelection,), (DEFAULT_METHOD, "greedy", "alternating")),
]
_OWN = Abilities()


def abilities(method: object) -> Abilities:
    return _BUILT_IN[method].abilities if isinstance(method, str) and method in _BUILT_IN else _OWN


def label(name: str) -> str:
    return _BUILT_IN[name].label


def names(condition: Callable[[Abilities], bool] = lambda _: True) -> list[str]:
    return [name for name in _BUILT_IN if condition(abilities(name))]


def check_name(name: object) -> str:
    if not isinstance(name, str) or name not in _BUILT_IN:
        raise unknown("method", name, _BUILT_IN)
    return name


def default_methods(kinds: Collection[type[Problem]]) -> list[str]:
    lists = (methods for kind in kinds for group, methods in _DEFAULT_METHODS if issubclass(kind, group))
    return list(dict.fromkeys(itertools.chain(*lists)))


def misfit(name: str, kinds: Collection[type[Problem]]) -> InputError:
    fitting = names(lambda method: any(map(method.fits, kinds)))
    own = ", ".join(kind.name for kind in PROBLEMS.values() if abilities(name).fits(kind))
    given = " or ".join(dict.fromkeys(kind.name for kind in kinds))
    return InputError(f"{name} is a method for {own}, not for {given}. Choose from: {', '.join(fitting)}")


def check_method_size(name: str, kind: type[Problem], antennas: int, devices: int) -> None:
    method, rank = abilities(name), min(antennas, devices)
    for formula, size, most in (
        ("min(N, K)" + " + K" * kind._is_soft, rank + devices * kind._is_soft, method.most_dimensions),
        ("K·min(N, K)²", devices * rank**2, method.most_coefficients),
    ):
        if size > most:
            others = names(lambda other: other.fits(kind) and other.most_dimensions == math.inf)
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


def start_search(name: str, problem: Problem, channels: Complex, settings: Settings) -> "Search":
    return loaded(name)(problem, channels, settings, Clock(settings))


def run_built_in(name: str, problem: Problem, channels: Complex, settings: Settings) -> Solution:
    """To its end, in this process, without a proof."""
    if _BUILT_IN[name].abilities.is_resumable:
        search = start_search(name, problem, channels, settings)
        search.run()
        return search.solution()
    check_method_size(name, type(problem), *channels.shape)
    method, clock = loaded(name), Clock(settings)
    return scored(problem, channels, method(problem._reduce(channels), settings, clock), settings, clock)
