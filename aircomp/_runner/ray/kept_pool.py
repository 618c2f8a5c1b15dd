"""The actors of `solve(H, actors=N)`. They and Ray are started once, and kept until Python exits."""

import atexit
import contextlib
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

from aircomp._errors import InputError
from aircomp._runner.in_process import WorkingDriver
from aircomp._runner.placement import Placement
from aircomp._runner.ray.addresses import cluster_to_join
from aircomp._runner.ray.connection import connected, is_client, is_connected, local_cpus

if TYPE_CHECKING:
    from aircomp._runner.ray.pool import RayPool

_connection = contextlib.ExitStack()
_one_at_a_time = threading.Lock()
_pools: dict[tuple[str, int], "RayPool"] = {}  # at most one, by Ray's session and the number of actors
_clusters: dict[str, str | None] = {}  # by Ray's session, if it was we who connected. None is an embedded Ray


@contextlib.contextmanager
def kept_pool(actors: int) -> Iterator[WorkingDriver]:
    """This process is one of them."""
    from aircomp._methods.compiled import load_kernels

    Placement(actors=actors).check([local_cpus()])
    with _one_at_a_time:
        load_kernels()
        _connect()
        from aircomp._runner.ray.pool import RayPool, own_machine, session

        if (session(), actors) not in _pools:
            _close_pools()
            _pools[session(), actors] = RayPool(Placement(actors=actors - 1), load_kernels, beside_driver=True)
        pool = _pools[session(), actors]
        pool.await_start()
        try:
            yield WorkingDriver(pool, own_machine(), actors)
        except BaseException:
            _close_pools()  # calls may be under way whose answers nobody will read
            raise


def prepare_pool(actors: int) -> None:
    """Before a search's clock starts. Once the actors are up, this costs a short search nothing."""
    if not any(count == actors for _, count in list(_pools)):
        with kept_pool(actors):
            pass


def is_kept() -> bool:
    """Whether Ray is up only because of an earlier search."""
    if not _clusters:
        return False
    from aircomp._runner.ray.pool import session

    return session() in _clusters


def end_unless_on(cluster: str | None) -> None:
    """A process has one connection to Ray, so a run on another cluster needs this one's place."""
    with _one_at_a_time:
        if cluster not in _clusters.values():
            _disconnect()


def _connect() -> None:
    if is_connected():
        if is_client():
            raise InputError("actors share a search on this machine, but this program's Ray is remote (ray://)")
        return
    _disconnect()  # the program may have shut Ray down, and what we had set up for it remains
    cluster = cluster_to_join(None)
    cluster = None if cluster and cluster.startswith("ray://") else cluster
    _connection.enter_context(connected(cluster or "local"))
    from aircomp._runner.ray.pool import session

    _clusters[session()] = cluster


def _disconnect() -> None:
    _close_pools()
    _clusters.clear()
    _connection.close()


def _close_pools() -> None:
    while _pools:
        _pools.popitem()[1].close()


atexit.register(_connection.close)
