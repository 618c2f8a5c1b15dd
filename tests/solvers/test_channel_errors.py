"""Designs for channels that are known only up to an error, against closed forms, Monte Carlo and a second solver."""

import pickle
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from error_cases import best_scalars, expected_mse, levels, of_descents, reference_cases
from ris_cases import five_problems, with_ris
from support import rayleigh

import aircomp
from aircomp import InputError, PowerControl
from aircomp._methods.table import start_search
from aircomp._problems.settings import Settings
from aircomp._problems.table import formulated, posed

CASES = reference_cases()
METHODS = "bnb", "sdr", "local-search", "alternating", "non-robust"
H, VARIANCES = rayleigh(3, 5, 2), np.array([0.02, 0.2, 0, 0.1, 0.05])
UNEQUAL = PowerControl(weights=[1, 2, 1, 3, 1], power_dbm=[30, 20, 25, 30, 28], snr_db=8, error_variance=VARIANCES)


@pytest.mark.parametrize("name", CASES)
def test_each_reference_case_is_proved_at_its_best_known_value(name, tmp_path):
    H, problem, known = CASES[name]
    best = aircomp.solve(H, problem=problem, proof=tmp_path / "proof.npy")
    assert best.status == "optimal" and best.lower_bound <= best.mse <= known * (1 + 1e-12)
    assert aircomp.check_proof(H, tmp_path / "proof.npy", problem) == best.lower_bound
    assert aircomp.solve(H, "local-search", problem=problem).mse == pytest.approx(known, rel=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_one_antenna_agrees_with_the_closed_form(seed):
    """The weakest devices send at full power, and the others invert with regularisation. One count of them is right."""
    generator, h = np.random.default_rng(seed), np.abs(rayleigh(1, 9, seed)[0])
    variances, noise = 10 ** generator.uniform(-3, 0, 9), 10 ** generator.uniform(-3, 1)
    order, candidates = np.argsort((h**2 + variances) / h), []
    for full, rest in (np.split(order, [count]) for count in range(1, 10)):
        m = h[full].sum() / (noise + (h**2 + variances)[full].sum())
        if (h[rest] / (h**2 + variances)[rest] <= m).all():
            at_full = ((m * h[full] - 1) ** 2 + m**2 * variances[full]).sum()
            candidates.append(at_full + (variances / (h**2 + variances))[rest].sum() + m**2 * noise)
    problem = PowerControl(noise_dbm=30 + 10 * np.log10(noise), error_variance=variances)
    best = aircomp.solve(rayleigh(1, 9, seed), problem=problem)
    assert best.status == "optimal" and best.mse == pytest.approx(min(candidates), rel=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_the_mse_is_that_of_the_design_which_is_returned(method):
    found = aircomp.solve(H, method, problem=UNEQUAL)
    assert found.mse == found.objective
    assert found.mse == pytest.approx(expected_mse(H, UNEQUAL, found.beamformer, found.transmit_scalars), rel=1e-12)
    assert (np.abs(found.transmit_scalars) <= levels(H, UNEQUAL)[1] * (1 + 1e-12)).all()
    assert np.isnan(found.lower_bound) == (method not in ("bnb", "sdr"))
    if method != "non-robust":
        assert found.transmit_scalars == pytest.approx(best_scalars(H, UNEQUAL, found.beamformer))


def test_non_robust_is_the_whole_design_for_no_errors():
    nominal, found = (
        aircomp.solve(H, problem=replace(UNEQUAL, error_variance=0)),
        aircomp.solve(H, "non-robust", problem=UNEQUAL),
    )
    assert np.array_equal(found.beamformer, nominal.beamformer)
    assert np.array_equal(found.transmit_scalars, nominal.transmit_scalars)
    assert (
        found.mse == aircomp.transceiver(H, nominal, problem=UNEQUAL).mse > 1.02 * aircomp.solve(H, problem=UNEQUAL).mse
    )


@pytest.mark.parametrize("size", [(2, 30), (3, 7), (4, 30), (4, 9)])
def test_the_bound_of_sdr_is_the_value_that_cvxpy_finds(size):
    """Many devices take the recursion, and few the dense factorisation."""
    H, problem = rayleigh(*size), PowerControl(snr_db=5, error_variance=np.linspace(0, 0.2, size[1]))
    snr, lifted, gains, powers = (
        10**0.5,
        cp.Variable((size[0],) * 2, hermitian=True),
        *(cp.Variable(size[1]) for _ in "ab"),
    )
    heard = [cp.quad_over_lin(gains[k], powers[k]) <= snr * cp.real(h.conj() @ lifted @ h) for k, h in enumerate(H.T)]
    objective = cp.max(powers) + cp.sum_squares(1 - gains) + snr * np.array(problem.error_variance) @ powers
    value = cp.Problem(cp.Minimize(objective), [lifted >> 0, cp.real(cp.trace(lifted)) == 1, *heard]).solve("CLARABEL")
    assert aircomp.solve(H, "sdr", problem=problem).lower_bound == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("snr_db", [-5, 10, 60])
def test_errors_that_vanish_give_the_optimum_of_the_other_search(seed, snr_db):
    H = rayleigh(4, 12, seed)
    plain, robust = (aircomp.solve(H, problem=PowerControl(snr_db=snr_db, error_variance=one)) for one in (0, 1e-18))
    assert robust.status == "optimal" and robust.mse == pytest.approx(plain.mse, rel=1e-5)
    assert max(plain.lower_bound, robust.lower_bound) <= min(plain.mse, robust.mse) * (1 + 1e-10)


def test_the_mse_has_a_floor_and_keeps_to_a_change_of_units():
    mses = [aircomp.solve(H, problem=PowerControl(snr_db=snr, error_variance=0.1)).mse for snr in (0, 20, 60, 200)]
    assert mses == sorted(mses, reverse=True) and mses[3] == pytest.approx(mses[2], rel=1e-4) and mses[3] > 0.1
    scaled = aircomp.solve(1e-9 * H, problem=PowerControl(snr_db=200, error_variance=0.1e-18))
    assert scaled.mse == pytest.approx(mses[1], rel=1e-9)


def test_a_device_with_no_channel_stays_silent_and_costs_its_weight(tmp_path):
    problem, kept = PowerControl(snr_db=10, error_variance=0.1), [0, 2, 4]
    for number, channels in enumerate([H * np.isin(range(5), kept), 0 * H]):
        best = aircomp.solve(channels, problem=problem, proof=tmp_path / f"{number}.npy")
        assert best.mse == pytest.approx(5 if number else 2 + aircomp.solve(H[:, kept], problem=problem).mse)
        assert best.status == "optimal" and not best.transmit_scalars[[1, 3]].any()
        assert aircomp.check_proof(channels, tmp_path / f"{number}.npy", problem) == best.lower_bound


@pytest.mark.parametrize("kind", range(5))
@pytest.mark.parametrize("zero", [0, -0.0, [0] * 5])
def test_a_variance_of_zero_changes_nothing(kind, zero):
    plain = five_problems()[kind]
    old, new = (aircomp.solve(H, problem=one) for one in (plain, replace(plain, error_variance=zero)))
    assert (old.mse, old.lower_bound, old.nodes) == (new.mse, new.lower_bound, new.nodes)
    assert aircomp.transceiver(H, new).error_variance is None


@pytest.mark.parametrize("kind", range(3))
def test_the_expected_mse_is_the_mean_over_true_channels(kind, tmp_path):
    plain, generator = five_problems(weights=UNEQUAL.weights)[kind], np.random.default_rng(kind)
    problem = replace(plain, error_variance=(variances := VARIANCES + 0.02))
    best, nominal = aircomp.solve(H, problem=problem, proof=tmp_path / "proof.npy"), aircomp.solve(H, problem=plain)
    design = aircomp.transceiver(H, best)
    errors = generator.standard_normal((4000, 3, 10)).view(complex) * np.sqrt(variances / 2)
    mses = np.array([aircomp.evaluate(H + error, design) for error in errors])
    assert design.mse == pytest.approx(best.mse) and abs(mses.mean() - best.mse) < 4 * mses.std() / 4000**0.5
    assert best.mse > nominal.mse + 10 * mses.std() / 4000**0.5
    link, on_truth = aircomp.simulate(H, design), aircomp.simulate(H + errors[0], design, draw_errors=False)
    assert (
        abs(link.mse - best.mse) < 4 * link.standard_error and abs(on_truth.mse - mses[0]) < 4 * on_truth.standard_error
    )
    with pytest.raises(InputError, match="not the estimate that the design was made for"):
        aircomp.simulate(H + errors[0], design)
    assert aircomp.check_proof(H, tmp_path / "proof.npy", problem) == best.lower_bound
    if not isinstance(problem, PowerControl):
        assert (best.objective, best.lower_bound) == (nominal.objective, nominal.lower_bound)
        assert aircomp.solve(H, "non-robust", problem=problem).mse == best.mse


@pytest.mark.parametrize("limit", [0, 1, 5, 30])
def test_a_stopped_search_has_at_least_the_bound_of_sdr_and_proves_it(limit, tmp_path):
    H, problem, known = CASES["n4_k20_5"]
    stopped = aircomp.solve(H, problem=problem, max_iterations=limit, proof=tmp_path / "proof.npy", trace=True)
    assert stopped.status == "iteration_limit" and stopped.iterations == limit
    assert aircomp.solve(H, "sdr", problem=problem).lower_bound * (1 - 1e-9) <= stopped.lower_bound < known
    assert aircomp.check_proof(H, tmp_path / "proof.npy", problem) == stopped.lower_bound
    assert (np.diff(stopped.trace[:, 1]) >= 0).all() and (stopped.trace[:, 1] < known).all()


@pytest.mark.parametrize("method", ["sdr", "local-search", "alternating"])
def test_the_baselines_keep_to_a_limit(method):
    H, problem, known = CASES["n4_k20_5"]
    for limit in 0, 2:
        found = aircomp.solve(H, method, problem=problem, max_iterations=limit)
        assert (found.status, found.iterations) == ("iteration_limit", limit) and not found.lower_bound > known


def test_a_search_can_be_sent_between_batches_and_go_depth_first(monkeypatch, tmp_path):
    H, problem = rayleigh(3, 40), PowerControl(snr_db=10, error_variance=0.1)
    whole, search = aircomp.solve(H, problem=problem), start_search("bnb", *posed(formulated(problem), H), Settings())
    while not search.run(0):
        search = pickle.loads(pickle.dumps(search))
    assert (search.result().objective, search.result().nodes) == (whole.objective, whole.nodes)
    aircomp.solve(H, problem=problem, proof=tmp_path / "usual.npy")
    monkeypatch.setattr("aircomp._search.lowest_first._MOST_FRONTIER_BYTES", 0)
    deep = aircomp.solve(H, problem=problem, proof=tmp_path / "proof.npy")
    assert deep.status == "optimal" and (tmp_path / "proof.npy").read_bytes() != (tmp_path / "usual.npy").read_bytes()
    assert aircomp.check_proof(H, tmp_path / "proof.npy", problem) == deep.lower_bound <= of_descents(H, problem)


def test_an_own_method_gets_the_variance_in_the_units_of_its_channels():
    seen = []

    def design(H, noise_dbm, problem, error_variance=7):
        seen.append(error_variance)
        return aircomp.solve(H, problem=problem)

    best = aircomp.solve(H, problem=UNEQUAL)
    small = replace(UNEQUAL, snr_db=108, noise_dbm=None, error_variance=1e-10 * VARIANCES)
    assert aircomp.solve(1e-5 * H, design, problem=small, normalize=True).mse == pytest.approx(best.mse)
    aircomp.solve(H, design, problem=aircomp.UniformForcing(error_variance=0.25))
    aircomp.solve(H, design, problem=PowerControl())
    aircomp.solve(H, lambda H, error_variance: seen.append(error_variance) or H[:, 0])
    assert seen[0] == pytest.approx(VARIANCES / np.mean(abs(H) ** 2)) and seen[1:] == [0.25, 0, 0]


@pytest.mark.parametrize(
    "variance, message",
    [
        (-0.1, "must lie between 0"),
        (np.inf, "must lie between 0"),
        (np.nan, "must be a number"),
        (0.1j, "must be a number"),
        ("0.1", "must be a number"),
        (True, "must be a number"),
        (None, "must be a number"),
        ([0.1, -1, 0, 0, 0], "device 1 .* has -1"),
        ([0.1, 0, np.inf, 0, 0], "device 2 .* has inf"),
        ([0.1, 0.1], "has 2 values, but there are 5 devices"),
        ([0, 0], "has 2 values, but there are 5 devices"),
        (np.ones((3, 5)), r"one number for each device, not an array of shape \(3, 5\)"),
        ([], "one number for each device"),
    ],
)
@pytest.mark.parametrize("kind", [aircomp.UniformForcing, PowerControl, partial(aircomp.BestSubset, served=2)])
def test_a_bad_variance_is_refused_by_name(kind, variance, message):
    with pytest.raises(InputError, match=f"error_variance.*{message}"):
        aircomp.solve(H, problem=kind(error_variance=variance))


def test_what_does_not_go_with_errors_is_refused():
    for method in "sca", "dc", "sdr-scs", "bnb-paper":
        with pytest.raises(InputError, match="not for power-control with channel errors. Choose from: bnb, sdr"):
            aircomp.solve(H, method, problem=UNEQUAL)
    for problem in five_problems()[:3]:
        with pytest.raises(InputError, match="error_variance cannot be combined with a RIS"):
            aircomp.solve(with_ris(2, 3, 5), problem=replace(problem, error_variance=0.1))
    for problem, variance in zip(five_problems()[3:], (0.1, [0, 0, 0.1, 0, 0]), strict=True):
        with pytest.raises(InputError, match=f"{problem.name} cannot be solved with channel errors"):
            replace(problem, error_variance=variance)
    with pytest.raises(InputError, match="error_variance has 2 values, but weights has 3"):
        PowerControl(weights=[1, 2, 3], error_variance=[0, 1])
    with pytest.raises(InputError, match="error_variance times the SNR is 1e.130, past the limit"):
        aircomp.solve(H, problem=PowerControl(error_variance=1e117))
