"""The checker must refuse a proof with channel errors that is edited, or made for another problem."""

import itertools
import sys
from dataclasses import replace

import numpy as np
import pytest
from error_cases import reference_cases
from proof_files import ARCS, COVER, DROP, FORM, LINEAR, QUADRATIC, Node, Proof, read_proof
from ris_cases import with_ris
from support import run

import aircomp
from aircomp import ProofError, checker
from aircomp._robust.kernels.branching import MOST_RATIOS

H, PROBLEM, OPTIMUM = reference_cases()["n4_k20_4"]
ABOVE = OPTIMUM * (1 + 1e-9)


@pytest.fixture
def proof(tmp_path):
    best = aircomp.solve(H, problem=PROBLEM, proof=tmp_path / "proof.npy")
    proof = read_proof(tmp_path / "proof.npy")
    assert aircomp.check_proof(H, proof.save(tmp_path / "copy.npy"), PROBLEM) == best.lower_bound
    assert (proof.version, proof.argument) == (7, ARCS) and len(proof.nodes) > 40
    return proof


@pytest.fixture
def accepts(tmp_path):
    def check(proof, channels=H, problem=PROBLEM):
        """It is signed for these, so that only the argument decides."""
        proof.signature = tuple(checker.Estimate(channels, problem).signature)
        try:
            return aircomp.check_proof(channels, proof.save(tmp_path / "edited.npy"), problem) >= 0
        except ProofError:
            return False

    return check


def test_every_point_of_a_cell_is_in_its_disc_and_the_corners_are_on_its_edge():
    generator = np.random.default_rng(0)
    low, high = np.sort(generator.random((2, 3000)) ** generator.choice([1, 9], 3000), axis=0)
    low[::3], high[1::5] = 0, 1
    first = generator.uniform(-6, 6, 3000)
    last = first + generator.choice([0, 1e-6, 0.3, 1.5, 3.1, np.pi, 3.2, 2 * np.pi], 3000)
    discs = checker._discs(low, high, first, last)
    for across, along in [(0, 0), (0, 1), (1, 0), (1, 1), *generator.random((40, 2))]:
        share, phase = low + across * (high - low), first + along * (last - first)
        point = np.column_stack([np.sqrt(np.maximum(1 - share, 0)), np.sqrt(share) * np.exp(1j * phase)])
        values = np.einsum("ci,cij,cj->c", point.conj(), discs, point).real
        assert values.min() > -1e-14
        assert {across, along} - {0, 1} or np.abs(values[last - first < 3.11]).max() < 1e-7
    assert MOST_RATIOS == checker.MOST_RATIOS and FORM == checker.FORM


def test_no_claim_above_the_optimum_is_accepted_however_the_entries_are_scaled(proof, accepts):
    generator, proof.bound = np.random.default_rng(0), ABOVE
    assert not accepts(proof)
    for _ in range(25):
        edited, factors = proof.copy(), [1, 1, 1.02, 0.98, generator.choice([-1, 1j, 1e-160, 1e9, 0])]
        for node in edited.nodes:
            node.scale(generator.choice([LINEAR, QUADRATIC, FORM]), generator.choice(factors))
        assert not accepts(edited)


@pytest.mark.parametrize("power_share", [1 / 20, 1, 1e3, -1e-3])
@pytest.mark.parametrize("size", [1e-3, 0.1, 1, 1e4])
def test_the_power_limits_multipliers_cannot_add_up_to_more_than_one(proof, accepts, power_share, size):
    entries = {(QUADRATIC, device): complex(size, power_share) for device in range(20)}
    proof.nodes, proof.bound = [Node(0, -1, entries=entries)], ABOVE
    assert not accepts(proof)


def test_a_tree_with_a_part_missing_or_narrowed_is_refused(proof, accepts):
    for node in proof.nodes[1:40]:
        assert not accepts(proof.without(node))
        narrowed = proof.copy()
        narrowed.node(node.number).last -= 1e-9
        assert not accepts(narrowed)


def test_the_children_must_cover_all_whatever_the_node_says(proof, accepts):
    for node in [node for node in proof.nodes if node.split >= 0][:10]:
        kept, *others = proof.children(node)
        edited = proof.without(*others)
        edited.node(node.number).entries[COVER, node.split] = complex(kept.first, kept.last)
        assert not accepts(edited)
        edited = proof.copy()
        edited.node(node.number).entries[DROP, node.split ^ 1] = 0
        assert not accepts(edited)


