"""Join a Ray cluster, or start an embedded one that keeps to loopback."""

import contextlib
import logging
import os
import shutil
import signal
import socket
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

from aircomp._errors import InputError, RunError
from aircomp._runner.ray.environment import FOR_ANY_CLUSTER, for_embedded_ray, temporarily

# Ray puts sockets some 70 characters below its folder, and their paths may have 103.
_LONGEST_TEMPORARY_PATH = 16


def cluster_to_join(address: str | None) -> str | None:
    """The address given, else $RAY_ADDRESS, else that of a cluster that `ray start` has running here."""
    address = address or os.environ.get("RAY_ADDRESS")
    if address == "local":
        return None
    if not address or address == "auto":
        record = Path(os.environ.get("RAY_TMPDIR") or os.environ.get("TMPDIR") or "/tmp", "ray", "ray_current_cluster")
        with contextlib.suppress(OSError, InputError):
            return _reachable(record.read_text().strip())
        return address or None
    return _reachable(address)


def _reachable(address: str) -> str:
    """Ray itself would try a wrong address for minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if parts.scheme not in ("", "ray") or not parts.hostname or not parts.port:
            raise ValueError
        socket.create_connection((parts.hostname, parts.port), timeout=5).close()
    except ValueError:
        raise InputError(
            f"the Ray address must be HOST:PORT of the head (not its dashboard), 'auto' or 'local', not {address!r}"
        ) from None
    except OSError as error:
        raise InputError(f"no Ray cluster answers at {address}: {error.strerror or error}") from error
    return address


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
            cleanup.callback(ray.shutdown)
            try:
                with temporarily(FOR_ANY_CLUSTER):
                    ray.init(address=cluster, logging_level=logging.ERROR)
            except Exception as error:
                raise InputError(f"cannot join the Ray cluster at {cluster}: {error}") from error
        yield cluster is None


def _start_embedded(cleanup: contextlib.ExitStack) -> None:
    import ray
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader

    short = len(tempfile.gettempdir()) <= _LONGEST_TEMPORARY_PATH
    home = Path(tempfile.mkdtemp(prefix="aircomp-", dir=None if short else "/tmp"))
    cleanup.callback(shutil.rmtree, home, ignore_errors=True)
    # Ray read these two when it was imported, which may have been before we had a say.
    for name in ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"):
        cleanup.callback(setattr, ray_constants, name, getattr(ray_constants, name))
        setattr(ray_constants, name, False)
    AuthenticationTokenLoader.instance().reset_cache()
    cleanup.callback(AuthenticationTokenLoader.instance().reset_cache)  # our token is for this Ray alone
    cleanup.callback(ray.shutdown)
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


def local_cpus() -> int:
    """The CPUs that this process may use: Ray knows of container limits, but not of `taskset` or Slurm's."""
    with temporarily(FOR_ANY_CLUSTER):
        from ray._private.utils import get_num_cpus

    count = get_num_cpus(override_docker_cpu_warning=True)
    return max(1, min(count, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else count))
