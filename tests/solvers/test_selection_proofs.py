import dataclasses
import shutil
import subprocess
import sys

import numpy as np
import pytest
from proof_files import COVER, DROP, QUADRATIC, RELAXATION, read_proof
from support import ROOT, rayleigh

import aircomp
from aircomp import BestSubset, LearningBound, MostDevices, ProofError, UniformForcing, check_proof

K = 14
H = rayleigh(4, K, 1) * (np.arange(K) != 5)
LEVELS = {"weights": np.linspace(1, 1.3, K), "power_dbm": np.linspace(28, 30, K), "noise_dbm": 45}
PROBLEMS = [
    BestSubset(served=9, **LEVELS),
    MostDevices(mse_target=26, **LEVELS),
    LearningBound(**LEVELS | {"noise_dbm": 56}),
]


@pytest.fixture(params=PROBLEMS, ids=lambda problem: problem.name)
def problem(request):
    return request.param


@pytest.fixture
def tree(problem, tmp_path):
    best = aircomp.solve(H, problem=problem, proof=tmp_path / "proof.npy")
    assert best.nodes > 20 and check_proof(H, tmp_path / "proof.npy", problem) == best.lower_bound
    return read_proof(tmp_path / "proof.npy")


@pytest.fixture
def check(problem, tmp_path):
    return lambda tree, other=problem: check_proof(H, tree.save(tmp_path / "edited.npy"), other)


def easier(problem):
    if isinstance(problem, BestSubset):
        return dataclasses.replace(problem, served=problem.served - 1)
    if isinstance(problem, MostDevices):
        return dataclasses.replace(problem, mse_target=1.5 * problem.mse_target)
    return dataclasses.replace(problem, noise_dbm=problem.noise_dbm - 0.01)


def test_a_missing_dropped_child_is_noticed_also_if_it_is_not_promised(tree, check):
    drops = [node for node in tree.nodes if node.last < node.first]
    for node in drops[:: len(drops) // 4]:
        with pytest.raises(ProofError, match="has no child that drops device"):
            check(tree.without(node))
    parent = (edited := tree.without(drops[0])).node(drops[0].parent)
    del parent.entries[DROP, parent.split]
    with pytest.raises(ProofError, match="without cause"):
        check(edited)


def test_an_unjustified_drop_is_noticed(tree, check):
    """The root alone: as it is, only its children are missed."""
    root = tree.nodes[0]
    with pytest.raises(ProofError, match="node 0 has no child|children of node 0"):
        check(tree.without(*tree.children(root)))
    for device in {*np.argsort(np.linalg.norm(H, axis=0))[-4:]} - {root.split}:
        (edited := tree.copy()).nodes[0].entries[DROP, device] = 0
        with pytest.raises(ProofError, match="node 0 leaves out devices or phases without cause"):
            check(edited.without(*tree.children(root)))
        with pytest.raises(ProofError):
            check(edited)


def test_phases_that_are_left_out_without_cause_are_noticed(tree, check):
    """The anchor may have one phase. Here a later device gets one too, at a node that is not refuted."""
    faults = set()
    for anchor in (node for node in tree.nodes[1:] if node.first == node.last and node.split >= 0):
        kept, *others = (child for child in tree.children(anchor) if child.first < child.last)
        edited = tree.without(*others)
        edited.node(anchor.number).entries[COVER, anchor.split] = complex(kept.first, kept.last)
        try:
            check(edited)
        except ProofError as error:
            faults.add(str(error).split(" ", 2)[2])
    assert faults == {"leaves out devices or phases without cause"}


def test_an_anchor_that_may_be_dropped_is_noticed(tree, check):
    tree.anchor = 0
    with pytest.raises(ProofError, match="anchor may be dropped"):
        check(tree)


def test_a_claim_above_the_optimum_is_noticed(tree, check, problem):
    tree.bound *= 1.0001
    with pytest.raises(ProofError, match="do not prove|without cause"):
        check(tree)


def test_another_count_target_weights_or_problem_is_noticed(tree, check, problem):
    others = [easier(problem), *(other for other in PROBLEMS if other is not problem)]
    others.append(dataclasses.replace(problem, weights=LEVELS["weights"] + 1e-6 * np.eye(K)[3]))
    for other in others:
        with pytest.raises(ProofError, match="weights, powers or noise, or another count or target"):
            check(tree, other)
    with pytest.raises(ProofError, match="another problem"):
        check(tree, aircomp.PowerControl(**LEVELS))
    with pytest.raises(ProofError):
        check(tree, UniformForcing(**LEVELS))


def test_a_forged_signature_does_not_carry_the_bound_to_an_easier_problem(tree, check, problem):
    for other in (easier(problem), dataclasses.replace(problem, power_dbm=np.full(K, 30))):
        assert aircomp.solve(H, problem=other).objective < tree.bound
        with pytest.raises(ProofError, match="do not prove|without cause"):
            check(tree.signed_for(H, other), other)


def test_no_random_edit_proves_a_false_claim(tree, check):
    tree.bound *= 1.0001
    generator = np.random.default_rng(0)
    for _ in range(30):
        edited, share, place = tree.copy(), generator.choice([0.02, 1]), generator.integers(4)
        device, value, other = generator.integers(K), *generator.choice([0, 1, -1, 2 * np.pi], 2)
        for node in (node for node in edited.nodes if generator.random() < share):
            if place < 2:
                setattr(node, ("first", "last")[place], value)
            else:
                node.entries[(DROP, device) if place == 2 else (COVER, max(node.split, 0))] = complex(value, other)
        with pytest.raises(ProofError):
            check(edited)


@pytest.mark.parametrize(
    "problem",
    [BestSubset(served=30), MostDevices(mse_target=0.8, snr_db=0), LearningBound(weights=range(20, 60), snr_db=-20)],
    ids=lambda problem: problem.name,
)
def test_the_relaxation_proves_its_bound_and_no_more(problem, tmp_path):
    channels, path = rayleigh(4, 40), tmp_path / "proof.npy"
    stopped = aircomp.solve(channels, problem=problem, max_iterations=1, proof=path)
    tree = read_proof(path)
    assert tree.argument == RELAXATION and check_proof(channels, path, problem) == stopped.lower_bound
    for node in tree.nodes:  # only their ratios count
        node.scale(QUADRATIC, 1e6)
    assert check_proof(channels, tree.save(path), problem) == stopped.lower_bound
    tree.bound *= 1.0001
    with pytest.raises(ProofError, match="relaxation do not prove"):
        check_proof(channels, tree.save(path), problem)


def test_the_checker_runs_alone(tmp_path):
    shutil.copy(ROOT / "aircomp/checker.py", tmp_path)
    np.save(tmp_path / "H.npy", H)
    best = aircomp.solve(H, problem=MostDevices(mse_target=0.5, snr_db=1), proof=tmp_path / "proof.npy")
    command = [sys.executable, "checker.py", "H.npy", "proof.npy", "--problem=most-devices", "--snr-db=1"]
    assert subprocess.check_output([*command, "--mse-target=0.5"], cwd=tmp_path, text=True).endswith(
        f"{best.objective}\n"
    )
    assert "give the problem's" in subprocess.run(command, cwd=tmp_path, text=True, capture_output=True).stderr