def test_a_ratio_that_is_confined_cannot_be_given_other_forms(proof, accepts):
    """With p = 0 its cap has no point, so that would prove any claim. Nor may a form stand for an interval."""
    empty_cap = {(FORM, 2 * MOST_RATIOS + 4 + axis): float(axis == 0) for axis in range(4)}
    refuting = {(QUADRATIC, device): 1e-9 for device in range(20)} | {(LINEAR, 0): 1.0}
    proof.bound = 1e-12
    for entries, is_sound in ({}, True), (empty_cap, False), ({(FORM, 0): 0.1j}, False):
        proof.nodes = [
            Node(0, -1, split=0),
            Node(1, 0, 0, 0.5, split=2, entries=entries),
            Node(2, 1, 0, 1, entries=refuting),
            Node(3, 0, 0.5, 1, entries=refuting),
        ]
        assert accepts(proof) == is_sound


@pytest.mark.parametrize(
    "weight, p, share, edges, cut",
    [
        (1, 1e50, 1.6e-162, [1.5e-162, 1.7e-162], 1e68),
        (1e-13, 8e149, 0.25, [0.4], 5e-324),
    ],
)
def test_a_cut_that_underflows_excludes_nothing_of_its_own_cell(weight, p, share, edges, cut, accepts):
    """With one antenna every direction has the same share. Rounding would put it outside the disc of its cell."""
    channels, problem = np.ones((1, 1)), aircomp.PowerControl(weights=[weight], snr_db=10, error_variance=0.1)
    forms = {(FORM, 2 * MOST_RATIOS): p, (FORM, 2 * MOST_RATIOS + 1): p * share**0.5}
    nodes, own = [Node(0, -1, split=0, entries=forms)], {(QUADRATIC, 0): 10 * weight**2 + 1j}
    for low, high in itertools.pairwise([0, *edges, 1]):
        ring, entries = len(nodes), own | {(LINEAR, 0): max(cut, 1e-320 * (low > 0))}
        nodes.append(Node(ring, 0, low, high, 1 if low > 0 and high < 1 else -1, entries))
        for first, last in itertools.pairwise(np.linspace(0, 2 * np.pi, 9) if nodes[ring].split == 1 else ()):
            nodes.append(Node(len(nodes), ring, first, last, -1, entries))
    forged = Proof(nodes, 0.0, 0, shape=(2, 1), version=7)
    assert accepts(forged, channels, problem)
    forged.bound = 2 * aircomp.solve(channels, problem=problem).mse
    assert not accepts(forged, channels, problem)


def test_a_proof_is_none_for_smaller_errors_or_other_channels(proof, accepts):
    assert accepts(proof, H, replace(PROBLEM, error_variance=0.11))
    assert not accepts(proof, H, replace(PROBLEM, error_variance=0.099))
    assert not accepts(proof, H * 1.001) and not accepts(proof, H, replace(PROBLEM, snr_db=10.1, noise_dbm=None))


def test_a_proof_says_what_it_is_for_and_the_checker_runs_alone(proof, tmp_path):
    nominal, path, plain = replace(PROBLEM, error_variance=0), tmp_path / "proof.npy", tmp_path / "plain.npy"
    aircomp.solve(H, problem=nominal, proof=plain)
    for channels, file, problem, message in [
        (H, path, nominal, "it is for power control with channel errors"),
        (H, path, aircomp.UniformForcing(error_variance=0.1), "it is for power control with channel errors"),
        (H, plain, PROBLEM, "it is not for power control with channel errors"),
        (H, path, replace(PROBLEM, error_variance=0.2), "other channel errors"),
        (with_ris(4, 2, 20), path, PROBLEM, "no rule for channel errors with a RIS"),
    ]:
        with pytest.raises(ProofError, match=message):
            aircomp.check_proof(channels, file, problem)
    np.save(tmp_path / "H.npy", H)
    command = sys.executable, "-I", checker.__file__, tmp_path / "H.npy", path, "--problem=power-control", "--snr-db=10"
    assert str(proof.bound) in run(*command, "--error-variance=0.1")
    with pytest.raises(AssertionError, match="variance must be a real number from 0"):
        run(*command, "--error-variance=-0.1")


def test_random_damage_is_refused_or_harmless(proof, tmp_path):
    sound, generator, refused = np.load(tmp_path / "proof.npy"), np.random.default_rng(0), 0
    for _ in range(150):
        damaged = sound.copy()
        damaged[generator.integers(len(sound), size=6)] = generator.integers(256, size=6)
        np.save(tmp_path / "damaged.npy", damaged)
        try:
            assert aircomp.check_proof(H, tmp_path / "damaged.npy", PROBLEM) <= OPTIMUM
        except ProofError:
            refused += 1
    assert refused > 50
