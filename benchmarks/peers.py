"""`bnb` and every other global solver, on the same instances, with one thread and the same tolerance."""

import argparse
from importlib.util import find_spec

import numpy as np

from aircomp._problems.settings import Settings
from benchmarks import peer_models
from benchmarks.common import draws, say

PEERS = {
    "bnb": ("aircomp", peer_models.ours("bnb")),
    "Algorithm 1, DAQP": ("daqp", peer_models.on_daqp),
    "bnb-paper": ("cvxpy", peer_models.ours("bnb-paper")),
    "Gurobi": ("gurobipy", peer_models.gurobi),
    "SCIP": ("pyscipopt", peer_models.scip),
}


def compare(instances: list[np.ndarray], settings: Settings) -> None:
    reference: list[peer_models.Outcome] = []
    for name, (package, peer) in PEERS.items():
        if find_spec(package) is None:
            say(f"  {name:18} not installed")
            continue
        peer(instances[0][:3, :3].copy(), settings)
        outcomes = [peer(H, settings) for H in instances]
        reference = reference or outcomes
        mean, ours = (np.mean([outcome.seconds for outcome in some]) for some in (outcomes, reference))
        pairs = zip(outcomes, reference, strict=True)
        differences = [abs(one.objective / other.objective - 1) for one, other in pairs if one.proved]
        timeouts = len(outcomes) - len(differences)
        agreement = f"differs by at most {max(differences):.0e}" if differences else "proved none"
        if max(differences, default=0) > 2 * settings.tolerance:
            agreement += ", which is MORE than the tolerance allows"
        at_least = ">" if timeouts else " "
        say(
            f"  {name:18} {at_least}{1000 * mean:10.2f} ms {at_least}{mean / ours:8.0f} ×  "
            f"{timeouts} timed out; {agreement}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=10)
    parser.add_argument("--time-limit", type=float, default=10)
    options = parser.parse_args()
    for antennas, devices, count in ((4, 8, options.instances), (10, 10, options.instances), (32, 16, 1)):
        say(f"N={antennas}, K={devices}: mean of {count}, at most {options.time_limit:g} s each")
        compare(draws(antennas, devices, count), Settings(time_limit=options.time_limit))


if __name__ == "__main__":
    main()
