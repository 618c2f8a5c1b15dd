"""Each run has an embedded Ray of its own, in another process."""

import os
import signal
import subprocess
import sys

import psutil
import pytest
from support import AIRCOMP, assert_same_rows, row_count, stored_rows, wait_until

import aircomp

# While there is a folder $GATE, one realization does not end. Its worker says so there.
GATED = f"""
import os, time
def design(H):
    if H[0, 0] == {complex(aircomp.Scenario().channels(0, 50)[0, 0])} and os.path.exists(os.environ.get("GATE", "")):
        open(os.path.join(os.environ["GATE"], str(os.getpid())), "w").close()
        while os.path.exists(os.environ["GATE"]):
            time.sleep(0.02)
    return H.sum(axis=1)
"""
ROWS = 2 * 3 * 60


@pytest.fixture(scope="module")
def sweep(tmp_path_factory, simulated_pool):
    (file := tmp_path_factory.mktemp("methods") / "gated.py").write_text(GATED)
    return {"devices": [4, 8], "methods": f"bnb,sca,{file}:design", "realizations": 60, "time_limit": None}


@pytest.fixture(scope="module")
def undisturbed(sweep):
    return aircomp.sweep(**sweep)


@pytest.fixture
def gate(tmp_path_factory):
    return tmp_path_factory.mktemp("gate")


@pytest.fixture
def driver(sweep, gate, tmp_path):
    """It has stored some rows, and cannot end."""
    command = [*AIRCOMP, "sweep", "--devices=4,8", "--realizations=60", "--time-limit=inf", "--workers=2"]
    command += ["--address=local", "--methods", sweep["methods"], "--out", tmp_path]
    environment = os.environ | {"GATE": str(gate), "TEST_WITHOUT_FIGURES": "1"}
    driver = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True, env=environment)
    try:
        wait_until(lambda: driver.poll() is not None or (any(gate.iterdir()) and row_count(tmp_path)))
        assert driver.poll() is None, driver.communicate()[1]
        yield driver
    finally:
        driver.kill()
        driver.communicate()


def resume(sweep, folder):
    kept = stored_rows(folder)
    assert 0 < len(kept) < ROWS
    assert set(kept["seconds"]) <= set(aircomp.sweep(**sweep, out=folder)["seconds"])
    return stored_rows(folder)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("send, number, status", [("kill", "SIGKILL", -9), ("killpg", "SIGINT", 130)])
def test_a_stopped_driver_leaves_no_worker_and_resumes(driver, sweep, tmp_path, undisturbed, send, number, status):
    family = psutil.Process(driver.pid).children(recursive=True)
    agents = [child for child in family if "Agent" in child.name() or "agent" in child.name()]
    getattr(os, send)(driver.pid, getattr(signal, number))
    assert driver.wait(300) == status
    wait_until(lambda: all(map(is_gone, set(family) - set(agents))))
    for agent in agents:  # Ray's agents end by themselves, but only after a minute
        if not is_gone(agent):
            agent.kill()
    assert "Traceback" not in driver.stderr.read()
    assert_same_rows(resume(sweep, tmp_path), undisturbed)


def test_a_killed_worker_costs_nothing(driver, gate, tmp_path, undisturbed):
    os.kill(int(next(gate.iterdir()).name), signal.SIGKILL)
    gate.rename(f"{gate}-open")
    errors = driver.communicate(timeout=300)[1]
    assert driver.returncode == 0 and "a worker was lost" in errors
    assert_same_rows(stored_rows(tmp_path), undisturbed)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_a_write_that_fails_stops_the_run_with_the_rows_intact(driver, gate, sweep, tmp_path, undisturbed):
    import resource

    resource.prlimit(driver.pid, resource.RLIMIT_FSIZE, (20_000, 20_000))
    gate.rename(f"{gate}-open")
    errors = driver.communicate(timeout=300)[1]
    assert driver.returncode == 1 and "cannot write" in errors and "Traceback" not in errors
    assert_same_rows(resume(sweep, tmp_path), undisturbed)
