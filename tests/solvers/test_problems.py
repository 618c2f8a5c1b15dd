"""Power control, weights and per-device power, against truths that do not come from our search."""

import csv
import dataclasses
import functools
import inspect
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from support import ROOT, assert_brackets, rayleigh

import aircomp
from aircomp import InputError, PowerControl, UniformForcing

KINDS = {kind.name: kind for kind in (UniformForcing, PowerControl)}
METHODS = ["bnb", "bnb-paper", "sdr", "sdr-scs", "sca", "local-search", "dc", "alternating"]


def _cases():
    with np.load(ROOT / "tests/data/problems.npz") as arrays, open(ROOT / "tests/data/problems.csv") as table:
        for row in csv.DictReader(table):
            given = {key: arrays[f"{row['name']}.{key}"] for key in ("weights", "power_dbm")}
            problem = KINDS[row["problem"]](**given, noise_dbm=float(row["noise_dbm"]))
            yield row["name"], (arrays[row["name"]], problem, float(row["optimum"]))


CASES = dict(_cases())


def watts(dbm):
    return 10 ** (np.array(dbm) / 10 - 3)


def unequal(kind, devices, seed=0, snr_db=5):
    generator = np.random.default_rng(seed)
    return kind(weights=generator.uniform(0.5, 3, devices), power_dbm=generator.uniform(10, 25, devices), snr_db=snr_db)


def true_mse(H, problem, beamformer, scalars):
    weights = problem.weights or np.ones(H.shape[1])
    errors = beamformer.conj() @ H * scalars - weights
    return np.linalg.norm(errors) ** 2 + watts(problem.noise_dbm) * np.linalg.norm(beamformer) ** 2


@pytest.mark.parametrize("name", CASES)
def test_the_local_search_finds_the_reference_optima(name):
    H, problem, optimum = CASES[name]
    assert aircomp.solve(H, "local-search", problem=problem).mse == pytest.approx(optimum, rel=2e-5)


@pytest.mark.parametrize("name", CASES)
def test_reference_cases_are_proved_and_their_links_give_the_mse(name, tmp_path):
    H, problem, optimum = CASES[name]
    best = aircomp.solve(H, problem=problem, proof=tmp_path / "proof.npy")
    assert best.status == "optimal" and best.mse == pytest.approx(optimum, rel=1e-5) and best.served.all()
    assert aircomp.check_proof(H, tmp_path / "proof.npy", problem=problem) == best.lower_bound
    assert best.mse * best.lower_bound / best.objective <= optimum * (1 + 2e-7)
    design = aircomp.transceiver(H, 7j * best.beamformer, problem=problem)
    receiver = design.beamformer / design.denoising_factor**0.5
    assert design.mse == pytest.approx(best.mse) == true_mse(H, problem, receiver, design.transmit_scalars)
    link = aircomp.simulate(H, design, symbols=20_000)
    assert link.mse == pytest.approx(best.mse, abs=4.5 * link.standard_error) and link.standard_error < 0.01 * best.mse
    assert (link.transmit_powers / watts(problem.power_dbm)).max() == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("name", [name for name, (H, *_) in CASES.items() if "power" in name and H.shape[1] <= 10])
def test_every_method_brackets_the_true_mse(name, method):
    H, problem, optimum = CASES[name]
    solution = aircomp.solve(H, method, problem=problem, max_iterations=20 if method == "bnb-paper" else None)
    assert solution.objective >= optimum * (1 - 2e-7) and not solution.lower_bound > optimum * (1 + 2e-7)
    assert solution.mse == pytest.approx(true_mse(H, problem, solution.beamformer, solution.transmit_scalars))
    if method == "sdr-scs":
        assert solution.lower_bound == pytest.approx(aircomp.solve(H, "sdr", problem=problem).lower_bound, rel=1e-4)
    if method in ("sca", "dc"):
        assert solution.objective < 1.05 * optimum


def test_the_papers_algorithm_proves_a_small_case():
    H, problem = rayleigh(2, 3), unequal(PowerControl, 3)
    second = aircomp.solve(H, "bnb-paper", problem=problem, tolerance=1e-3)
    assert second.status == "optimal"
    assert_brackets(second, aircomp.solve(H, problem=problem, tolerance=1e-8).objective)


