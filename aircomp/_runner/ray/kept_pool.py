"""The actors of `solve(H, actors=N)`. They and Ray are started once, and kept until Python exits."""

import atexit
import contextlib
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

from aircomp._methods.compiled import load_kernels
from aircomp._runner.placement import Layout
from aircomp._runner.ray.connection import connected, local_cpus
from aircomp._runner.working_driver import WorkingDriver

if TYPE_CHECKING:
    from aircomp._runner.ray.pool import RayPool

_connection = contextlib.ExitStack()
_one_at_a_time = threading.Lock()
_pools: dict[tuple[str, int], "RayPool"] = {}  # at most one, by Ray's session and the number of actors


@contextlib.contextmanager
def kept_pool(actors: int) -> Iterator[WorkingDriver]:
    """This process is one of them."""
    Layout(actors=actors).check([local_cpus()])
    with _one_at_a_time:
        load_kernels()
        _connection.enter_context(connected(None))
        from aircomp._runner.ray.pool import RayPool, own_machine, session

        if (session(), actors) not in _pools:
            _close_pools()
            _pools[session(), actors] = RayPool(Layout(actors=actors - 1), load_kernels, beside_driver=True)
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


def _close_pools() -> None:
    while _pools:
        _pools.popitem()[1].close()


atexit.register(_connection.close)
