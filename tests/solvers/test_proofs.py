import contextlib
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from proof_files import COVER, LINEAR, QUADRATIC, UNREACHED, Node, Proof, read_proof
from support import ROOT, rayleigh, reference

import aircomp
from aircomp import ProofError, check_proof, checker

CASES = reference("optima")
H = rayleigh(8, 12, 1)
UNPROVED = "do not prove|without cause"


@pytest.fixture
def proof(tmp_path):
    return tmp_path / "proof.npy"


@pytest.fixture(params=["linear", "semidefinite"])
def tree(request, proof, tune):
    if request.param == "linear":
        tune(most_semidefinite_devices=0)
    aircomp.solve(H, proof=proof)
    check_proof(H, proof)
    tree = read_proof(proof)
    assert any(node.devices(QUADRATIC) for node in tree.nodes) == (request.param == "semidefinite")
    return tree


def assert_rejected(tree, path, message, channels=H, problem=None):
    with pytest.raises(ProofError, match=message):
        check_proof(channels, tree.save(path), problem)


def some_leaves(tree):
    assert len(tree.leaves) > 10
    return tree.leaves[:: len(tree.leaves) // 4]


@pytest.mark.parametrize("scale", [1, 1e-12])
@pytest.mark.parametrize("name", CASES)
def test_reference_proofs_are_accepted(name, scale, proof):
    channels, optimum = CASES[name]
    best = aircomp.solve(scale * channels, proof=proof)
    assert check_proof(scale * channels, proof) == best.lower_bound == pytest.approx(optimum / scale**2, rel=1.1e-5)


@pytest.mark.parametrize("limit", [{"max_iterations": 0}, {"max_iterations": 40}, {"time_limit": 0.02}])
def test_a_stopped_search_proves_its_weaker_bound(limit, proof):
    channels = rayleigh(24, 32)
    assert aircomp.solve(channels, proof=proof, **limit).lower_bound == check_proof(channels, proof)


def test_writing_a_proof_does_not_change_the_search(proof):
    with_proof, without = (aircomp.solve(rayleigh(8, 16), proof=path) for path in (proof, None))
    assert (with_proof.nodes, with_proof.lower_bound) == (without.nodes, without.lower_bound)


def test_a_proof_is_laid_out_as_the_manual_says(tree, proof):
    assert check_proof(H, tree.save(proof.with_name("copy.npy"))) == check_proof(H, proof) == tree.bound


def test_the_kernels_and_the_checker_agree_on_the_format():
    from aircomp._search.kernels import boxes, records

    for name in ("NODE", "ENTRY", "LINEAR", "QUADRATIC", "DROP", "COVER", "UNREACHED", "SCALE"):
        assert getattr(records, name) == getattr(checker, name)
    assert boxes.LEAST_SOFTNESS == checker.LEAST_SOFTNESS


def test_a_removed_leaf_is_noticed(tree, proof):
    for leaf in some_leaves(tree):
        assert_rejected(tree.without(leaf), proof, "do not cover")


@pytest.mark.parametrize("end, change", [("first", 1e-9), ("last", -1e-9)])
def test_a_shrunk_arc_is_noticed(tree, proof, end, change):
    for leaf in some_leaves(tree):
        edited = tree.copy()
        setattr(edited.node(leaf.number), end, getattr(leaf, end) + change)
        assert_rejected(edited, proof, "do not cover")


@pytest.mark.parametrize(
    "kind, device, value, message",
    [
        (QUADRATIC, 2, -1e-3, "negative"),
        *[(kind, 2, value, "NaN, or an infinite") for kind in (LINEAR, QUADRATIC) for value in (np.nan, np.inf)],
        (LINEAR, 12, 1, "malformed"),
        (6, 2, 1, "malformed"),
    ],
)
def test_a_bad_entry_is_noticed(tree, proof, kind, device, value, message):
    some_leaves(tree)[3].entries[kind, device] = value
    assert_rejected(tree, proof, message)


@pytest.mark.parametrize("factor", [1 + 1.01e-5, 1.001, 2])
def test_a_raised_bound_is_noticed(tree, proof, factor):
    tree.bound *= factor
    assert_rejected(tree, proof, UNPROVED)


@pytest.mark.parametrize("other", [rayleigh(8, 12, 2), 1.001 * H, H[:, ::-1], H.conj()])
def test_another_matrix_is_noticed(tree, proof, other):
    assert_rejected(tree, proof, "other channels", other)


def test_a_forged_signature_does_not_carry_a_false_bound(tree, proof):
    for other in (1.001 * H, np.column_stack([H[:, :6], H[:, :6]])):
        assert_rejected(tree.signed_for(other, None), proof, UNPROVED, other)


def test_inflated_quadratic_multipliers_prove_nothing(tree, proof):
    for node in tree.nodes:
        node.entries |= {(QUADRATIC, k): 10 * node.entries.get((QUADRATIC, k), 0) + 1 for k in range(12)}
    tree.bound *= 1.01
    assert_rejected(tree, proof, UNPROVED)


def test_malformed_files_are_rejected(tree, proof):
    data = np.load(proof)
    assert_rejected(tree, proof, "another shape", H[:3])
    assert_rejected(tree.without(tree.nodes[0]), proof, "no root")
    for array, message in [(data[:-8], "cut short"), (data[:0], "neither"), (data.astype(np.float32), "neither")]:
        np.save(proof, array)
        with pytest.raises(ProofError, match=message):
            check_proof(H, proof)
    proof.write_bytes(proof.read_bytes()[:-100])
    with pytest.raises(ProofError, match="cannot be read"):
        check_proof(H, proof)


@pytest.mark.parametrize(
    "channels, problem",
    [
        (rayleigh(3, 9), None),
        (rayleigh(2, 90), aircomp.PowerControl(snr_db=0)),
        (rayleigh(3, 10), aircomp.BestSubset(served=7)),
    ],
)
def test_no_damage_proves_a_false_claim_or_raises_another_error(channels, problem, proof):
    best = aircomp.solve(channels, problem=problem, proof=proof)
    (tree := read_proof(proof)).bound = 1.001 * best.objective
    data, generator = np.load(tree.save(proof)), np.random.default_rng(0)
    for _ in range(150):
        damaged, places = data.copy(), generator.integers(generator.choice([64, len(data)]), size=3)
        damaged[places * generator.choice([1, -1])] = generator.choice([0, 1, 127, 128, 255], 3)
        np.save(proof, damaged)
        with contextlib.suppress(ProofError):
            assert check_proof(channels, proof, problem) <= best.objective


@pytest.mark.parametrize("cut", ["chord", "tangent"])
def test_a_proof_on_the_papers_tangent_cut_is_rejected(cut, proof):
    """A second prover, on SciPy's solver. With the chord it proves the truth, and with the tangent a falsehood."""
    from scipy.optimize import nnls

    channels = rayleigh(2, 4, 3)
    norms, optimum = np.linalg.norm(channels, axis=0), aircomp.solve(channels, tolerance=1e-9).objective
    claim, nodes = optimum * (1.002 if cut == "tangent" else 0.999), []

    def visit(arcs, parent, device):
        confined = [(k, *arc) for k, arc in enumerate(arcs) if arc[1] - arc[0] < 4]
        offset = (lambda width: np.cos(width / 2)) if cut == "chord" else (lambda width: 1.0)
        planes = [(k, (a + b) / 2, offset(b - a)) for k, a, b in confined]
        planes += [(k, angle, 0.0) for k, a, b in confined for angle in (a + np.pi / 2, b - np.pi / 2)]
        owners, angles, offsets = map(np.array, zip(*planes, strict=True))
        normals = channels[:, owners] * np.exp(1j * angles)
        weights = nnls(np.vstack([normals.real, normals.imag, offsets]), np.eye(5)[4])[0]
        pulls = np.array([np.sum((weights * np.exp(1j * angles))[owners == k]) for k in range(4)]) * norms
        nodes.append(node := Node(len(nodes), parent, *arcs[device], -1, {(LINEAR, k): pulls[k] for k in range(4)}))
        if (weights @ offsets) ** 2 <= 1.0001 * claim * np.linalg.norm(normals @ weights) ** 2:
            node.split = split = np.argmin(np.abs(channels.conj().T @ normals @ weights))
            assert len(nodes) < 2000
            edges = np.linspace(*arcs[split], 4 if np.ptp(arcs[split]) > 4 else 3)
            for arc in zip(edges, edges[1:], strict=False):
                visit([*arcs[:split], arc, *arcs[split + 1 :]], node.number, split)

    visit([(0, 0), *[(0, 2 * np.pi)] * 3], -1, 0)
    tree = Proof(nodes, claim, anchor=0).signed_for(channels, None)
    if cut == "chord":
        assert check_proof(channels, tree.save(proof)) == claim
    else:
        assert_rejected(tree, proof, "do not prove", channels)


def test_the_checker_runs_alone(tree, proof, tmp_path):
    shutil.copy(ROOT / "aircomp/checker.py", tmp_path)
    np.save(tmp_path / "H.npy", H)
    output = subprocess.check_output(
        [sys.executable, "checker.py", "H.npy", proof],
        cwd=tmp_path,
        text=True,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
    )
    assert float(output.split()[-1]) == tree.bound


def test_a_proof_overwrites_nothing(tree, proof):
    with pytest.raises(aircomp.InputError, match="exists already"):
        aircomp.solve(H, proof=proof)


@pytest.mark.parametrize("problem", [None, aircomp.BestSubset(served=30)], ids=["plain", "a selection of all"])
def test_what_a_disc_rules_out_cannot_be_widened(problem, proof):
    channels = rayleigh(3, 30)
    best = aircomp.solve(channels, problem=problem, proof=proof)
    assert check_proof(channels, proof, problem) == best.lower_bound
    tree = read_proof(proof)
    narrowed = [node for node in tree.nodes if node.devices(COVER)]
    assert len(narrowed) > 5
    for node in narrowed[-5:]:  # the first discs are wider than the final claim needs
        edited = tree.copy()
        edited.node(node.number).entries[COVER, node.split] += 0.05
        assert_rejected(edited, proof, "without cause", channels, problem)
    for leaf in tree.leaves:
        leaf.entries = {key: value for key, value in leaf.entries.items() if key[0] != UNREACHED}
    if problem is None:  # under selection, a device out of reach is dropped without being named
        assert_rejected(tree, proof, "do not prove", channels)


def test_the_disc_test_refutes_no_node_that_holds_a_better_point():
    """Whatever the multipliers. The nodes are drawn around a point below the claim."""
    generator, margins = np.random.default_rng(0), []
    for seed in range(300):
        units = rayleigh(6, 3, seed)
        units /= np.linalg.norm(units, axis=1, keepdims=True)
        pulls = generator.exponential(size=6) * (generator.random(6) < 0.5) * np.exp(1j * generator.uniform(-3, 3, 6))
        point = pulls @ units + 0.2 * rayleigh(1, 3, seed + 1)[0]
        gains = units.conj() @ point
        arcs = np.angle(gains)[:, None] + generator.exponential(0.1, (6, 2)) * [-1, 1]
        reach = np.linalg.norm(point, keepdims=True) * 1.0001
        claim = checker._Claim(units, np.abs(gains) * 0.999, np.zeros(6), 1e-14, 0.0, None, reach[0])
        entries = checker._Entries(np.zeros(6, int), np.arange(6), pulls, (1, 6))
        cuts = checker._cuts(claim, checker._Nodes([-1], [entries], arcs, np.arange(6)[None]), np.ones((1, 6), bool))
        margins.append(
            checker._distances(claim, cuts, entries, *arcs.T, True).max() / checker._disc(claim, cuts, reach)[0]
        )
    assert 0.5 < max(margins) <= 1


@pytest.mark.parametrize("problem", [None, aircomp.PowerControl(snr_db=0)], ids=["arcs", "boxes"])
def test_a_search_stops_with_a_valid_proof_before_that_outgrows_its_limit(problem, proof, monkeypatch):
    channels = rayleigh(4, 200) if problem else rayleigh(8, 64)
    monkeypatch.setenv("AIRCOMP_PROOF_GB", "0.02")
    best = aircomp.solve(channels, problem=problem, proof=proof)
    assert best.status == "proof_limit" and 1.5e7 < proof.stat().st_size <= 2e7
    assert check_proof(channels, proof, problem) == best.lower_bound
    assert best.lower_bound >= aircomp.solve(channels, "sdr", problem=problem).lower_bound * (1 - 1e-6)


@pytest.mark.parametrize("limit", ["4 GB", "0", "-1", "nan"])
def test_a_bad_limit_is_refused_before_anything_is_written(limit, tmp_path, monkeypatch):
    monkeypatch.setenv("AIRCOMP_PROOF_GB", limit)
    with pytest.raises(aircomp.InputError, match="AIRCOMP_PROOF_GB must be a number of gigabytes"):
        aircomp.solve(H, proof=tmp_path / "proof.npy")
    with pytest.raises(aircomp.InputError, match="AIRCOMP_PROOF_GB"):
        aircomp.sweep(realizations=1, proofs=True, out=tmp_path / "out")
    assert not any(tmp_path.iterdir())
