import os

import numpy as np
import psutil
import pytest
from ris_cases import reference_cases
from support import assert_brackets, needs_two_cpus, rayleigh, reference

import aircomp
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.table import DEFAULT_PROBLEM
from aircomp._runner.ray.pool import RayPool
from aircomp._runner.scheduler import ShardTask
from aircomp._search import effort
from aircomp._search.batches import expand
from aircomp._search.search import Search

pytestmark = needs_two_cpus
H, OPTIMUM = reference("hard")["rayleigh_n8_k32_0"]


@pytest.fixture(autouse=True)
def _in_step(monkeypatch):
    """The driver hears from all workers at once, and searches are paused early. So speed decides nothing."""
    outcomes = RayPool.outcomes

    def all_outcomes(pool, timeout):
        ended = outcomes(pool, timeout)
        while any(worker.machine is None or isinstance(worker.task, ShardTask) for worker in pool.workers):
            ended += outcomes(pool, 0.1)
        return ended

    monkeypatch.setattr(RayPool, "outcomes", all_outcomes)
    monkeypatch.setattr("aircomp._runner.sweep._EAGER_SEARCH_SECONDS", 0.0)
    for module in ("plan", "sweep", "scheduler"):
        monkeypatch.setattr(f"aircomp._runner.{module}.SHARD_SECONDS", 0.02)


def actors():
    from aircomp._runner.ray.kept_pool import _pools

    (pool,) = _pools.values()
    return [worker.handle for worker in pool.workers]


def test_a_shared_search_is_proved_and_its_actors_are_reused(tmp_path):
    medium = rayleigh(7, 30)  # a search is shared after 60 ms of counted work at the latest, and this has 110
    alone, shared = aircomp.solve(medium), aircomp.solve(medium, actors=2, proof=tmp_path / "proof.npy")
    assert (shared.status, shared.actors) == ("optimal", 2)
    assert_brackets(shared, alone.objective, 1e-5)
    assert aircomp.check_proof(medium, tmp_path / "proof.npy") == shared.lower_bound
    first = actors()
    stopped = aircomp.solve(H, actors=2, max_iterations=20_001)
    assert (stopped.status, stopped.iterations) == ("iteration_limit", 20_001)
    assert_brackets(stopped, OPTIMUM)
    assert actors() == first


def test_a_search_with_a_ris_is_shared_and_paused_too(tmp_path, command):
    channels, problem, row = reference_cases("small")["uniform-forcing_rayleigh_n4_l16_k8_26"]
    shared = aircomp.solve(channels, problem=problem, actors=2, proof=tmp_path / "proof.npy")
    assert (shared.status, shared.actors) == ("optimal", 2)
    assert shared.objective == pytest.approx(float(row["objective"]), rel=1e-5)
    assert aircomp.check_proof(channels, tmp_path / "proof.npy", problem) == shared.lower_bound
    rows = aircomp.sweep(channels=channels, methods="bnb", actors=2, proofs=True, out=tmp_path / "out")
    assert list(rows["status"]) == ["optimal"] and command("verify", tmp_path / "out", "--sample=0")[0] == 0


def test_a_killed_actors_nodes_are_searched_again(monkeypatch):
    import ray

    aircomp.solve([[1]], actors=2)
    first, submit = actors(), RayPool.submit
    victim = psutil.Process(ray.get(first[0].__ray_call__.remote(lambda _: os.getpid())))

    def submit_and_kill(*arguments):
        monkeypatch.setattr(RayPool, "submit", submit)
        victim.suspend()
        submit(*arguments)
        victim.kill()

    monkeypatch.setattr(RayPool, "submit", submit_and_kill)
    best = aircomp.solve(H, actors=2)
    assert actors() != first and best.status == "optimal"
    assert_brackets(best, OPTIMUM, 1e-5)


