"""The driver's loop: keep every worker busy, with a shard of a sweep or a batch of a shared search."""

import time
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from aircomp._runner.pool import Pool, Worker
from aircomp._runner.shard import Shard
from aircomp._runner.shared_search import BatchTask, SharedSearch
from aircomp._runner.sweep import Sweep

_PATIENCE_SECONDS = 20.0


class ShardTask(NamedTuple):
    sweep: Sweep
    shard: Shard
    machine: str | None


class Scheduler:
    def __init__(self, pool: Pool, sweep: Sweep | None = None, searches: Iterable[SharedSearch] = ()) -> None:
        self._pool, self._sweep, self._searches = pool, sweep, list(searches)
        self._actors = pool.layout.actors or 1  # for each search, before any are spare
        self._shards_out: Counter[str | None] = Counter()
        self._last_active = time.monotonic()

    def run(self) -> None:
        self._retire_searches()
        while self._rows_waiting() or self._searches or self._shards_out.total():
            self._dispatch()
            if self._sweep:
                self._sweep.save_and_show()
            for task, outcome in self._pool.outcomes(timeout=0.2):
                if self._sweep:
                    self._sweep.report_loss(outcome)
                if isinstance(task, BatchTask):
                    task.shared.receive(task.batch, outcome)
                else:
                    self._shards_out[task.machine] -= 1
                    self._searches += task.sweep.receive(task.shard, task.machine, outcome)
            self._retire_searches()

    def _rows_waiting(self) -> int:
        return self._sweep.plan.waiting if self._sweep else 0

    def _retire_searches(self) -> None:
        for shared in [shared for shared in self._searches if shared.is_done]:
            self._searches.remove(shared)
            if self._sweep:
                self._sweep.finish(shared)

    def _dispatch(self) -> None:
        idle = self._pool.idle()
        started = Counter(worker.machine for worker in self._pool.started())
        if self._shards_out.total() or any(shared.busy for shared in self._searches):
            self._last_active = time.monotonic()
        stalled = time.monotonic() > self._last_active + _PATIENCE_SECONDS
        if stalled and not idle and self._sweep:
            self._sweep.progress.note_once("waiting for the cluster to have a free CPU")
        while idle:
            worker = idle.pop()
            machine = worker.machine
            here = [shared for shared in self._searches if shared.machine == machine or shared.machine not in started]
            wanting = min((shared for shared in here if shared.has_work), key=lambda shared: shared.busy, default=None)
            # Where other work holds some of the CPUs for a search, fewer are better than none.
            room = max(started[machine] // self._actors, stalled) - self._shards_out[machine] - len(here)
            spare = self._pool.layout.actors is None and not self._rows_waiting()
            if wanting and (wanting.busy < self._actors or spare):
                others = sum(other.machine == machine for other in idle)
                wanting.submit(self._pool, worker, others if spare else min(others, self._actors - wanting.busy - 1))
            elif self._sweep and self._rows_waiting() and room > 0:
                self._submit_shard(self._sweep, worker, max(started.total() // self._actors, 1))

    def _submit_shard(self, sweep: Sweep, worker: Worker, workers: int) -> None:
        shard = sweep.plan.take(workers)
        self._shards_out[worker.machine] += 1
        sweep.submit(self._pool, worker, ShardTask(sweep, shard, worker.machine), shard)
