"""Which Ray cluster a run may join. It is sent the user's code and channels, and the run trusts what it answers."""

import contextlib
import os
import socket
import sys
import tempfile
from functools import cache
from pathlib import Path
from urllib.parse import urlsplit

from aircomp._errors import InputError
from aircomp._runner.progress import note
from aircomp._runner.ray.internals import client_address, was_started_here


def cluster_to_join(address: str | None) -> str | None:
    """The address given, else $RAY_ADDRESS, else that of a cluster that this user's `ray start` has running here."""
    address = address or os.environ.get("RAY_ADDRESS")
    if address == "local":
        return None
    if address and address != "auto":
        return _reachable(address)
    record = Path(_rays_temporary_folder(), "ray", "ray_current_cluster")
    with contextlib.suppress(OSError, ValueError):
        recorded = record.read_text().strip()
        if address or _is_users_own(record, recorded):
            return _reachable(recorded)
    return address or None


def check_connection_honours(address: str | None) -> None:
    """For a program that has connected to Ray itself, and so can reach no other cluster."""
    import ray

    if not address or address == "auto":
        return
    if address == "local":
        is_honoured = was_started_here()
    else:
        current = client_address() if "://" in address else ray.get_runtime_context().gcs_address
        is_honoured = _is_same_place(address, current)
    if not is_honoured:
        raise InputError(
            f"this program has connected to Ray already, and not at the address {address}. Call ray.shutdown() first, "
            "or leave the address out to use that connection"
        )


def _rays_temporary_folder() -> str:
    """Ray's own rule, repeated here because importing Ray takes longer than a small run."""
    if chosen := os.environ.get("RAY_TMPDIR") or (sys.platform == "linux" and os.environ.get("TMPDIR")):
        return chosen
    return "/tmp" if sys.platform in ("linux", "darwin") else tempfile.gettempdir()


def _is_users_own(record: Path, address: str) -> bool:
    """Anyone can write Ray's record, and one that is stale may name a port that another user's cluster has taken."""
    import psutil

    if hasattr(os, "getuid") and record.lstat().st_uid != os.getuid():
        _say_passed_over(address)
        return False
    user = psutil.Process().username()
    return any(
        process.info["username"] == user and f"--gcs-address={address}" in (process.info["cmdline"] or ())
        for process in psutil.process_iter(["username", "cmdline"])
    )


@cache
def _say_passed_over(address: str) -> None:
    note(f"another user has started a Ray cluster at {address:.100}. It is joined only if you give that --address")


def _host_and_port(address: str) -> tuple[str, int]:
    with contextlib.suppress(ValueError):
        parts = urlsplit(address if "://" in address else f"//{address}")
        if parts.scheme in ("", "ray") and parts.hostname and parts.port:
            return parts.hostname, parts.port
    raise InputError(
        "the Ray address must be HOST:PORT of the head (not its dashboard), ray://HOST:10001, 'auto' or 'local', "
        f"not {address!r}"
    )


def _reachable(address: str) -> str:
    """Ray itself would try a wrong address for minutes."""
    try:
        socket.create_connection(_host_and_port(address), timeout=5).close()
    except (OSError, UnicodeError) as error:
        raise InputError(f"no Ray cluster answers at {address}: {getattr(error, 'strerror', None) or error}") from error
    return address


def _is_same_place(address: str, other: str | None) -> bool:
    host, port = _host_and_port(address)
    if not other:
        return False
    other_host, other_port = _host_and_port(other)
    return port == other_port and _machine(host) == _machine(other_host)


def _machine(host: str) -> str:
    """One spelling for each."""
    with contextlib.suppress(OSError, UnicodeError), socket.socket() as probe:
        host = socket.gethostbyname(host)
        probe.bind((host, 0))  # which works only for this machine's own addresses
        return "localhost"
    return host
