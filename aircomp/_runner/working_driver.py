"""A pool in which the driver is a worker too.

A call to another process costs a few milliseconds on each side, and the driver's part is taken from a worker's core.
The driver's own calls cost nothing, so it can do the short ones that even out the end of a search.
"""

from collections.abc import Callable
from typing import Any

from aircomp._runner.in_process import InProcessPool
from aircomp._runner.placement import Layout
from aircomp._runner.pool import Pool, Worker


class WorkingDriver(Pool):
    def __init__(self, others: Pool, machine: str, actors: int) -> None:
        self.layout, self._driver, self._others = Layout(actors=actors), InProcessPool(machine), others
        self._list_workers()

    def submit(self, worker: Worker, task: object, seconds: float, function: Callable, *arguments: object) -> None:
        (self._others if worker.is_remote else self._driver).submit(worker, task, seconds, function, *arguments)

    def outcomes(self, timeout: float) -> list[tuple[Any, Any]]:
        ended = self._driver.outcomes(0)
        ended += self._others.outcomes(0 if ended else timeout)
        self._list_workers()
        return ended

    def _list_workers(self) -> None:
        self.workers = [*self._driver.workers, *self._others.workers]
