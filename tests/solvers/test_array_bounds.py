"""The whole search, as the product compiles it but with bounds checks. `make test-lowest` has such a build."""

import numba
import pytest
from harness import SHAPES
from proof_files import ARCS, BOXES, RELAXATION, read_proof
from ris_cases import five_problems, with_ris
from support import rayleigh

import aircomp
from aircomp._search.tuning import UseBoxes


@pytest.mark.slow
@pytest.mark.bounds_checked
@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="needs NUMBA_BOUNDSCHECK=1")
@pytest.mark.parametrize("boxes, argument", [(UseBoxes.NEVER, ARCS), (UseBoxes.ALWAYS, BOXES)])
def test_the_whole_search_keeps_in_bounds_and_convinces_the_checker(tmp_path, tune, boxes, argument):
    tune(boxes=boxes)
    for antennas, devices in [*SHAPES, (3, 23), (2, 33), (12, 11), (16, 16), (7, 89)]:
        H = rayleigh(antennas, devices)
        problems = {
            None: ["sca"],
            aircomp.PowerControl(snr_db=0): ["sca", "alternating"],
            aircomp.PowerControl(snr_db=25): ["sca", "alternating"],
            aircomp.BestSubset(served=devices // 2 + 1): ["alternating"],
            aircomp.LearningBound(snr_db=-10): ["alternating"],
        }
        for number, (problem, methods) in enumerate(problems.items()):
            proof = tmp_path / f"{antennas}-{devices}-{number}.npy"
            best = aircomp.solve(H, problem=problem, proof=proof, trace=True, max_iterations=1000)
            assert aircomp.check_proof(H, proof, problem) == best.lower_bound
            for method in methods:
                assert aircomp.solve(H, method, problem=problem).objective >= best.lower_bound
            assert aircomp.solve(H, "local-search", problem=problem, max_iterations=2).objective >= best.lower_bound
    assert {read_proof(proof).argument for proof in tmp_path.iterdir()} >= {argument, RELAXATION}


@pytest.mark.slow
@pytest.mark.bounds_checked
@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="needs NUMBA_BOUNDSCHECK=1")
@pytest.mark.parametrize("bits", [None, 1, 3])
def test_so_does_the_search_with_a_ris(tmp_path, bits):
    for size in (1, 1, 3), (1, 7, 4), (3, 4, 4), (4, 3, 3), (2, 8, 5), (5, 9, 8), (9, 2, 3), (3, 17, 12):
        channels = with_ris(*size)
        for problem in five_problems(phase_bits=bits):
            proof = tmp_path / f"{size}-{problem.name}.npy"
            best = aircomp.solve(channels, problem=problem, proof=proof, trace=True, max_iterations=200)
            assert aircomp.check_proof(channels, proof, problem) == best.lower_bound
            method = {"uniform-forcing": "sca", "power-control": "alternating"}.get(problem.name, "gibbs")
            assert aircomp.solve(channels, method, problem=problem, max_iterations=3).objective >= best.lower_bound


@pytest.mark.slow
@pytest.mark.bounds_checked
@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="needs NUMBA_BOUNDSCHECK=1")
def test_so_does_the_search_with_channel_errors(tmp_path):
    problem = aircomp.PowerControl(snr_db=10, error_variance=0.05)
    for size in [*SHAPES, (2, 6), (2, 33), (3, 23), (4, 22), (4, 23), (5, 40), (12, 24), (16, 16), (7, 89)]:
        H, proof = rayleigh(*size), tmp_path / f"{size}.npy"
        best = aircomp.solve(H, problem=problem, proof=proof, trace=True, max_iterations=1000)
        assert aircomp.check_proof(H, proof, problem) == best.lower_bound
        for method in "sdr", "local-search", "alternating":
            assert aircomp.solve(H, method, problem=problem).objective >= best.lower_bound
