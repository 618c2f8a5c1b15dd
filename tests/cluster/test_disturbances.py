"""Each run has an embedded Ray of its own, in another process."""

import os
import signal
import subprocess
import sys

import psutil
import pytest
from support import AIRCOMP, assert_same_rows, row_count, stored_rows, wait_until

import aircomp

SLOW = "import time\ndef design(H):\n time.sleep(0.02)\n return H.sum(axis=1)"
ROWS = 2 * 3 * 150


@pytest.fixture(scope="module")
def methods(tmp_path_factory):
    (file := tmp_path_factory.mktemp("methods") / "slow.py").write_text(SLOW)
    return f"bnb,sca,{file}:design"


@pytest.fixture(scope="module")
def undisturbed(methods, embedded_ray):
    return aircomp.sweep(devices=[4, 8], methods=methods, realizations=150)


@pytest.fixture
def start(methods, tmp_path):
    command = [*AIRCOMP, "sweep", "--devices=4,8", "--realizations=150", "--workers=2", "--address=local"]
    drivers = []

    def start(**options):
        arguments = [*command, "--methods", methods, "--out", tmp_path]
        drivers.append(
            subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, start_new_session=True, **options)
        )
        return drivers[-1]

    yield start
    for driver in drivers:
        driver.kill()
        driver.communicate()


def resume(methods, folder):
    kept = stored_rows(folder)
    assert 0 < len(kept) < ROWS
    rows = aircomp.sweep(devices=[4, 8], methods=methods, realizations=150, out=folder)
    assert set(kept["seconds"]) <= set(rows["seconds"])
    return stored_rows(folder)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("send, number, status", [("kill", "SIGKILL", -9), ("killpg", "SIGINT", 130)])
def test_a_stopped_driver_leaves_no_worker_and_resumes(start, methods, tmp_path, undisturbed, send, number, status):
    driver = start()
    wait_until(lambda: row_count(tmp_path))
    family = psutil.Process(driver.pid).children(recursive=True)
    agents = [child for child in family if "Agent" in child.name() or "agent" in child.name()]
    getattr(os, send)(driver.pid, getattr(signal, number))
    assert driver.wait(60) == status
    wait_until(lambda: all(map(is_gone, set(family) - set(agents))))
    for agent in agents:  # Ray's agents end by themselves, but only after a minute
        if not is_gone(agent):
            agent.kill()
    assert "Traceback" not in driver.stderr.read()
    assert_same_rows(resume(methods, tmp_path), undisturbed)


def test_a_killed_worker_costs_nothing(start, tmp_path, undisturbed):
    driver = start()
    wait_until(lambda: row_count(tmp_path))
    family = psutil.Process(driver.pid).children(recursive=True)
    wait_until(lambda: [child for child in family if not is_gone(child) and "Worker.call" in str(child.cmdline())])[
        0
    ].kill()
    errors = driver.communicate(timeout=120)[1]
    assert driver.returncode == 0 and "a worker was lost" in errors
    assert_same_rows(stored_rows(tmp_path), undisturbed)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_a_write_that_fails_stops_the_run_with_the_rows_intact(start, methods, tmp_path, undisturbed):
    import resource

    driver = start()
    wait_until(lambda: row_count(tmp_path))
    resource.prlimit(driver.pid, resource.RLIMIT_FSIZE, (20_000, 20_000))
    errors = driver.communicate(timeout=120)[1]
    assert driver.returncode == 1 and "cannot write" in errors and "Traceback" not in errors
    assert_same_rows(resume(methods, tmp_path), undisturbed)
