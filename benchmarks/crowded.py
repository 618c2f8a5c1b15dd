"""Many devices, stopped selections, orthogonal beams and proofs: this checkout against a commit, in turns."""

import argparse
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import aircomp
from aircomp import BestSubset, LearningBound, MostDevices, PowerControl, UniformForcing
from aircomp._problems.problem import Problem
from benchmarks.common import FRESH_SEED, ROOT, draws, say, timed
from benchmarks.racing import Server, checkout, serving
from benchmarks.turns import Outcome, Side, comparison, in_turns

Servers = tuple[Server, Server]  # the commit's, and this checkout's
_EARLIER_SECONDS, _OWN_SECONDS = 1.0, 30.0
_DATA_SIZES = np.resize([1500, 150], 200)


def _rayleigh(antennas: int, devices: int, count: int) -> list[np.ndarray]:
    return draws(antennas, devices, count, "rayleigh", FRESH_SEED)


def _race(
    servers: Servers, instances: list[np.ndarray], problem: Problem, *limits: float
) -> tuple[list[Outcome], list[Outcome]]:
    sides: dict[str, Side] = {
        name: partial(server.solve, problem=problem, time_limit=limit)
        for name, server, limit in zip(("earlier", "ours"), servers, limits, strict=True)
    }
    earlier, ours = in_turns(sides, instances).values()
    return earlier, ours


def _median_time(outcomes: list[Outcome]) -> str:
    median = np.median([np.inf if one.is_stopped else one.seconds for one in outcomes])
    return f"{1000 * median:,.1f} ms" if median < np.inf else f"unproved, {_median_bracket(outcomes)}"


def _median_bracket(outcomes: list[Outcome]) -> str:
    widths = [10 * np.log10(one.objective / one.lower_bound) for one in outcomes]
    return f"{np.median(widths):.1f} dB (at most {max(widths):.1f})"


