import dataclasses
import shutil
import subprocess
import sys

import numpy as np
import pytest
from proof_files import BOXES, LINEAR, QUADRATIC, SCALE, read_proof
from support import ROOT, rayleigh

import aircomp
from aircomp import PowerControl, ProofError, UniformForcing, check_proof
from aircomp._search.tuning import UseBoxes

H = rayleigh(3, 14, 1) * (np.arange(14) != 5)
WEIGHTS, POWERS = np.linspace(1, 1.3, 14), np.linspace(28, 30, 14)


@pytest.fixture(params=["semidefinite", "linear", "boxes"])
def problem(request, tune):
    tune(**{"linear": {"most_semidefinite_devices": 0}, "boxes": {"boxes": UseBoxes.ALWAYS}}.get(request.param, {}))
    return PowerControl(weights=WEIGHTS, power_dbm=POWERS, noise_dbm=15 if request.param == "linear" else 30)


@pytest.fixture
def proof(request, problem, tmp_path):
    best = aircomp.solve(H, problem=problem, proof=(path := tmp_path / "proof.npy"))
    assert best.nodes > 10 and check_proof(H, path, problem) == best.lower_bound
    assert (read_proof(path).argument == BOXES) == ("boxes" in request.node.callspec.id)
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


def test_a_forged_signature_does_not_carry_the_bound_to_an_easier_problem(proof, problem, tmp_path):
    for channels, change in [
        (H, {"weights": 0.999 * WEIGHTS}),
        (H, {"weights": WEIGHTS - 0.01 * np.eye(14)[5]}),
        (H, {"power_dbm": POWERS + 0.01}),
        (H, {"noise_dbm": problem.noise_dbm - 0.01}),
        (np.where(H == 0, H[:, :1], H), {}),
    ]:
        easier = dataclasses.replace(problem, **change)
        with pytest.raises(ProofError, match="do not prove|its basis"):
            check_proof(channels, read_proof(proof).signed_for(channels, easier).save(tmp_path / "edited.npy"), easier)


@pytest.mark.parametrize("factor", [1, 1.1, 1e3])
def test_a_raised_bound_is_noticed_whatever_the_multipliers(proof, problem, factor):
    tree = read_proof(proof)
    tree.bound *= 1 + 1.01e-5
    for node in tree.nodes:
        for kind in (LINEAR, QUADRATIC, SCALE):
            node.scale(kind, factor)
    with pytest.raises(ProofError, match="do not prove"):
        check_proof(H, tree.save(proof), problem)


def test_a_removed_leaf_is_noticed(proof, problem):
    tree = read_proof(proof)
    for leaf in tree.leaves[:3]:
        with pytest.raises(ProofError, match="do not cover"):
            check_proof(H, tree.without(leaf).save(proof), problem)


def test_the_checker_runs_alone(proof, problem, tmp_path):
    shutil.copy(ROOT / "aircomp/checker.py", tmp_path)
    np.save(tmp_path / "H.npy", H)
    np.save(tmp_path / "powers.npy", POWERS)
    command = [sys.executable, "checker.py", "H.npy", proof, "--problem=power-control", "--power-dbm=powers.npy"]
    command += ["--weights", ",".join(map(str, WEIGHTS))]
    for noise in (f"--noise-dbm={problem.noise_dbm}", f"--snr-db={30 - problem.noise_dbm}"):
        output = subprocess.check_output([*command, noise], cwd=tmp_path, text=True)
        assert float(output.split()[-1]) == read_proof(proof).bound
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
