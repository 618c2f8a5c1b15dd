"""`bnb` and other global solvers in turns, on the same instances, with one thread and the same tolerance."""

import argparse
from collections.abc import Mapping
from functools import partial
from importlib.util import find_spec
from typing import Any

import aircomp
from aircomp._problems.problem import Problem
from aircomp._problems.settings import Settings
from benchmarks import peer_models
from benchmarks.common import FRESH_SEED, draws, ris_draws, say
from benchmarks.turns import LEAST_INSTANCES, Outcome, comparison, disagreement, in_turns, ours

_MIXED_INTEGER = {"Gurobi": ("gurobipy", peer_models.gurobi), "SCIP": ("pyscipopt", peer_models.scip)}
_CONTINUOUS = {"Algorithm 1 on DAQP": ("daqp", peer_models.on_daqp), **_MIXED_INTEGER}

Case = tuple[Any, Problem]
Peers = Mapping[str, tuple[str, peer_models.Peer]]  # each with the package that it needs


def _peer(solver: peer_models.Peer, settings: Settings, case: Case) -> Outcome:
    return solver(case[0], settings, case[1])


def compare(title: str, cases: list[Case], peers: Peers, time_limit: float) -> None:
    say(f"{title}, at most {time_limit:g} s each")
    settings = Settings(time_limit=time_limit)
    sides = {"bnb": lambda case: ours(case[0], problem=case[1], time_limit=time_limit)}
    for name, (package, solver) in peers.items():
        if find_spec(package):
            sides[name] = partial(_peer, solver, settings)
            solver(draws(3, 3, 1)[0], settings, aircomp.UniformForcing())  # its imports and its licence
        else:
            say(f"  {name} is not installed")
    sides["bnb"](cases[0])
    outcomes = in_turns(sides, cases)
    reference = outcomes.pop("bnb")
    assert all(outcome.is_proved for outcome in reference)
    for name, theirs in outcomes.items():
        difference = disagreement(theirs, reference)
        warning = ", which is MORE than the tolerance allows" * (difference > 2 * settings.tolerance)
        say(f"  {name}: {comparison(theirs, reference)}; optima differ by at most {difference:.0e}{warning}")
        assert difference <= 1e-4


def uniform_forcing(count: int, time_limit: float) -> None:
    """This is the headline, so it has five times the instances."""
    for antennas, devices in ((4, 8), (10, 10)):
        cases: list[Case] = [(H, aircomp.UniformForcing()) for H in draws(antennas, devices, 5 * count)]
        compare(f"The paper's channels, {antennas} × {devices}", cases, _CONTINUOUS, time_limit)


def selection(count: int, time_limit: float) -> None:
    """From half to three quarters served. The larger size has a shorter limit, since the peers always reach it."""
    for antennas, devices, limit in ((3, 8, time_limit), (6, 20, time_limit / 5)):
        cases: list[Case] = [
            (H, aircomp.BestSubset(served=devices // 2 + number % (devices // 4 + 1)))
            for number, H in enumerate(draws(antennas, devices, count, "rayleigh", FRESH_SEED))
        ]
        compare(f"Best subset, Rayleigh {antennas} × {devices}", cases, _MIXED_INTEGER, limit)


def ris(count: int, time_limit: float) -> None:
    cases: list[Case] = [(channels, aircomp.UniformForcing()) for channels in ris_draws(2, 3, 3, count)]
    compare("A RIS, Rayleigh 2 × 3 × 3", cases, _MIXED_INTEGER, time_limit)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["uniform_forcing", "selection", "ris"], help="by default, all")
    parser.add_argument("--instances", type=int, default=LEAST_INSTANCES)
    parser.add_argument("--time-limit", type=float, default=15)
    options = parser.parse_args()
    for part in (uniform_forcing, selection, ris):
        if part.__name__ in options.parts:
            part(options.instances, options.time_limit)


if __name__ == "__main__":
    main()
