"""Ill-conditioned instances at all tolerances. `make stress` runs 10,000 of them for each problem."""

import math
from collections import Counter

import numpy as np
import pytest
from support import rayleigh

import aircomp
from aircomp._search.tuning import UseBoxes

TOLERANCES = [1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8]
FAMILIES = ["paper", "rayleigh", "line of sight", "near duplicates", "120 dB", "K >> N", "N >> K", "low rank", "real"]
FAMILIES += ["near orthogonal"]
STUCK_SOLVES = [555]  # under power control, the linear solver gets stuck at a node that is then split


def instance(seed):
    generator, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    antennas, devices = generator.integers(1, 11, 2).tolist()
    H = rayleigh(antennas, devices, seed)
    if family == "paper":
        H = aircomp.Scenario(antennas=2 * antennas, devices=2 * devices).channels(seed)
    elif family == "line of sight":
        H = aircomp.Scenario(antennas=3 * antennas, devices=2 * devices, rician_factor=math.inf).channels(seed)
    elif family == "near duplicates":
        H = np.hstack([H, H * np.exp(1j * seed) + 10.0 ** generator.uniform(-16, -2) * rayleigh(*H.shape, seed + 1)])
    elif family == "120 dB":
        H = H * 10 ** generator.permutation([6, 0, *generator.choice([0, 0.1, 3, 6], devices)][:devices])
    elif family == "K >> N":
        H = rayleigh(1 + antennas % 3, 20 * devices, seed)
    elif family == "N >> K":
        H = rayleigh(50 * antennas, devices, seed)
    elif family == "low rank":
        H = rayleigh(antennas, 2, seed) @ rayleigh(2, devices, seed + 1) + 10.0 ** generator.uniform(-16, -4) * H
    elif family == "real":
        H = np.where(np.abs(H.real) < 0.5, 1.0, np.round(H.real))
    elif family == "near orthogonal":
        H = np.eye(1 + devices) + 10.0 ** generator.uniform(-12, -1) * rayleigh(1 + devices, 1 + devices, seed)
    return family, H, TOLERANCES[seed // len(FAMILIES) % len(TOLERANCES)]


def power_control(seed, H):
    """From hopeless to noiseless, with unequal devices, and with some that are blocked or nearly so."""
    generator, devices = np.random.default_rng([seed, 1]), H.shape[1]
    typical_gain_db = 20 * np.log10(np.median(np.linalg.norm(H, axis=0)))
    snr_db = generator.choice([-80, -30, -10, 0, 10, 20, 40, 130]) + generator.uniform(-5, 5) - typical_gain_db
    weights = 10 ** generator.uniform(0, generator.choice([0, 1, 4]), devices)
    power_dbm = 30 - generator.uniform(0, generator.choice([0, 20]), devices)
    faded = generator.random(devices) < generator.choice([0, 0, 0.3])
    H = H * np.where(faded, generator.choice([0, 1e-30, 1e-9, 1e-4, 1e-2], devices), 1)
    return H, aircomp.PowerControl(weights=weights, power_dbm=power_dbm, snr_db=snr_db)


def selection(seed, H):
    """Any count, and targets from hopeless to easy. Every third target is on the front, to within rounding."""
    H, levels = power_control(seed, H)
    generator, reached = np.random.default_rng([seed, 2]), H.any(axis=0).sum()
    levels = {"weights": levels.weights, "power_dbm": levels.power_dbm, "snr_db": levels.snr_db}
    if not reached:
        return H, aircomp.MostDevices(mse_target=1, **levels)
    subset = aircomp.BestSubset(served=int(generator.integers(1, reached + 1)), **levels)
    if (kind := generator.integers(3)) < 2:
        return H, [subset, aircomp.LearningBound(**levels)][kind]
    mse = aircomp.solve(H, problem=subset, max_iterations=200).mse * generator.choice(
        [1, 0.9, 1 + 1e-7, 1 - 1e-7, 1, 1e4]
    )
    return H, aircomp.MostDevices(mse_target=np.clip(mse, 1e-60, 1e60), **levels)


# Of the first instances, only these may reach the iteration limit; they need at least half of it. With many devices at
# a low SNR, power control's nodes are slow and many. Selection has many where N is large too.
LISTED = 250
MAY_STOP = {"power control": {55, 115, 125, 135, 155, 175, 555}, "selection": {115, 122, 135, 166, 175, 192}}


@pytest.mark.parametrize(
    "kind, posed, baseline, limit",
    [
        ("uniform forcing", lambda _, H: (H, None), "sca", 20_000),
        ("power control", power_control, "sca", 400),
        ("selection", selection, "greedy", 3000),
    ],
    ids=["uniform forcing", "power control", "selection"],
)
def test_every_proof_is_accepted_and_every_status_is_honest(request, tmp_path, kind, posed, baseline, limit):
    statuses = Counter()
    for seed in sorted({*range(request.config.getoption("--stress-instances")), *STUCK_SOLVES}):
        family, H, tolerance = instance(seed)
        H, problem = posed(seed, H)
        proof = tmp_path / "proof.npy"
        best = aircomp.solve(H, problem=problem, tolerance=tolerance, max_iterations=limit, proof=proof)
        assert aircomp.check_proof(H, proof, problem) == best.lower_bound, (seed, family)
        proof.unlink()
        other = aircomp.solve(H, baseline, problem=problem)
        local = aircomp.solve(H, "local-search", problem=problem, max_iterations=2)
        highest, lowest = (
            max(best.lower_bound, other.lower_bound),
            min(best.objective, other.objective, local.objective),
        )
        assert np.isfinite(local.beamformer).all() and np.isfinite(local.objective), (seed, family)
        assert highest <= lowest * (1 + 1e-12), (seed, family)
        assert (best.status == "optimal") == (best.objective - best.lower_bound <= tolerance * best.lower_bound)
        may_stop = seed in MAY_STOP.get(kind, ()) or (seed >= LISTED and seed not in STUCK_SOLVES)
        assert best.status == "optimal" or (best.status == "iteration_limit" and may_stop), (seed, family)
        statuses["optimal" if best.status == "optimal" else f"{best.status}, {family}"] += 1
    print(dict(statuses))
    assert statuses["optimal"] > 0.96 * statuses.total()


@pytest.mark.parametrize(
    "posed, arc_limit, least_share",
    [(power_control, 400, 0.98), (selection, 3000, 0.85)],
    ids=["power control", "selection"],
)
def test_boxes_convince_the_checker_and_agree_with_arcs(request, tmp_path, tune, posed, arc_limit, least_share):
    """The same instances, on their first two to four antennas."""
    statuses = Counter()
    for seed in range(request.config.getoption("--stress-instances")):
        family, H, tolerance = instance(seed)
        H = H[: 2 + seed % 3]
        H, problem = posed(seed, H[:, np.abs(H).max(axis=0) > 1e-9 * np.abs(H).max()])
        tune(boxes=UseBoxes.ALWAYS, proves_at_root=False)
        proof, options = tmp_path / "proof.npy", {"problem": problem, "tolerance": tolerance}
        boxes = aircomp.solve(H, **options, max_iterations=30_000, proof=proof)
        assert aircomp.check_proof(H, proof, problem) == boxes.lower_bound, (seed, family)
        proof.unlink()
        tune(boxes=UseBoxes.NEVER, proves_at_root=True)
        arcs = aircomp.solve(H, **options, max_iterations=arc_limit)
        # Where both end, this puts their objectives within the tolerance of each other.
        assert max(boxes.lower_bound, arcs.lower_bound) <= min(boxes.objective, arcs.objective), (seed, family)
        assert boxes.status in ("optimal", "iteration_limit"), (seed, family)
        statuses[boxes.status, arcs.status] += 1
    print(dict(statuses))
    assert statuses["optimal", "optimal"] + statuses["optimal", "iteration_limit"] > least_share * statuses.total()
