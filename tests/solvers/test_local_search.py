import numpy as np
import pytest
from support import rayleigh, reference

import aircomp
from aircomp._search import batches
from aircomp._search.local_search import Patience, search_locally

PLAIN_CASES = reference("optima") | reference("hard")
PROBLEMS = [
    None,
    aircomp.PowerControl(snr_db=10),
    aircomp.BestSubset(served=80),
    aircomp.MostDevices(mse_target=0.5, snr_db=0),
    aircomp.LearningBound(snr_db=-25),
]
each_problem = pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: getattr(problem, "name", "plain"))


@pytest.mark.parametrize("name", PLAIN_CASES)
def test_it_finds_the_reference_optima_and_claims_no_bound(name):
    H, optimum = PLAIN_CASES[name]
    found = aircomp.solve(1e-9 * H, "local-search")
    assert found.objective == pytest.approx(1e18 * optimum, rel=2e-5)
    assert found.status == "feasible" and np.isnan(found.lower_bound)
    assert np.abs(found.beamformer.conj() @ H).min() == pytest.approx(1e9)


@each_problem
def test_rounds_repeat_and_beat_the_usual_heuristic(problem):
    H, usual = rayleigh(12, 100), "greedy" if PROBLEMS.index(problem) > 1 else "sca"
    none, many, again = (aircomp.solve(H, "local-search", problem=problem, max_iterations=n) for n in (0, 60, 60))
    assert (many.status, many.iterations) == ("iteration_limit", 60)
    assert np.array_equal(many.beamformer, again.beamformer)
    assert many.objective < min(none.objective, aircomp.solve(H, usual, problem=problem).objective)


@each_problem
@pytest.mark.slow
def test_a_stopped_search_gains_by_it_and_repeats(problem, monkeypatch):
    def stopped():
        return aircomp.solve(rayleigh(12, 100), problem=problem, max_iterations=2000, time_limit=None)

    def finds_nothing(fields, selection, best, incumbent, *budget):
        outcome = search_locally(fields, selection, best, incumbent, *budget)
        return outcome._replace(best=best, incumbent=incumbent)

    first, again = stopped(), stopped()
    assert np.array_equal(first.beamformer, again.beamformer) and first.lower_bound == again.lower_bound
    monkeypatch.setattr(batches, "search_locally", finds_nothing)
    assert first.objective < 0.97 * stopped().objective


@pytest.mark.parametrize("antennas, devices", [(2, 100), (3, 60)])
def test_it_finds_the_optimum_with_few_antennas_and_many_devices(antennas, devices):
    for seed in range(12):
        H = rayleigh(antennas, devices, seed)
        assert aircomp.solve(H, "local-search").objective == pytest.approx(aircomp.solve(H).objective, rel=2e-5)


@pytest.mark.parametrize("H", [rayleigh(1, 1000), np.eye(12)], ids=["one direction", "a tight relaxation"])
def test_no_round_is_run_where_none_can_gain(H):
    found = aircomp.solve(H, "local-search")
    assert found.iterations == 0 and found.objective == pytest.approx(aircomp.solve(H).objective)


def test_the_time_limit_ends_it_with_a_feasible_point():
    H = rayleigh(32, 500)
    found = aircomp.solve(H, "local-search", time_limit=0.01)
    assert found.status == "time_limit" and np.abs(found.beamformer.conj() @ H).min() == pytest.approx(1)


def test_patience_outlasts_the_last_gain():
    patience, settled = Patience(least_rounds=4), []
    for after in (0.5, 1, 1, 1, 0.9, 1, 1, 1, 1, 0.99999):
        patience.record(1, 1.0, 1.0, after)
        settled.append(patience.has_settled)
    assert np.flatnonzero(settled).tolist() == [3, 9]
