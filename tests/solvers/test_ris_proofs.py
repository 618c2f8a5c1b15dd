"""The checker must refuse a proof with a RIS that is edited, or made for other channels."""

import sys

import numpy as np
import pytest
from proof_files import COVER, DROP, LINEAR, QUADRATIC, RELAXATION, Node, read_proof
from ris_cases import LINKS, changed, enumerated, five_problems, with_ris
from support import run

import aircomp
from aircomp import ProofError, checker

CHANNELS, DEVICES = with_ris(2, 6, 5, 4), 5


@pytest.fixture
def proved(tmp_path):
    """Gives a proof, and a function that checks an edited one."""

    def prove(channels, problem, **limits):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.npy"
        best = aircomp.solve(channels, problem=problem, proof=path, **limits)
        proof = read_proof(path)
        assert aircomp.check_proof(channels, proof.save(path), problem) == best.lower_bound
        return proof, best

    return prove


@pytest.fixture
def accepts(tmp_path):
    def check(proof, channels, problem):
        """It is signed for these, so that only the argument decides."""
        proof.signature = tuple(checker.Surface(channels, problem).signature)
        try:
            return bool(aircomp.check_proof(channels, proof.save(tmp_path / "edited.npy"), problem) >= 0)
        except ProofError:
            return False

    return check


def above(objective):
    return objective + 1 if objective.is_integer() else objective * (1 + 1e-6)


@pytest.mark.parametrize("bits", [None, 1, 2])
@pytest.mark.parametrize("kind", range(5))
def test_no_claim_above_a_known_design_is_accepted_however_the_proof_is_edited(kind, bits, proved, accepts):
    problem, generator = five_problems(phase_bits=bits)[kind], np.random.default_rng(kind)
    proof, best = proved(CHANNELS, problem)
    proof.bound = above(best.objective)
    assert not accepts(proof, CHANNELS, problem)
    for _ in range(12):
        edited = proof.copy()
        for node in edited.nodes:
            node.scale(generator.choice([LINEAR, QUADRATIC]), generator.choice([1, 1, 1.02, 0.98, -1, 1e-160, 1e9]))
        assert not accepts(edited, CHANNELS, problem)


@pytest.mark.parametrize("bits", [None, 2])
@pytest.mark.parametrize("kind", [0, 2])
def test_a_tree_with_a_part_missing_or_narrowed_is_refused(kind, bits, proved, accepts):
    problem = five_problems(phase_bits=bits)[kind]
    proof, _ = proved(CHANNELS, problem)
    assert len(proof.nodes) > 10
    for node in proof.nodes[1:40]:
        assert not accepts(proof.without(node), CHANNELS, problem)
        if 0 < node.last - node.first < 6:
            narrowed = proof.copy()
            narrowed.node(node.number).last -= 1e-9
            assert not accepts(narrowed, CHANNELS, problem)


def test_a_proof_for_a_coarser_grid_is_none_for_a_finer_one(proved, accepts):
    proof, _ = proved(CHANNELS, aircomp.UniformForcing(phase_bits=1))
    for bits in 2, None:
        problem = aircomp.UniformForcing(phase_bits=bits)
        assert aircomp.solve(CHANNELS, problem=problem).objective < proof.bound and not accepts(
            proof, CHANNELS, problem
        )


def test_an_element_may_be_held_only_without_a_direct_link(proved, accepts):
    """The search is told that there is none. Its tree is sound but for that one step."""
    problem, refused = aircomp.UniformForcing(phase_bits=1), 0
    for seed in range(6):
        channels = with_ris(2, 4, 4, seed)
        with pytest.MonkeyPatch.context() as patch:

            def neglect(instance, *_):
                instance.fields = *instance.fields[:-2], False, instance.fields[-1]
                return 0.0

            patch.setattr("aircomp._ris.instance.NormalisedRis.neglect_direct", neglect)
            patch.setattr("aircomp.check_proof", lambda channels, path, problem: read_proof(path).bound)
            proof, _ = proved(channels, problem)
        if any(device >= 4 for node in proof.nodes for device in node.devices(COVER)):
            for proof.anchor in 0.0, 1e-2:
                assert not accepts(proof, channels, problem)
            refused += 1
    assert refused >= 3


