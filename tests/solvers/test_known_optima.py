import numpy as np
import pytest
from support import assert_brackets, rayleigh, reference

import aircomp

CASES = reference("optima")
SMALL = [name for name, (H, _) in CASES.items() if H.shape[1] <= 8 and min(H.shape) <= 4]
METHODS = ["bnb", "bnb-paper", "sdr", "sdr-scs", "sca", "local-search", "dc"]


@pytest.mark.parametrize("scale", [1, 1e-12, 1e9])
@pytest.mark.parametrize("name", CASES)
def test_bnb_finds_the_optimum(name, scale):
    H, optimum = CASES[name]
    best = aircomp.solve(scale * H)
    assert best.status == "optimal" and best.gap <= 1e-5
    assert_brackets(best, optimum / scale**2)
    assert np.abs(best.beamformer.conj() @ H * scale).min() == pytest.approx(1, rel=1e-12)
    assert best.objective == pytest.approx(np.linalg.norm(best.beamformer) ** 2, rel=1e-12)


@pytest.mark.parametrize("name", reference("hard"))
def test_bnb_proves_the_hard_cases(name):
    H, optimum = reference("hard")[name]
    best = aircomp.solve(H)
    assert best.status == "optimal"
    assert_brackets(best, optimum, 1e-5)


@pytest.mark.parametrize("name", SMALL)
def test_the_papers_algorithm_agrees(name):
    H, optimum = CASES[name]
    best = aircomp.solve(H, "bnb-paper")
    assert best.status == "optimal"
    assert_brackets(best, optimum)


@pytest.mark.parametrize("name", CASES)
def test_baselines_bracket_the_optimum_and_both_relaxations_agree(name):
    H, optimum = CASES[name]
    sdr, scs, sca = (aircomp.solve(H, method) for method in ("sdr", "sdr-scs", "sca"))
    assert sdr.lower_bound == pytest.approx(scs.lower_bound, rel=1e-4)
    for solution in (sdr, scs, sca):
        assert_brackets(solution, optimum)
    assert sca.objective <= sdr.objective * (1 + 1e-12)


def test_dc_halves_the_excess_of_sdr():
    excess = {"dc": [], "sdr": []}
    for seed in range(6):
        H = rayleigh(4, 12, seed)
        optimum = aircomp.solve(H, tolerance=1e-8).objective
        for method, values in excess.items():
            assert_brackets(solution := aircomp.solve(H, method), optimum)
            values.append(10 * np.log10(solution.objective / optimum))
    assert np.mean(excess["dc"]) < np.mean(excess["sdr"]) / 2


def test_dc_compiles_its_problem_once(monkeypatch):
    from cvxpy.reductions.solvers.solving_chain import SolvingChain

    calls, apply = [], SolvingChain.apply
    monkeypatch.setattr(SolvingChain, "apply", lambda *arguments, **more: calls.append(1) or apply(*arguments, **more))
    assert aircomp.solve(rayleigh(4, 16), "dc").iterations > 2
    assert len(calls) == 1


@pytest.mark.parametrize("method", METHODS)
def test_one_antenna_and_one_device(method):
    row, column = rayleigh(1, 7), rayleigh(7, 1)
    assert aircomp.solve(row, method).objective == pytest.approx(np.abs(row).min() ** -2)
    assert aircomp.solve(column, method).objective == pytest.approx(np.linalg.norm(column) ** -2)


@pytest.mark.parametrize("devices", [2, 3, 4, 6, 12])
def test_orthogonal_channels(devices):
    gains = np.linspace(0.5, 3, devices)
    H = np.linalg.qr(rayleigh(devices + 2, devices))[0] * gains
    best = aircomp.solve(H)
    assert best.status == "optimal"
    assert_brackets(best, np.sum(gains**-2.0), 1e-12)
    assert aircomp.solve(H, "sca").objective == pytest.approx(np.sum(gains**-2.0))
    assert aircomp.solve(H, "dc").objective == pytest.approx(np.sum(gains**-2.0), rel=1e-3)
