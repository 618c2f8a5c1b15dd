"""Device selection: against the plain search, against mixed-integer solvers, and what is within reach."""

import argparse
from importlib.util import find_spec

import numpy as np

import aircomp
from aircomp._problems.problem import Problem
from aircomp._problems.settings import Settings
from benchmarks import peer_models
from benchmarks.common import draws, say, timed
from benchmarks.racing import check_agreement, racing

PLAIN_COMMIT = "e006962"
_SEED = 11  # not one that the search was tuned on
_PEERS = {"SCIP": ("pyscipopt", peer_models.scip), "Gurobi": ("gurobipy", peer_models.gurobi)}


def against_plain() -> None:
    with racing(PLAIN_COMMIT) as race:
        for antennas, devices, count in ((6, 20, 200), (5, 40, 20), (6, 30, 30)):
            for served in (devices // 2, 5 * devices // 8, 3 * devices // 4):
                totals, problem = np.zeros(2), aircomp.BestSubset(served=served)
                for H in draws(antennas, devices, count, "rayleigh", _SEED):
                    sides = [side.solve([H], problem=problem) for side in (race.earlier, race.ours)]
                    check_agreement(*sides)
                    assert all(side[0, 3] for side in sides)
                    totals += [side[0, 0] for side in sides]
                plain, ours = 1000 * totals / count
                say(f"{antennas} × {devices}, {served} served: {plain:.1f} ms and {ours:.1f} ms, {plain / ours:.1f} ×")


def against_peers(antennas: int, devices: int, count: int, time_limit: float) -> None:
    """From half to three quarters served, in turn. A peer that is stopped counts with the time limit."""
    peers = {name: peer for name, (package, peer) in _PEERS.items() if find_spec(package)}
    ours, theirs = [], {name: list[peer_models.Outcome]() for name in peers}
    for number, H in enumerate(draws(antennas, devices, count, "rayleigh", _SEED)):
        problem = aircomp.BestSubset(served=devices // 2 + number % (devices // 4 + 1))
        seconds, best = timed(aircomp.solve, H, problem=problem)
        assert best.status == "optimal"
        ours.append(seconds)
        for name, peer in peers.items():
            theirs[name].append(outcome := peer(H, Settings(time_limit=time_limit), problem))
            assert outcome.objective >= best.lower_bound
            assert not outcome.proved or outcome.objective <= best.objective * (1 + 1e-4)
    say(f"{antennas} × {devices}, mean of {count}: bnb {1000 * np.mean(ours):.2f} ms")
    for name in _PEERS:
        if name not in peers:
            say(f"  {name} is not installed")
            continue
        times, proved, _ = np.array(theirs[name]).T
        ratios = f"{times.mean() / np.mean(ours):,.0f} ×, median {np.median(times / ours):,.0f} ×"
        say(f"  {name}: {'' if proved.all() else 'over '}{times.mean():.2f} s, {ratios}; {proved.sum():.0f} proved")


def reach(count: int, time_limit: float) -> None:
    for antennas, devices in ((4, 40), (4, 100), (6, 40), (6, 60), (8, 24), (12, 16)):
        for served in (devices // 4, devices // 2, 3 * devices // 4, 9 * devices // 10, devices):
            _timings(
                f"Rayleigh {antennas} × {devices}, {served} served",
                draws(antennas, devices, count, "rayleigh", _SEED),
                aircomp.BestSubset(served=served),
                time_limit,
            )
    for antennas, devices in ((5, 40), (8, 64), (8, 100), (16, 200)):
        scenario = aircomp.Scenario(antennas=antennas, devices=devices, rician_factor=0, radius_m=100)
        problem = aircomp.LearningBound(weights=np.resize([1500, 150], devices), power_dbm=-30)
        _timings(
            f"J with path loss, {antennas} × {devices}",
            [scenario.channels(_SEED, number) for number in range(count)],
            problem,
            time_limit,
        )


def _timings(label: str, instances: list[np.ndarray], problem: Problem, time_limit: float) -> None:
    solutions = [aircomp.solve(H, problem=problem, time_limit=time_limit) for H in instances]
    seconds, gaps = [one.seconds for one in solutions], [one.gap for one in solutions if one.status != "optimal"]
    stopped = f"; {len(gaps)} stopped, with gaps up to {max(gaps):.0%}" if gaps else ""
    say(f"{label}: median {np.median(seconds):.3g} s, at most {max(seconds):.3g} s{stopped}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["plain", "peers", "reach"], help="by default, all three")
    parser.add_argument("--time-limit", type=float, default=25)
    options = parser.parse_args()
    aircomp.solve([[1, 2]], problem=aircomp.BestSubset(served=1))
    if options.part in (None, "plain"):
        against_plain()
    if options.part in (None, "peers"):
        against_peers(3, 8, 18, options.time_limit)
        against_peers(6, 20, 12, options.time_limit)
    if options.part in (None, "reach"):
        reach(3, options.time_limit)


if __name__ == "__main__":
    main()