def test_a_second_phase_cannot_be_held(proved, accepts):
    channels, problem = changed(CHANNELS, direct=np.zeros((2, 5))), aircomp.UniformForcing()
    proof, _ = proved(channels, problem)
    splits = [node for node in proof.nodes if node.split >= 0 and not node.devices(COVER) and node.devices(QUADRATIC)]
    assert {node.split < DEVICES for node in splits} == {True, False}
    for node in splits[:25]:
        kept, *others = proof.children(node)
        edited = proof.without(*others)
        edited.node(node.number).entries[COVER, node.split] = complex(kept.first, kept.last)
        assert not accepts(edited, channels, problem)


def test_a_free_device_cannot_be_taken_for_served_or_be_dropped_without_cause(proved, accepts):
    problem = five_problems()[2]
    proof, _ = proved(CHANNELS, problem)
    dropping = [node for node in proof.nodes if node.devices(DROP)]
    assert len(dropping) > 2
    for node in dropping[:10]:
        edited = proof.without(*(child for child in proof.children(node) if child.last < child.first))
        del edited.node(node.number).entries[DROP, node.split]
        assert not accepts(edited, CHANNELS, problem)
        edited = proof.copy()
        edited.node(node.number).entries[DROP, (node.split + 1) % DEVICES] = 0
        assert not accepts(edited, CHANNELS, problem)


def test_a_negative_multiplier_counts_only_as_far_as_the_cut_allows(proved, accepts):
    """The optimum's gain is far above its radius. With no limit on μ, these would prove any claim."""
    channels, problem = aircomp.RisChannels([[1, 1]], [[1]], [[1e-3, 1e-3]]), aircomp.UniformForcing(weights=[1, 0.1])
    proof, best = proved(channels, problem)
    for size in 1e1, 1e3, 1e5:
        entries = {(QUADRATIC, 1): -size, (LINEAR, 1): 0.2 * size, (QUADRATIC, 0): size, (QUADRATIC, 2): 1}
        proof.nodes = [Node(0, -1, split=1, entries={(COVER, 1): 0}), Node(1, 0, entries=entries)]
        proof.argument, proof.bound = 0, above(best.objective)
        assert not accepts(proof, channels, problem)


@pytest.mark.parametrize("weights", [None, [1, 1, 9, 9, 3]])
@pytest.mark.parametrize("kind", [2, 3, 4])
def test_the_roots_bound_under_selection_is_proved_and_near_the_optimum(kind, weights, proved):
    problem = five_problems(weights=weights, phase_bits=1)[kind]
    proof, stopped = proved(CHANNELS, problem, max_iterations=0)
    optimum = enumerated(CHANNELS, problem, 1)
    assert proof.argument == RELAXATION and stopped.lower_bound <= optimum
    assert stopped.lower_bound >= (optimum - 2 if kind == 3 else optimum / 4)


def test_a_proof_is_for_its_own_channels_and_the_checker_runs_alone(tmp_path):
    problem, path, plain = aircomp.PowerControl(snr_db=0, phase_bits=1), tmp_path / "proof.npy", tmp_path / "plain.npy"
    best = aircomp.solve(CHANNELS, problem=problem, proof=path)
    aircomp.solve(CHANNELS.direct, proof=plain)
    for channels, file, other, message in [
        *((changed(CHANNELS, **{name: getattr(CHANNELS, name).conj()}), path, problem, "other chan") for name in LINKS),
        (CHANNELS, path, aircomp.PowerControl(snr_db=0), "other parameters"),
        (CHANNELS.direct, path, problem, "channels with a RIS"),
        (CHANNELS, plain, None, "channels without a RIS"),
    ]:
        with pytest.raises(ProofError, match=message):
            aircomp.check_proof(channels, file, other)
    np.savez(tmp_path / "channels.npz", **{name: getattr(CHANNELS, name) for name in LINKS})
    options = "--problem=power-control", "--snr-db=0", "--phase-bits=1"
    assert str(best.lower_bound) in run(
        sys.executable, "-I", checker.__file__, tmp_path / "channels.npz", path, *options
    )


def test_random_damage_is_refused_or_harmless(tmp_path):
    problem, generator = five_problems(phase_bits=2)[4], np.random.default_rng(0)
    best = aircomp.solve(CHANNELS, problem=problem, proof=tmp_path / "proof.npy")
    sound, refused = np.load(tmp_path / "proof.npy"), 0
    for _ in range(150):
        damaged = sound.copy()
        damaged[generator.integers(len(sound), size=4)] = generator.integers(256, size=4)
        np.save(tmp_path / "damaged.npy", damaged)
        try:
            assert aircomp.check_proof(CHANNELS, tmp_path / "damaged.npy", problem) <= best.objective
        except ProofError:
            refused += 1
    assert refused > 50
