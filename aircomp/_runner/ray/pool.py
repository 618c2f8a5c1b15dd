"""Long-lived worker processes, each doing one call at a time.

Only the driver ever waits, and no worker starts another, so no choice of workers and actors can deadlock.
"""

import math
import pickle
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import OutOfMemoryError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from aircomp._errors import RunError
from aircomp._identity import identity
from aircomp._runner.placement import Layout
from aircomp._runner.pool import Lost, Pool, Worker
from aircomp._runner.ray.remote import actor_class, checked_machine, introduction_task

_REFRESH_SECONDS = 2.0
_PATIENCE_SECONDS = 60.0
_MOST_FAILED_STARTS = 5


@dataclass(eq=False)
class _Actor(Worker):
    handle: Any
    place: str | None
    since: float = 0.0
    deadline: float = math.inf


class RayPool(Pool):
    def __init__(self, layout: Layout, warm_up: Callable[[], None], beside_driver: bool = False) -> None:
        """Workers `beside_driver` reserve no CPUs, so that they can be kept without starving other Ray work."""
        self.layout, self._beside_driver = layout, beside_driver
        self._session = session()
        self.workers: list[_Actor] = []
        self._warm_up = pickle.dumps((warm_up, ()))
        self._actor_class = actor_class()
        self._calls: dict[Any, _Actor] = {}
        self._cpus: dict[str, int] = {}
        self._refreshed = -math.inf
        self._failed_starts = 0
        self._refresh_machines()
        if not beside_driver:
            layout.check(list(self._cpus.values()))
        self._start_workers()

    @property
    def cpus(self) -> int:
        return sum(self._cpus.values())

    def check_versions(self) -> None:
        """Ask every machine now, since a worker that starts late would be heard only after rows were written."""
        task = introduction_task()
        calls = [task.options(scheduling_strategy=_on(machine)).remote() for machine in self._cpus]
        for call in ray.wait(calls, num_returns=len(calls), timeout=_PATIENCE_SECONDS)[0] if calls else ():
            try:
                introduction = ray.get(call)
            except RayError:
                continue  # the machine has gone
            checked_machine(introduction)

    def await_start(self) -> None:
        """Wait for the first worker, and a moment for the rest. CPUs that other work holds may never come free."""
        deadline = time.monotonic() + _PATIENCE_SECONDS / 2
        while len(self.started()) < len(self.workers) and time.monotonic() < deadline:
            self.outcomes(timeout=0.1)
            if self.started():
                deadline = min(deadline, time.monotonic() + 3)

    def submit(self, worker: _Actor, task: object, seconds: float, function: Callable, *arguments: object) -> None:
        worker.task, worker.since = task, time.monotonic()
        worker.deadline = worker.since + seconds + _PATIENCE_SECONDS
        self._calls[worker.handle.call.remote(pickle.dumps((function, arguments), protocol=4))] = worker

    def outcomes(self, timeout: float) -> list[tuple[Any, Any]]:
        ended = []
        if not self._calls:
            time.sleep(timeout)
        elif ready := ray.wait(list(self._calls), timeout=timeout)[0]:
            if len(self._calls) > 8 or (not timeout and len(self._calls) > 1):
                ready = ray.wait(list(self._calls), num_returns=len(self._calls), timeout=0)[0]
            ended = [self._receive(call) for call in ready]
        if time.monotonic() > self._refreshed + _REFRESH_SECONDS:
            alive = self._refresh_machines()
            for worker in list(self.workers):
                gone = (worker.machine or worker.place) not in (None, *alive)
                if gone or (worker.task is not None and time.monotonic() > worker.deadline):
                    ended.append(self._give_up(worker, False, "its machine was lost" if gone else "it did not answer"))
            self._start_workers()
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
            if worker.machine is None:
                self._failed_starts += 1
                if self._failed_starts > _MOST_FAILED_STARTS + len(self.workers):
                    raise RunError(f"workers keep dying as they start: {error}") from error
            reason = "it ran out of memory" if isinstance(error, OutOfMemoryError) else "its process died"
            outcome = self._give_up(worker, worker.machine in self._refresh_machines(), reason)
            self._start_workers()
            return outcome
        if worker.machine is None:
            worker.machine, self._failed_starts = checked_machine(value), 0
            return None, None
        task, worker.task = worker.task, None
        return task, pickle.loads(value)

    def _give_up(self, worker: _Actor, crashed: bool, reason: str) -> tuple[Any, Lost]:
        ray.kill(worker.handle)
        self.workers.remove(worker)
        self._calls = {call: other for call, other in self._calls.items() if other is not worker}
        return worker.task, Lost(crashed, reason, time.monotonic() - worker.since)

    def _refresh_machines(self) -> set[str]:
        """Note the CPUs of the machines that are alive, and return their ids."""
        try:
            machines = {
                machine["NodeID"]: int(machine["Resources"].get("CPU", 0))
                for machine in ray.nodes()
                if machine["Alive"]
            }
        except Exception as error:
            raise RunError(f"the Ray cluster's head was lost: {error}") from error
        self._cpus, self._refreshed = {machine: cpus for machine, cpus in machines.items() if cpus}, time.monotonic()
        return set(machines)

    def _start_workers(self) -> None:
        """Start the workers that are lacking, as after a crash or when a machine joins."""
        if self._beside_driver:
            places: list[str | None] = [own_machine()] * (self.layout.actors or 1)
        else:
            places = self.layout.places(self._cpus)
        lacking = Counter(places) - Counter(worker.place for worker in self.workers)
        for place in list(lacking.elements())[: max(0, len(places) - len(self.workers))]:
            options = {"num_cpus": 0 if self._beside_driver else 1, "scheduling_strategy": _on(place)}
            worker = _Actor(self._actor_class.options(**options).remote(), place)
            self.workers.append(worker)
            self._calls[worker.handle.start.remote(identity(), self._warm_up)] = worker


def session() -> str:
    """Tells one connection to Ray from the next."""
    return ray.get_runtime_context().get_worker_id() if ray.is_initialized() else ""


def own_machine() -> str:
    return ray.get_runtime_context().get_node_id()


def _on(machine: str | None) -> Any:
    return "DEFAULT" if machine is None else NodeAffinitySchedulingStrategy(machine, soft=False)
