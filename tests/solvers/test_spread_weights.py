"""Weights that span nine orders of magnitude and more."""

import numpy as np
import pytest
from support import rayleigh

import aircomp


@pytest.mark.parametrize("orders", [9, 12, 18])
def test_orthogonal_devices_are_proved(orders, tmp_path):
    """The best beamformer all but nulls the devices with the least weights, so their gains are mostly rounding."""
    for seed in range(60):
        generator, proof = np.random.default_rng(seed), tmp_path / f"{seed}.npy"
        devices = int(generator.integers(3, 8))
        H = np.linalg.qr(rayleigh(devices, devices, seed))[0]
        weights = generator.permutation(np.where(np.arange(devices) < generator.integers(1, devices), 1, 10.0**orders))
        count = int(generator.integers(2, devices + 1))
        least = np.cumsum(np.sort(weights) ** 2)  # ‖m‖², for each number of devices
        for problem, optimum in (
            (aircomp.UniformForcing(weights=weights), least[-1]),
            (aircomp.BestSubset(served=count, weights=weights), least[count - 1]),
            (aircomp.MostDevices(mse_target=1.02 * least[count - 1], weights=weights, snr_db=0), devices - count),
        ):
            best = aircomp.solve(H, problem=problem, proof=proof)
            assert best.status == "optimal" and best.objective == pytest.approx(optimum, rel=1e-5), seed
            assert aircomp.check_proof(H, proof, problem) == best.lower_bound
            proof.unlink()


def test_a_row_that_rounding_leaves_unproved_says_why(simulated_pool, tmp_path, command, capsys):
    problem = aircomp.LearningBound(weights=[1, 1e-12, 1, 1e-12, 1, 1], snr_db=7)
    stack = np.stack([rayleigh(5, 6, seed) for seed in range(60)])
    rows = aircomp.sweep(channels=stack, problem=problem, methods="bnb,greedy", out=tmp_path, proofs=True)
    unproved = (rows["method"] == "bnb") & (rows["status"] != "optimal")
    assert unproved.any() and list(rows["error"].notna()) == list(unproved)
    assert rows["error"].dropna().str.fullmatch("not proved: rounding .* span 1[23] orders of magnitude").all()
    said = capsys.readouterr().err
    assert "not proved" in said and "failed" not in said and command("verify", tmp_path, "--sample=0")[0] == 0
    (row,) = aircomp.sweep(channels=rayleigh(4, 8), methods="bnb", tolerance=1e-16).itertuples()
    assert row.status == "feasible" and row.error.endswith("above the tolerance of 1e-16")
