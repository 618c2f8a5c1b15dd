"""Tell an autoscaler how many more CPUs a run could use.

The demand is made of empty tasks that wait for a CPU. Ray's `request_resources` would overwrite other programs'
requests, and would keep the machines running after a driver that was killed.
"""

import math
from typing import Any

import ray

from aircomp._runner.placement import Layout
from aircomp._runner.pool import Backlog
from aircomp._runner.ray.remote import empty_task

_SECONDS_PER_CPU = 10.0  # with less work, the run would be over before a new machine is up
_MOST_AT_ONCE = 1000


def lacking_groups(layout: Layout, backlog: Backlog, workers: int) -> int:
    """How many more instances should be solved at once, when there are so many `workers` already."""
    actors = layout.actors or 1
    worthwhile = max(1, math.ceil(backlog.seconds / (_SECONDS_PER_CPU * actors)))
    wanted = min(worthwhile, backlog.waiting + backlog.running, layout.workers or worthwhile)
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
