"""A pool that begins as this process alone, and starts other workers only when the work left is worth their start."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from aircomp._runner.placement import Layout
from aircomp._runner.pool import Backlog, Pool, Worker

_START_SECONDS = 10.0  # of Ray and its workers, and their end
_TRIAL_SECONDS = 1.0  # or one hard row among the first would be taken for the rule


class InProcessPool(Pool):
    def __init__(self, machine: str = "this process") -> None:
        self.layout, self.workers = Layout(), [Worker(machine=machine, is_remote=False)]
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
    def __init__(self, start: Callable[[], Pool | None], cpus: Callable[[], int]) -> None:
        """`start` is called at most once. If it gives no pool, this process goes on alone."""
        self._alone = InProcessPool()
        self._start: Callable[[], Pool | None] | None = start
        self._pool: Pool = self._alone
        self._cpus, self.layout = cpus, self._alone.layout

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
