import math
import select
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
from support import assert_brackets, needs_unix, python, rayleigh, reference, wait_until

import aircomp

HARD, OPTIMUM = reference("hard")["rayleigh_n8_k32_1"]


@pytest.mark.parametrize("method", ["bnb", "bnb-paper", "sdr", "sca", "dc"])
@pytest.mark.parametrize("iterations", [0, 1, 3])
def test_iteration_limit(method, iterations):
    solution = aircomp.solve(HARD, method, max_iterations=iterations)
    assert (solution.status, solution.iterations) == ("iteration_limit", iterations)
    assert_brackets(solution, OPTIMUM)


@pytest.mark.parametrize("method", ["bnb", "bnb-paper", "sdr-scs", "dc"])
def test_time_limit(method):
    solution = aircomp.solve(HARD, method, time_limit=0.003)
    assert solution.status == "time_limit"
    assert_brackets(solution, OPTIMUM)


@pytest.mark.parametrize("method", ["bnb", "bnb-paper"])
def test_bounds_close_in_monotonically(method):
    solution = aircomp.solve(rayleigh(3, 9, 1), method, trace=True)
    iteration, lower, upper = solution.trace.T
    assert solution.iterations > 1 and list(iteration) == list(range(solution.iterations + 1))
    assert (np.diff(lower) >= -1e-12).all() and (np.diff(upper) <= 1e-12).all()
    assert (lower[-1], upper[-1]) == (solution.lower_bound, solution.objective)


@pytest.mark.parametrize("shape", [(32, 32), (64, 64), (16, 64), (128, 128)])
def test_a_stopped_search_is_no_worse_than_the_baselines(shape, tmp_path):
    H = rayleigh(*shape)
    stopped = aircomp.solve(H, max_iterations=2, proof=tmp_path / "proof.npy")
    assert stopped.objective <= aircomp.solve(H, "sca").objective
    assert aircomp.check_proof(H, tmp_path / "proof.npy") >= aircomp.solve(H, "sdr").lower_bound


def test_an_unreachable_tolerance_is_not_called_optimal():
    solution = aircomp.solve(rayleigh(4, 8), tolerance=1e-16)
    assert solution.status == "feasible" and 1e-16 < solution.gap < 1e-8


INTERRUPTED = """
import sys, aircomp
H = aircomp.Scenario(antennas=48, devices=128, channel_model="rayleigh").channels()
for method, problem in map(str.split, sys.argv[1:]):
    aircomp.solve(H[:2, :2], method)
    try:
        print("started", flush=True)
        aircomp.solve(H, method, problem=problem, max_iterations=10**12)
    except KeyboardInterrupt:
        print("interrupted", flush=True)
"""


@needs_unix
@pytest.mark.parametrize(
    "cases",
    [
        ["bnb uniform-forcing", "local-search uniform-forcing", "bnb learning-bound", "bnb-paper uniform-forcing"],
        ["dc uniform-forcing"],
    ],
)
@pytest.mark.slow
def test_ctrl_c_stops_a_method_that_would_run_for_long(cases):
    with psutil.Popen([sys.executable, "-c", INTERRUPTED, *cases], stdout=subprocess.PIPE, text=True) as child:
        try:
            for case in cases:
                assert child.stdout.readline() == "started\n"
                worked = child.cpu_times().user + (1.5 if case.startswith("dc") else 0.5)  # past any setting up
                wait_until(lambda: child.cpu_times().user > worked)  # noqa: B023
                child.send_signal(signal.SIGINT)
                wait_until(lambda: select.select([child.stdout], [], [], 0)[0], 60)
                assert child.stdout.readline() == "interrupted\n"
        finally:
            child.kill()


STILL_IN_SCS = """
import signal, threading, aircomp, cvxpy
def solve(*_, **__):
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    threading.Event().wait()
cvxpy.Problem.solve = solve
try:
    aircomp.solve([[1, 0], [1, 1]], "dc")
except KeyboardInterrupt:
    print("interrupted")
"""


