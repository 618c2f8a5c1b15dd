"""Another copy of the package in a process of its own, so that it can take turns with this one."""

import contextlib
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import ROOT, draws
from benchmarks.turns import Outcome

_SERVER = """
import aircomp, os, pickle, sys, time
for problem in None, aircomp.PowerControl(snr_db=0), aircomp.BestSubset(served=1):  # each has its own kernels
    aircomp.solve([[1, 2]], problem=problem)
if hasattr(os, "sched_setaffinity"):  # both sides get the same core, since a virtual machine's cores drift apart
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
while sys.stdin.buffer.peek():
    H, options = pickle.load(sys.stdin.buffer)
    start = time.perf_counter()
    one = aircomp.solve(H, **options)
    seconds = time.perf_counter() - start
    pickle.dump((seconds, one.status == "time_limit", one.objective, one.lower_bound), sys.stdout.buffer)
    sys.stdout.flush()
"""


class Server:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self._process = process

    def solve(self, H: np.ndarray, **options: Any) -> Outcome:
        assert self._process.stdin and self._process.stdout
        pickle.dump((H, options), self._process.stdin)
        self._process.stdin.flush()
        return Outcome(*pickle.load(self._process.stdout))


@contextlib.contextmanager
def checkout(commit: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "aircomp"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        yield Path(folder)


@contextlib.contextmanager
def serving(folder: Path) -> Iterator[Server]:
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", _SERVER], cwd=folder, stdin=pipe, stdout=pipe) as process:
        server = Server(process)
        for H in draws(4, 8, 50):
            server.solve(H)
        yield server
