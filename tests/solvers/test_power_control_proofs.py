import dataclasses
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, rayleigh

import aircomp
from aircomp import PowerControl, ProofError, UniformForcing, check_proof
from aircomp.checker import constraint_matrix, signature

H = rayleigh(4, 14, 1) * (np.arange(14) != 5)
WEIGHTS, POWERS = np.linspace(1, 1.3, 14), np.linspace(28, 30, 14)
SPLIT, CLAIM = 4, (-1, 4)


@pytest.fixture(params=[(0, 192), (15, 0)], ids=["semidefinite", "linear"])
def problem(request, monkeypatch):
    monkeypatch.setattr("aircomp._search.search._MOST_SEMIDEFINITE_DEVICES", request.param[1])
    return PowerControl(weights=WEIGHTS, power_dbm=POWERS, noise_dbm=30 - request.param[0])


@pytest.fixture
def proof(problem, tmp_path):
    best = aircomp.solve(H, problem=problem, proof=tmp_path / "proof.npy")
    assert best.nodes > 10 and check_proof(H, tmp_path / "proof.npy", problem) == best.lower_bound
    return tmp_path / "proof.npy"


def edited(proof, change):
    table = np.load(proof)
    changed = change(table)
    np.save(path := proof.with_name("edited.npy"), table if changed is None else changed)
    return path


def test_other_parameters_are_noticed(proof, problem):
    one, blocked = np.eye(14)[[3, 5]]
    for change in [
        {"weights": WEIGHTS + 1e-6 * one},
        {"weights": WEIGHTS + 1e-6 * blocked},
        {"weights": None},
        {"power_dbm": POWERS - 1e-4 * one},
        {"noise_dbm": problem.noise_dbm + 1e-4},
    ]:
        with pytest.raises(ProofError, match="other channels, weights, powers or noise"):
            check_proof(H, proof, dataclasses.replace(problem, **change))
    with pytest.raises(ProofError, match="another problem"):
        check_proof(np.where(H == 0, 1, H), proof, UniformForcing(weights=WEIGHTS))
    with pytest.raises(ProofError, match="one weight and power per device"):
        check_proof(H, proof, PowerControl(weights=[1, 2]))


def test_a_forged_signature_does_not_carry_the_bound_to_an_easier_problem(proof, problem):
    for channels, change in [
        (H, {"weights": 0.999 * WEIGHTS}),
        (H, {"weights": WEIGHTS - 0.01 * np.eye(14)[5]}),
        (H, {"power_dbm": POWERS + 0.01}),
        (H, {"noise_dbm": problem.noise_dbm - 0.01}),
        (np.where(H == 0, H[:, :1], H), {}),
    ]:
        easier, table = dataclasses.replace(problem, **change), np.load(proof)
        table[-1, 5:] = signature(constraint_matrix(channels, easier))
        with pytest.raises(ProofError, match="do not prove"):
            check_proof(channels, edited(proof, lambda _, table=table: table), easier)


@pytest.mark.parametrize("factor", [1, 1e3])
def test_a_raised_bound_is_noticed_whatever_the_multipliers(proof, problem, factor):
    def inflate(table):
        table[CLAIM] *= 1 + 1.01e-5
        table[:-1, 5:19] *= factor
        table[:-1, -14:] *= factor

    with pytest.raises(ProofError, match="do not prove"):
        check_proof(H, edited(proof, inflate), problem)


def test_a_removed_leaf_is_noticed(proof, problem):
    for row in np.flatnonzero(np.load(proof)[:-1, SPLIT] == -1)[:5]:
        with pytest.raises(ProofError, match="do not cover"):
            check_proof(H, edited(proof, lambda table, row=row: np.delete(table, row, axis=0)), problem)


def test_the_checker_runs_alone(proof, problem, tmp_path):
    shutil.copy(ROOT / "aircomp/checker.py", tmp_path)
    np.save(tmp_path / "H.npy", H)
    np.save(tmp_path / "powers.npy", POWERS)
    command = [sys.executable, "checker.py", "H.npy", proof, "--problem=power-control", "--power-dbm=powers.npy"]
    command += ["--weights", ",".join(map(str, WEIGHTS))]
    for noise in (f"--noise-dbm={problem.noise_dbm}", f"--snr-db={30 - problem.noise_dbm}"):
        output = subprocess.check_output([*command, noise], cwd=tmp_path, text=True)
        assert float(output.split()[-1]) == np.load(proof)[CLAIM]
    rejected = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert rejected.returncode == 1 and rejected.stderr.startswith("not proved: it is for other")


def test_a_plain_proof_for_the_stacked_matrix_proves_the_mse(tmp_path):
    channels, problem = rayleigh(3, 8), PowerControl(weights=WEIGHTS[:8], snr_db=0)
    stacked = aircomp.solve(np.vstack([channels, np.eye(8)]) / WEIGHTS[:8], proof=tmp_path / "proof.npy")
    assert check_proof(channels, tmp_path / "proof.npy", problem) == stacked.lower_bound


def test_a_weighted_proof_is_for_its_own_weights_and_powers(tmp_path):
    channels, problem = rayleigh(4, 14), UniformForcing(weights=WEIGHTS, power_dbm=POWERS)
    best = aircomp.solve(channels, problem=problem, proof=tmp_path / "proof.npy")
    assert check_proof(channels, tmp_path / "proof.npy", problem) == best.lower_bound
    for other in (None, UniformForcing(weights=WEIGHTS), UniformForcing(power_dbm=POWERS)):
        with pytest.raises(ProofError, match="other channels, weights"):
            check_proof(channels, tmp_path / "proof.npy", other)
