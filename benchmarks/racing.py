"""This checkout against an earlier commit, each in a process of its own, taking turns."""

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

RELEASED_COMMIT = "32d6893"
_SERVER = """
import aircomp, os, pickle, sys, time
aircomp.solve([[1]])
if hasattr(os, "sched_setaffinity"):  # both sides get the same core, since a virtual machine's cores drift apart
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
def timed(H, options):
    start = time.perf_counter()
    one = aircomp.solve(H, **options)
    return time.perf_counter() - start, one.lower_bound, one.objective, one.status == "optimal"
while sys.stdin.buffer.peek():
    instances, options = pickle.load(sys.stdin.buffer)
    pickle.dump([timed(H, options) for H in instances], sys.stdout.buffer)
    sys.stdout.flush()
"""


class Server:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self._process = process

    def solve(self, instances: list[np.ndarray], **options: Any) -> np.ndarray:
        """For each instance: the whole call's seconds, the lower bound, the objective, and whether it is proved."""
        assert self._process.stdin and self._process.stdout
        pickle.dump((instances, options), self._process.stdin)
        self._process.stdin.flush()
        return np.array(pickle.load(self._process.stdout))


@contextlib.contextmanager
def checkout(commit: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "aircomp"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        yield Path(folder)


@contextlib.contextmanager
def _serving(folder: Path) -> Iterator[Server]:
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", _SERVER], cwd=folder, stdin=pipe, stdout=pipe) as process:
        server = Server(process)
        server.solve(draws(4, 8, 50))
        yield server


class Race:
    def __init__(self, earlier: Server, ours: Server) -> None:
        self.earlier, self.ours = earlier, ours

    def __call__(self, instances: list[np.ndarray], method: str = "bnb") -> tuple[float, float]:
        """The earlier commit's total seconds, and ours."""
        totals = np.zeros(2)
        for start in range(0, len(instances), 10):
            sides = [side.solve(instances[start : start + 10], method=method) for side in (self.earlier, self.ours)]
            check_agreement(*sides)
            assert method != "bnb" or sides[1][:, 3].all()
            totals += [side[:, 0].sum() for side in sides]
        return totals[0], totals[1]


def check_agreement(first: np.ndarray, second: np.ndarray) -> None:
    assert (np.maximum(first[:, 1], second[:, 1]) <= np.minimum(first[:, 2], second[:, 2])).all()


@contextlib.contextmanager
def racing(commit: str) -> Iterator[Race]:
    with checkout(commit) as folder, _serving(folder) as earlier, _serving(ROOT) as ours:
        yield Race(earlier, ours)
