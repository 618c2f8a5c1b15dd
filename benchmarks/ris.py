"""With a RIS: the time to a proof, what two seconds give at larger sizes, and each baseline's excess."""

import csv

import numpy as np

import aircomp
from aircomp._methods.table import methods_for
from aircomp._model.ris import LINKS
from aircomp._problems.table import WITH_RIS
from benchmarks.common import ROOT, ris_draws, run_parts, say

_PROOF_SECONDS, _STOPPED_SECONDS = 20, 2
_LARGE = (5, 40, 40), (10, 64, 20), (4, 128, 20)


def _db(ratio: object) -> np.ndarray:
    return 10 * np.log10(ratio)  # type: ignore[call-overload]


def proofs() -> None:
    for size, model, problem in (
        ((4, 16, 8), "rayleigh", aircomp.UniformForcing()),
        ((10, 30, 10), "line of sight", aircomp.UniformForcing()),
        ((4, 16, 8), "rayleigh", aircomp.PowerControl(snr_db=-5)),
        ((4, 16, 8), "rayleigh", aircomp.UniformForcing(phase_bits=1)),
        ((4, 12, 8), "rayleigh", aircomp.UniformForcing(phase_bits=2)),
        ((4, 16, 8), "rayleigh", aircomp.BestSubset(served=6)),
    ):
        found = [aircomp.solve(one, problem=problem, time_limit=_PROOF_SECONDS) for one in ris_draws(*size, 60, model)]
        median, high, most = np.percentile([one.seconds for one in found], [50, 90, 100])
        say(
            f"{problem.name}, phase_bits={problem.phase_bits}, {model} {size}: median {median:.3f} s, nine in ten "
            f"{high:.2f} s, longest {most:.1f} s; {sum(one.status != 'optimal' for one in found)} of 60 unproved"
        )


def stopped() -> None:
    """On fresh draws the reference is the local search alone, for four times as long."""
    with np.load(ROOT / "tests/data/ris.npz") as arrays, open(ROOT / "tests/data/ris.csv") as table:
        for row in (row for row in csv.DictReader(table) if row["group"] == "large"):
            channels = aircomp.RisChannels(*(arrays[f"{row['name']}.{name}"] for name in LINKS))
            problem = aircomp.UniformForcing(weights=arrays[f"{row['name']}.weights"])
            best = aircomp.solve(channels, problem=problem, time_limit=_STOPPED_SECONDS)
            say(
                f"{row['name']}: {_db(best.objective / float(row['objective'])):+.4f} dB on the best point known, "
                f"{_db(best.lower_bound / float(row['root_bound'])):+.4f} dB on the root's bound"
            )
    for size in _LARGE:
        figures = []
        for channels in ris_draws(*size, 3):
            best, root = (
                aircomp.solve(channels, time_limit=_STOPPED_SECONDS, max_iterations=most) for most in (None, 0)
            )
            longer = aircomp.solve(channels, "local-search", time_limit=4 * _STOPPED_SECONDS, max_iterations=10**9)
            ratios = best.objective / longer.objective, best.lower_bound / root.lower_bound, 1 + best.gap
            figures.append([*_db(ratios), root.seconds])
        (worst, *_), (_, rise, gap, seconds) = np.max(figures, axis=0), np.mean(figures, axis=0)
        say(f"{size}: at worst {worst:+.4f} dB; the root in {seconds:.2f} s, then {rise:.2f} dB more; gap {gap:.2f} dB")


def baselines() -> None:
    """Against `bnb`'s point, which is the optimum where it is proved."""
    for size, count, problem in (
        ((4, 16, 8), 20, aircomp.UniformForcing()),
        ((4, 16, 8), 20, aircomp.UniformForcing(phase_bits=2)),
        ((4, 16, 8), 20, aircomp.UniformForcing(phase_bits=1)),
        ((4, 16, 8), 10, aircomp.PowerControl(snr_db=-5)),
        ((4, 16, 8), 20, aircomp.BestSubset(served=6)),
        ((4, 16, 8), 20, aircomp.LearningBound(snr_db=-10)),
        ((5, 40, 40), 10, aircomp.UniformForcing()),
    ):
        draws = ris_draws(*size, count)
        best = [aircomp.solve(one, problem=problem, time_limit=_STOPPED_SECONDS) for one in draws]
        excesses = []
        for method in methods_for(WITH_RIS[problem.name])[1:]:
            if method != "dc" or (size[1] <= 16 and not problem.phase_bits):  # it takes seconds, and then minutes
                found = [aircomp.solve(one, method, problem=problem).objective for one in draws]
                excesses.append(f"{method} {_db(np.divide(found, [one.objective for one in best])).mean():.2f}")
        proved = sum(one.status == "optimal" for one in best)
        say(f"{problem.name}, {problem.phase_bits} bits, {size}, {proved} of {count} proved: {', '.join(excesses)}")


if __name__ == "__main__":
    run_parts(__doc__, proofs, stopped, baselines)
