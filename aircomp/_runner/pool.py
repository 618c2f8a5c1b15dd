"""What the scheduler needs of a pool of workers, each of which does one call at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from aircomp._runner.placement import Placement


@dataclass(eq=False, kw_only=True)
class Worker:
    machine: str | None = None  # known once it has started, and until it is given up
    task: Any = None
    is_remote: bool = True  # or it is the driver itself
    sent_methods: object = None  # which it keeps between calls


class Lost(NamedTuple):
    """In place of a call's value. `crashed` is false where the fault lay with the machine and not the call."""

    crashed: bool
    reason: str
    seconds: float


class Backlog(NamedTuple):
    waiting: int  # rows, and searches that have lost their machine
    running: int  # shards and searches
    seconds: float  # that one CPU would need for all of it, at a guess


class Pool(ABC):
    """It replaces workers that are lost, and may gain or lose machines at any call of `outcomes`."""

    placement: Placement
    workers: Sequence[Worker]

    def started(self) -> list[Worker]:
        return [worker for worker in self.workers if worker.machine]

    def expect(self, backlog: Backlog) -> float:
        """Told now and then, so that it can grow or shrink. Returns the seconds for which that stopped all work."""
        return 0.0

    @abstractmethod
    def submit(self, worker: Any, task: object, seconds: float, function: Callable, *arguments: object) -> None:
        """`task` comes back with the outcome. A worker that is silent long past `seconds` is given up."""

    @abstractmethod
    def outcomes(self, timeout: float) -> list[tuple[Any, Any]]:
        """The tasks that have ended, each with its value or a `Lost`. Waits up to `timeout` for the first."""
