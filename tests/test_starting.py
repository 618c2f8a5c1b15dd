"""Whether and when a run starts Ray. Each real start is in a process of its own."""

import itertools
import select
import signal
import socket
import sys
import time

import numpy as np
import pytest
import tqdm
from simulated_pool import SimulatedPool
from support import ROOT, assert_same_rows, needs_two_cpus, needs_unix, python, rayleigh, reference, stored_rows

import aircomp
from aircomp._runner import in_process, progress, starting
from aircomp._runner.in_process import DeferredPool
from aircomp._runner.pool import Backlog

HARD, OPTIMUM = reference("hard")["rayleigh_n8_k32_0"]


@pytest.fixture
def ray_starts(monkeypatch, tmp_path):
    """A list that grows at each start of Ray, for which a simulated pool stands in."""
    starts = []

    def start(cleanup, address, placement, say, prepare):
        starts.append(address)
        pool = SimulatedPool(placement)
        while len(pool.started()) < (placement.workers or 2):  # as the real one is awaited
            pool.outcomes(0)
        return pool

    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    monkeypatch.setattr(starting, "_start_ray_pool", start)
    monkeypatch.setattr(starting, "is_connected", lambda: False)
    monkeypatch.setattr(starting, "local_cpus", lambda: 2)
    return starts


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(in_process, "_TRIAL_SECONDS", 0.001)
    monkeypatch.setattr(in_process, "_START_SECONDS", 0.0)
    monkeypatch.setattr("aircomp._runner.scheduler._COUNT_SECONDS", 0.0)


def test_a_small_job_from_the_command_line_never_imports_ray(tmp_path):
    np.save(tmp_path / "h.npy", np.stack([rayleigh(4, 6, seed) for seed in range(100)]))
    code = "import atexit, sys; atexit.register(lambda: print('ray' in sys.modules)); import aircomp.cli as c; c.main()"
    arguments = ["solve", tmp_path / "h.npy", "--axes=realizations,antennas,devices", "--out", tmp_path / "out"]
    assert python(code, *arguments, RAY_TMPDIR=str(tmp_path))[0].endswith("False\n")
    assert len(stored_rows(tmp_path / "out")) == 300 and (tmp_path / "out/report.html").exists()


@pytest.mark.parametrize(
    "asked", [{"workers": 1}, {"actors": 1}, {"address": "local"}, {"methods": {"mine": lambda H: H.sum(axis=1)}}]
)
def test_ray_is_started_at_once_only_when_something_asks_for_it(ray_starts, asked):
    aircomp.sweep(realizations=2)
    assert not ray_starts
    aircomp.sweep(realizations=2, **asked)
    assert len(ray_starts) == 1


@pytest.mark.parametrize("job", sorted(path.name for path in (ROOT / "jobs").glob("*.py")))
def test_the_jobs_use_ray_however_small(ray_starts, monkeypatch, tmp_path, job):
    import runpy

    monkeypatch.setattr("sys.argv", [job, "--realizations=1", "--methods=bnb", "--out", str(tmp_path / "out")])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(str(ROOT / "jobs" / job), run_name="__main__")
    assert len(ray_starts) == 1


@pytest.mark.parametrize(
    "cpus, worked, left, starts", [(2, 1, 19, 0), (2, 1, 21, 1), (16, 1, 12, 1), (1, 1, 1e6, 0), (16, 0.5, 1e6, 0)]
)
def test_ray_is_started_when_it_saves_more_time_than_it_takes(cpus, worked, left, starts):
    calls = []
    pool = DeferredPool(lambda: calls.append("start"), lambda: cpus)
    pool._alone.busy_seconds = worked
    for _ in range(2):
        pool.expect(Backlog(100, 0, left))
    assert len(calls) == starts


def test_a_search_under_way_is_handed_over_and_loses_none_of_its_time(ray_starts, impatient, monkeypatch):
    start, clock, jump = starting._start_ray_pool, time.perf_counter, [0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + jump[0])
    monkeypatch.setattr(starting, "_start_ray_pool", lambda *arguments: (jump.insert(0, 1000), start(*arguments))[1])
    monkeypatch.setattr("aircomp._runner.sweep.SHARD_SECONDS", 0.02)  # so that most of it is left on any machine
    (row,) = aircomp.sweep(channels=HARD, methods="bnb", time_limit=500).itertuples()
    assert ray_starts == ["local"] and (row.status, row.actors) == ("optimal", 2) and row.seconds < 500
    assert row.objective == pytest.approx(OPTIMUM, rel=1e-5)


