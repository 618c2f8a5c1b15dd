"""The driver's loop: keep every worker busy, with a shard of a sweep or a batch of a shared search.

An outcome concerns one machine, so only that machine is looked at, and a shard costs the same on any size of cluster.
All the workers are counted only when the pool has nothing to report, after a loss, and once a second.
"""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from aircomp._errors import raise_hidden_interrupt
from aircomp._runner.plan import shard_seconds
from aircomp._runner.pool import Backlog, Lost, Pool, Worker
from aircomp._runner.shard import SHARD_SECONDS, Shard
from aircomp._runner.shared_search import SearchTask, SharedSearch
from aircomp._runner.sweep import Sweep

_PATIENCE_SECONDS = 20.0
_COUNT_SECONDS = 1.0


class ShardTask(NamedTuple):
    sweep: Sweep
    shard: Shard
    worker: Worker
    machine: str | None


@dataclass
class _Machine:
    started: int = 0
    idle: list[Worker] = field(default_factory=list)  # the last is given work first
    searches: list[SharedSearch] = field(default_factory=list)


class Scheduler:
    def __init__(self, pool: Pool, sweep: Sweep | None = None, searches: Iterable[SharedSearch] = ()) -> None:
        self._pool, self._sweep = pool, sweep
        self._searches = dict.fromkeys(searches)
        self._unplaced: list[SharedSearch] = []  # the searches whose machine has no worker
        self._machines: defaultdict[str | None, _Machine] = defaultdict(_Machine)
        self._heard_from: dict[str | None, None] = {}
        self._short_of_rows: dict[str | None, None] = {}  # the machines that had room when no rows were waiting
        self._shards_out: Counter[str | None] = Counter()
        self._calls_out = self._shards_at_once = 0
        self._counted, self._last_active = -math.inf, time.monotonic()
        self._is_stalled = False

    @property
    def _actors(self) -> int:
        """For each search, before any are spare. The pool may lower it."""
        return self._pool.placement.actors or 1

    def run(self) -> None:
        try:
            self._run()
        except SystemError as error:
            raise_hidden_interrupt(error)
            raise

    def _run(self) -> None:
        while self._has_work():
            if time.monotonic() > self._counted + _COUNT_SECONDS:
                self._count_workers()
            self._dispatch()
            if self._sweep:
                self._sweep.save_and_show()
            if not self._has_work():
                break
            ended = self._pool.outcomes(timeout=0.2)
            for task, outcome in ended:
                self._receive(task, outcome)
            if not ended or any(isinstance(outcome, Lost) for _, outcome in ended):
                self._counted = -math.inf
        self._pool.expect(Backlog(0, 0, 0.0))

    def _has_work(self) -> bool:
        return bool(self._rows_waiting() or self._searches or self._calls_out)

    def _rows_waiting(self) -> int:
        return self._sweep.plan.waiting if self._sweep else 0

    def _count_workers(self) -> None:
        if self._sweep:
            self._announce_backlog(self._sweep)
        self._machines.clear()
        for worker in self._pool.started():
            self._machines[worker.machine].started += 1
            if worker.task is None:
                self._make_idle(worker)
        self._shards_at_once = max(sum(machine.started for machine in self._machines.values()) // self._actors, 1)
        self._unplaced = []
        for shared in self._searches:
            machine = self._machines.get(shared.machine)
            (machine.searches if machine else self._unplaced).append(shared)
        self._heard_from, self._short_of_rows = dict.fromkeys(self._machines), {}
        self._counted = time.monotonic()
        self._is_stalled = not self._calls_out and self._counted > self._last_active + _PATIENCE_SECONDS
        if self._is_stalled and not self._machines and self._pool.workers and self._sweep:
            wanted = "a free CPU" if self._actors == 1 else f"a machine with {self._actors} free CPUs"
            self._sweep.progress.note_once(f"waiting for the cluster to have {wanted}, as other work holds them")

    def _announce_backlog(self, sweep: Sweep) -> None:
        unserved = sum(not shared.busy for shared in self._unplaced)
        waiting, running = self._rows_waiting() + unserved, self._shards_out.total() + len(self._searches) - unserved
        if pause := self._pool.expect(Backlog(waiting, running, sweep.seconds_left())):
            for shared in self._searches:
                shared.search.clock.leave_out(pause)

    def _make_idle(self, worker: Worker) -> None:
        idle = self._machines[worker.machine].idle
        idle.insert(len(idle) if worker.is_remote else 0, worker)  # the driver's own call runs last

    def _receive(self, task: Any, outcome: Any) -> None:
        self._calls_out -= 1
        self._last_active, self._is_stalled = time.monotonic(), False
        if self._sweep:
            self._sweep.report_loss(outcome)
        if isinstance(task, SearchTask):
            task.shared.receive(task.batch, outcome)
            self._heard_from[task.shared.machine] = None
        else:
            self._shards_out[task.machine] -= 1
            self._heard_from[task.machine] = None
            for shared in task.sweep.receive(task.shard, task.machine, outcome):
                self._searches[shared] = None
                self._machines[task.machine].searches.append(shared)
        if not isinstance(outcome, Lost):
            self._make_idle(task.worker)

    def _dispatch(self) -> None:
        self._retire(self._unplaced)
        names, self._heard_from = self._heard_from, {}
        for name in names:
            self._employ(name)
        while self._short_of_rows and self._rows_waiting():
            self._employ(self._short_of_rows.popitem()[0])

    def _retire(self, searches: list[SharedSearch]) -> None:
        for shared in [shared for shared in searches if shared.is_done]:
            searches.remove(shared)
            del self._searches[shared]
            if self._sweep:
                self._sweep.finish(shared)

    def _employ(self, name: str | None) -> None:
        """Give a machine's idle workers what there is for them."""
        machine = self._machines[name]
        self._retire(machine.searches)
        while machine.idle:
            worker, here = machine.idle.pop(), machine.searches + self._unplaced
            if worker.machine is None:  # the pool has given it up since the count
                continue
            wanting = min((shared for shared in here if shared.has_work), key=lambda shared: shared.busy, default=None)
            # Where other work holds some of the CPUs for a search, fewer are better than none.
            room = max(machine.started // self._actors, self._is_stalled) - self._shards_out[name] - len(here)
            spare = self._pool.placement.actors is None and not self._rows_waiting()
            if wanting and (wanting.busy < self._actors or spare):
                others = len(machine.idle)
                self._submit_search(wanting, worker, others if spare else min(others, self._actors - wanting.busy - 1))
                if worker.task is not None and wanting in self._unplaced:
                    self._unplaced.remove(wanting)
                    machine.searches.append(wanting)
            elif self._sweep and self._rows_waiting() and room > 0:
                self._submit_shard(self._sweep, worker)
            elif room > 0:
                self._short_of_rows[name] = None
            if worker.task is None:
                machine.idle.append(worker)
                return
            self._calls_out += 1

    def _submit_search(self, shared: SharedSearch, worker: Worker, helpers: int) -> None:
        if self._actors == 1 and worker.is_remote and not helpers and not shared.busy and shared.most_busy == 1:
            seconds = shard_seconds(self._shards_at_once)
            if self._pool.placement.actors is None and not self._rows_waiting():  # others will soon be free to help
                seconds = max(seconds / 4, SHARD_SECONDS / 2)
            shared.send_whole(self._pool, worker, seconds)
        else:
            shared.submit(self._pool, worker, helpers)

    def _submit_shard(self, sweep: Sweep, worker: Worker) -> None:
        shard = sweep.plan.take(self._shards_at_once)
        self._shards_out[worker.machine] += 1
        sweep.submit(self._pool, worker, ShardTask(sweep, shard, worker, worker.machine), shard, self._shards_at_once)
