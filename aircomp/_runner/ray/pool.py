"""Long-lived worker processes, each doing one call at a time.

Only the driver ever waits, and no worker starts another, so no choice of workers and actors can deadlock.
"""

import math
import pickle
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import ray
from ray.exceptions import OutOfMemoryError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from aircomp._errors import RunError
from aircomp._identity import identity
from aircomp._runner.placement import Layout
from aircomp._runner.ray.remote import actor_class, checked_node, introduction_task

_SURVEY_SECONDS = 2.0
_PATIENCE_SECONDS = 60.0
_MOST_FAILED_STARTS = 5


@dataclass(eq=False)
class Worker:
    handle: Any
    place: str | None
    node: str | None = None  # known once it has started
    task: Any = None
    since: float = 0.0
    deadline: float = math.inf
    briefing: object = None  # what the caller has sent it to keep


class Lost(NamedTuple):
    """In place of a call's value. `crashed` is false where the fault lay with the machine and not the call."""

    crashed: bool
    reason: str
    seconds: float


class Pool:
    def __init__(self, layout: Layout, warm_up: Callable[[], None], beside_driver: bool = False) -> None:
        """Workers `beside_driver` reserve no CPUs, so that they can be kept without starving other Ray work."""
        self.layout, self._beside_driver = layout, beside_driver
        self._session = session()
        self.workers: list[Worker] = []
        self._warm_up = pickle.dumps((warm_up, ()))
        self._actor_class = actor_class()
        self._calls: dict[Any, Worker] = {}
        self._cpus: dict[str, int] = {}
        self._surveyed = -math.inf
        self._failed_starts = 0
        self._survey()
        if not beside_driver:
            layout.check(list(self._cpus.values()))
        self._staff()

    @property
    def cpus(self) -> int:
        return sum(self._cpus.values())

    def check_versions(self) -> None:
        """Ask every machine now, since a worker that starts late would be heard only after rows were written."""
        task = introduction_task()
        calls = [task.options(scheduling_strategy=_on(node)).remote() for node in self._cpus]
        for call in ray.wait(calls, num_returns=len(calls), timeout=_PATIENCE_SECONDS)[0] if calls else ():
            try:
                introduction = ray.get(call)
            except RayError:
                continue  # the machine has gone
            checked_node(introduction)

    def await_start(self) -> None:
        """Wait for the first worker, and a moment for the rest. CPUs that other work holds may never come free."""
        deadline = time.monotonic() + _PATIENCE_SECONDS / 2
        while len(self.started()) < len(self.workers) and time.monotonic() < deadline:
            self.outcomes(timeout=0.1)
            if self.started():
                deadline = min(deadline, time.monotonic() + 3)

    def started(self) -> list[Worker]:
        return [worker for worker in self.workers if worker.node]

    def idle(self) -> list[Worker]:
        return [worker for worker in self.workers if worker.node and worker.task is None]

    def submit(self, worker: Worker, task: object, seconds: float, function: Callable, *arguments: object) -> None:
        """`task` comes back with the outcome. A worker that is silent long past `seconds` is given up."""
        worker.task, worker.since = task, time.monotonic()
        worker.deadline = worker.since + seconds + _PATIENCE_SECONDS
        self._calls[worker.handle.call.remote(pickle.dumps((function, arguments), protocol=4))] = worker

    def outcomes(self, timeout: float) -> list[tuple[Any, Any]]:
        """The tasks that have ended, each with its value or a `Lost`. Waits up to `timeout` for the first."""
        ended = []
        if not self._calls:
            time.sleep(timeout)
        elif ready := ray.wait(list(self._calls), timeout=timeout)[0]:
            if len(self._calls) > 8:
                ready = ray.wait(list(self._calls), num_returns=len(self._calls), timeout=0)[0]
            ended = [self._receive(call) for call in ready]
        if time.monotonic() > self._surveyed + _SURVEY_SECONDS:
            alive = self._survey()
            for worker in list(self.workers):
                gone = (worker.node or worker.place) not in (None, *alive)
                if gone or (worker.task is not None and time.monotonic() > worker.deadline):
                    ended.append(self._give_up(worker, False, "its machine was lost" if gone else "it did not answer"))
            self._staff()
        return [(task, value) for task, value in ended if task is not None]

    def close(self) -> None:
        for worker in self.workers if self._session == session() else ():
            ray.kill(worker.handle)
        self.workers, self._calls = [], {}

    def _receive(self, call: Any) -> tuple[Any, Any]:
        worker = self._calls.pop(call)
        try:
            value = ray.get(call)
        except RayTaskError as error:
            raise RunError(f"a worker failed: {error}") from error
        except RayError as error:
            if worker.node is None:
                self._failed_starts += 1
                if self._failed_starts > _MOST_FAILED_STARTS + len(self.workers):
                    raise RunError(f"workers keep dying as they start: {error}") from error
            reason = "it ran out of memory" if isinstance(error, OutOfMemoryError) else "its process died"
            outcome = self._give_up(worker, worker.node in self._survey(), reason)
            self._staff()
            return outcome
        if worker.node is None:
            worker.node, self._failed_starts = checked_node(value), 0
            return None, None
        task, worker.task = worker.task, None
        return task, pickle.loads(value)

    def _give_up(self, worker: Worker, crashed: bool, reason: str) -> tuple[Any, Lost]:
        ray.kill(worker.handle)
        self.workers.remove(worker)
        self._calls = {call: other for call, other in self._calls.items() if other is not worker}
        return worker.task, Lost(crashed, reason, time.monotonic() - worker.since)

    def _survey(self) -> set[str]:
        """Note the CPUs of the machines that are alive, and return their ids."""
        try:
            nodes = {node["NodeID"]: int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"]}
        except Exception as error:
            raise RunError(f"the Ray cluster's head was lost: {error}") from error
        self._cpus, self._surveyed = {node: cpus for node, cpus in nodes.items() if cpus}, time.monotonic()
        return set(nodes)

    def _staff(self) -> None:
        """Start the workers that are lacking, as after a crash or when a machine joins."""
        if self._beside_driver:
            places: list[str | None] = [ray.get_runtime_context().get_node_id()] * (self.layout.actors or 1)
        else:
            places = self.layout.places(self._cpus)
        lacking = Counter(places) - Counter(worker.place for worker in self.workers)
        for place in list(lacking.elements())[: max(0, len(places) - len(self.workers))]:
            options = {"num_cpus": 0 if self._beside_driver else 1, "scheduling_strategy": _on(place)}
            worker = Worker(self._actor_class.options(**options).remote(), place)
            self.workers.append(worker)
            self._calls[worker.handle.start.remote(identity(), self._warm_up)] = worker


def session() -> str:
    """Tells one connection to Ray from the next."""
    return ray.get_runtime_context().get_worker_id() if ray.is_initialized() else ""


def _on(node: str | None) -> Any:
    return "DEFAULT" if node is None else NodeAffinitySchedulingStrategy(node, soft=False)