def test_the_run_goes_on_if_ray_does_not_start(ray_starts, impatient, monkeypatch, capsys):
    def fail(*_):
        raise aircomp.RunError("Ray did not start")

    monkeypatch.setattr(starting, "_start_ray_pool", fail)
    assert len(aircomp.sweep(realizations=100)) == 300
    assert capsys.readouterr().err.count("Ray did not start. The run goes on") == 1


def test_two_threads_sweep_with_their_own_methods(ray_starts):
    from concurrent.futures import ThreadPoolExecutor

    def sweep(method):
        return aircomp.sweep(methods=method, realizations=300, progress=False)

    with ThreadPoolExecutor() as threads:
        for method, rows in zip(("bnb", "sdr"), list(threads.map(sweep, ("bnb", "sdr"))), strict=True):
            assert_same_rows(rows, sweep(method))


@pytest.mark.slow
@needs_two_cpus
def test_rows_are_the_same_in_this_process_on_ray_and_across_the_change(tmp_path, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    code = """
import sys, aircomp
from aircomp._runner import in_process, scheduler
def sweep(name, **how):
    kinds = ["uniform-forcing", "power-control"]
    aircomp.sweep(devices=[4, 9], problem=kinds, realizations=60, out=f"{sys.argv[1]}/{name}")
    large = {"antennas": 64, "devices": 500, "problem": "power-control", "methods": "alternating", "realizations": 1}
    aircomp.sweep(**large, out=f"{sys.argv[1]}/{name}", **how)
in_process._TRIAL_SECONDS = 1e9
sweep("alone")
assert "ray" not in sys.modules
in_process._TRIAL_SECONDS, in_process._START_SECONDS, scheduler._COUNT_SECONDS = 0.05, 0.0, 0.0
sweep("changing", workers=1)  # a worker has one BLAS thread, and this process several
assert not sys.modules["ray"].is_initialized()
"""
    said = python(code, tmp_path, RAY_TMPDIR=str(tmp_path))[1]
    assert "starting workers" in said and "goes on in this process" not in said
    assert_same_rows(stored_rows(tmp_path / "changing"), stored_rows(tmp_path / "alone"))


@needs_unix
@pytest.mark.slow
def test_ctrl_c_in_compiled_code_stops_the_run_and_fails_no_row(tmp_path):
    code = """
import os, signal, sys, threading, aircomp, pytest
from aircomp._runner import in_process
in_process._TRIAL_SECONDS = 1e9
H = aircomp.Scenario(antennas=32, devices=64, channel_model="rayleigh").channels()
aircomp.sweep(realizations=1)
def sweep():
    aircomp.sweep(devices=30, methods="bnb", realizations=100_000, out=sys.argv[1])
for attempt in range(5):
    for call in (sweep, lambda: aircomp.solve(H)):
        threading.Timer(0.2 + 0.013 * attempt, os.kill, (os.getpid(), signal.SIGINT)).start()
        with pytest.raises(KeyboardInterrupt):
            call()
"""
    python(code, tmp_path, RAY_TMPDIR=str(tmp_path))
    assert "error" not in set(stored_rows(tmp_path)["status"])


def test_a_port_in_rays_record_is_not_joined_unless_the_users_own_ray_has_it(ray_starts, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as stranger:
        (tmp_path / "ray").mkdir()
        (tmp_path / "ray/ray_current_cluster").write_text(f"127.0.0.1:{stranger.getsockname()[1]}")
        assert len(aircomp.sweep(methods="bnb", realizations=2)) == 2 and not ray_starts
        assert not select.select([stranger], [], [], 0)[0]


@needs_unix
@pytest.mark.parametrize("is_terminal", [False, True])
def test_ctrl_c_at_any_line_of_tqdms_start_is_a_keyboard_interrupt(monkeypatch, is_terminal):
    def interrupted_at(number):
        lines = itertools.count()

        def trace(frame, event, _):
            if "tqdm" in frame.f_code.co_filename and event == "line" and next(lines) == number:
                signal.raise_signal(signal.SIGINT)
            return trace

        for owner, name in (tqdm.tqdm, "_lock"), (tqdm.std.TqdmDefaultWriteLock, "mp_lock"):
            monkeypatch.delattr(owner, name, raising=False)
        sys.settrace(trace)
        try:
            progress.Progress("a", 10, True) if is_terminal else progress.note("starting")
        finally:
            sys.settrace(None)

    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    for number in range(25):
        with pytest.raises(KeyboardInterrupt):
            interrupted_at(number)
