"""One writer at a time, on any file system.

The system's lock ends with its process, however that ends. But some parallel file systems refuse it, or honour it
within one machine only, and the same folder may be of one kind on a login machine and of another on the rest. So a
lease is always taken too: a file that its holder keeps touching, and that lapses when nobody does.
"""

import contextlib
import errno
import math
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from filelock import FileLock, SoftFileLease, Timeout

LEASE_SECONDS, _HEARTBEAT_SECONDS = 15.0, 1.0
_ENOTSUPP = 524  # which only Linux's own source names
_UNSUPPORTED = {_ENOTSUPP, errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL}


class Taken(Exception):
    """Another process holds the lock, and is alive."""


@contextlib.contextmanager
def exclusive(folder: Path, wait: bool, on_doubt: Callable[[], None] = lambda: None) -> Iterator[Callable[[], bool]]:
    """Yields a test of whether the folder is still ours: a process that was suspended may have lost its lease.

    `on_doubt` is called if another's lease is silent, and must be watched until it lapses.
    """
    lease_path = folder / ".lease"
    lease = SoftFileLease(lease_path, lease_duration=LEASE_SECONDS, heartbeat_interval=_HEARTBEAT_SECONDS)
    with contextlib.ExitStack() as held:
        try:
            _take_system_lock(held, folder / ".lock", wait)
            held.enter_context(lease.acquire(cancel_check=None if wait else _heartbeat_watch(lease_path, on_doubt)))
        except Timeout:
            raise Taken from None
        token = str(lease.token).encode()

        def is_held() -> bool:
            try:
                return token in lease_path.read_bytes()
            except FileNotFoundError:
                return False

        yield is_held


def _take_system_lock(held: contextlib.ExitStack, path: Path, wait: bool) -> None:
    try:
        held.enter_context(FileLock(path, timeout=-1 if wait else 0, fallback_to_soft=False))
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def _heartbeat_watch(path: Path, on_doubt: Callable[[], None]) -> Callable[[], bool]:
    """A test of whether the file has been touched since the first call. No two machines' clocks are compared."""
    stamps: set[int] = set()
    doubt_at = time.monotonic() + 3 * _HEARTBEAT_SECONDS

    def has_been_touched() -> bool:
        nonlocal doubt_at
        with contextlib.suppress(OSError), open(path, "rb") as file:  # NFS may answer a bare stat from its cache
            stamps.add(os.fstat(file.fileno()).st_mtime_ns)
        if len(stamps) < 2 and time.monotonic() > doubt_at:
            doubt_at = math.inf
            on_doubt()
        return len(stamps) > 1

    return has_been_touched