@pytest.mark.parametrize("method", METHODS[:-1])
@pytest.mark.parametrize("snr_db", [-20, 5, 30])
def test_one_antenna_has_a_closed_form(method, snr_db):
    """The k weakest devices send at full power, and the others invert their channels. The best k decides."""
    H, problem = rayleigh(1, 7), unequal(PowerControl, 7, snr_db=snr_db)
    amplitudes, weights, noise = (
        np.abs(H[0]) * watts(problem.power_dbm) ** 0.5,
        np.array(problem.weights),
        watts(problem.noise_dbm),
    )
    order, values = np.argsort(amplitudes / weights), []
    for weak in (order[:count] for count in range(1, 8)):
        gain = amplitudes[weak] @ weights[weak] / (noise + amplitudes[weak] @ amplitudes[weak])
        values.append(noise * gain**2 + np.sum(np.maximum(weights - gain * amplitudes, 0) ** 2))
    solution = aircomp.solve(H, method, problem=problem, max_iterations=5 if method == "bnb-paper" else None)
    assert solution.mse == pytest.approx(min(values), rel=1e-12)


sizes, seeds = st.tuples(st.integers(1, 6), st.integers(1, 10)), st.integers(0, 2**32)


@given(sizes, seeds, st.floats(-30, 60))
def test_the_true_mse_lies_between_uniform_forcings_and_its_shrunk_form(size, seed, snr_db):
    H = rayleigh(*size, seed)
    u, mse = (aircomp.solve(H, problem=kind(snr_db=snr_db)).mse for kind in (UniformForcing, PowerControl))
    assert u / (1 + u) <= mse * (1 + 1e-5) and mse <= u * (1 + 1e-5)


