"""Which pool a run gets, and how it is started."""

import contextlib
from functools import cache

from aircomp._errors import RunError
from aircomp._runner.in_process import DeferredPool
from aircomp._runner.placement import Layout
from aircomp._runner.pool import Pool
from aircomp._runner.progress import note
from aircomp._runner.ray.connection import cluster_to_join, connected, is_connected, local_cpus, may_be_elsewhere
from aircomp._runner.ray.kept_pool import end_unless_on, is_kept


def check_early(address: str | None, layout: Layout) -> None:
    """Refuse a wrong address, or a layout that this machine cannot hold, before a folder is touched."""
    if not _has_own_ray() and cluster_to_join(address) is None and layout.actors:
        layout.check([local_cpus()])


def start_pool(cleanup: contextlib.ExitStack, address: str | None, layout: Layout, needs_ray: bool, say: bool) -> Pool:
    from aircomp._methods.compiled import load_kernels

    load_kernels()  # here first, so that the line about compiling is seen and the workers find the cache full
    if needs_ray or address or layout != Layout() or _has_own_ray() or cluster_to_join(None):
        return _start_ray_pool(cleanup, address, layout, say)

    def start_later() -> Pool | None:
        try:
            with contextlib.ExitStack() as attempt:
                pool = _start_ray_pool(attempt, "local", layout, say)
                cleanup.push(attempt.pop_all())
                return pool
        except RunError as error:
            note(f"{error}. The run goes on in this process alone")
            return None

    return DeferredPool(start_later, cache(local_cpus))


def _has_own_ray() -> bool:
    """Whether the calling program has connected to Ray itself."""
    return is_connected() and not is_kept()


def _start_ray_pool(cleanup: contextlib.ExitStack, address: str | None, layout: Layout, say: bool) -> Pool:
    if say:
        note("starting workers")
    if is_kept():
        end_unless_on(cluster_to_join(address))
    if _has_own_ray() and may_be_elsewhere(address):
        note(f"this program has connected to Ray already, so that connection is used, and not the address {address}")
    embedded = cleanup.enter_context(connected(address))
    from aircomp._runner.ray.pool import RayPool
    from aircomp._runner.shard import warm_up

    pool = cleanup.enter_context(contextlib.closing(RayPool(layout, warm_up, may_grow=not embedded)))
    if (layout.workers or 0) > (room := len(pool.workers) // (layout.actors or 1)) > 0:
        unless = " unless the cluster grows" * (not embedded)
        note(f"{layout.workers} workers were asked for, but there are {pool.cpus} CPUs, so {room} will run{unless}")
    if not embedded:
        pool.check_versions()
    pool.await_start()
    return pool
