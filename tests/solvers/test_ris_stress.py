"""Small and degenerate instances with a RIS, against every choice of phases. `make stress` runs 10,000 of them."""

from collections import Counter

import numpy as np
import pytest
from ris_cases import LINKS, enumerated, with_ris
from support import rayleigh

import aircomp

FAMILIES = ["rayleigh", "no direct link", "idle elements", "1e12 apart", "line of sight", "whole numbers", "twins"]
FAMILIES += ["unequal devices", "unequal elements", "blocked", "one path each"]


def instance(seed):
    generator, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    bits = int(generator.choice([0, 0, 1, 1, 2, 3]))
    antennas, devices, elements = (int(generator.integers(1, most + 1)) for most in (3, 5, 6 // (bits or 2)))
    D, G, R = (getattr(with_ris(antennas, elements, devices, seed), name) for name in LINKS)
    if family == "no direct link":
        D = D * generator.choice([0, 0, 1e-9, 1e-3])
    elif family == "idle elements":
        G, R = G * (generator.random(elements) < 0.6), R * (generator.random((elements, 1)) < 0.6)
    elif family == "1e12 apart":
        D, G, R = (link * generator.choice([1e-12, 1, 1, 1e12]) for link in (D, G, R))
    elif family == "line of sight":
        G, R = G[:, :1] * np.exp(1j * generator.uniform(0, 3) * np.arange(elements)), R / abs(R)
    elif family == "whole numbers":
        D, G, R = (np.round(link.real * 1.5) for link in (D, G * elements**0.5, R))
    elif family == "twins":
        noise = 10.0 ** generator.uniform(-16, -2) * rayleigh(elements, devices, seed)
        G[:, -1], D[:, -1], R[:, -1] = G[:, 0], D[:, 0], R[:, 0]
        R[-1], R = R[0], R + noise
    elif family == "unequal devices":
        scales = 10.0 ** generator.choice([0, 0, 1, 3, 6], devices)
        D, R = D * scales, R * scales
    elif family == "unequal elements":
        G = G * 10.0 ** generator.choice([-12, -6, -3, 0, 0, 2], elements)
    elif family == "blocked":
        D, R = D * (generator.random(devices) < 0.5), R * (generator.random(devices) < 0.7)
    elif family == "one path each":
        D, R = D * (generator.random(D.shape) < 0.3), R * (generator.random(R.shape) < 0.5)
    return family, aircomp.RisChannels(D, G, R), problem_for(generator, seed, D, G, R, bits or None)


def problem_for(generator, seed, D, G, R, bits):
    devices, gains = D.shape[1], np.linalg.norm(D, axis=0) + np.linalg.norm(G, axis=0) @ abs(R)
    typical_db = 20 * np.log10(np.median(gains[gains > 0])) if gains.any() else 0
    common = {
        "weights": 10 ** generator.uniform(0, generator.choice([0, 0.5, 2]), devices),
        "power_dbm": 30 - generator.uniform(0, generator.choice([0, 10]), devices),
        "snr_db": float(np.clip(generator.choice([-40, -5, 0, 5, 10, 20, 100]) - typical_db, -260, 320)),
        "phase_bits": bits,
    }
    return [
        aircomp.UniformForcing(**common),
        aircomp.PowerControl(**common),
        aircomp.BestSubset(served=int(generator.integers(1, devices + 1)), **common),
        aircomp.MostDevices(mse_target=10 ** generator.uniform(-1, 2), **common),
        aircomp.LearningBound(**common),
    ][seed % 5]


@pytest.mark.parametrize("half", [pytest.param(half, marks=pytest.mark.xdist_group(f"ris {half}")) for half in (0, 1)])
def test_no_bound_is_above_what_enumeration_finds(half, request, tmp_path):
    statuses, path = Counter(), tmp_path / "proof.npy"
    for seed in range(half, request.config.getoption("--stress-instances"), 2):
        family, channels, problem = instance(seed)
        truth, where = enumerated(channels, problem, problem.phase_bits or 2), f"seed {seed}, {family}"
        # Every fourth is stopped early, so that the bounds of open nodes are checked too.
        most = seed // 55 % 9 if seed % 4 == 3 else 5000
        path.unlink(missing_ok=True)
        try:
            best = aircomp.solve(channels, problem=problem, proof=path, max_iterations=most)
        except aircomp.InputError:
            assert truth == np.inf, where
            statuses["no design"] += 1
            continue
        assert best.lower_bound <= truth * (1 + 1e-9), where
        assert aircomp.check_proof(channels, path, problem) == best.lower_bound, where
        assert best.status != "optimal" or best.objective <= truth * (1 + 1e-5), where
        assert not problem.phase_bits or best.objective >= truth * (1 - 1e-6), where
        statuses[best.status if most == 5000 else "stopped early"] += 1
        if most == 5000 and best.status != "optimal":
            print(f"{where}, {problem.name}: {best.status} at a gap of {best.gap:.2g}")
    print(dict(statuses))
    assert statuses["iteration_limit"] + statuses["feasible"] <= 0.01 * statuses.total()