@given(sizes, seeds, st.floats(-20, 30))
def test_both_problems_are_the_plain_one_on_another_matrix(size, seed, snr_db):
    H = rayleigh(*size, seed)
    for kind in KINDS.values():
        problem = unequal(kind, size[1], seed, snr_db)
        A = H * np.sqrt(watts(problem.power_dbm) / watts(problem.noise_dbm))
        plain = aircomp.solve((np.vstack([A, np.eye(size[1])]) if kind is PowerControl else A) / problem.weights)
        best = aircomp.solve(H, problem=problem)
        assert best.status == "optimal" and plain.lower_bound <= best.mse * (1 + 1e-12)
        assert best.lower_bound * best.mse / best.objective <= plain.objective * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_descents_on_the_mse_itself_reach_the_optimum_and_no_lower(seed):
    H, problem, generator = rayleigh(2, 9, seed), PowerControl(snr_db=3 * seed - 3), np.random.default_rng(seed)

    def mse(parts):
        m = parts.view(complex)
        return np.sum(np.maximum(1 - np.abs(m.conj() @ H), 0) ** 2) + watts(problem.noise_dbm) * np.vdot(m, m).real

    lowest = min(minimize(mse, generator.standard_normal(4)).fun for _ in range(20))
    best = aircomp.solve(H, problem=problem)
    assert best.lower_bound <= lowest == pytest.approx(best.mse, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("blocked", [[0], [1, 3], [0, 1, 2, 3]])
def test_a_device_with_no_channel_adds_its_weight_squared(method, blocked, tmp_path):
    H, problem = rayleigh(2, 4), PowerControl(weights=(1, 2, 3, 4), snr_db=10)
    kept, expected = np.setdiff1d(range(4), blocked), np.sum(np.add(blocked, 1.0) ** 2)
    if len(kept):
        expected += aircomp.solve(H[:, kept], problem=PowerControl(weights=kept + 1, snr_db=10), tolerance=1e-8).mse
    H[:, blocked] = 0
    proof = tmp_path / "proof.npy" if method == "bnb" else None
    solution = aircomp.solve(H, method, problem=problem, proof=proof, trace=True, max_iterations=None if proof else 100)
    assert solution.mse == pytest.approx(expected, rel=1e-5 if proof else 0.05) and not solution.lower_bound > expected
    assert not solution.transmit_scalars[blocked].any()
    if proof:
        assert solution.status == "optimal" and aircomp.check_proof(H, proof, problem) == solution.lower_bound
        assert solution.trace[:, 1:].min() >= 0.999 * np.sum(np.add(blocked, 1.0) ** 2)
        link = aircomp.simulate(H, aircomp.transceiver(H, solution.beamformer, problem=problem))
        assert link.mse == pytest.approx(expected, abs=4.5 * link.standard_error)


@pytest.mark.parametrize("snr_db", [130, 300])
def test_without_noise_power_control_is_uniform_forcing(snr_db):
    H = rayleigh(4, 12)
    forced, free = (aircomp.solve(H, problem=kind(snr_db=snr_db)) for kind in KINDS.values())
    assert free.status == "optimal" and free.mse == pytest.approx(forced.mse, rel=1e-5, abs=0)


@pytest.mark.parametrize("shape", [(4, 30), (8, 100), (2, 250)])
@pytest.mark.parametrize("iterations", [0, 20])
def test_a_stopped_search_proves_its_bound(shape, iterations, tmp_path):
    H, problem = rayleigh(*shape), PowerControl(snr_db=-3)
    H[:, 2] = 0
    stopped = aircomp.solve(H, problem=problem, max_iterations=iterations, proof=tmp_path / "proof.npy")
    assert stopped.status == "iteration_limit" and stopped.iterations == iterations
    assert aircomp.check_proof(H, tmp_path / "proof.npy", problem) == stopped.lower_bound >= 0.999
    if shape[1] >= 100:
        assert stopped.lower_bound >= aircomp.solve(H, "sdr", problem=problem).lower_bound


def test_alternating_descends_and_keeps_its_limit():
    H, problem = rayleigh(4, 12), PowerControl(snr_db=10)
    runs = [aircomp.solve(H, "alternating", problem=problem, max_iterations=steps) for steps in (0, 1, 5, 25, None)]
    assert [(run.status, run.iterations) for run in runs[:4]] == [("iteration_limit", steps) for steps in (0, 1, 5, 25)]
    assert runs[-1].status == "feasible" and (np.diff([run.mse for run in runs]) < 0).all()


def test_a_method_gets_the_parameters_that_it_names():
    H, problem, seen = rayleigh(3, 4), unequal(PowerControl, 4), []

    def design(H, problem, weights, power_dbm, noise_dbm=0.0):
        seen[:] = problem, list(weights), np.atleast_1d(power_dbm).tolist(), noise_dbm
        return H[:, 0]

    aircomp.solve(H, design, problem=problem)
    assert seen == [problem, list(problem.weights), list(problem.power_dbm), problem.noise_dbm]
    aircomp.solve(H, functools.partial(design, noise_dbm=7), problem=problem)
    assert seen[3] == 7
    aircomp.solve(H, design)
    assert seen == [UniformForcing(), [1] * 4, [30], -100]


def test_a_methods_own_transmit_scalars_are_scored_as_they_are():
    H, problem = rayleigh(3, 4), unequal(PowerControl, 4)
    parts = {"beamformer": H[:, 0], "transmit_scalars": watts(problem.power_dbm) ** 0.5}
    own = aircomp.solve(H, lambda H: parts, problem=problem)
    assert own.mse == pytest.approx(true_mse(H, problem, *parts.values())) and (own.beamformer == H[:, 0]).all()
    assert aircomp.solve(H, lambda H: {"beamformer": H[:, 0]}, problem=problem).mse < own.mse
    for change, message in [
        ({"transmit_scalars": 1.001 * parts["transmit_scalars"]}, "device 0 .* above its power limit"),
        ({"transmit_scalars": [0, 0]}, "one entry per device"),
        ({"transmit_scalars": [0, 0, 0, np.nan]}, "NaN"),
        ({"served": [True] * 4}, "for power-control, .* not .*'served'"),
    ]:
        with pytest.raises(InputError, match=message):
            aircomp.solve(H, lambda H, change=change: parts | change, problem=problem)
    with pytest.raises(InputError, match="for uniform-forcing, .* not .*'transmit_scalars'"):
        aircomp.solve(H, lambda H: parts)


def test_a_problem_is_a_frozen_record():
    weights = np.array([1.0, 2.0])
    problem = PowerControl(weights=weights, power_dbm=[10, 20], snr_db=5)
    weights[0] = 9
    assert {problem} == {
        PowerControl(weights=[[1], [2]], power_dbm=(10, 20), noise_dbm=15),
        pickle.loads(pickle.dumps(problem)),
    }
    assert (
        problem != UniformForcing(**dataclasses.asdict(problem))
        and dataclasses.replace(problem, weights=None).noise_dbm == 15
    )
    assert dataclasses.replace(problem, power_dbm=0, noise_dbm=None).noise_dbm == -5 and problem.snr_db == 5
    assert list(inspect.signature(PowerControl).parameters) == [
        "weights",
        "power_dbm",
        "noise_dbm",
        "snr_db",
        "phase_bits",
        "error_variance",
    ]
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.noise_dbm = 0


@pytest.mark.parametrize("kind", KINDS.values())
@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"weights": [1, 2]}, "weights has 2 values, but there are 3 devices"),
        ({"weights": [1, -2, 3]}, "weights must be positive.*device 1 .* has -2"),
        ({"weights": [1, 2, 0]}, "weights must be positive.*device 2 .* has 0"),
        ({"weights": [np.nan, 2, 3]}, "weights must be positive.*device 0 .* has NaN"),
        ({"weights": [1, 2j, 3]}, "weights must be real"),
        ({"weights": 2}, "weights must be a list"),
        ({"weights": np.ones((3, 3))}, "weights must be a list"),
        ({"weights": "1,2,3"}, "weights must hold numbers"),
        ({"power_dbm": [30] * 4}, "power_dbm has 4 values, but there are 3 devices"),
        ({"power_dbm": [30, -np.inf, 30]}, "power_dbm must be finite.*device 1 .* has -inf"),
        ({"power_dbm": [30, 30, np.nan]}, "power_dbm must be finite.*device 2 .* has NaN"),
        ({"power_dbm": [30, 30], "weights": [1, 2, 3]}, "power_dbm has 2 values, but weights has 3"),
        ({"noise_dbm": -100.0, "snr_db": 0}, "both set the noise"),
        ({"snr_db": np.nan}, "snr_db must be a number"),
        ({"weights": [1, 1, 1e-30], "noise_dbm": 30}, "device 2 .* past the limits"),
        ({"served": 2}, "served is not a parameter of"),
    ],
)
def test_bad_parameters_are_named(kind, arguments, message):
    with pytest.raises(InputError, match=message):
        aircomp.solve(1e40 * rayleigh(2, 3), problem=kind(**arguments))


