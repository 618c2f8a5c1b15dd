"""What the scheduler needs of a pool of workers, each of which does one call at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from aircomp._runner.placement import Layout


@dataclass(eq=False, kw_only=True)
class Worker:
    machine: str | None = None  # known once it has started
    task: Any = None
    is_remote: bool = True  # or it is the driver itself
    sent_methods: object = None  # which it keeps between calls


class Lost(NamedTuple):
    """In place of a call's value. `crashed` is false where the fault lay with the machine and not the call."""

    crashed: bool
    reason: str
    seconds: float


class Pool(ABC):
    """It replaces workers that are lost, and may gain or lose machines at any call of `outcomes`."""

    layout: Layout
    workers: Sequence[Worker]

    def started(self) -> list[Worker]:
        return [worker for worker in self.workers if worker.machine]

    def idle(self) -> list[Worker]:
        return [worker for worker in self.workers if worker.machine and worker.task is None]

    @abstractmethod
    def submit(self, worker: Any, task: object, seconds: float, function: Callable, *arguments: object) -> None:
        """`task` comes back with the outcome. A worker that is silent long past `seconds` is given up."""

    @abstractmethod
    def outcomes(self, timeout: float) -> list[tuple[Any, Any]]:
        """The tasks that have ended, each with its value or a `Lost`. Waits up to `timeout` for the first."""
