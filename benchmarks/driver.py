"""How many cores one driver can feed: the real scheduler and store, over workers that are simulated.

python -m benchmarks.driver [busy] [cost] [limit]

A simulated worker takes real time but no CPU. It answers with real rows of `bnb`, `sdr` and `sca`, renumbered. The
driver pickles each call and unpickles each answer as on Ray, and spends on each what a call through Ray costs it.
"""

import heapq
import itertools
import json
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from aircomp._experiments.definition import define
from aircomp._experiments.experiment import Experiment
from aircomp._results.store import Store
from aircomp._runner.placement import Placement
from aircomp._runner.pool import Pool, Worker
from aircomp._runner.progress import Progress
from aircomp._runner.scheduler import Scheduler
from aircomp._runner.shard import Shard, ShardResult, run_shard
from aircomp._runner.sweep import Sweep
from benchmarks.common import say

_CORES_PER_MACHINE = 50
_RAY_CALL_SECONDS = 0.00125  # of the driver's CPU, as measured on a real Ray for an answer of 200 kB
_SAMPLE_ROWS = 4200  # more than any shard has, so that no beamformer repeats within one


class SimulatedWorkers(Pool):
    def __init__(self, experiment: Experiment, cores: int, row_seconds: float) -> None:
        self.placement = Placement()
        self.workers = [Worker(machine=str(core // _CORES_PER_MACHINE)) for core in range(cores)]
        self.busy_seconds = self.own_seconds = self.longest_shard = 0.0
        self.shards = 0
        self._row_seconds, self._methods = row_seconds, len(experiment.methods)
        self._random, self._order = np.random.default_rng(0), itertools.count()
        self._running: list[tuple[float, int, Worker, Shard, int, float]] = []
        self._samples = [
            run_shard(Shard(0, point, 0, np.arange(_SAMPLE_ROWS), 1e9), experiment.methods, 1e9).results
            for point in experiment.points
        ]

    def submit(self, worker: Worker, task: object, seconds: float, function: Callable, *arguments: Any) -> None:
        pickle.dumps((function, arguments), protocol=4)
        _spend(_RAY_CALL_SECONDS)
        start, shard = time.thread_time(), arguments[0]
        ends = np.cumsum(self._row_seconds * self._random.uniform(0.2, 1.8, len(shard.rows)))
        done = min(int(np.searchsorted(ends, shard.seconds)) + 1, len(ends))
        took, worker.task = float(ends[done - 1]), task
        heapq.heappush(self._running, (time.monotonic() + took, next(self._order), worker, shard, done, took))
        self.busy_seconds, self.shards = self.busy_seconds + took, self.shards + 1
        self.longest_shard = max(self.longest_shard, took)
        self.own_seconds += time.thread_time() - start

    def outcomes(self, timeout: float) -> list[tuple[Any, Any]]:
        time.sleep(min(max(self._running[0][0] - time.monotonic(), 0), timeout))
        ended: list[tuple[Any, Any]] = []
        while self._running and self._running[0][0] <= time.monotonic() and len(ended) < 16:
            _, _, worker, shard, done, took = heapq.heappop(self._running)
            start = time.thread_time()
            answer = pickle.dumps(ShardResult(done, self._rows(shard, done), None, [], None, took), protocol=4)
            self.own_seconds += time.thread_time() - start
            ended.append((worker.task, pickle.loads(answer)))
            worker.task = None
        return ended

    def _rows(self, shard: Shard, done: int) -> pa.Table:
        realizations, methods = np.divmod(shard.rows[:done], self._methods)
        rows = self._samples[shard.index].take(realizations % (_SAMPLE_ROWS // self._methods) * self._methods + methods)
        column = rows.schema.get_field_index("realization")
        return rows.set_column(column, rows.field(column), pa.array(realizations, rows.field(column).type))


def _spend(seconds: float) -> None:
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        pass


def _peak_mebibytes() -> float:
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _measure(cores: int, row_seconds: float, seconds: float) -> None:
    """In a process of its own. `seconds` is how long the run would take if no core ever waited."""
    realizations = round(cores * seconds / row_seconds / 6)
    experiment = define({"devices": [5, 10], "realizations": max(realizations, _SAMPLE_ROWS)})
    pool = SimulatedWorkers(experiment, cores, row_seconds)
    missing = {(point.id, method.name): np.ones(realizations, bool) for point, method in experiment.cells()}
    with tempfile.TemporaryDirectory() as folder:
        (store := Store(Path(folder), say)).prepare_to_add()
        start, cpu = time.monotonic(), time.process_time()
        Scheduler(pool, Sweep(experiment, missing, store, Progress("", 6 * realizations, False))).run()
        store.save()
        wall, cpu = time.monotonic() - start, time.process_time() - cpu - pool.own_seconds
        rows = sum(pq.read_metadata(file).num_rows for file in Path(folder, "results").iterdir())
    assert rows == 6 * realizations
    figures = {"busy": pool.busy_seconds / (cores * wall), "wall": wall, "rows": rows, "peak": _peak_mebibytes()}
    say(json.dumps(figures | {"cpu": cpu, "shards": pool.shards, "longest": pool.longest_shard}))


def measured(cores: int, row_seconds: float, seconds: float, before: str = "") -> dict[str, float]:
    code = f"from benchmarks.driver import _measure; {before}_measure({cores}, {row_seconds}, {seconds})"
    figures = json.loads(subprocess.check_output([sys.executable, "-c", code], text=True))
    say(
        f"{cores} cores, {1000 * row_seconds:g} ms a row: "
        + "{busy:.1%} busy over {wall:.0f} s, {rows:,} rows, {peak:.0f} MiB at the peak, ".format(**figures)
        + f"driver {figures['cpu'] / figures['wall']:.0%} busy, shards of up to {figures['longest']:.1f} s"
    )
    return figures


def busy() -> None:
    short, long = (measured(1000, 0.01, seconds) for seconds in (60, 180))
    say(f"three times the rows: memory {long['peak'] / short['peak'] - 1:+.1%}")


def cost() -> None:
    """Rows so slow that a shard is one row on either cluster, and as many of them a second."""
    one_row = "from aircomp._runner import plan; plan._FIRST_ROWS = plan._MOST_ROWS = 1; "
    rounds = [[measured(cores, cores / 400, 8, one_row) for cores in (50, 1000)] for _ in range(3)]
    few, many = (median(1000 * run["cpu"] / run["shards"] for run in runs) for runs in zip(*rounds, strict=True))
    say(f"a shard costs the driver {few:.2f} ms with 50 workers and {many:.2f} ms with 1,000: {many / few:.2f} times")


def limit() -> None:
    for cores in (75, 100, 150):
        measured(cores, 0.0005, 30)


if __name__ == "__main__":
    for benchmark in (busy, cost, limit):
        if benchmark.__name__ in (sys.argv[1:] or [benchmark.__name__]):
            benchmark()
