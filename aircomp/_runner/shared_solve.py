"""`solve(H, actors=N)`. Ray and the actors are started once, and kept until Python exits."""

import atexit
import contextlib
import threading
from typing import TYPE_CHECKING

from aircomp._errors import RunError
from aircomp._methods.compiled import load_kernels
from aircomp._model.matrix import Complex
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Solution
from aircomp._results.proofs import ProofWriter
from aircomp._runner.placement import Layout
from aircomp._runner.ray.connection import connected, local_cpus
from aircomp._search.search import Search

if TYPE_CHECKING:
    from aircomp._runner.ray.pool import Pool

# A search that ends this soon is not worth a single call to an actor.
_ALONE_SECONDS = 0.005

_connection = contextlib.ExitStack()
_one_at_a_time = threading.Lock()
_pools: dict[tuple[str, int], "Pool"] = {}  # at most one, by Ray's session and the number of actors


def solve_shared(channels: Complex, settings: Settings, actors: int, proof: ProofWriter | None) -> Solution:
    Layout(actors=actors).check([local_cpus()])
    with _one_at_a_time:
        pool = _ready_pool(actors)
        from aircomp._runner.shared_search import Team

        team = Team(Search(channels, settings, Clock(settings)), node=None)
        team.search.run(_ALONE_SECONDS)
        try:
            while not team.is_done:
                idle = pool.idle()
                while idle and team.wants_help:
                    team.employ(pool, idle.pop(), len(idle))
                for errand, outcome in pool.outcomes(timeout=0.2):
                    errand.settle(outcome)
                if proof:
                    proof.append(team.search.drain_proof())
        except BaseException:
            _close_pools()  # calls may be under way whose answers nobody will read
            raise
    if team.has_failed:
        raise RunError("the search crashed its actors again and again")
    solution = team.search.solution(team.most_busy)
    if proof:
        proof.append(team.search.drain_proof())
    return solution


def _ready_pool(actors: int) -> "Pool":
    load_kernels()
    _connection.enter_context(connected(None))
    from aircomp._runner.ray.pool import Pool, session

    if (session(), actors) not in _pools:
        _close_pools()
        _pools[session(), actors] = Pool(Layout(actors=actors), load_kernels, beside_driver=True)
    pool = _pools[session(), actors]
    pool.await_start()
    return pool


def _close_pools() -> None:
    while _pools:
        _pools.popitem()[1].close()


atexit.register(_connection.close)
