"""What a second gives at sizes that no search proves in that time, on fresh Rayleigh draws, in turns."""

import argparse
from collections.abc import Callable

import numpy as np

import aircomp
from benchmarks.common import draws, say
from benchmarks.douglas_rachford import douglas_rachford

_SIZES = [(8, 64), (16, 48), (16, 100), (16, 200), (64, 64)]
_SECONDS = 1.0
_SEARCHES: dict[str, Callable[[np.ndarray], float]] = {
    "Douglas–Rachford": lambda H: douglas_rachford(H, _SECONDS),
    "restarted always": lambda H: douglas_rachford(H, _SECONDS, always_restarts=True),
    "bnb": lambda H: aircomp.solve(H, time_limit=_SECONDS).objective,
    "local-search": lambda H: aircomp.solve(H, "local-search", time_limit=_SECONDS).objective,
    "sca": lambda H: aircomp.solve(H, "sca").objective,
}


def _db(ratio: np.ndarray | float) -> np.ndarray:
    return 10 * np.log10(ratio)


def points(count: int, seed: int) -> None:
    douglas_rachford(draws(4, 8, 1)[0], 0)
    for antennas, devices in _SIZES:
        matrices = draws(antennas, devices, count, "rayleigh", seed)
        objectives = np.array([[search(H) for search in _SEARCHES.values()] for H in matrices]).T
        gains = _db(objectives[0] / [*objectives[1:], objectives.min(axis=0)])
        say(f"{antennas}×{devices}, dB better than Douglas–Rachford:")
        for name, gain in zip([*list(_SEARCHES)[1:], "the best of all"], gains, strict=True):
            say(f"  {name:18} {gain.mean():+.3f}; {(gain > 1e-3).sum()} better, {(gain < -1e-3).sum()} worse")


def bounds(count: int, seed: int) -> None:
    limits = 0.05, _SECONDS, 3 * _SECONDS
    for antennas, devices in _SIZES:
        rises, gaps = [], []
        for H in draws(antennas, devices, max(count // 4, 1), "rayleigh", seed):
            stopped = [aircomp.solve(H, time_limit=limit) for limit in limits]
            rises.append(_db(np.array([one.lower_bound for one in stopped]) / aircomp.solve(H, "sdr").lower_bound))
            gaps.append(_db(stopped[1].objective / stopped[1].lower_bound))
        means = ", ".join(f"{rise:.3f} at {limit:g} s" for rise, limit in zip(np.mean(rises, 0), limits, strict=True))
        say(f"{antennas}×{devices}, dB above sdr's bound: {means}, least {np.min(rises):.1e}; gap {np.mean(gaps):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["points", "bounds"], help="by default, both")
    parser.add_argument("--count", type=int, default=20, help="draws of each size; a quarter as many for the bounds")
    parser.add_argument("--seed", type=int, default=300)
    options = parser.parse_args()
    aircomp.solve([[1]])
    for part in (points, bounds):
        if part.__name__ in options.parts:
            part(options.count, options.seed)


if __name__ == "__main__":
    main()
