"""Solvers that take turns on each instance, so that a machine whose speed drifts treats them alike."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

import aircomp
from aircomp._problems.settings import DEFAULT_TOLERANCE
from aircomp._problems.solution import relative_gap
from benchmarks.common import timed

LEAST_INSTANCES = 40


class Outcome(NamedTuple):
    seconds: float
    is_stopped: bool  # by the time limit
    objective: float  # scored by us, from the solver's point
    lower_bound: float = 0.0

    @property
    def is_proved(self) -> bool:
        return relative_gap(self.objective, self.lower_bound) <= DEFAULT_TOLERANCE


Side = Callable[[Any], Outcome]


def ours(H: np.ndarray, method: str = "bnb", **options: Any) -> Outcome:
    """The whole call is timed, with its checks and its scoring."""
    seconds, solution = timed(aircomp.solve, H, method, **options)
    return Outcome(seconds, solution.status == "time_limit", solution.objective, solution.lower_bound)


def in_turns(sides: Mapping[str, Side], instances: Iterable[Any]) -> dict[str, list[Outcome]]:
    """Each side goes first equally often. No side's point may beat another's bound."""
    names, outcomes = list(sides), {name: list[Outcome]() for name in sides}
    for number, instance in enumerate(instances):
        first = number % len(names)
        for name in names[first:] + names[:first]:
            outcomes[name].append(sides[name](instance))
        latest = [some[-1] for some in outcomes.values()]
        assert max(one.lower_bound for one in latest) <= min(one.objective for one in latest), latest
    return outcomes


def _rounded(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):,g}"


def comparison(slow: list[Outcome], fast: list[Outcome]) -> str:
    """A stopped run counts with its time limit, so a ratio that it has a part in is marked as a lower bound."""
    theirs, own = (np.array([one.seconds for one in side]) for side in (slow, fast))
    is_stopped = np.array([one.is_stopped for one in slow])
    median = np.median(theirs / own)
    could_rise = np.median(np.where(is_stopped, np.inf, theirs / own)) > median
    return (
        f"{len(slow)} instances, means {1000 * theirs.mean():,.2f} ms and {1000 * own.mean():,.2f} ms; "
        f"ratio of means {'> ' * bool(is_stopped.any())}{_rounded(theirs.mean() / own.mean())}, "
        f"median ratio {'> ' * bool(could_rise)}{_rounded(median)}; "
        f"{is_stopped.sum()} and {sum(one.is_stopped for one in fast)} stopped"
    )


def disagreement(first: list[Outcome], second: list[Outcome]) -> float:
    """The largest relative difference between two exact solvers, where both ended."""
    pairs = zip(first, second, strict=True)
    ended = [(one, other) for one, other in pairs if not (one.is_stopped or other.is_stopped)]
    return max((abs(one.objective / other.objective - 1) for one, other in ended), default=0.0)
