"""Long-lived worker processes, each doing one call at a time.

Only the driver ever waits, and no worker starts another, so no choice of workers and actors can deadlock.
"""

import math
import pickle
import queue
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, NamedTuple

import ray
from ray.exceptions import OutOfMemoryError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from aircomp._errors import RunError
from aircomp._identity import identity
from aircomp._runner.placement import Placement
from aircomp._runner.pool import Backlog, Lost, Pool, Worker
from aircomp._runner.ray.demand import Demand, MachineWait, lacking_groups
from aircomp._runner.ray.failed_starts import FailedStarts
from aircomp._runner.ray.internals import has_autoscaler
from aircomp._runner.ray.remote import actor_class, checked_machine, empty_task, introduction_task

_REFRESH_SECONDS = 2.0
_PATIENCE_SECONDS = 60.0
_IDLE_SECONDS = 5.0
_OUTCOMES_AT_ONCE = 16  # so that the first of many workers does not wait for the last one's rows to be stored

Ended = list[tuple[Any, Any]]


@dataclass(eq=False)
class _Actor(Worker):
    handle: Any
    place: str | None
    call: Future | None = None
    since: float = 0.0  # of its task, or of its rest
    deadline: float = math.inf


class _Death(NamedTuple):
    """Of a worker. It is held against the task only once the machine has shown that it lives."""

    task: Any
    lost: Lost
    machine: str
    deadline: float


