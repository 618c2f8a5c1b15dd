"""Device selection, against reference optima and against every subset."""

import csv
import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from proof_files import read_proof
from support import ROOT, assert_brackets, rayleigh

import aircomp
from aircomp import BestSubset, InputError, LearningBound, MostDevices, UniformForcing
from aircomp._search.kernels.tree import MAX_DEPTH
from aircomp._search.tuning import UseBoxes

BASELINES = ["greedy", "alternating", "gibbs"]
THREE = [BestSubset(served=13), MostDevices(mse_target=0.5, snr_db=0), LearningBound(snr_db=-20)]
each_problem = pytest.mark.parametrize("problem", THREE, ids=lambda problem: problem.name)


def _cases():
    kinds = {problem.name: type(problem) for problem in THREE}
    with np.load(ROOT / "tests/data/selection.npz") as arrays, open(ROOT / "tests/data/selection.csv") as table:
        for row in csv.DictReader(table):
            given = {key: arrays[f"{row['name']}.{key}"] for key in ("weights", "power_dbm")}
            given |= {key: kind(row[key]) for key, kind in (("served", int), ("mse_target", float)) if row[key]}
            problem = kinds[row["problem"]](**given, noise_dbm=float(row["noise_dbm"]))
            yield row["name"], (arrays[row["name"]], problem, float(row["optimum"]))


CASES = dict(_cases())


def j_of(weights, served, mse):
    return 4 * (1 - weights[served].sum() / weights.sum()) ** 2 + mse / weights[served].sum() ** 2


