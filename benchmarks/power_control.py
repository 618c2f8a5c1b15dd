"""Power control against an earlier commit's search on the stacked matrix, and what is within reach."""

import argparse

import numpy as np

import aircomp
from aircomp.checker import constraint_matrix
from benchmarks.common import draws, say
from benchmarks.racing import RELEASED_COMMIT, Race, check_agreement, racing

SIZES, SNRS_DB = ((4, 20), (8, 20), (4, 30)), (-10, -5, 0, 5, 10)


def against_stacked(race: Race, count: int, seed: int, time_limit: float) -> None:
    """A search that the limit stops counts as that long, so the ratio is then a lower bound."""
    total = np.zeros(2)
    for antennas, devices in SIZES:
        for snr_db in SNRS_DB:
            problem, pairs = aircomp.PowerControl(snr_db=snr_db), []
            for H in draws(antennas, devices, count, "rayleigh", seed):
                stacked = race.earlier.solve([constraint_matrix(H, problem)], time_limit=time_limit)
                check_agreement(stacked, ours := race.ours.solve([H], problem=problem))
                assert ours[0, 3]
                pairs.append((stacked[0, 0], ours[0, 0], not stacked[0, 3]))
            theirs, own, stopped = np.transpose(pairs)
            total += theirs.sum(), own.sum()
            say(
                f"{antennas}×{devices} at {snr_db:3} dB: stacked {1000 * theirs.mean():8.1f} ms, ours "
                f"{1000 * own.mean():7.2f} ms: {theirs.sum() / own.sum():5.1f} times as fast, median "
                f"{np.median(theirs / own):5.1f}; {stopped.sum():.0f} of {count} stopped"
            )
    say(f"in total: {total[0] / total[1]:.1f} times as fast")


def reach(count: int, seed: int, time_limit: float) -> None:
    for antennas, devices in ((2, 50), (4, 50), (8, 30), (16, 24)):
        for snr_db in (-10, 0, 10):
            problem = aircomp.PowerControl(snr_db=snr_db)
            instances = draws(antennas, devices, count, "rayleigh", seed)
            solutions = [aircomp.solve(H, problem=problem, time_limit=time_limit) for H in instances]
            seconds = [solution.seconds for solution in solutions]
            say(
                f"{antennas}×{devices} at {snr_db:3} dB: median {np.median(seconds):.3f} s, most {max(seconds):.3f} s, "
                f"{sum(one.status == 'optimal' for one in solutions)} of {count} proved, "
                f"largest gap {max(one.gap for one in solutions):.1%}"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["stacked", "reach"], help="by default, both")
    parser.add_argument("--instances", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=2)
    options = parser.parse_args()
    if "stacked" in options.parts:
        with racing(RELEASED_COMMIT) as race:
            against_stacked(race, options.instances, options.seed, options.time_limit)
    if "reach" in options.parts:
        reach(options.instances, options.seed, options.time_limit)


if __name__ == "__main__":
    main()
