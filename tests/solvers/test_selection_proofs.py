import dataclasses
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, rayleigh

import aircomp
from aircomp import BestSubset, LearningBound, MostDevices, ProofError, UniformForcing, check_proof
from aircomp.checker import Selection, constraint_matrix, signature

K = 14
H = rayleigh(4, K, 1) * (np.arange(K) != 5)
LEVELS = {"weights": np.linspace(1, 1.3, K), "power_dbm": np.linspace(28, 30, K), "noise_dbm": 45}
PROBLEMS = [
    BestSubset(served=9, **LEVELS),
    MostDevices(mse_target=26, **LEVELS),
    LearningBound(**LEVELS | {"noise_dbm": 56}),
]
PARENT, FIRST, LAST, SPLIT, FLAGS, CLAIM = 1, 2, 3, 4, 5 + 3 * K, (-1, 4)


@pytest.fixture(params=PROBLEMS, ids=lambda problem: problem.name)
def problem(request):
    return request.param


@pytest.fixture
def table(problem, tmp_path):
    best = aircomp.solve(H, problem=problem, proof=tmp_path / "proof.npy")
    assert best.nodes > 20 and check_proof(H, tmp_path / "proof.npy", problem) == best.lower_bound
    return np.load(tmp_path / "proof.npy")


@pytest.fixture
def check(problem, tmp_path):
    def check(table, other=problem):
        np.save(tmp_path / "edited.npy", table)
        return check_proof(H, tmp_path / "edited.npy", other)

    return check


def without_subtree(table, row):
    gone = {table[row, 0]}
    for number, parent in table[row:-1, :2]:
        if parent in gone:
            gone.add(number)
    return np.vstack([table[:-1][~np.isin(table[:-1, 0], list(gone))], table[-1]])


def easier(problem):
    if isinstance(problem, BestSubset):
        return dataclasses.replace(problem, served=problem.served - 1)
    if isinstance(problem, MostDevices):
        return dataclasses.replace(problem, mse_target=1.5 * problem.mse_target)
    return dataclasses.replace(problem, noise_dbm=problem.noise_dbm - 0.01)


def test_a_missing_dropped_child_is_noticed_also_if_it_is_not_promised(table, check):
    rows = np.flatnonzero(table[:-1, LAST] < table[:-1, FIRST])
    for row in rows[:: len(rows) // 4]:
        with pytest.raises(ProofError, match="has no child that drops device"):
            check(without_subtree(table, row))
    edited = without_subtree(table, rows[0])
    (parent,) = np.flatnonzero(edited[:-1, 0] == table[rows[0], PARENT])
    edited[parent, FLAGS + int(edited[parent, SPLIT])] = 0
    with pytest.raises(ProofError, match="without cause"):
        check(edited)


def test_an_unjustified_drop_is_noticed(table, check):
    """The root alone: as it is, only its children are missed."""
    with pytest.raises(ProofError, match="node 0 has no child|children of node 0"):
        check(table[[0, -1]])
    for device in {*np.argsort(np.linalg.norm(H, axis=0))[-4:]} - {table[0, SPLIT]}:
        edited = table.copy()
        edited[0, FLAGS + device] = 1
        with pytest.raises(ProofError, match="node 0 leaves out devices or phases without cause"):
            check(edited[[0, -1]])
        with pytest.raises(ProofError):
            check(edited)


def test_phases_that_are_left_out_without_cause_are_noticed(table, check):
    """The anchor may have one phase. Here a later device gets one too, at a node that is not refuted."""
    anchors = table[:-1][(table[:-1, FIRST] == table[:-1, LAST]) & (table[:-1, PARENT] >= 0)]
    faults = set()
    for row in np.flatnonzero(np.isin(table[:-1, 0], anchors[anchors[:, SPLIT] >= 0, 0])):
        edited, children = (
            table,
            np.flatnonzero((table[:-1, PARENT] == table[row, 0]) & (table[:-1, FIRST] < table[:-1, LAST])),
        )
        for child in children[:0:-1]:
            edited = without_subtree(edited, child)
        edited = edited.copy()
        edited[row, -2:] = table[children[0], FIRST : LAST + 1]
        try:
            check(edited)
        except ProofError as error:
            faults.add(str(error).split(" ", 2)[2])
    assert faults == {"leaves out devices or phases without cause"}


def test_an_anchor_that_may_be_dropped_is_noticed(table, check):
    table[-1, 3] = 0
    with pytest.raises(ProofError, match="anchor may be dropped"):
        check(table)


def test_a_claim_above_the_optimum_is_noticed(table, check, problem):
    table[CLAIM] *= 1.0001
    with pytest.raises(ProofError, match="do not prove|without cause"):
        check(table)


def test_another_count_target_weights_or_problem_is_noticed(table, check, problem):
    others = [easier(problem), *(other for other in PROBLEMS if other is not problem)]
    others.append(dataclasses.replace(problem, weights=LEVELS["weights"] + 1e-6 * np.eye(K)[3]))
    for other in others:
        with pytest.raises(ProofError, match="weights, powers or noise, or another count or target"):
            check(table, other)
    with pytest.raises(ProofError, match="another problem"):
        check(table, aircomp.PowerControl(**LEVELS))
    with pytest.raises(ProofError):
        check(table, UniformForcing(**LEVELS))


def test_a_forged_signature_does_not_carry_the_bound_to_an_easier_problem(table, check, problem):
    for other in (easier(problem), dataclasses.replace(problem, power_dbm=np.full(K, 30))):
        assert aircomp.solve(H, problem=other).objective < table[CLAIM]
        table[-1, 5:] = np.append(signature(constraint_matrix(H, other)), Selection(other, K).signature)
        with pytest.raises(ProofError, match="do not prove|without cause"):
            check(table, other)


def test_no_random_edit_proves_a_false_claim(table, check):
    table[CLAIM] *= 1.0001
    generator = np.random.default_rng(0)
    for _ in range(30):
        edited, rows = table.copy(), generator.random(len(table) - 1) < generator.choice([0.02, 1])
        column = generator.choice([FIRST, LAST, -2, -1, *FLAGS + generator.integers(K, size=4)])
        edited[:-1][rows, column] = generator.choice([0, 1, -1, 2 * np.pi])
        with pytest.raises(ProofError):
            check(edited)


def test_the_checker_runs_alone(tmp_path):
    shutil.copy(ROOT / "aircomp/checker.py", tmp_path)
    np.save(tmp_path / "H.npy", H)
    best = aircomp.solve(H, problem=MostDevices(mse_target=0.5, snr_db=1), proof=tmp_path / "proof.npy")
    command = [sys.executable, "checker.py", "H.npy", "proof.npy", "--problem=most-devices", "--snr-db=1"]
    assert subprocess.check_output([*command, "--mse-target=0.5"], cwd=tmp_path, text=True).endswith(
        f"{best.objective}\n"
    )
    assert "give the problem's" in subprocess.run(command, cwd=tmp_path, text=True, capture_output=True).stderr
