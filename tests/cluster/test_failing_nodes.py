"""A node with $HOLD keeps the work that it is given, and notes that in the folder of that name."""

import contextlib
import os
import shutil
import signal
import subprocess

import numpy as np
import psutil
import pytest
from namespaces import in_namespace
from nodes import ADDRESS, allow_clusters, cpus_and_demand, processes_of, signal_node, start_node
from support import (
    AIRCOMP,
    ROOT,
    aircomp_after,
    assert_brackets,
    assert_same_rows,
    reference,
    row_count,
    stored_rows,
    wait_until,
)

import aircomp
from aircomp._cache import CACHE_VARIABLE

HOLDING = """
import os, time
from aircomp._search import batches

def hold():
    while "HOLD" in os.environ:
        open(os.path.join(os.environ["HOLD"], str(os.getpid())), "w").close()
        time.sleep(1000)

def expand(*arguments):
    hold()
    return batches.expand(*arguments)

def design(H):
    hold()
    while os.path.exists("{}/closed"):
        time.sleep(0.05)
    return H.sum(axis=1)
"""


def prepare(folder):
    allow_clusters()
    (folder / "holding.py").write_text(HOLDING.format(folder))
    (folder / "closed").touch()
    (folder / "held").mkdir()
    start_node(0)


def start(command, folder):
    command = [*command, "--time-limit=inf", "--address", ADDRESS]
    return subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True)


def await_event(driver, condition):
    wait_until(lambda: driver.poll() is not None or condition())
    assert driver.poll() is None, driver.communicate()[1]


@in_namespace()
def test_a_killed_node_a_frozen_node_and_a_node_of_another_version(tmp_path, simulated_pool):
    prepare(tmp_path)
    _, killed, frozen = start_node(1), *(start_node(number, HOLD=str(tmp_path / "held")) for number in (2, 3))
    sweep = [*AIRCOMP, "sweep", "--realizations=100", "--methods=bnb,holding.py:design", "--out"]
    driver = start([*sweep, "disturbed"], tmp_path)
    await_event(driver, lambda: len(os.listdir(tmp_path / "held")) == 2)
    signal_node(killed, signal.SIGKILL)
    signal_node(frozen, signal.SIGSTOP)
    (tmp_path / "closed").unlink()
    errors = driver.communicate(timeout=400)[1]
    assert driver.returncode == 0 and "a worker was lost" in errors, errors
    with contextlib.chdir(tmp_path):
        undisturbed = aircomp.sweep(realizations=100, methods="bnb,holding.py:design", time_limit=None)
    assert_same_rows(stored_rows(tmp_path / "disturbed"), undisturbed)
    signal_node(frozen, signal.SIGKILL)

    other = shutil.copytree(ROOT / "aircomp", tmp_path / "other/aircomp")
    (other / "_version.py").write_text('__version__ = "0.0.1"')
    start_node(4, PYTHONPATH=str(other.parent))
    errors = (refused := start([*sweep, "mixed"], tmp_path)).communicate(timeout=300)[1]
    assert refused.returncode == 1 and "has 0.0.1" in errors, errors
    assert row_count(tmp_path / "mixed") == 0


def is_running(node, words):
    for process in processes_of(node):
        with contextlib.suppress(psutil.Error):
            if words in " ".join(process.cmdline()):
                return True
    return False


# So that four CPUs are as many, beside these limits, as those of a large machine are beside the real ones.
LOW_LIMITS = """
import holding
from aircomp._runner import shared_search
from aircomp._runner.ray import demand, failed_starts
from aircomp._search.search import Search
failed_starts._MOST_FAILURES, shared_search._MOST_CRASHES_IN_A_ROW, demand._SECONDS_TO_SHRINK = 1, 3, 1
Search.expand = staticmethod(holding.expand)
"""


@pytest.mark.full_size
@in_namespace()
def test_a_large_machine_dies_while_it_compiles_and_another_while_it_searches(tmp_path):
    prepare(tmp_path)
    start_node(1, PYTHONPATH=str(tmp_path))
    cold = start_node(2, cpus=4, **{CACHE_VARIABLE: str(tmp_path / "empty")})
    sweep = [*aircomp_after(LOW_LIMITS), "sweep", "--realizations=100", "--methods=holding.py:design", "--out=a"]
    driver = start(sweep, tmp_path)
    await_event(driver, lambda: is_running(cold, "_numerics.build"))
    signal_node(cold, signal.SIGKILL)
    await_event(driver, lambda: cpus_and_demand()[0] == 1)
    (tmp_path / "closed").unlink()
    errors = driver.communicate(timeout=300)[1]
    assert driver.returncode == 0 and list(stored_rows(tmp_path / "a")["status"]) == ["feasible"] * 100, errors

    # Its batches are all lost at once, which is not so many crashes in a row. The small machine ends the search.
    H, optimum = reference("hard")["rayleigh_n8_k32_0"]
    np.save(tmp_path / "hard.npy", H)
    warm = start_node(3, cpus=4, PYTHONPATH=str(tmp_path), HOLD=str(tmp_path / "held"))
    driver = start(
        [*aircomp_after(LOW_LIMITS), "solve", "hard.npy", "--methods=bnb", "--actors=4", "--out=b"], tmp_path
    )
    await_event(driver, lambda: len(os.listdir(tmp_path / "held")) >= 3)
    signal_node(warm, signal.SIGKILL)
    errors = driver.communicate(timeout=400)[1]
    assert driver.returncode == 0 and "its machine was lost" in errors and "gets 1 of its 4 actors" in errors, errors
    (row,) = stored_rows(tmp_path / "b").itertuples()
    assert row.status == "optimal"
    assert_brackets(row, optimum, 1e-5)
