"""Ill-conditioned instances with channel errors, against descents and grids. `make stress` runs 10,000 of them."""

from collections import Counter
from dataclasses import replace

import numpy as np
from error_cases import of_descents, on_a_grid
from support import rayleigh
from test_stress import instance, power_control

import aircomp


def with_errors(seed):
    """From errors that change nothing to errors far above the channels. Two in five have two antennas."""
    generator, (family, H, tolerance) = np.random.default_rng([seed, 3]), instance(seed)
    H = H[:, :40]
    if generator.random() < 0.4:
        H = rayleigh(2, len(H), seed) @ H if len(H) > 1 else rayleigh(2, H.shape[1], seed) * H
    H, problem = power_control(seed, H)
    gains = np.mean(np.abs(H) ** 2, axis=0)
    shares = 10.0 ** (generator.choice([-14, -6, -3, -2, -1, -1, 0, 3]) + generator.uniform(-0.5, 0.5, len(gains)))
    shares[1:] *= generator.random(len(gains) - 1) < generator.choice([1, 1, 0.5])
    variances = shares * (gains if generator.random() < 0.5 else np.median(gains)) + 1e-200 * (
        np.arange(len(gains)) == 0
    )
    return family, H, replace(problem, error_variance=variances), tolerance


def test_no_bound_is_above_a_design_and_every_proof_is_accepted(request, tmp_path):
    outcomes = Counter()
    for seed in range(count := request.config.getoption("--stress-instances")):
        family, H, problem, tolerance = with_errors(seed)
        limit, path = seed // 4 % 5 if seed % 4 == 3 else 3000, tmp_path / "proof.npy"
        best = aircomp.solve(H, tolerance=tolerance, problem=problem, max_iterations=limit, proof=path)
        assert aircomp.check_proof(H, path, problem) == best.lower_bound, (seed, family)
        path.unlink()
        others = [aircomp.solve(H, name, problem=problem) for name in ("sdr", "local-search", "alternating")]
        lowest = min(of_descents(H, problem), *(other.mse for other in others))
        if len(H) == 2:
            lowest, outcomes["on a grid"] = min(lowest, on_a_grid(H, problem)), outcomes["on a grid"] + 1
        assert max(best.lower_bound, others[0].lower_bound) <= lowest * (1 + 1e-10), (seed, family)
        outcomes["stopped on purpose" if limit < 5 and best.status != "optimal" else best.status] += 1
        if best.status != "optimal" and limit > 5 and tolerance >= 1e-5:
            outcomes["unproved at 1e-5 or more"] += 1
    print(outcomes)
    assert outcomes["unproved at 1e-5 or more"] <= count // 500
