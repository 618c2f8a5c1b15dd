import csv
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import aircomp

ROOT = Path(__file__).parents[1]
AIRCOMP = [sys.executable, "-m", "aircomp"]
KEY = ["point", "method", "realization"]

# As on some supercomputers' file systems.
WITHOUT_FLOCK = """
import fcntl
def refuse(*_):
    raise OSError(524, "Unknown error 524")
fcntl.flock = refuse
"""
SHORT_LEASE = "from aircomp import _locks; _locks.LEASE_SECONDS, _locks._HEARTBEAT_SECONDS = 1.0, 0.1\n"

needs_unix = pytest.mark.skipif(sys.platform == "win32", reason="needs Unix")
needs_two_cpus = pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="needs two CPUs")


def aircomp_after(code):
    """The command, in a process that first runs `code`."""
    return [sys.executable, "-c", f"{code}\nfrom aircomp.cli import main; main()"]


def run(*command, **options):
    result = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)
    assert result.returncode == 0, f"exit status {result.returncode}:\n{result.stdout}"
    return result.stdout


def without_renameat2():
    """A command under which that system call fails as it does on NFS, Lustre and Ceph."""
    if not shutil.which("strace"):
        pytest.skip("needs strace")
    return ["strace", "-f", "--seccomp-bpf", "-o", os.devnull, "-etrace=renameat2", "-einject=renameat2:error=EINVAL"]


def python(code, *arguments, under=(), **environment):
    """Runs a program that must succeed, and gives its stdout and stderr."""
    command = [*under, sys.executable, "-c", code, *map(str, arguments)]
    result = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout, result.stderr


def reference(name):
    """{case: (H, optimum)}"""
    with np.load(ROOT / f"tests/data/{name}.npz") as matrices, open(ROOT / f"tests/data/{name}.csv") as table:
        return {row["name"]: (matrices[row["name"]], float(row["optimum"])) for row in csv.DictReader(table)}


def rayleigh(antennas, devices, seed=0):
    return aircomp.Scenario(antennas=antennas, devices=devices, channel_model="rayleigh").channels(0, seed)


def assert_brackets(solution, optimum, accuracy=2e-7):
    assert solution.lower_bound <= optimum * (1 + accuracy)
    assert solution.objective >= optimum * (1 - accuracy)


def stored_rows(folder):
    return pd.read_parquet(Path(folder, "results")).sort_values(KEY, ignore_index=True)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


def row_count(folder):
    results = Path(folder, "results")
    return len(pd.read_parquet(results, columns=["status"])) if any(results.glob("*.parquet")) else 0


def assert_same_rows(first, second):
    """Timings aside, and within the tolerance where actors shared a search."""
    first, second = (rows.sort_values(KEY, ignore_index=True) for rows in (first, second))
    pd.testing.assert_frame_equal(first[[*KEY, "status"]], second[[*KEY, "status"]])
    np.testing.assert_allclose(first["objective"], second["objective"], rtol=1e-5)
    alone = (first["actors"] == 1) & (second["actors"] == 1)
    pd.testing.assert_frame_equal(*(rows[alone].drop(columns="seconds") for rows in (first, second)), check_exact=True)


def wait_until(condition, seconds=300):
    start = time.monotonic()
    while not (result := condition()):
        assert (waited := time.monotonic() - start) < seconds, "it did not happen in time"
        time.sleep(min(0.02 + waited / 10, 0.5))  # asking often would slow what is awaited
    return result
