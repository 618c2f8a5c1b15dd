"""The compiled methods against their CVXPY/SCS twins at N = K = 10, and the time to compile."""

import os
import subprocess
import sys
import tempfile

import numpy as np

import aircomp
from benchmarks.common import draws, say, timed


def compare(fast: str, slow: str, count: int) -> None:
    instances, seconds = draws(10, 10, count), {}
    for method in (fast, slow):
        aircomp.solve(instances[0][:3, :3], method)
        seconds[method] = np.mean([timed(aircomp.solve, H, method)[0] for H in instances])
    times = ", ".join(f"{method} {1000 * mean:.3g} ms" for method, mean in seconds.items())
    say(f"{times}: {seconds[slow] / seconds[fast]:.0f} times as fast (means of {count} instances)")


def compile_seconds() -> float:
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", "import aircomp; aircomp.solve([[1]])"]
        cold, warm = (
            timed(subprocess.check_call, command, env=os.environ | {"AIRCOMP_CACHE_DIR": cache})[0] for _ in "12"
        )
    return cold - warm


if __name__ == "__main__":
    compare("bnb", "bnb-paper", 20)
    compare("sdr", "sdr-scs", 200)
    say(f"compiling: {compile_seconds():.1f} s")
