"""Groups of devices whose channels are orthogonal, so that each group's phase is free."""

import itertools

import numpy as np
import pytest
from proof_files import COVER, read_proof
from scipy.linalg import block_diag
from support import assert_brackets, rayleigh

import aircomp
from aircomp import BestSubset, ProofError, check_proof

_MOST_ITERATIONS = 20_000


def best_subset_of_beams(beams, needs, served):
    """By enumeration. A beam costs what its weakest served device needs."""
    sets = map(list, itertools.combinations(range(len(needs)), served))
    return min(sum(needs[kept][beams[kept] == beam].max() for beam in set(beams[kept])) for kept in sets)


def test_two_devices_on_each_axis(tmp_path):
    H, weights = np.hstack([np.eye(4)] * 2), np.array([418, 1884, 1660, 833, 362, 262, 1579, 1003])
    problem = BestSubset(served=7, weights=weights)
    best = aircomp.solve(H, problem=problem, max_iterations=100, proof=tmp_path / "proof.npy")
    assert best.status == "optimal" and check_proof(H, tmp_path / "proof.npy", problem) == best.lower_bound
    assert_brackets(best, best_subset_of_beams(np.arange(8) % 4, weights**2, 7))


@pytest.mark.parametrize("noise", [0, 1e-12, 1e-8, 1e-5, 1e-3])
@pytest.mark.parametrize("seed", range(12))
def test_devices_on_a_dft_grid(seed, noise, tmp_path):
    generator, antennas = np.random.default_rng(seed), 4 + 4 * (seed % 2)
    beams, gains = generator.integers(antennas, size=14), rayleigh(1, 14, seed)[0]
    H = (
        np.exp(2j * np.pi * np.outer(np.arange(antennas), beams) / antennas)
        * gains
        * (1 + noise * rayleigh(antennas, 14))
    )
    problem = BestSubset(served=10 + seed % 4)
    best = aircomp.solve(H, problem=problem, max_iterations=_MOST_ITERATIONS, proof=tmp_path / "proof.npy")
    assert best.status == "optimal" and check_proof(H, tmp_path / "proof.npy", problem) == best.lower_bound
    assert_brackets(
        best, best_subset_of_beams(beams, np.abs(gains) ** -2 / antennas, problem.served), 1e-7 + 10 * noise
    )


def three_cells(seed):
    cells = [rayleigh(2, 8, 3 * seed + cell) for cell in range(3)]
    return cells, np.linalg.qr(rayleigh(6, 6, seed))[0] @ block_diag(*cells)


@pytest.mark.parametrize(
    "problem", [aircomp.UniformForcing(), aircomp.PowerControl(snr_db=5)], ids=lambda one: one.name
)
@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_of_orthogonal_cells_is_the_sum_of_their_own(seed, problem, tmp_path):
    cells, H = three_cells(seed)
    best = aircomp.solve(H, problem=problem, max_iterations=_MOST_ITERATIONS, proof=tmp_path / "proof.npy")
    assert best.status == "optimal" and check_proof(H, tmp_path / "proof.npy", problem) == best.lower_bound
    assert_brackets(best, sum(aircomp.solve(cell, problem=problem, tolerance=1e-8).objective for cell in cells))


def test_a_blocks_own_anchor_is_refused_once_the_blocks_are_coupled(tmp_path):
    H, path = three_cells(1)[1], tmp_path / "proof.npy"
    aircomp.solve(H, proof=path)
    tree = read_proof(path)
    assert any(node.entries.get((COVER, node.split)) == 0 for node in tree.nodes)
    coupled = H + 1e-11 * rayleigh(6, 24)
    tree.bound *= 1 - 1e-6
    with pytest.raises(ProofError, match="leaves out devices or phases without cause"):
        check_proof(coupled, tree.signed_for(coupled, None).save(path))
    tree.basis = np.delete(tree.basis, 0, axis=0)
    with pytest.raises(ProofError, match="not an orthonormal one for these channels"):
        check_proof(H, tree.signed_for(H, None).save(path))