def assert_feasible(H, problem, solution):
    """From the definitions alone."""
    weights, served = np.array(problem.weights or np.ones(H.shape[1])), solution.served
    gains = np.abs(solution.beamformer.conj() @ H) * 10 ** ((np.array(problem.power_dbm) - problem.noise_dbm) / 20)
    mse = (np.linalg.norm(solution.beamformer) * weights[served] / gains[served]).max(initial=0) ** 2
    assert solution.mse == pytest.approx(mse if served.any() else math.nan, rel=1e-9, nan_ok=True)
    if isinstance(problem, BestSubset):
        assert served.sum() == problem.served
    elif isinstance(problem, MostDevices):
        assert mse <= problem.mse_target * (1 + 1e-9) and solution.objective == (~served).sum()
    else:
        assert solution.objective == pytest.approx(j_of(weights, served, mse), rel=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_reference_cases_are_proved_and_their_links_give_the_mse(name, tmp_path):
    H, problem, optimum = CASES[name]
    best = aircomp.solve(H, problem=problem, proof=tmp_path / "proof.npy")
    assert best.status == "optimal" and aircomp.check_proof(H, tmp_path / "proof.npy", problem) == best.lower_bound
    (tmp_path / "proof.npy").unlink()
    assert (best.mse if isinstance(problem, BestSubset) else best.objective) == pytest.approx(optimum, rel=1e-5)
    assert_feasible(H, problem, best)
    link = aircomp.simulate(H, aircomp.transceiver(H, best.beamformer, problem=problem), symbols=4000)
    assert abs(link.mse - best.mse) < 5 * link.standard_error and list(link.transmit_powers > 0) == list(best.served)
    assert (link.transmit_powers <= 10 ** (np.array(problem.power_dbm) / 10 - 3) * (1 + 1e-9)).all()


@pytest.mark.parametrize("name", CASES)
def test_the_local_search_finds_the_reference_optima(name):
    H, problem, optimum = CASES[name]
    assert_feasible(H, problem, found := aircomp.solve(H, "local-search", problem=problem))
    assert (found.mse if isinstance(problem, BestSubset) else found.objective) == pytest.approx(optimum, rel=2e-5)


@st.composite
def awkward(draw):
    """Channels and weights, with ties, duplicate and blocked devices, and one antenna."""
    antennas, devices, seed = draw(st.integers(1, 4)), draw(st.integers(1, 7)), draw(st.integers(0, 999))
    H, generator = rayleigh(antennas, devices, seed), np.random.default_rng(seed)
    if draw(st.booleans()):
        H = np.round(H)
    if draw(st.booleans()):
        H = H[:, generator.integers(devices, size=devices)] * 1j ** generator.integers(4, size=devices)
    if draw(st.booleans()):
        H = H * (generator.random(devices) < 0.7)
    return H, generator.choice([1.0, 2, 7], devices) if draw(st.booleans()) else np.ones(devices)


@settings(max_examples=120)
@given(awkward(), st.sampled_from([-15, -5, 10]))
def test_all_three_agree_with_every_subset(tmp_path_factory, instance, snr_db):
    (H, weights), proof = instance, tmp_path_factory.getbasetemp() / "subsets.npy"
    levels, devices = {"weights": weights, "snr_db": snr_db}, len(weights)

    def solved(problem, optimum):
        best = aircomp.solve(H, problem=problem, proof=proof)
        assert aircomp.check_proof(H, proof, problem) == best.lower_bound and best.status == "optimal"
        proof.unlink()
        assert_feasible(H, problem, best)
        assert_brackets(best, optimum)

    front, least_j = [0.0] + [math.inf] * H.any(axis=0).sum(), math.inf
    for served in map(np.array, itertools.product([False, True], repeat=devices)):
        if served.any() and H.any(axis=0)[served].all():
            subset = UniformForcing(weights=weights[served], snr_db=snr_db)
            mse = aircomp.solve(H[:, served], problem=subset, tolerance=1e-9).mse
            front[served.sum()], least_j = min(front[served.sum()], mse), min(least_j, j_of(weights, served, mse))
    for count, mse in enumerate(front[1:], 1):
        solved(BestSubset(served=count, **levels), mse * 10 ** (snr_db / 10))
    for target in np.outer([*front[1:], 1e3], [1 - 1e-6, 1 + 1e-6]).flat:
        solved(MostDevices(mse_target=target, **levels), devices - (np.array(front[1:]) <= target).sum())
    if H.any():
        solved(LearningBound(**levels), least_j)


@pytest.mark.parametrize("seed", range(3))
def test_the_front_rises_to_the_default_problem_and_most_devices_agrees_with_it(seed):
    H, levels = rayleigh(4, 16, seed), {"weights": np.linspace(1, 1 + seed, 16), "snr_db": 3}
    front = [aircomp.solve(H, problem=BestSubset(served=count, **levels)) for count in range(1, 17)]
    assert all(one.objective >= fewer.lower_bound for fewer, one in itertools.pairwise(front))
    assert front[-1].objective == pytest.approx(aircomp.solve(H, problem=UniformForcing(**levels)).objective, rel=1e-12)
    for count, one in enumerate(front, 1):
        for target, expected in ((one.mse, count), (one.mse / (1 + 2e-5), count - 1)):
            most = aircomp.solve(H, problem=MostDevices(mse_target=target, **levels))
            assert (most.status, most.served.sum(), most.gap) == ("optimal", expected, 0)


@pytest.mark.parametrize("antennas, copies, spread", [(4, 1, 0), (6, 1, 0), (6, 1, 0.5), (9, 1, 0.1), (4, 3, 0)])
def test_orthogonal_devices_whose_phases_do_not_matter_need_few_nodes(antennas, copies, spread, tmp_path):
    """Each direction that is served costs 1/|h|², however many devices share it."""
    costs = 1 + spread * np.arange(antennas)
    H, mses, counts = np.tile(np.diag(costs**-0.5), copies), 10 * costs.cumsum(), copies * np.arange(1, antennas + 1)
    for problem, optimum in [
        (BestSubset(served=int(counts[-2])), costs[:-1].sum()),
        (MostDevices(mse_target=0.99 * mses[-2], snr_db=-10), 2 * copies),
        (LearningBound(snr_db=-10), (4 * (1 - counts / counts[-1]) ** 2 + mses / counts**2).min()),
    ]:
        best = aircomp.solve(H, problem=problem, max_iterations=2000, proof=(proof := tmp_path / problem.name))
        assert best.status == "optimal" and aircomp.check_proof(H, proof, problem) == best.lower_bound
        assert_brackets(best, optimum)


@pytest.mark.parametrize("antennas", [1, 3])
def test_a_target_within_rounding_of_the_front_gets_a_bound_that_no_design_beats(antennas):
    H = rayleigh(antennas, 8)
    mse = aircomp.solve(H, problem=BestSubset(served=5), tolerance=1e-10).mse
    for target in mse * (1 - np.arange(30) * 2e-11):
        most = aircomp.solve(H, problem=(problem := MostDevices(mse_target=target)))
        assert most.lower_bound <= aircomp.solve(H, "greedy", problem=problem).objective
        assert {most.lower_bound, most.objective} <= {3, 4}
        assert_feasible(H, problem, most)


def test_where_no_device_can_go_the_semidefinite_bound_does_the_work(tmp_path):
    H, problem = rayleigh(12, 12), LearningBound(snr_db=20)
    best, default = aircomp.solve(H, problem=problem, proof=tmp_path / "proof.npy"), aircomp.solve(H)
    assert best.served.all() and best.mse == pytest.approx(default.objective / 100, rel=1e-5)
    assert best.nodes < 5 * default.nodes + 100 and aircomp.check_proof(H, tmp_path / "proof.npy", problem)


@pytest.mark.parametrize("method", ["bnb", *BASELINES, "dc"])
@pytest.mark.parametrize("H", [rayleigh(3, 4), np.zeros((3, 4))], ids=["weak", "blocked"])
def test_a_target_that_no_device_can_meet_serves_none(method, H):
    best = aircomp.solve(H, method, problem=(problem := MostDevices(mse_target=1e-3, snr_db=0)))
    assert (best.objective, best.served.any(), best.beamformer.any()) == (4, False, False) and math.isnan(best.mse)
    link = aircomp.simulate(H, aircomp.transceiver(H, best.beamformer, problem=problem), symbols=10)
    assert math.isnan(link.mse) and not link.transmit_powers.any()


@each_problem
def test_a_stopped_search_has_a_feasible_design_and_a_proved_bound(problem, tmp_path):
    H = rayleigh(6, 20, 1)
    best = aircomp.solve(H, problem=problem, trace=True)
    _, lower, upper = best.trace.T
    assert (np.diff(lower) >= -1e-12 * lower[1:]).all() and (np.diff(upper) <= 1e-12 * upper[1:]).all()
    for limit in (0, 1, 7, 150):
        stopped = aircomp.solve(H, problem=problem, max_iterations=limit, proof=(proof := tmp_path / f"{limit}.npy"))
        assert (stopped.status, stopped.iterations) == ("iteration_limit", limit)
        assert aircomp.check_proof(H, proof, problem) == stopped.lower_bound
        assert_feasible(H, problem, stopped)
        assert_brackets(stopped, best.objective, 1e-5)


@each_problem
@pytest.mark.parametrize("method", ["bnb", *BASELINES])
def test_limits_stop_every_method_with_a_feasible_design(problem, method):
    H = rayleigh(16, 200)
    for limit, status in (({"time_limit": 1e-3}, "time_limit"), ({"max_iterations": 0}, "iteration_limit")):
        stopped = aircomp.solve(H, method, problem=problem, **limit)
        assert stopped.status == status
        assert_feasible(H, problem, stopped)


def test_a_tree_deeper_than_the_path_is_handed_back_and_resumed(tmp_path, tune):
    tune(boxes=UseBoxes.NEVER)
    H, problem = rayleigh(2, 300), BestSubset(served=120)
    best = aircomp.solve(H, problem=problem, proof=tmp_path / "proof.npy")
    depths = {-1: 0}
    for node in read_proof(tmp_path / "proof.npy").nodes:
        depths[node.number] = depths[node.parent] + 1
    assert max(depths.values()) > MAX_DEPTH
    assert best.status == "optimal" and aircomp.check_proof(H, tmp_path / "proof.npy", problem) == best.lower_bound
    tilts, turns = np.meshgrid(np.linspace(0, np.pi / 2, 100), np.linspace(0, 2 * np.pi, 200))
    grid = np.column_stack([np.cos(tilts).ravel(), (np.sin(tilts) * np.exp(1j * turns)).ravel()])
    assert best.lower_bound <= np.sort(np.abs(grid @ H))[:, -120].max() ** -2 < 1.01 * best.objective


@each_problem
def test_the_baselines_are_feasible_repeatable_and_near_the_optimum(problem):
    ratios = {"greedy": 1.15, "alternating": 1.6, "gibbs": 1.15}
    instances = [rayleigh(4, 18, seed) * (np.arange(18) != seed) for seed in range(5)]
    optima = [aircomp.solve(H, problem=problem) for H in instances]
    for method, ratio in ratios.items():
        found = [aircomp.solve(H, method, problem=problem) for H in instances]
        for H, one, best in zip(instances, found, optima, strict=True):
            assert_feasible(H, problem, one)
            assert one.objective >= best.lower_bound and math.isnan(one.lower_bound)
        assert sum(one.objective for one in found) <= ratio * sum(best.objective for best in optima)
        assert aircomp.solve(instances[0], method, problem=problem).objective == found[0].objective


def test_dc_finds_the_cluster_that_one_beam_serves():
    H = np.hstack([np.eye(3)[:, 1:] * 1.2, np.eye(3)[:, :1] + 0.05 * rayleigh(3, 4)])
    problem = MostDevices(mse_target=1.3, snr_db=0)
    assert list(aircomp.solve(H, "dc", problem=problem).served) == [False] * 2 + [True] * 4
    assert aircomp.solve(H, "dc", problem=problem, max_iterations=1).status == "iteration_limit"


def test_a_users_direction_gets_its_best_set_and_their_own_set_is_judged_as_it_is():
    H, problem = np.array([[1, 2, 4, 0.0]]), BestSubset(served=2)
    assert aircomp.solve(H, lambda H, served: [served], problem=problem).objective == 1 / 4
    own = aircomp.solve(H, lambda H: {"beamformer": [3], "served": [1, 0, 1, 0]}, problem=problem)
    assert own.objective == 1 and list(own.served) == [True, False, True, False]
    assert (
        aircomp.solve(H, lambda H, served=None: [1.0 * (served is None)], problem=LearningBound(snr_db=0)).served.sum()
        == 3
    )


@pytest.mark.parametrize(
    "problem, returned, message",
    [
        (BestSubset(served=2), {"served": [1, 1, 1]}, "serves 3 devices, not 2"),
        (BestSubset(served=2), {"served": [0, 2]}, "mask .* shape"),
        (BestSubset(served=2), {"served": [0, 1, 2]}, "mask .* other values"),
        (BestSubset(served=2), {"beamformer": [1, -1], "served": [1, 0, 1]}, "nulls device 2"),
        (BestSubset(served=3), {"beamformer": [1, -1]}, "reaches 2 of the 3 devices"),
        (MostDevices(mse_target=1, snr_db=0), {"served": [1, 1, 1]}, "MSE is 2, above the target of 1"),
        (LearningBound(), {"served": [0, 0, 0]}, "serves no device"),
        (LearningBound(), {"transmit_scalars": [1, 1, 1]}, "and perhaps 'served'"),
    ],
)
def test_a_users_design_that_is_not_feasible_is_refused(problem, returned, message):
    with pytest.raises(InputError, match=message):
        aircomp.solve([[1, 0, 1], [0, 1, 1]], lambda H: {"beamformer": [1, 1]} | returned, problem=problem)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: BestSubset(), "needs the parameter served"),
        (lambda: BestSubset(served=0), "at least 1"),
        (lambda: BestSubset(served=2.5), "whole number"),
        (lambda: MostDevices(mse_target=-10), "mse_target must lie between"),
        (lambda: MostDevices(mse_target=math.nan), "must be a number"),
        (lambda: aircomp.solve([[1, 1]], problem="most-devices"), "needs the parameter mse_target"),
        (lambda: aircomp.solve([[1, 1]], problem=BestSubset(served=3)), "only 2 devices"),
        (lambda: aircomp.solve([[1, 0]], problem=BestSubset(served=2)), "only 1 of the 2 devices have a channel"),
        (lambda: aircomp.solve([[0, 0]], problem="learning-bound"), "only 0 of the 2 devices have a channel"),
        (
            lambda: aircomp.solve([[1]], "dc", problem="learning-bound"),
            "from: bnb, local-search, alternating, greedy, gibbs, non-robust$",
        ),
        (lambda: aircomp.solve([[1]], "gibbs"), "for best-subset, most-devices, learning-bound, not for uniform"),
        (
            lambda: aircomp.solve([[1]], lambda H, served: [1]),
            "takes served, but .* belongs to the problem best-subset",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
