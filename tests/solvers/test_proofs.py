import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, rayleigh, reference

import aircomp
from aircomp import ProofError, check_proof
from aircomp.checker import signature

CASES = reference("optima")
NUMBER, PARENT, FIRST, LAST, SPLIT, MULTIPLIERS = range(6)
CLAIM = -1, 4
H = rayleigh(8, 12, 1)


@pytest.fixture
def proof(tmp_path):
    return tmp_path / "proof.npy"


@pytest.fixture(params=["linear", "semidefinite"])
def table(request, proof, monkeypatch):
    if request.param == "linear":
        monkeypatch.setattr("aircomp._search.search._MOST_SEMIDEFINITE_DEVICES", 0)
    aircomp.solve(H, proof=proof)
    assert np.load(proof)[:-1, -H.shape[1] :].any() == (request.param == "semidefinite")
    check_proof(H, proof)
    return np.load(proof)


def assert_rejected(table, path, message, channels=H):
    np.save(path, table)
    with pytest.raises(ProofError, match=message):
        check_proof(channels, path)


def leaves(table):
    rows = np.flatnonzero(table[:-1, SPLIT] == -1)
    assert len(rows) > 10
    return rows[:: len(rows) // 4]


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


def test_a_removed_leaf_is_noticed(table, proof):
    for row in leaves(table):
        assert_rejected(np.delete(table, row, axis=0), proof, "do not cover")


@pytest.mark.parametrize("end, change", [(FIRST, 1e-9), (LAST, -1e-9)])
def test_a_shrunk_arc_is_noticed(table, proof, end, change):
    for row in leaves(table):
        edited = table.copy()
        edited[row, end] += change
        assert_rejected(edited, proof, "do not cover")


@pytest.mark.parametrize("value, message", [(-1e-3, "negative"), (np.nan, "NaN"), (np.inf, "infinite")])
@pytest.mark.parametrize("column", [MULTIPLIERS + 2, -1])
def test_a_bad_multiplier_is_noticed(table, proof, value, message, column):
    table[leaves(table)[3], column] = value
    assert_rejected(table, proof, message)


@pytest.mark.parametrize("factor", [1 + 1.01e-5, 1.001, 2])
def test_a_raised_bound_is_noticed(table, proof, factor):
    table[CLAIM] *= factor
    assert_rejected(table, proof, "do not prove")


@pytest.mark.parametrize("other", [rayleigh(8, 12, 2), 1.001 * H, H[:, ::-1], H.conj()])
def test_another_matrix_is_noticed(table, proof, other):
    assert_rejected(table, proof, "other channels", other)


def test_a_forged_signature_does_not_carry_a_false_bound(table, proof):
    for other in (1.001 * H, np.column_stack([H[:, :6], H[:, :6]])):
        table[-1, 5:] = signature(other)
        assert_rejected(table, proof, "do not prove", other)


def test_inflated_quadratic_multipliers_prove_nothing(table, proof):
    table[:-1, -H.shape[1] :] = 10 * table[:-1, -H.shape[1] :] + 1
    table[CLAIM] *= 1.01
    assert_rejected(table, proof, "do not prove")


def test_malformed_files_are_rejected(table, proof):
    assert_rejected(table, proof, "another shape", H[:3])
    assert_rejected(table[:-1], proof, "cut short|another shape")
    assert_rejected(table[-1:], proof, "no root")
    assert_rejected(table.astype(np.float32), proof, "doubles")
    proof.write_bytes(proof.read_bytes()[:-100])
    with pytest.raises(ProofError, match="cannot be read"):
        check_proof(H, proof)


@pytest.mark.parametrize("cut", ["chord", "tangent"])
def test_a_proof_on_the_papers_tangent_cut_is_rejected(cut, proof):
    """A second prover, on SciPy's solver. With the chord it proves the truth, and with the tangent a falsehood."""
    from scipy.optimize import nnls

    channels = rayleigh(2, 4, 3)
    norms, optimum = np.linalg.norm(channels, axis=0), aircomp.solve(channels, tolerance=1e-9).objective
    claim, rows = optimum * (1.002 if cut == "tangent" else 0.999), []

    def visit(arcs, parent, device):
        confined = [(k, *arc) for k, arc in enumerate(arcs) if arc[1] - arc[0] < 4]
        offset = (lambda width: np.cos(width / 2)) if cut == "chord" else (lambda width: 1.0)
        planes = [(k, (a + b) / 2, offset(b - a)) for k, a, b in confined]
        planes += [(k, angle, 0.0) for k, a, b in confined for angle in (a + np.pi / 2, b - np.pi / 2)]
        owners, angles, offsets = map(np.array, zip(*planes, strict=True))
        normals = channels[:, owners] * np.exp(1j * angles)
        weights = nnls(np.vstack([normals.real, normals.imag, offsets]), np.eye(5)[4])[0]
        pulls = np.array([np.sum((weights * np.exp(1j * angles))[owners == k]) for k in range(4)]) * norms
        row = np.zeros(17)
        row[:13] = [len(rows), parent, *arcs[device], -1, *np.abs(pulls), *np.angle(pulls)]
        rows.append(row)
        if (weights @ offsets) ** 2 <= 1.0001 * claim * np.linalg.norm(normals @ weights) ** 2:
            row[SPLIT] = split = np.argmin(np.abs(channels.conj().T @ normals @ weights))
            assert len(rows) < 2000
            edges = np.linspace(*arcs[split], 4 if np.ptp(arcs[split]) > 4 else 3)
            for arc in zip(edges, edges[1:], strict=False):
                visit([*arcs[:split], arc, *arcs[split + 1 :]], row[NUMBER], split)

    visit([(0, 0), *[(0, 2 * np.pi)] * 3], -1, 0)
    table = np.array([*rows, [1, 2, 4, 0, claim, *signature(channels)]])
    if cut == "chord":
        np.save(proof, table)
        assert check_proof(channels, proof) == claim
    else:
        assert_rejected(table, proof, "do not prove", channels)


def test_the_checker_runs_alone(table, proof, tmp_path):
    shutil.copy(ROOT / "aircomp/checker.py", tmp_path)
    np.save(tmp_path / "H.npy", H)
    output = subprocess.check_output(
        [sys.executable, "checker.py", "H.npy", proof],
        cwd=tmp_path,
        text=True,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
    )
    assert float(output.split()[-1]) == table[CLAIM]


def test_a_proof_overwrites_nothing(table, proof):
    with pytest.raises(aircomp.InputError, match="exists already"):
        aircomp.solve(H, proof=proof)


@pytest.mark.parametrize("problem", [None, aircomp.BestSubset(served=30)], ids=["plain", "a selection of all"])
def test_leaves_that_a_disc_refutes_need_format_4_and_cannot_be_widened(problem, proof):
    channels = rayleigh(3, 30)
    best = aircomp.solve(channels, problem=problem, proof=proof)
    table = np.load(proof)
    assert table[-1, 0] == 4 and check_proof(channels, proof, problem) == best.lower_bound

    def assert_fails(edited):
        np.save(proof, edited)
        with pytest.raises(ProofError, match="do not prove"):
            check_proof(channels, proof, problem)

    assert_fails(np.vstack([table[:-1], [3 if problem else 1, *table[-1, 1:]]]))
    # An unreached arc follows its parent, and has the same multipliers.
    repeats = (table[1:-1, MULTIPLIERS:] == table[:-2, MULTIPLIERS:]).all(axis=1) & (table[1:-1, SPLIT] == -1)
    unreached = 1 + np.flatnonzero(repeats & (table[1:-1, LAST] - table[1:-1, FIRST] > 2))
    assert len(unreached) > 5
    for row in unreached[-5:]:  # the first discs are wider than the final claim needs
        edited = table.copy()
        edited[row, FIRST] -= 0.05
        assert_fails(edited)


def test_the_disc_test_refutes_no_node_that_holds_a_better_point():
    """Whatever the multipliers. The nodes are drawn around a point below the claim."""
    from aircomp import checker

    generator, margins = np.random.default_rng(0), []
    for seed in range(300):
        units = rayleigh(6, 3, seed)
        units /= np.linalg.norm(units, axis=1, keepdims=True)
        weights = generator.exponential(size=(1, 6)) * (generator.random(6) < 0.5)
        angles = generator.uniform(-3, 3, (1, 6))
        v = (weights * np.exp(1j * angles)) @ units
        point = v[0] + 0.2 * rayleigh(1, 3, seed + 1)[0]
        gains = units.conj() @ point
        arcs = (np.angle(gains)[:, None] + generator.exponential(0.1, (6, 2)) * [-1, 1])[None]
        radii, reach = np.abs(gains) * 0.999, np.linalg.norm(point, keepdims=True) * 1.0001
        bounds = checker._Bounds(
            units, radii[None], 0 * radii, 1e-14, weights, checker._slopes(arcs, weights, angles), v
        )
        distances = checker._distances(v @ units.conj().T, radii, arcs[..., 0], arcs[..., 1], True)
        margins.append(distances.max() / checker._disc(bounds, reach)[0])
    assert 0.5 < max(margins) <= 1
