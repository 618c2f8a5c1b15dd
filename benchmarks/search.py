"""`bnb` against the plain argument-cut search, which is taken from this repository's history and timed in turns."""

import argparse
import subprocess
import sys
from statistics import geometric_mean

import numpy as np

import aircomp
from benchmarks.common import SWEEPS, draws, hard_cases, say
from benchmarks.racing import Race, racing

PLAIN_COMMIT = "f24580266c59453f5311052e3191854cdc817256"
_MEMORY = """
import aircomp, resource, sys
H = aircomp.Scenario(antennas=8, devices=96, channel_model="rayleigh").channels()
best = aircomp.solve(H, max_iterations=int(sys.argv[1]))
print(best.nodes, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def _line(name: str, plain: float, ours: float, count: int = 1) -> None:
    say(
        f"{name:24} plain {1000 * plain / count:10.3f} ms   bnb {1000 * ours / count:9.3f} ms   "
        f"{plain / ours:7.2f} times as fast"
    )


def _geometric_means(times: list[tuple[float, float]]) -> tuple[float, float]:
    return geometric_mean(plain for plain, _ in times), geometric_mean(ours for _, ours in times)


def hard(race: Race, cases: dict[str, np.ndarray]) -> None:
    families: dict[str, list[tuple[float, float]]] = {}
    for name, H in cases.items():
        families.setdefault(name.rpartition("_")[0], []).append(race([H]))
    for family, times in families.items():
        _line(family, *_geometric_means(times))
    _line("geometric mean", *_geometric_means(sum(families.values(), [])))


def fresh_cases(seed: int) -> dict[str, np.ndarray]:
    families = [("paper", 64, 10), ("paper", 32, 16), ("rayleigh", 8, 32), ("rayleigh", 16, 16)]
    return {f"{model}_n{n}_k{k}_{i}": H for model, n, k in families for i, H in enumerate(draws(n, k, 3, model, seed))}


def sweeps(race: Race) -> None:
    for name, sizes in SWEEPS.items():
        total = np.zeros(2)
        for antennas, devices in sizes:
            total += (times := race(draws(antennas, devices, 500)))
            _line(f"N={antennas}, K={devices}", *times, 500)
        _line(f"the {name} sweep", total[0], total[1], 5000)


def memory() -> None:
    for iterations in (450_000, 45_000_000):
        nodes, peak = subprocess.check_output([sys.executable, "-c", _MEMORY, str(iterations)]).split()
        say(f"{int(nodes):.1e} nodes: {float(peak):.1f} MiB at the peak")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["hard", "sweeps", "memory"], help="by default, all three")
    parser.add_argument("--plain", default=PLAIN_COMMIT, help="the commit to race against")
    parser.add_argument("--fresh", type=int, metavar="SEED", help="draw new cases of the hard families")
    parser.add_argument("--channels", nargs=2, metavar=("FILE", "AXES"), help="race on these channels too")
    options = parser.parse_args()
    if {"hard", "sweeps"} & set(options.parts) or options.channels:
        with racing(options.plain) as race:
            if "hard" in options.parts:
                hard(race, hard_cases() if options.fresh is None else fresh_cases(options.fresh))
            if "sweeps" in options.parts:
                sweeps(race)
            if options.channels:
                matrices = list(aircomp.load_channels(options.channels[0], axes=options.channels[1]))
                _line("the file", *race(matrices), len(matrices))
    if "memory" in options.parts:
        memory()


if __name__ == "__main__":
    main()
