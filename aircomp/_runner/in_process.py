"""The pools in which the driver works: alone, until other workers are worth their start, or beside them."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from aircomp._runner.placement import Placement
from aircomp._runner.pool import Backlog, Pool, Worker

_START_SECONDS = 10.0  # of Ray and its workers, and their end
_TRIAL_SECONDS = 1.0  # or one hard row among the first would be taken for the rule


class InProcessPool(Pool):
    def __init__(self, machine: str = "this process") -> None:
        self.placement, self.workers = Placement(), [Worker(machine=machine, is_remote=False)]
        self.busy_seconds = 0.0
        self._call: Callable[[], Any] | None = None

    def submit(self, worker: Worker, task: object, seconds: float, function: Callable, *arguments: object) -> None:
        worker.task, self._call = task, partial(function, *arguments)

    def outcomes(self, timeout: float) -> list[tuple[Any, Any]]:
        """The call runs here, once any other workers have theirs."""
        (worker,), start = self.workers, time.monotonic()
        ended = [(worker.task, self._call())] if self._call else []
        worker.task = self._call = None
        self.busy_seconds += time.monotonic() - start
        return ended


class DeferredPool(Pool):
    """Begins as this process alone, and starts other workers only when the work left is worth their start."""

    def __init__(self, start: Callable[[], Pool | None], cpus: Callable[[], int]) -> None:
        """`start` is called at most once. If it gives no pool, this process goes on alone."""
        self._alone = InProcessPool()
        self._start: Callable[[], Pool | None] | None = start
        self._pool: Pool = self._alone
        self._cpus, self.placement = cpus, self._alone.placement

    @property
    def workers(self) -> Any:  # type: ignore[override]
        return self._pool.workers

    def expect(self, backlog: Backlog) -> float:
        pause = 0.0
        if self._start and self._alone.busy_seconds >= _TRIAL_SECONDS and backlog.seconds > _START_SECONDS:
            began = time.perf_counter()  # counting the CPUs imports Ray
            if backlog.seconds * (1 - 1 / self._cpus()) > _START_SECONDS:
                start, self._start = self._start, None
                self._pool = start() or self._alone
            pause = time.perf_counter() - began
        return pause + self._pool.expect(backlog)

    def submit(self, worker: Worker, task: object, seconds: float, function: Callable, *arguments: object) -> None:
        self._pool.submit(worker, task, seconds, function, *arguments)

    def outcomes(self, timeout: float) -> list[tuple[Any, Any]]:
        return self._pool.outcomes(timeout)


class WorkingDriver(Pool):
    """The driver is a worker too.

    A call to another process costs a few milliseconds on each side, and the driver's part is taken from a worker's
    core. The driver's own calls cost nothing, so it can do the short ones that even out the end of a search.
    """

    def __init__(self, others: Pool, machine: str, actors: int) -> None:
        self.placement, self._driver, self._others = Placement(actors=actors), InProcessPool(machine), others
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
