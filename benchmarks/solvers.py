"""The compiled methods against their CVXPY/SCS twins at N = K = 10."""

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


if __name__ == "__main__":
    compare("bnb", "bnb-paper", 20)
    compare("sdr", "sdr-scs", 200)
