"""Two actors against one on fresh Rayleigh draws, in turns. Ray's start is not timed.

Two busy cores of a virtual machine may each be slower than one alone. So each long search is also run twice at once,
in separate processes, which gives the most that a perfect split of its work could gain here.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import fmean

import numpy as np

import aircomp
from aircomp._problems.problem import Problem
from benchmarks.common import draws, say, timed

_LONG: list[tuple[int, int, Problem]] = [
    *[(*size, aircomp.UniformForcing()) for size in ((8, 56), (10, 36), (16, 26))],
    (4, 200, aircomp.PowerControl(snr_db=0)),
    (3, 300, aircomp.BestSubset(served=225)),
]
_SHORT = [(10, 10, 200), (8, 20, 40), (16, 16, 20), (8, 32, 20), (6, 60, 10)]
_LEAST_SECONDS, _MOST_SECONDS = 1.0, 8.0


def _seconds_alone(H: np.ndarray, problem: Problem) -> float:
    return aircomp.solve(H, problem=problem).seconds


def _one_and_two(H: np.ndarray, shared_first: bool, problem: Problem | None = None) -> list[float]:
    """The seconds of each, and then the nodes of each."""
    runs = {
        actors: timed(aircomp.solve, H, actors=actors, problem=problem)
        for actors in ((2, 1) if shared_first else (1, 2))
    }
    (one, alone), (two, shared) = runs[1], runs[2]
    assert alone.status == shared.status == "optimal"
    assert shared.lower_bound <= alone.objective and alone.lower_bound <= shared.objective
    return [one, two, alone.nodes, shared.nodes]


def _takes_long(H: np.ndarray, problem: Problem) -> bool:
    best = aircomp.solve(H, problem=problem, time_limit=_MOST_SECONDS)
    return best.status == "optimal" and best.seconds >= _LEAST_SECONDS


def _say_long(name: str, runs: list[list[float]]) -> None:
    one, two, nodes, shared_nodes, twice = np.sum(runs, axis=0)
    ratios = [run[0] / run[1] for run in runs]
    say(
        f"{name}: {one / len(runs):.1f} s, two actors {one / two:.2f} times as fast ({min(ratios):.2f} to "
        f"{max(ratios):.2f}) with {shared_nodes / nodes:.2f} of the nodes; a perfect split {2 * one / twice:.2f}"
    )


def long(count: int, seed: int) -> None:
    everything = []
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as twins:
        for antennas, devices, problem in _LONG:
            runs: list[list[float]] = []
            alone = partial(_seconds_alone, problem=problem)
            aircomp.solve(draws(antennas, devices, 1, "rayleigh")[0], problem=problem, actors=2, time_limit=1)
            for H in filter(partial(_takes_long, problem=problem), draws(antennas, devices, 100, "rayleigh", seed)):
                runs.append([*_one_and_two(H, len(runs) % 2 == 1, problem), fmean(twins.map(alone, [H, H]))])
                if len(runs) == count:
                    break
            _say_long(f"{problem.name}, Rayleigh {antennas}×{devices}", runs)
            everything += runs
    _say_long("all long searches", everything)


def short(count: int, seed: int) -> None:
    for antennas, devices, instances in _SHORT:
        matrices = draws(antennas, devices, instances, "rayleigh", seed)
        runs = [_one_and_two(H, turn % 2 == 1) for turn in range(count // 2) for H in matrices]
        one, two, _, _ = np.mean(runs, axis=0)
        say(f"Rayleigh {antennas}×{devices}: {1000 * one:.1f} ms, two actors {one / two:.2f} times as fast")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["long", "short"], help="by default, both")
    parser.add_argument("--count", type=int, default=8, help="long searches of each size; twice the short ones' rounds")
    parser.add_argument("--seed", type=int, default=200)
    options = parser.parse_args()
    aircomp.solve([[1]], actors=2)
    for part in (long, short):
        if part.__name__ in options.parts:
            part(options.count, options.seed)


if __name__ == "__main__":
    main()