def times(servers: Servers, count: int) -> None:
    cells: list[tuple[str, int, int, Problem]] = [
        (f"power control at {snr_db} dB", *size, PowerControl(snr_db=snr_db))
        for size in ((2, 400), (3, 200), (4, 100), (4, 200))
        for snr_db in (-10, 0)
    ]
    cells += [("best subset", n, k, BestSubset(served=3 * k // 4)) for n, k in ((2, 400), (3, 200))]
    for name, antennas, devices, problem in cells:
        earlier, ours = _race(servers, _rayleigh(antennas, devices, count), problem, _EARLIER_SECONDS, _OWN_SECONDS)
        say(f"{name}, {antennas} × {devices}, medians: {_median_time(ours)}; earlier {_median_time(earlier)}")


def brackets(servers: Servers, count: int) -> None:
    cells: list[tuple[str, int, int, Problem]] = [
        (f"best subset, {share} % served", n, k, BestSubset(served=share * k // 100))
        for n, k in ((6, 100), (16, 100), (16, 200))
        for share in (70, 80)
    ]
    cells += [
        (f"learning bound at {snr_db} dB, {name} data", 16, 200, LearningBound(weights=sizes, snr_db=snr_db))
        for name, sizes in (("unequal", _DATA_SIZES), ("equal", None))
        for snr_db in (-50, -40, -20, 0)
    ]
    for name, antennas, devices, problem in cells:
        earlier, ours = _race(servers, _rayleigh(antennas, devices, count // 3), problem, 1.0, 1.0)
        say(f"{name}, {antennas} × {devices}, after 1 s: {_median_bracket(ours)}; earlier {_median_bracket(earlier)}")


def _on_a_dft_grid(antennas: int, devices: int, noise: float, count: int) -> Iterator[np.ndarray]:
    generator = np.random.default_rng(FRESH_SEED)
    for gains, errors in zip(_rayleigh(1, devices, count), _rayleigh(antennas, devices, count), strict=True):
        turns = np.outer(np.arange(antennas), generator.integers(antennas, size=devices)) / antennas
        yield gains * (np.exp(2j * np.pi * turns) + noise * errors)


def orthogonal(servers: Servers, count: int) -> None:
    for noise in (0, 1e-7, 1e-3):
        outcomes = _race(servers, list(_on_a_dft_grid(8, 16, noise, 3 * count)), BestSubset(served=13), 0.5, 0.5)
        say(f"best subset on a DFT grid, 8 × 16, off it by {noise:g}: {comparison(*outcomes)}")


def proofs(servers: Servers, count: int) -> None:
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        earlier, ours = (Path(folder, name) for name in ("earlier.npy", "ours.npy"))
        for H in _rayleigh(8, 48, count):
            solves = servers[0].solve(H, proof=earlier), servers[1].solve(H, proof=ours), servers[1].solve(H)
            checking, bound = timed(aircomp.check_proof, H, ours)
            assert bound == solves[1].lower_bound
            runs.append([earlier.stat().st_size, ours.stat().st_size, *(one.seconds for one in solves), checking])
            earlier.unlink()
            ours.unlink()
    their_size, size, their_time, writing, plain, checking = np.mean(runs, axis=0)
    say(
        f"proofs at 8 × 48, means of {count}: {size / 1e6:.0f} MB, {their_size / size:.1f} times smaller. "
        f"Solving takes {plain:.2f} s, and {writing:.2f} s with the proof (earlier {their_time:.2f} s). Checking takes "
        f"{checking / writing:.2f} of the time with the proof, and {checking / plain:.2f} of that without"
    )


# Families that release 0.6 proves, and above all those where boxes are nearly as good as arcs. With their rounds.
_FAMILIES: list[tuple[str, int, int, int, Problem]] = [
    ("rayleigh", 2, 400, 8, UniformForcing()),
    ("rayleigh", 3, 200, 4, UniformForcing()),
    ("rayleigh", 8, 32, 2, UniformForcing()),
    ("paper", 10, 10, 80, PowerControl(snr_db=90)),
    ("paper", 4, 100, 40, PowerControl(snr_db=90)),
    ("paper", 3, 200, 20, PowerControl(snr_db=90)),
    ("rayleigh", 4, 8, 80, PowerControl(snr_db=0)),
    ("rayleigh", 4, 20, 8, PowerControl(snr_db=0)),
    ("rayleigh", 4, 32, 4, PowerControl(snr_db=0)),
    ("rayleigh", 4, 44, 2, PowerControl(snr_db=-10)),
    ("rayleigh", 8, 20, 2, PowerControl(snr_db=0)),
    ("rayleigh", 4, 100, 2, PowerControl(snr_db=10)),
    ("rayleigh", 3, 200, 4, PowerControl(snr_db=20)),
    ("rayleigh", 3, 400, 2, PowerControl(snr_db=30)),
    ("paper", 10, 10, 80, BestSubset(served=7)),
    ("paper", 3, 200, 8, BestSubset(served=150)),
    ("rayleigh", 3, 8, 80, BestSubset(served=6)),
    ("rayleigh", 6, 20, 8, BestSubset(served=15)),
    ("rayleigh", 3, 60, 4, BestSubset(served=45)),
    ("rayleigh", 4, 50, 2, BestSubset(served=37)),
    ("rayleigh", 4, 40, 4, MostDevices(mse_target=2, snr_db=0)),
    ("rayleigh", 6, 20, 8, LearningBound(snr_db=-15)),
    ("rayleigh", 3, 200, 4, LearningBound(weights=_DATA_SIZES, snr_db=0)),
]


def families(servers: Servers, count: int) -> None:
    for model, antennas, devices, rounds, problem in _FAMILIES:
        outcomes = _race(servers, draws(antennas, devices, rounds * count, model, FRESH_SEED), problem, 3.0, 10.0)
        earlier, ours = np.mean([(a.seconds, b.seconds) for a, b in zip(*outcomes, strict=True) if a.is_proved], axis=0)
        level = "" if problem.snr_db is None else f" at {problem.snr_db:g} dB"
        name = f"{problem.name}{level}, {model} {antennas} × {devices}"
        say(f"{name}: {ours / earlier:.3f} of the time, which was {1000 * earlier:.2f} ms")


def main() -> None:
    parts = {part.__name__: part for part in (times, brackets, orthogonal, proofs, families)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"any of {', '.join(parts)}; by default, all")
    parser.add_argument("--commit", default="7142c4d", help="by default, release 0.6")
    parser.add_argument("--count", type=int, default=15, help="instances of each size; more of the quick ones")
    options = parser.parse_args()
    with checkout(options.commit) as folder, serving(folder) as earlier, serving(ROOT) as ours:
        for name in options.parts:
            parts[name]((earlier, ours), options.count)


if __name__ == "__main__":
    main()
