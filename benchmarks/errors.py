"""With channel errors: a proof against one without them, each method's excess, the reach, and `aggregate`."""

import itertools
import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np

import aircomp
from benchmarks.common import FRESH_SEED, draws, run_parts, say, timed
from benchmarks.turns import Outcome, comparison, in_turns, ours

_METHODS = "local-search", "alternating", "sdr", "non-robust"
_PROOF_SECONDS = 20
# The model, the SNR, and the errors' share of the path gain.
_SETTINGS = [("rayleigh", *one) for one in ((0, 0.1), (10, 0.1), (20, 0.01), (30, 0.05), (20, 1e-4))]
_SETTINGS += [("paper", 130, 0.01)]


def proofs() -> None:
    """The two sides solve different problems, so neither's bound is held against the other's point."""

    def side(share: float, noise_dbm: float, instance: tuple[np.ndarray, np.ndarray]) -> Outcome:
        H, path_gains = instance
        problem = aircomp.PowerControl(noise_dbm=noise_dbm, error_variance=share and share * path_gains)
        return ours(H, problem=problem)._replace(lower_bound=0.0)

    for (antennas, devices), (model, snr_db, share) in itertools.product([(4, 20), (10, 10)], _SETTINGS):
        scenario = aircomp.Scenario(antennas=antennas, devices=devices, channel_model=model)
        instances = [(scenario.channels(FRESH_SEED, n), scenario.path_gains(FRESH_SEED, n)) for n in range(200)]
        sides = {"with": partial(side, share, 30 - snr_db), "without": partial(side, 0, 30 - snr_db)}
        in_turns(sides, instances[:1])  # the first call loads the kernels
        figures = comparison(*in_turns(sides, instances).values())
        say(f"{antennas}×{devices}, {model}, {snr_db} dB, {share:g} of the path gain: {figures}")


def excess() -> None:
    for size, snr_db, variance in (
        ((4, 20), 10, 0.1),
        ((4, 20), 20, 0.01),
        ((4, 20), 30, 0.1),
        ((10, 10), 10, 0.1),
        ((2, 40), 10, 0.1),
    ):
        problem, ratios = aircomp.PowerControl(snr_db=snr_db, error_variance=variance), []
        for H in draws(*size, 200, "rayleigh", FRESH_SEED):
            best = aircomp.solve(H, problem=problem)
            assert best.status == "optimal"
            found = {method: aircomp.solve(H, method, problem=problem) for method in _METHODS}
            claim = aircomp.solve(H, problem=replace(problem, error_variance=0)).mse / found["non-robust"].mse
            ratios.append([*(one.mse / best.mse for one in found.values()), found["sdr"].lower_bound / best.mse, claim])
        names, means = (*_METHODS, "sdr's bound", "the nominal claim"), 10 * np.log10(ratios).mean(axis=0)
        figures = ", ".join(f"{name} {mean:.2f}" for name, mean in zip(names, means, strict=True))
        say(f"{size}, {snr_db} dB, variance {variance:g}, in dB: {figures}")


def reach() -> None:
    problem = aircomp.PowerControl(snr_db=10, error_variance=0.1)
    for size in (2, 400), (3, 100), (3, 200), (4, 50), (4, 100), (6, 30), (8, 32), (16, 32):
        matrices = draws(*size, 5, "rayleigh", FRESH_SEED)
        found = [aircomp.solve(H, problem=problem, time_limit=_PROOF_SECONDS) for H in matrices]
        median, most = np.percentile([one.seconds for one in found], [50, 100])
        gap = 10 * np.log10(1 + max(one.gap for one in found))
        unproved = sum(one.status != "optimal" for one in found)
        say(f"{size}: median {median:.2f} s, longest {most:.2f} s; {unproved} of 5 unproved, gap {gap:.2f} dB")


def uplink() -> None:
    """Against the plain weighted sum, which reads the updates once."""
    H = aircomp.Scenario(antennas=10, devices=50).channels(FRESH_SEED)
    design = aircomp.transceiver(H, aircomp.solve(H, "sca"))
    for dtype in np.float32, np.float64:
        updates = np.random.default_rng(0).standard_normal((50, 10**6), dtype)
        calls = partial(aircomp.aggregate, H, design, updates), partial(np.matmul, np.ones(50, dtype), updates)
        seconds, plain = np.median([[timed(call)[0] for call in calls] for _ in range(9)], axis=0)
        tracemalloc.start()
        calls[0]()
        share = tracemalloc.get_traced_memory()[1] / updates.nbytes
        tracemalloc.stop()
        say(f"50 × 10⁶ of {dtype.__name__}: {seconds:.2f} s, {seconds / plain:.0f} plain sums; {share:.0%} more memory")


if __name__ == "__main__":
    run_parts(__doc__, proofs, excess, reach, uplink)
