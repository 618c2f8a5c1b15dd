"""What a search that cannot end has to show: its bound, and how it divides its work."""

from collections import Counter

import numpy as np
import pytest
from support import rayleigh

import aircomp
from aircomp._numerics.vectors import FULL_CIRCLE
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.table import DEFAULT_PROBLEM
from aircomp._search.batches import Kind, expand
from aircomp._search.frontier import Frontier
from aircomp._search.kernels.tree import BOUND, INTERVALS
from aircomp._search.search import Search


def new_search(H, **settings):
    settings = Settings(time_limit=None, **settings)
    return Search(DEFAULT_PROBLEM, {"channels": H}, settings, Clock(settings))


def work_by_kind(search, batches):
    work = Counter()
    while batches and (batch := search.take()):
        search.merge(batch, expansion := expand(search.instance.fields, batch))
        work[batch.kind] += expansion.work
        batches -= 1
    return {kind: work[kind] / work.total() for kind in Kind}


@pytest.mark.parametrize("shape", [(2, 40), (3, 150), (4, 100), (6, 60), (8, 64), (16, 200), (5, 1000), (8, 400)])
@pytest.mark.parametrize("problem", [None, aircomp.PowerControl(snr_db=15)], ids=["plain", "power control"])
def test_the_bound_never_trails_the_relaxation(shape, problem, tmp_path):
    H = rayleigh(*shape)
    relaxed = aircomp.solve(H, "sdr", problem=problem).lower_bound
    for iterations in (0, 1, 20):
        proof = tmp_path / f"{iterations}.npy"
        stopped = aircomp.solve(H, problem=problem, max_iterations=iterations, proof=proof)
        assert stopped.lower_bound == aircomp.check_proof(H, proof, problem)
        assert stopped.lower_bound >= relaxed * (1 - 1e-6) or stopped.status == "optimal"


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(8, 100), (16, 48), (12, 220)])
def test_the_bound_keeps_rising_and_is_proved(shape, tmp_path):
    from aircomp._results.proofs import new_proof

    H = rayleigh(*shape)
    search, bounds = new_search(H, proofs=True), [aircomp.solve(H, "sdr").lower_bound]
    with new_proof(tmp_path / "proof.npy") as proof:
        for batches in (12, 12, 24):
            work_by_kind(search, batches)
            bounds.append(search.answer().lower_bound)
            proof.append(search.drain_proof())
        claim = search.result().lower_bound
        proof.append(search.drain_proof())
    assert (np.diff(np.log(bounds)) > 1e-3).all()
    assert aircomp.check_proof(H, tmp_path / "proof.npy") == claim == pytest.approx(bounds[-1])


@pytest.mark.parametrize("shape", [(16, 600), (40, 400)])
def test_the_local_search_comes_before_a_relaxation_that_takes_all_the_time(shape):
    H = rayleigh(*shape)
    one_round = aircomp.solve(H, "local-search", max_iterations=1)
    assert aircomp.solve(H, time_limit=1e-3).objective < 1.1 * one_round.objective


@pytest.mark.slow
def test_a_full_frontier_is_searched_to_the_end(monkeypatch, tmp_path):
    H = rayleigh(7, 36)
    optimum = aircomp.solve(H).objective
    monkeypatch.setattr("aircomp._search.frontier._MOST_NODES", 100)
    monkeypatch.setattr("aircomp._search.effort._LOWEST_FIRST_SHARES", (1.0, 1.0))
    best = aircomp.solve(H, proof=tmp_path / "proof.npy", trace=True)
    assert best.status == "optimal" and aircomp.check_proof(H, tmp_path / "proof.npy") == best.lower_bound <= optimum
    assert (np.diff(best.trace[:, 1]) >= -1e-12).all() and best.trace[-1, 1] == best.lower_bound


def test_the_other_kinds_of_work_grow_with_the_distance_from_a_proof():
    assert work_by_kind(new_search(rayleigh(4, 10)), 100)[Kind.DEPTH_FIRST] == 1
    near, far = (work_by_kind(new_search(rayleigh(*shape)), 60) for shape in ((8, 32), (16, 100)))
    assert near[Kind.DEPTH_FIRST] > 0.7 and far[Kind.LOCAL] > 0.35 and far[Kind.LOWEST_FIRST] > 0.25


def test_an_actor_without_nodes_searches_locally():
    search = new_search(rayleigh(16, 100))
    work_by_kind(search, 3)
    batches = [search.take(is_sent=True) for _ in range(12)]
    assert all(batches) and batches[-1].kind == Kind.LOCAL and any(len(batch.nodes) for batch in batches)


def test_a_search_that_outlasts_its_estimate_is_shared():
    search = new_search(aircomp.Scenario(antennas=10, devices=36, channel_model="rayleigh").channels(200, 0))
    assert not search.is_worth_sharing()
    work_by_kind(search, 2)
    search._effort._closed = 1.0
    work_by_kind(search, 12)
    assert search.is_worth_sharing() and not search.is_over()


def test_the_frontier_gives_back_its_nodes_in_the_order_of_their_bounds():
    generator, frontier = np.random.default_rng(0), Frontier(300)
    nodes = generator.normal(size=(50, INTERVALS + 600))
    nodes[:, INTERVALS:].reshape(50, 300, 2)[generator.random((50, 300)) < 0.9] = 0, FULL_CIRCLE
    frontier.add(nodes[:20])
    frontier.add(nodes[20:])
    ordered = nodes[np.argsort(nodes[:, BOUND])]
    assert frontier.lowest_bound == ordered[0, BOUND]
    assert np.array_equal(frontier.take_lowest(7), ordered[:7])
    assert np.array_equal(frontier.take_highest(60), ordered[7:]) and not frontier


@pytest.mark.parametrize("shape, served", [((4, 40), 30), ((6, 60), 45), ((10, 50), 20)])
def test_a_stopped_selection_has_the_semidefinite_relaxations_bound(shape, served):
    import cvxpy as cp

    H, X = rayleigh(*shape), cp.Variable((shape[0], shape[0]), hermitian=True)
    gains = cp.real(cp.sum(cp.multiply(H.conj(), X @ H), axis=0))
    relaxed = cp.Problem(cp.Minimize(cp.real(cp.trace(X))), [X >> 0, cp.sum(cp.minimum(gains, 1)) >= served]).solve()
    stopped = aircomp.solve(H, problem=aircomp.BestSubset(served=served), max_iterations=0)
    assert 0.98 * relaxed < stopped.lower_bound < 1.001 * relaxed


@pytest.mark.parametrize("seed", range(30))
def test_a_stopped_selections_bound_is_below_the_optimum(seed):
    H, generator = rayleigh(2 + seed % 3, 16, seed), np.random.default_rng(seed)
    levels = {"weights": 10 ** generator.uniform(0, seed % 2, 16), "snr_db": generator.uniform(-30, 0)}
    subset = aircomp.BestSubset(served=int(generator.integers(2, 16)), **levels)
    most = aircomp.MostDevices(mse_target=aircomp.solve(H, problem=subset).mse, **levels)
    for problem in (subset, most, aircomp.LearningBound(**levels)):
        stopped, best = (aircomp.solve(H, problem=problem, max_iterations=limit) for limit in (0, None))
        assert stopped.lower_bound <= best.objective and best.lower_bound <= stopped.objective