def test_bad_combinations_are_named():
    H = rayleigh(2, 3)
    with pytest.raises(InputError, match="by name"):
        PowerControl([1, 2, 3])
    with pytest.raises(
        InputError, match="alternating is a method for power-control, .* not for uniform-forcing. .* bnb"
    ):
        aircomp.solve(H, "alternating")
    with pytest.raises(InputError, match="Did you mean 'power-control'"):
        aircomp.solve(H, problem="power_control")
    with pytest.raises(InputError, match="Give it in one place"):
        aircomp.transceiver(H, H[:, 0], noise_dbm=-100, problem=PowerControl(snr_db=0))


def test_two_levels_that_disagree_are_refused_wherever_they_come_from():
    for other in PowerControl(), PowerControl(snr_db=5), PowerControl(noise_dbm=-70):
        with pytest.raises(aircomp.InputError, match="noise_dbm and snr_db both set the noise"):
            PowerControl(noise_dbm=other.noise_dbm, snr_db=0)
        assert dataclasses.replace(other, snr_db=0, noise_dbm=None).noise_dbm == 30
        assert PowerControl(**dataclasses.asdict(other)) == other == dataclasses.replace(other)


@pytest.mark.parametrize("level", ["noise_dbm", "power_dbm", "snr_db"])
def test_a_scenario_has_no_levels_that_a_solve_would_ignore(level):
    with pytest.raises(aircomp.InputError, match=f"{level} belongs to the problem"):
        aircomp.Scenario(**{level: -70})
    assert not hasattr(aircomp.Scenario(), level)


def test_a_copy_of_a_solution_is_plain_data_and_never_has_its_set_chosen_again():
    H, problem = np.array([[1, 2, 3]]), aircomp.BestSubset(served=1, snr_db=0)
    solution = aircomp.solve(H, lambda H: {"beamformer": [1], "served": [1, 0, 0]}, problem=problem)
    fields = dataclasses.asdict(solution)
    assert all(isinstance(value, np.ndarray | float | int | str | None) for value in fields.values())
    assert aircomp.transceiver(H, dataclasses.replace(solution)).mse == 1
    with pytest.raises(aircomp.InputError, match="has its own served, which uniform-forcing cannot keep"):
        aircomp.transceiver(H, pickle.loads(pickle.dumps(solution)), problem="uniform-forcing")
    with pytest.raises(aircomp.InputError, match="does not know the channels that it was made for"):
        aircomp.transceiver(H, aircomp.Solution(**fields), problem=problem)
    with pytest.raises(dataclasses.FrozenInstanceError):
        solution.mse = 0


@pytest.mark.parametrize(
    "problem, own",
    [
        (aircomp.BestSubset(served=2, snr_db=0), {"served": [True, False, True]}),
        (aircomp.LearningBound(snr_db=0), {"served": [True, False, False]}),
        (aircomp.MostDevices(mse_target=9, snr_db=0), {"served": [False, True, False]}),
        (PowerControl(snr_db=0), {"transmit_scalars": [0.5, 0, 1j]}),
    ],
)
def test_the_transceiver_of_a_solution_keeps_its_set_its_scalars_and_its_problem(problem, own):
    H, returned = np.array([[1, 2, 3]]), {"beamformer": [1], "iterations": 3} | own
    solution = aircomp.solve(H, lambda H: returned, problem=problem)
    chosen_again = aircomp.transceiver(H, [1], problem=problem)
    assert not np.allclose(aircomp.transceiver(H, solution).transmit_scalars, chosen_again.transmit_scalars)
    for source, named in ((solution, None), (solution, problem), (solution, problem.name), (returned, problem)):
        design = aircomp.transceiver(H, source, problem=named)
        assert design.mse == solution.mse
        assert list(design.transmit_scalars != 0) == [bool(one) for one in next(iter(own.values()))]
        link = aircomp.simulate(H, design, symbols=5000)
        assert abs(link.mse - solution.mse) <= 5 * link.standard_error