def test_the_bound_covers_nodes_in_flight_and_lost_batches_stay_in_the_proof(tmp_path):
    from aircomp._results.proofs import new_proof

    medium, settings = rayleigh(6, 24), Settings(proofs=True)
    optimum, search = (
        aircomp.solve(medium).objective,
        Search(DEFAULT_PROBLEM, {"channels": medium}, settings, Clock(settings)),
    )
    turn = 0
    while not search.is_over():
        for batch in list(filter(None, [search.take(3), search.take(2), search.take()])):
            assert search.answer().lower_bound <= optimum
            if (turn := turn + 1) % 4:
                search.merge(batch, expand(search.instance.fields, batch._replace(iterations=50)))
            else:
                search.give_back(batch)
    with new_proof(tmp_path / "proof.npy") as proof:
        assert search.result().status == "optimal"
        proof.append(search.drain_proof())
    assert turn > 8 and aircomp.check_proof(medium, tmp_path / "proof.npy") == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize(
    "asked, served",
    [(None, {*range(2, 1000)}), *(pytest.param(count, {count}, marks=pytest.mark.slow) for count in (2, 1))],
)
def test_in_a_sweep_only_the_hard_instance_is_shared(asked, served):
    rows = aircomp.sweep(channels=[H, *(rayleigh(2, 3, seed) for seed in range(20))], methods="bnb", actors=asked)
    hard = rows.iloc[0]
    assert set(rows["status"]) == {"optimal"} and set(rows["actors"][1:]) == {1}
    assert hard["actors"] in served
    assert_brackets(hard, OPTIMUM, 1e-5)


def test_impossible_layouts_are_refused():
    with pytest.raises(aircomp.InputError, match="must share one machine"):
        aircomp.sweep(actors=os.cpu_count() + 1)
    with pytest.raises(aircomp.InputError, match="have room for"):
        aircomp.sweep(actors=2, workers=os.cpu_count())


@pytest.mark.slow
def test_actors_share_power_control_alone_and_in_a_sweep(tmp_path, command):
    hard, problem = (
        rayleigh(4, 40) * (np.arange(40) != 3),
        aircomp.PowerControl(weights=np.linspace(1, 1.2, 40), snr_db=0),
    )
    alone = aircomp.solve(hard, problem=problem)
    shared = aircomp.solve(hard, problem=problem, actors=2, proof=tmp_path / "proof.npy")
    assert aircomp.check_proof(hard, tmp_path / "proof.npy", problem) == shared.lower_bound
    methods = {"bnb": "bnb", "alternating": "alternating", "mine": lambda H, weights: H @ weights}
    rows = aircomp.sweep(channels=hard, problem=problem, methods=methods, actors=2, proofs=True, out=tmp_path / "out")
    for best in (shared, rows.iloc[0]):
        assert (best.status, best.actors) == ("optimal", 2)
        assert_brackets(best, alone.objective, 1e-5)
    assert command("verify", tmp_path / "out", "--sample=0")[0] == 0


def test_actors_share_a_selection(tmp_path, monkeypatch):
    for name in ("_ALONE_WORK", "_WORTH_SHARING"):  # a proof long enough to be shared unasked takes long to check
        monkeypatch.setattr(effort, name, 0)
    hard, problem = rayleigh(6, 26) * (np.arange(26) != 3), aircomp.BestSubset(served=18)
    shared = aircomp.solve(hard, problem=problem, actors=2, proof=tmp_path / "proof.npy")
    assert (shared.status, shared.actors) == ("optimal", 2)
    assert aircomp.check_proof(hard, tmp_path / "proof.npy", problem) == shared.lower_bound
    assert_brackets(shared, aircomp.solve(hard, problem=problem).objective, 1e-5)


@pytest.mark.parametrize("layout", [{"workers": 1}, {"actors": 1}])
@pytest.mark.slow
def test_a_long_search_that_is_not_shared_takes_the_steps_of_a_plain_solve(tmp_path, layout):
    long = rayleigh(7, 30)
    alone = aircomp.solve(long, proof=tmp_path / "alone.npy")
    (row,) = aircomp.sweep(channels=long, methods="bnb", proofs=True, out=tmp_path / "out", **layout).itertuples()
    assert (row.nodes, row.objective, row.lower_bound) == (alone.nodes, alone.objective, alone.lower_bound)
    np.testing.assert_array_equal(np.load(*tmp_path.glob("out/proofs/*")), np.load(tmp_path / "alone.npy"))


def test_a_search_with_channel_errors_is_shared_too(tmp_path):
    H, problem = rayleigh(4, 50), aircomp.PowerControl(snr_db=10, error_variance=0.1)
    shared = aircomp.solve(H, problem=problem, actors=2, proof=tmp_path / "proof.npy")
    assert (shared.status, shared.actors) == ("optimal", 2)
    assert shared.objective == pytest.approx(aircomp.solve(H, problem=problem).objective, rel=1e-5)
    assert aircomp.check_proof(H, tmp_path / "proof.npy", problem) == shared.lower_bound