@needs_unix
@pytest.mark.slow
def test_what_is_printed_after_ctrl_c_is_seen_though_scs_has_not_ended():
    assert python(STILL_IN_SCS)[0] == "interrupted\n"


@pytest.mark.parametrize(
    "H, arguments, message",
    [
        ([[1, math.nan]], {}, "NaN at antenna 0, device 1"),
        ([[1], [math.inf]], {}, "infinite at antenna 1, device 0"),
        ([[1, 0], [2, 0]], {}, "device 1 .* all-zero"),
        (np.empty((0, 3)), {}, "empty"),
        ([1, 2], {}, "2-D"),
        (np.ones((2, 2, 2)), {}, "2-D"),
        ([["a"]], {}, "numbers, not text"),
        ([[1], [1, 2]], {}, "rectangular"),
        (np.broadcast_to(1.0, (10**5, 10**5)), {}, "size limit"),
        ([[1e-200]], {}, "past the limits"),
        ([[1]], {"tolerance": 0}, "tolerance"),
        ([[1]], {"tolerance": math.nan}, "tolerance"),
        ([[1]], {"time_limit": -1}, "time_limit"),
        ([[1]], {"max_iterations": 1.5}, "max_iterations"),
        ([[1]], {"method": "bnbb"}, "Did you mean 'bnb'"),
        ([[1]], {"actors": 0}, "actors"),
        ([[1]], {"actors": 5000}, "must share one machine"),
        ([[1]], {"method": "sdr", "actors": 2}, "only bnb"),
    ],
)
def test_bad_input_is_named(H, arguments, message):
    with pytest.raises(aircomp.InputError, match=message):
        aircomp.solve(H, **arguments)


@pytest.mark.parametrize("steps", [0, 1, 2, 7, 60])
@pytest.mark.parametrize("problem", [None, aircomp.PowerControl(snr_db=10)])
def test_sdr_scs_stops_at_its_iteration_limit_with_a_valid_bound(steps, problem):
    H = rayleigh(6, 12)
    stopped = aircomp.solve(H, "sdr-scs", max_iterations=steps, problem=problem)
    assert (stopped.iterations, stopped.status) == (steps, "iteration_limit")
    assert_brackets(stopped, aircomp.solve(H, problem=problem).objective, 1e-5)
    unlimited, ample = (aircomp.solve(H, "sdr-scs", max_iterations=n, problem=problem) for n in (None, 10**12))
    assert (ample.objective, ample.status) == (unlimited.objective, unlimited.status)


@pytest.mark.parametrize(
    "method, problem, largest, larger",
    [
        ("dc", aircomp.MostDevices(mse_target=1), (128, 128), (256, 256)),
        ("dc", aircomp.PowerControl(), (8, 120), (8, 121)),
        ("dc", aircomp.UniformForcing(), (45, 1024), (46, 1024)),
        ("sdr-scs", aircomp.UniformForcing(), (128, 128), (256, 256)),
        ("sdr-scs", aircomp.PowerControl(), (8, 248), (8, 249)),
        ("bnb-paper", aircomp.PowerControl(), (8, 504), (8, 505)),
    ],
)
def test_what_cvxpy_cannot_compile_is_refused_before_any_work(monkeypatch, tmp_path, method, problem, largest, larger):
    class Started(Exception):
        pass

    def start(*_):
        raise Started

    monkeypatch.setattr("aircomp._methods.table.loaded", start)
    with pytest.raises(Started):
        aircomp.solve(np.ones(largest), method, problem=problem)
    with pytest.raises(aircomp.InputError, match=f"size limit of {method} for {problem.name}.* take that size: bnb"):
        aircomp.solve(np.ones(larger), method, problem=problem)
    with pytest.raises(aircomp.InputError, match=f"size limit of {method}"):
        sizes = {"antennas": larger[0], "devices": [2, larger[1]]}
        aircomp.sweep(**sizes, methods=["bnb", method], problem=problem, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
