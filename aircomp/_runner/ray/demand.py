"""Tell an autoscaler how many more CPUs a run could use, and wait for a first machine, but not for ever.

The demand is made of empty tasks that wait for a CPU. Ray's `request_resources` would overwrite other programs'
requests, and would keep the machines running after a driver that was killed.
"""

import math
import time
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import ray

from aircomp._errors import RunError
from aircomp._runner.placement import Placement
from aircomp._runner.pool import Backlog
from aircomp._runner.progress import note
from aircomp._runner.ray.remote import empty_task

_SECONDS_PER_CPU = 10.0  # with less work, the run would be over before a new machine is up
_MOST_AT_ONCE = 1000
_SECONDS_TO_SHRINK, _SECONDS_TO_GIVE_UP = 120.0, 600.0


def lacking_groups(placement: Placement, backlog: Backlog, workers: int) -> int:
    """How many more instances should be solved at once, when there are so many `workers` already."""
    actors = placement.actors or 1
    worthwhile = max(1, math.ceil(backlog.seconds / (_SECONDS_PER_CPU * actors)))
    wanted = min(worthwhile, backlog.waiting + backlog.running, placement.workers or worthwhile)
    return max(0, min(wanted - workers // actors, backlog.waiting, _MOST_AT_ONCE))


class Demand:
    def __init__(self, cpus: int) -> None:
        """Each request is for `cpus` CPUs of one machine."""
        self._task, self._waiting = empty_task(cpus), list[Any]()

    def set(self, count: int) -> None:
        if self._waiting:
            self._waiting = ray.wait(self._waiting, num_returns=len(self._waiting), timeout=0)[1]
        while len(self._waiting) > count:
            ray.cancel(self._waiting.pop())
        self._waiting += [self._task.remote() for _ in range(count - len(self._waiting))]


class MachineWait:
    """An autoscaler runs also on clusters that cannot grow, so only time tells whether a machine will come."""

    def __init__(self) -> None:
        self._since, self._said = math.inf, ""

    def fitted(self, placement: Placement, cpus: Collection[int]) -> Placement:
        """The placement to go on with, for machines with these CPU counts."""
        needed, largest = placement.actors or 1, max(cpus, default=0)
        if largest >= needed:
            self._since, self._said = math.inf, ""
            return placement
        self._since = min(self._since, now := time.monotonic())
        wanted = "a machine with " + (f"{needed} CPUs" if needed > 1 else "a CPU")
        if largest and now >= self._since + _SECONDS_TO_SHRINK:
            note(f"the cluster has not gained {wanted}, so each search gets {largest} of its {needed} actors")
            return replace(placement, actors=largest)
        if not largest and now >= self._since + _SECONDS_TO_GIVE_UP:
            raise RunError(
                f"the cluster has had no CPUs for {_SECONDS_TO_GIVE_UP:g} s. `ray status` shows whether it can grow. "
                "Finished rows are saved, and the same command resumes"
            )
        if largest:
            plan = f"The largest has {largest}; after {_SECONDS_TO_SHRINK:g} s the run makes do with that"
        else:
            plan = f"It has no CPUs; after {_SECONDS_TO_GIVE_UP:g} s the run ends"
        if plan != self._said:
            self._said = plan
            note(f"waiting for the cluster to gain {wanted}. {plan}")
        return placement
