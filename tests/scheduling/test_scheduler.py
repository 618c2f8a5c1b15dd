"""Rare orders of events, on a simulated pool and a simulated clock. The solvers, the store and the proofs are real."""

import itertools
import random
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from simulated_pool import SimulatedPool
from support import KEY, assert_brackets, rayleigh, stored_rows

import aircomp
from aircomp._methods.table import start_search
from aircomp._problems.settings import Settings
from aircomp._problems.table import formulated
from aircomp._results.proofs import new_proof, proof_path
from aircomp._runner.placement import Placement
from aircomp._runner.scheduler import Scheduler
from aircomp._runner.shared_search import SearchTask, SharedSearch
from aircomp._search.tuning import UseBoxes

STACK = np.stack([rayleigh(4, 14, seed) for seed in range(5)])
LAYOUTS = [
    (Placement(), (2, 3)),
    (Placement(), (1,)),
    (Placement(actors=2), (2, 5)),
    (Placement(actors=1), (1, 2)),
    (Placement(workers=2), (4, 4)),
    (Placement(workers=2, actors=3), (3, 2, 4)),
]


@pytest.fixture(scope="module")
def alone():
    return {method: [aircomp.solve(H, method) for H in STACK] for method in ("bnb", "sdr")}


@pytest.fixture(autouse=True)
def _slow_clock_and_small_batches(monkeypatch, alone):
    """So that small searches are paused and shared, and a seed always gives the same run."""
    ticks = itertools.count()
    clock = SimpleNamespace(**dict.fromkeys(("perf_counter", "monotonic"), lambda: 0.02 * next(ticks)))
    for module in ("_problems.settings", "_runner.shard", "_runner.scheduler"):
        monkeypatch.setattr(f"aircomp.{module}.time", clock)
    for module, name, work in (("search", "FIRST_WORK", 2e4), ("start", "MOST_WORK", 1e5)):
        monkeypatch.setattr(f"aircomp._search.{module}.{name}", work)
        monkeypatch.setattr(f"aircomp._search.effort.{name}", work)
    monkeypatch.setattr("aircomp._search.effort._LEAST_SENT_WORK", 2e4)
    monkeypatch.setattr("aircomp._search.effort._MOST_SENT_WORK", 1e5)


def now_and_then(seed):
    """Crashes that are nobody's fault: never twice on one row alone."""
    generator, struck = random.Random(seed), set()

    def crashes(task):
        key = id(task) if isinstance(task, SearchTask) else (task.shard.index, *task.shard.rows.tolist())
        if generator.random() < 0.1 and (isinstance(task, SearchTask) or key not in struck):
            struck.add(key)
            return True
        return False

    return crashes


@pytest.fixture
def run(monkeypatch, tmp_path):
    def run(pool, name="out"):
        monkeypatch.setattr("aircomp._runner.run.start_pool", lambda *_: pool)
        arguments = {"methods": "bnb,sdr", "noise_dbm": [-90, -100], "time_limit": None, "progress": False}
        aircomp.sweep(channels=STACK, **arguments, proofs=True, out=tmp_path / name)
        rows = stored_rows(tmp_path / name)
        assert len(rows) == 20 and not rows.duplicated(KEY).any()
        assert len(list((tmp_path / name / "proofs").iterdir())) == len(rows.query("method == 'bnb' and error.isna()"))
        return rows

    return run


@pytest.mark.parametrize("placement, cpus", LAYOUTS)
def test_every_row_is_right_and_there_once_whatever_happens(run, alone, tmp_path, placement, cpus):
    events, fates = Counter(), [f"{fate} {task}Task" for fate in ("crashed", "lost") for task in ("Shard", "Search")]
    for seed in range(60):
        if seed >= 4 and all(map(events.get, fates)):
            break
        pool = SimulatedPool(placement, cpus, seed, now_and_then(seed), machine_loss=0.04)
        for row in run(pool, str(seed)).itertuples():
            expected = alone[row.method][row.realization]
            assert row.status == expected.status and row.actors <= (placement.actors or max(cpus))
            if row.method == "sdr":
                assert row.objective == expected.objective
            else:
                assert_brackets(row, expected.objective, 1e-5)
                proof = proof_path(tmp_path / str(seed), (row.point, row.method, row.realization))
                assert aircomp.check_proof(STACK[row.realization], proof) == row.lower_bound
        events += pool.events
    assert all(map(events.get, fates))


def test_a_seed_repeats_its_run(run):
    pools = [SimulatedPool(Placement(), (2, 3), 1, now_and_then(1), machine_loss=0.04) for _ in range(2)]
    first, second = (run(pool, str(number)) for number, pool in enumerate(pools))
    assert pools[0].events == pools[1].events and list(first["nodes"]) == list(second["nodes"])


@pytest.mark.parametrize("seed", range(5))
def test_a_row_that_always_crashes_its_worker_fails_alone(run, seed):
    def crashes(task):
        return not isinstance(task, SearchTask) and task.shard.index == 1 and 7 in task.shard.rows

    failed = run(SimulatedPool(Placement(), (2, 2), seed, crashes, machine_loss=0.04)).query("status == 'error'")
    assert failed[["noise_dbm", "method", "realization"]].to_numpy().tolist() == [[-100, "sdr", 3]]


def test_a_search_that_always_crashes_its_workers_fails_and_leaves_no_proof(run):
    rows = run(SimulatedPool(Placement(actors=2), crashes=lambda task: isinstance(task, SearchTask)))
    failed = rows.query("status == 'error'")
    assert set(failed["method"]) == {"bnb"} and failed["error"].str.contains("again and again").all()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "problem",
    [
        aircomp.UniformForcing(),
        aircomp.PowerControl(snr_db=0),
        aircomp.BestSubset(served=10),
        aircomp.MostDevices(mse_target=0.8, snr_db=0),
        aircomp.LearningBound(snr_db=-18),
    ],
    ids=lambda problem: problem.name,
)
@pytest.mark.parametrize("boxes", [UseBoxes.IF_SOONER, UseBoxes.ALWAYS])
def test_one_shared_search_keeps_its_limit_and_its_proof(tmp_path, tune, problem, seed, boxes):
    tune(boxes=boxes)
    H = STACK[seed % 5][: 3 if boxes is UseBoxes.ALWAYS else None]
    settings = Settings(max_iterations=30 if seed % 2 else None, proofs=True)
    with new_proof(tmp_path / "proof.npy") as proof:
        shared = SharedSearch(start_search("bnb", formulated(problem), {"channels": H}, settings), proof)
        pool = SimulatedPool(Placement(actors=3), (3,), seed, now_and_then(seed), machine_loss=0.04)
        Scheduler(pool, searches=[shared]).run()
        solution = shared.result()
    assert solution.status == "optimal" or solution.iterations == settings.max_iterations
    assert_brackets(solution, aircomp.solve(H, problem=problem).objective, 1e-5)
    assert aircomp.check_proof(H, tmp_path / "proof.npy", problem) == solution.lower_bound
