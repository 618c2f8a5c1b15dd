"""The plan and the scheduler on a thousand workers, in simulated time."""

import heapq
import itertools
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aircomp._experiments.definition import define
from aircomp._methods.table import run_unpaused
from aircomp._runner.placement import Placement
from aircomp._runner.plan import Plan
from aircomp._runner.pool import Backlog, Pool, Worker
from aircomp._runner.progress import Progress
from aircomp._runner.ray.demand import lacking_groups
from aircomp._runner.scheduler import Scheduler
from aircomp._runner.shard import ShardResult, run_shard
from aircomp._runner.sweep import Sweep

DRIVER_SECONDS = 0.003
NO_ROWS = pa.table({"error": pa.array([], pa.string())})
NO_STORE = SimpleNamespace(add=lambda *_: None, save_if_due=lambda: None)


def everything(realizations, devices=(4, 8), methods="bnb,sdr"):
    experiment = define({"devices": list(devices), "realizations": realizations, "methods": methods})
    return experiment, {(point.id, method.name): np.ones(realizations, bool) for point, method in experiment.cells()}


class WatchedWorker(Worker):
    looks = 0

    def __getattribute__(self, name):
        WatchedWorker.looks += 1
        return super().__getattribute__(name)


class TimedPool(Pool):
    """Rows take the seconds that `costs` draws for them, and each shard takes some of the driver's."""

    def __init__(self, workers, costs, kind):
        self.placement, self.workers = Placement(), [kind(machine=str(number // 20)) for number in range(workers)]
        self.now = self.busy = 0.0
        self.shards = self.rows = 0
        self.backlogs, self._costs, self._running = [], costs, []

    def expect(self, backlog):
        self.backlogs.append(backlog)
        return 0.0

    def submit(self, worker, task, seconds, function, shard, *_):
        ends = np.cumsum(self._costs(shard))
        done = min(np.searchsorted(ends, shard.seconds) + 1, len(ends))
        self.now, self.busy, self.shards = self.now + DRIVER_SECONDS, self.busy + ends[done - 1], self.shards + 1
        worker.task, self.rows = task, self.rows + done
        result = ShardResult(int(done), NO_ROWS, None, [], None, ends[done - 1])
        heapq.heappush(self._running, (self.now + result.seconds, self.shards, worker, result))

    def outcomes(self, timeout):
        end, _, worker, result = heapq.heappop(self._running)
        self.now, task, worker.task = max(self.now, end), worker.task, None
        return [(task, result)]


@pytest.fixture
def run(monkeypatch):
    def run(workers, rows, costs, kind=Worker):
        pool, (experiment, missing) = TimedPool(workers, costs, kind), everything(rows // 4)
        monkeypatch.setattr("aircomp._runner.scheduler.time", SimpleNamespace(monotonic=lambda: pool.now))
        WatchedWorker.looks = 0
        Scheduler(pool, Sweep(experiment, missing, NO_STORE, Progress("", rows, False))).run()
        assert pool.rows == rows
        return pool

    return run


def even(shard):
    return np.full(len(shard.rows), 0.01)


def one_point_is_slow(shard):
    return np.full(len(shard.rows), [0.0002, 0.0198][shard.index])


def the_last_rows_are_slow(shard):
    return np.where(shard.rows % 1000 >= 990, 0.5, 0.005)


@pytest.mark.parametrize("workers", [2, 64, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("costs", [even, one_point_is_slow, the_last_rows_are_slow])
def test_cores_stay_busy_to_the_end_of_two_minutes(run, workers, costs):
    pool = run(workers, workers * 12_000, costs)
    assert pool.busy / (workers * pool.now) > (0.9 if workers == 1000 else 0.97)


def test_between_counts_a_shard_concerns_one_worker_whatever_their_number(run, monkeypatch):
    monkeypatch.setattr("aircomp._runner.scheduler._COUNT_SECONDS", 1e9)
    pools = (run(count, count * 6000, even, WatchedWorker) for count in (20, 300))
    few, many = (WatchedWorker.looks / pool.shards for pool in pools)
    assert many < 1.1 * few


def test_the_pool_is_told_how_much_work_is_left(run):
    pool = run(10, 60_000, one_point_is_slow)
    assert pool.backlogs[30].seconds == pytest.approx(300, rel=0.1) and pool.backlogs[-1] == (0, 0, 0)


def test_the_work_left_is_judged_by_the_time_that_a_real_shard_took(monkeypatch):
    calls = []
    monkeypatch.setattr("aircomp._methods.table.run_unpaused", lambda *given: calls.append(1) or run_unpaused(*given))
    monkeypatch.setattr("aircomp._runner.shard.time", SimpleNamespace(perf_counter=lambda: 50 + 0.2 * len(calls)))
    experiment, missing = everything(500, methods="sdr")
    sweep = Sweep(experiment, missing, NO_STORE, Progress("", 1000, False))
    shard = sweep.plan.take(1)
    sweep.receive(shard, None, run_shard(shard, experiment.methods, 1.0))
    assert sweep.plan.waiting == 998 and sweep.seconds_left() == pytest.approx(998 * 0.2)


def test_points_of_one_row_each_are_judged_by_those_that_are_done():
    plan = Plan(*everything(1, devices=range(1, 102), methods="bnb"))
    plan.learn(plan.take(1).index, 1, 3.0)
    assert plan.seconds_left == pytest.approx(300)


def test_the_plan_of_ten_million_rows_takes_little_memory():
    experiment, missing = everything(2_500_000)
    tracemalloc.start()
    plan = Plan(experiment, missing)
    for _ in range(200):
        plan.learn(plan.take(1000).index, 1000, 1.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**21


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.sampled_from([1, 7, 1000]), st.sampled_from([0.001, 0.5, 1.0]))
def test_each_missing_row_is_handed_out_until_it_is_done_once(seed, workers, share):
    generator, (experiment, missing) = np.random.default_rng(seed), everything(9000)
    missing = {cell: generator.random(9000) < share for cell in list(missing)[: generator.integers(1, 5)]}
    plan, done = Plan(experiment, missing), []
    while plan.waiting:
        shard = plan.take(workers)
        count = len(shard.rows) if generator.random() < 0.8 else generator.integers(len(shard.rows))
        done += zip(itertools.repeat(shard.index), shard.rows[:count].tolist())
        plan.learn(shard.index, count, generator.exponential(1e-5))
        plan.put_back(shard.index, shard.rows[count:], suspect=count == 0)
    cells = itertools.product(enumerate(experiment.points), enumerate(experiment.methods))
    assert sorted(done) == sorted(
        (index, 2 * realization + number)
        for (index, point), (number, method) in cells
        for realization in np.flatnonzero(missing.get((point.id, method.name), [])).tolist()
    )


@pytest.mark.parametrize(
    "placement, backlog, workers, lacking",
    [
        (Placement(), Backlog(30, 0, 0.03), 0, 1),
        (Placement(), Backlog(30, 1, 0.03), 1, 0),
        (Placement(), Backlog(5000, 4, 1000), 4, 96),
        (Placement(), Backlog(3, 4, 1000), 4, 3),
        (Placement(), Backlog(0, 4, 1000), 4, 0),
        (Placement(workers=10), Backlog(5000, 4, 1000), 4, 6),
        (Placement(actors=4), Backlog(5000, 1, 1000), 4, 24),
    ],
)
def test_the_demand_follows_the_work_left(placement, backlog, workers, lacking):
    assert lacking_groups(placement, backlog, workers) == lacking
