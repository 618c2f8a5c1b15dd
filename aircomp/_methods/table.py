"""The built-in methods by name. Each is imported when it is first used, since CVXPY takes a second to load."""

import importlib
import pkgutil
from collections.abc import Callable
from functools import cache

from aircomp._errors import unknown
from aircomp._model.matrix import Complex
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer, Solution, scored

Solver = Callable[[Complex, Settings, Clock], Answer]

BUILT_IN = {
    "bnb": "_search.search:bnb",
    "bnb-paper": "_methods.bnb_paper:bnb_paper",
    "sdr": "_methods.baselines:sdr",
    "sdr-scs": "_methods.sdr_scs:sdr_scs",
    "sca": "_methods.baselines:sca",
    "dc": "_methods.dc:dc",
}
SEARCHES = ("bnb", "bnb-paper")


def check_name(name: object) -> str:
    if not isinstance(name, str) or name not in BUILT_IN:
        raise unknown("method", name, BUILT_IN)
    return name


@cache
def ready_solver(name: str) -> Solver:
    """The method, with its imports done and the kernels compiled, so that neither is timed."""
    importlib.import_module("aircomp._methods.compiled").load_kernels()
    return pkgutil.resolve_name(f"aircomp.{BUILT_IN[name]}")


def run_solver(solver: Solver, channels: Complex, settings: Settings) -> Solution:
    clock = Clock(settings)
    return scored(channels, solver(channels, settings, clock), settings, clock)