class RayPool(Pool):
    def __init__(
        self, placement: Placement, warm_up: Callable[[], None], may_grow: bool = False, beside_driver: bool = False
    ) -> None:
        """Workers `beside_driver` reserve no CPUs, so that they can be kept without starving other Ray work."""
        self.placement, self._may_grow, self._beside_driver = placement, may_grow, beside_driver
        self._session, self._own_machine = session(), own_machine()
        self.workers: list[_Actor] = []
        self._warm_up = pickle.dumps((warm_up, ()))
        self._actor_class, self._demand = actor_class(), Demand(placement.actors or 1)
        # `ray.wait` would go through every worker's call to find one that has ended.
        self._answered: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._calls: dict[Future, tuple[Any, _Actor | _Death]] = {}
        self._alive: set[str] = set()
        self._cpus: dict[str, int] = {}
        self._released: set[str] = set()
        self._failed_starts, self._machine_wait = FailedStarts(), MachineWait()
        self._refresh_machines()
        if not beside_driver and (placement.actors or 1) > 1 and not (may_grow and has_autoscaler()):
            placement.check(list(self._cpus.values()))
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

    def expect(self, backlog: Backlog) -> float:
        if not self._may_grow:
            return 0.0
        self._demand.set(lacking_groups(self.placement, backlog, len(self.workers)))
        if backlog.waiting:
            self._released.clear()
        elif backlog.running:
            self._release_idle_machines()
        return 0.0

    def submit(self, worker: _Actor, task: object, seconds: float, function: Callable, *arguments: object) -> None:
        worker.task, worker.since = task, time.monotonic()
        worker.deadline = worker.since + seconds + _PATIENCE_SECONDS
        worker.call = self._watch(worker.handle.call.remote(pickle.dumps((function, arguments), protocol=4)), worker)

    def outcomes(self, timeout: float) -> Ended:
        ended: Ended = []
        try:
            for turn in range(_OUTCOMES_AT_ONCE):
                ended += self._receive(self._answered.get(timeout=0 if turn else timeout))
        except queue.Empty:
            pass
        if time.monotonic() > self._refreshed + _REFRESH_SECONDS:
            self._refresh_machines()
            ended += self._give_up_the_silent()
            self._start_workers()
        return [(task, value) for task, value in ended if task is not None]

    def close(self) -> None:
        if self._session == session():
            self._demand.set(0)
            for worker in self.workers:
                ray.kill(worker.handle)
        self.workers, self._calls = [], {}

    def _watch(self, call: Any, subject: _Actor | _Death) -> Future:
        future = call.future()
        self._calls[future] = call, subject
        future.add_done_callback(self._answered.put)
        return future

    def _receive(self, call: Future) -> Ended:
        if call not in self._calls:  # it has been given up
            return []
        _, worker = self._calls.pop(call)
        error = call.exception()
        if isinstance(worker, _Death):
            return [(worker.task, _with_its_machine(worker.lost) if error else worker.lost)]
        if error:
            return self._lose(worker, error)
        task, worker.task, worker.since = worker.task, None, time.monotonic()
        if worker.machine is None:
            worker.machine = checked_machine(call.result())
            self._failed_starts.forget()
            return []
        return [(task, pickle.loads(call.result()))]

    def _lose(self, worker: _Actor, error: BaseException) -> Ended:
        machine, is_alone = worker.machine, self._alive <= {self._own_machine}
        if isinstance(error, RayTaskError) and (machine or is_alone):
            raise RunError(f"a worker failed: {error}") from error
        reason = "it ran out of memory" if isinstance(error, OutOfMemoryError) else "its process died"
        task, lost = self._give_up(worker, True, reason)
        if machine is None:  # it is replaced at the next refresh, so that a broken machine is not tried without pause
            self._failed_starts.add(error, len(self.workers), len(self.started()), is_alone)
            return []
        self._start_workers()
        if machine == self._own_machine:
            return [(task, lost)]
        # Ray notices a dead machine long after its workers' calls have failed.
        probe = empty_task(0).options(scheduling_strategy=_on(machine)).remote()
        self._watch(probe, _Death(task, lost, machine, time.monotonic() + _PATIENCE_SECONDS))
        return []

    def _give_up_the_silent(self) -> Ended:
        ended: Ended = []
        now, has_heard_all = time.monotonic(), self._answered.empty()
        for worker in list(self.workers):
            gone = (machine := worker.machine or worker.place) is not None and machine not in self._alive
            if gone or (worker.task is not None and now > worker.deadline and has_heard_all):
                ended.append(self._give_up(worker, False, "its machine was lost" if gone else "it did not answer"))
        for call, (_, death) in list(self._calls.items()):
            if isinstance(death, _Death) and (death.machine not in self._alive or now > death.deadline):
                del self._calls[call]
                ended.append(
                    (death.task, death.lost if death.machine in self._alive else _with_its_machine(death.lost))
                )
        return ended

    def _give_up(self, worker: _Actor, crashed: bool, reason: str) -> tuple[Any, Lost]:
        ray.kill(worker.handle)
        self.workers.remove(worker)
        if worker.call:
            self._calls.pop(worker.call, None)
        worker.machine = None
        return worker.task, Lost(crashed, reason, time.monotonic() - worker.since)

    def _release_idle_machines(self) -> None:
        """While a few hard rows finish elsewhere, so that an autoscaler or another job can have them."""
        started, recently = [worker for worker in self.workers if worker.machine], time.monotonic() - _IDLE_SECONDS
        in_use = {worker.machine for worker in started if worker.task is not None or worker.since > recently}
        for worker in started if in_use else ():
            if worker.machine and worker.machine not in in_use:
                self._released.add(worker.machine)
                self._give_up(worker, False, "it was not needed")

    def _refresh_machines(self) -> None:
        try:
            machines = {
                machine["NodeID"]: int(machine["Resources"].get("CPU", 0))
                for machine in ray.nodes()
                if machine["Alive"]
            }
        except Exception as error:
            raise RunError(f"the Ray cluster's head was lost: {error}") from error
        if self._alive - machines.keys():
            self._failed_starts.forget()
        self._alive, self._refreshed = set(machines), time.monotonic()
        self._cpus = {machine: cpus for machine, cpus in machines.items() if cpus}

    def _start_workers(self) -> None:
        """Start the workers that are lacking, as after a crash or when a machine joins."""
        if self._beside_driver:
            places: list[str | None] = [self._own_machine] * (self.placement.actors or 1)
        else:
            if (fitted := self._machine_wait.fitted(self.placement, self._cpus.values())) != self.placement:
                self._demand.set(0)
                self.placement, self._demand = fitted, Demand(fitted.actors or 1)
            places = self.placement.places(
                {name: cpus for name, cpus in self._cpus.items() if name not in self._released}
            )
        lacking = Counter(places) - Counter(worker.place for worker in self.workers)
        for place in list(lacking.elements())[: max(0, len(places) - len(self.workers))]:
            options = {"num_cpus": 0 if self._beside_driver else 1, "scheduling_strategy": _on(place)}
            worker = _Actor(self._actor_class.options(**options).remote(), place)
            self.workers.append(worker)
            worker.call = self._watch(worker.handle.start.remote(identity(), self._warm_up), worker)


def session() -> str:
    """Tells one connection to Ray from the next."""
    return ray.get_runtime_context().get_worker_id() if ray.is_initialized() else ""


def own_machine() -> str:
    return ray.get_runtime_context().get_node_id()


def _with_its_machine(lost: Lost) -> Lost:
    return lost._replace(crashed=False, reason="its machine was lost")


def _on(machine: str | None) -> Any:
    return "DEFAULT" if machine is None else NodeAffinitySchedulingStrategy(machine, soft=False)
