"""Which pool a run gets, and how it is started."""

import contextlib
from collections.abc import Callable, Collection
from functools import cache, partial

from aircomp._errors import RunError
from aircomp._problems.formulation import Formulation
from aircomp._runner.in_process import DeferredPool
from aircomp._runner.placement import Placement
from aircomp._runner.pool import Pool
from aircomp._runner.progress import note
from aircomp._runner.ray.addresses import check_connection_honours, cluster_to_join
from aircomp._runner.ray.connection import connected, is_connected, local_cpus
from aircomp._runner.ray.kept_pool import end_unless_on, is_kept


def check_early(address: str | None, placement: Placement) -> None:
    """Refuse a wrong address, or a placement that this machine cannot hold, before a folder is touched."""
    if _has_own_ray():
        check_connection_honours(address)
    elif cluster_to_join(address) is None and placement.actors:
        placement.check([local_cpus()])


def start_pool(
    cleanup: contextlib.ExitStack,
    address: str | None,
    placement: Placement,
    needs_ray: bool,
    say: bool,
    kinds: Collection[type[Formulation]],
) -> Pool:
    from aircomp._methods.compiled import load_parts, parts_for
    from aircomp._runner.shard import warm_up

    load_parts(parts := parts_for(kinds))  # here first, so that compiling is seen and the workers find the cache full
    prepare = partial(warm_up, parts)
    if needs_ray or address or placement != Placement() or _has_own_ray() or cluster_to_join(None):
        return _start_ray_pool(cleanup, address, placement, say, prepare)

    def start_later() -> Pool | None:
        try:
            with contextlib.ExitStack() as attempt:
                pool = _start_ray_pool(attempt, "local", placement, say, prepare)
                cleanup.push(attempt.pop_all())
                return pool
        except RunError as error:
            note(f"{error}. The run goes on in this process alone")
            return None

    return DeferredPool(start_later, cache(local_cpus))


def _has_own_ray() -> bool:
    """Whether the calling program has connected to Ray itself."""
    return is_connected() and not is_kept()


def _start_ray_pool(
    cleanup: contextlib.ExitStack, address: str | None, placement: Placement, say: bool, prepare: Callable[[], None]
) -> Pool:
    if say:
        note("starting workers")
    if is_kept():
        end_unless_on(cluster_to_join(address))
    embedded = cleanup.enter_context(connected(address))
    from aircomp._runner.ray.pool import RayPool

    pool = cleanup.enter_context(contextlib.closing(RayPool(placement, prepare, may_grow=not embedded)))
    if (placement.workers or 0) > (room := len(pool.workers) // (placement.actors or 1)) > 0:
        unless = " unless the cluster grows" * (not embedded)
        note(f"{placement.workers} workers were asked for, but there are {pool.cpus} CPUs, so {room} will run{unless}")
    if not embedded:
        pool.check_versions()
    pool.await_start()
    return pool
