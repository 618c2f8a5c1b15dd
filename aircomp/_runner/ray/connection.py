"""Join a Ray cluster, or start an embedded one that keeps to loopback."""

import contextlib
import logging
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from aircomp._errors import InputError, RunError
from aircomp._runner.progress import note
from aircomp._runner.ray.addresses import cluster_to_join
from aircomp._runner.ray.environment import FOR_ANY_CLUSTER, for_embedded_ray, temporarily
from aircomp._runner.ray.internals import cpus_in_container, forget_settings, has_local_node

# Ray puts sockets some 70 characters below its folder, and their paths may have 103.
_LONGEST_TEMPORARY_PATH = 16
_SHORT_TEMPORARY_FOLDERS = "/tmp", "/var/tmp", "/dev/shm"
_NODE_START_SECONDS = 3.0
_CLIENT_RETRIES = 3


def is_connected() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def is_client() -> bool:
    """Whether the connection is through ray://, so that this process is on none of the cluster's machines."""
    from ray.util import client

    return client.ray.is_connected()


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[bool]:
    """Ray is up within the block. Yields whether it is an embedded one. A connection that was open stays open."""
    with temporarily(FOR_ANY_CLUSTER):
        import ray

    if ray.is_initialized():
        yield False
        return
    cluster = cluster_to_join(address)
    with contextlib.ExitStack() as cleanup:
        if threading.current_thread() is threading.main_thread():
            cleanup.callback(signal.signal, signal.SIGTERM, signal.getsignal(signal.SIGTERM) or signal.SIG_DFL)
        if cluster is None:
            _start_embedded(cleanup)
        else:
            _join(cleanup, cluster)
        yield cluster is None


def _join(cleanup: contextlib.ExitStack, cluster: str) -> None:
    import ray

    advice = ""
    if cluster != "auto" and "://" not in cluster:
        host = cluster.rpartition(":")[0]
        advice = f". HOST:PORT works only on one of its machines. From outside, use ray://{host}:10001"
        deadline = time.monotonic() + _NODE_START_SECONDS
        while not has_local_node():
            if time.monotonic() > deadline:
                raise InputError(f"cannot join the Ray cluster at {cluster}: no Ray node runs on this machine{advice}")
            time.sleep(0.5)
    cleanup.callback(ray.shutdown)
    try:
        with temporarily(FOR_ANY_CLUSTER):
            _connect_to(cluster)
    except Exception as error:
        raise InputError(f"cannot join the Ray cluster at {cluster}: {str(error).rstrip('. ')}{advice}") from error


def _connect_to(cluster: str) -> None:
    """The process that a head forks for each ray:// client now and then dies at once, of a race in gRPC."""
    import ray

    for _ in range(_CLIENT_RETRIES):
        with contextlib.suppress(ConnectionAbortedError):
            ray.init(address=cluster, logging_level=logging.ERROR)
            return
        ray.shutdown()
    ray.init(address=cluster, logging_level=logging.ERROR)


def _start_embedded(cleanup: contextlib.ExitStack) -> None:
    import ray

    home = _private_folder()
    cleanup.callback(shutil.rmtree, home, ignore_errors=True)
    forget_settings(cleanup)
    cleanup.callback(_end_embedded)
    try:
        with temporarily(FOR_ANY_CLUSTER | for_embedded_ray(home)):
            ray.init(
                address="local",
                num_cpus=local_cpus(),
                num_gpus=0,
                include_dashboard=False,
                object_store_memory=256 * 2**20,
                logging_level=logging.ERROR,
                _temp_dir=str(home),
            )
    except Exception as error:
        raise RunError(f"Ray did not start: {error}") from error


def _end_embedded() -> None:
    """On Windows without a console Ray cannot signal its processes. That must not cost a finished run its report."""
    import ray

    try:
        ray.shutdown()
    except (OSError, SystemError) as error:
        note(f"Ray did not end cleanly: {error}")


def _private_folder() -> Path:
    """Among the temporary files, where its path is short enough for a socket's. Windows uses ports instead."""
    places = [tempfile.gettempdir()]
    if sys.platform != "win32" and len(places[0]) > _LONGEST_TEMPORARY_PATH:
        places[:0] = _SHORT_TEMPORARY_FOLDERS
    for place in places[:-1]:
        with contextlib.suppress(OSError):
            return Path(tempfile.mkdtemp(prefix="aircomp-", dir=place))
    return Path(tempfile.mkdtemp(prefix="aircomp-", dir=places[-1]))


def local_cpus() -> int:
    """The CPUs that this process may use: Ray knows of container limits, but not of `taskset` or Slurm's."""
    with temporarily(FOR_ANY_CLUSTER):
        count = cpus_in_container()
    return max(1, min(count, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else count))
