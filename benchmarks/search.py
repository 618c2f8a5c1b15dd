"""What each technique of `bnb` is worth: the search with it and without it, in turns. And the search's memory."""

import argparse
import subprocess
import sys
from functools import partial
from typing import NamedTuple

import numpy as np

import aircomp
from aircomp._methods.compiled import load_parts
from aircomp._problems.problem import Problem
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Result
from aircomp._problems.table import formulated
from aircomp._search.search import Search
from aircomp._search.tuning import TUNING, Tuning, UseBoxes
from aircomp.checker import constraint_matrix
from benchmarks.common import FRESH_SEED, draws, say
from benchmarks.turns import LEAST_INSTANCES, Outcome, Side, comparison, in_turns, ours

_TIME_LIMIT = 3.0
_MEMORY = """
import aircomp, resource, sys
H = aircomp.Scenario(antennas=8, devices=96, channel_model="rayleigh").channels()
best = aircomp.solve(H, max_iterations=int(sys.argv[1]))
print(best.nodes, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


class Family(NamedTuple):
    model: str
    antennas: int
    devices: int
    instances: int = LEAST_INSTANCES
    problem: Problem = aircomp.UniformForcing()


_SELECTION = Family("rayleigh", 6, 20, 200, aircomp.BestSubset(served=15))
_CROWDED = Family("rayleigh", 3, 200, problem=aircomp.PowerControl(snr_db=0))


def _kernels(**changes: float) -> Tuning:
    return TUNING._replace(kernels=TUNING.kernels._replace(**changes))  # type: ignore[attr-defined]


# With the tuning that switches each one off.
TECHNIQUES = {
    "the proof at the root": (TUNING._replace(proves_at_root=False), [Family("paper", 10, 10, 500)]),
    "the semidefinite bound": (
        TUNING._replace(most_semidefinite_devices=0),
        [Family("paper", 32, 16), Family("rayleigh", 12, 12)],
    ),
    "the linear bound's discs and branching": (_kernels(uses_discs=0.0), [Family("rayleigh", 6, 40)]),
    "splitting only the phases within reach": (_kernels(least_cosine=2.0), [_SELECTION]),
    "restarts": (_kernels(restart_share=0.0), [_SELECTION]),
    "boxes": (
        TUNING._replace(boxes=UseBoxes.NEVER),
        [
            Family("rayleigh", 3, 50, problem=_CROWDED.problem),
            Family("rayleigh", 3, 100, problem=aircomp.BestSubset(served=75)),
        ],
    ),
    "inflating a box's gains": (_kernels(inflation=0.0), [_CROWDED]),
    "halving a box's costliest side": (_kernels(longest_side=0.0), [_CROWDED._replace(antennas=4, devices=60)]),
}


def solve_tuned(H: np.ndarray, problem: Problem, tuning: Tuning) -> Result:
    formulation, settings = formulated(problem), Settings(time_limit=_TIME_LIMIT)
    search = Search(formulation, formulation.checked_instance(H), settings, Clock(settings), tuning)
    search.run()
    return search.result()


def _tuned(H: np.ndarray, problem: Problem, tuning: Tuning) -> Outcome:
    result = solve_tuned(H, problem, tuning)
    return Outcome(result.seconds, result.status == "time_limit", result.objective, result.lower_bound)


def techniques() -> None:
    load_parts()
    for name, (without, families) in TECHNIQUES.items():
        for model, antennas, devices, count, problem in families:
            sides: dict[str, Side] = {
                side: partial(_tuned, problem=problem, tuning=tuning)
                for side, tuning in (("without", without), ("with", TUNING))
            }
            outcomes = in_turns(sides, draws(antennas, devices, count, model, FRESH_SEED))
            say(f"{name}; {problem.name}, {model} {antennas} × {devices}: {comparison(*outcomes.values())}")


def _stacked(problem: Problem) -> Side:
    return lambda H: ours(constraint_matrix(H, problem), time_limit=_TIME_LIMIT)


def soft_constraints() -> None:
    """Without them, power control is uniform forcing on the stacked matrix."""
    load_parts()
    for snr_db in (-10, 0, 10):
        problem = aircomp.PowerControl(snr_db=snr_db)
        sides: dict[str, Side] = {"stacked": _stacked(problem), "soft": partial(ours, problem=problem)}
        outcomes = in_turns(sides, draws(4, 20, LEAST_INSTANCES, "rayleigh", FRESH_SEED))
        assert all(outcome.is_proved for outcome in outcomes["soft"])
        say(f"soft constraints; rayleigh 4 × 20 at {snr_db} dB: {comparison(*outcomes.values())}")


def memory() -> None:
    for iterations in (450_000, 45_000_000):
        nodes, peak = subprocess.check_output([sys.executable, "-c", _MEMORY, str(iterations)]).split()
        say(f"{int(nodes):.1e} nodes: {float(peak):.1f} MiB at the peak")


def main() -> None:
    parts = {part.__name__: part for part in (techniques, soft_constraints, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"any of {', '.join(parts)}; by default, all")
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
