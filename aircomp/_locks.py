"""One writer at a time, on any file system.

The system's lock ends with its process, however that ends. But some parallel file systems refuse it, or honour it
within one machine only, and the same folder may be of one kind on a login machine and of another on the rest. So a
lease is always taken too: a file that its holder keeps touching, and that lapses when nobody does.
"""

import contextlib
import errno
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
def exclusive(folder: Path, say: Callable[[str], None]) -> Iterator[Callable[[], bool]]:
    """Yields a test of whether the folder is still ours: a process that was suspended may have lost its lease.

    The only wait is for another's lease to show life or to lapse.
    """
    lease_path = folder / ".lease"
    lease = SoftFileLease(lease_path, lease_duration=LEASE_SECONDS, heartbeat_interval=_HEARTBEAT_SECONDS)
    with contextlib.ExitStack() as held:
        try:
            _take_system_lock(held, folder / ".lock")
            held.enter_context(lease.acquire(cancel_check=_LeaseWatch(lease_path, say).has_been_touched))
        except Timeout:
            raise Taken from None
        token = str(lease.token).encode()

        def is_held() -> bool:
            try:
                return token in lease_path.read_bytes()
            except FileNotFoundError:
                return False

        yield is_held


def _take_system_lock(held: contextlib.ExitStack, path: Path) -> None:
    try:
        held.enter_context(FileLock(path, timeout=0, fallback_to_soft=False))
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


class _LeaseWatch:
    """Watches another's lease, and removes one that stays silent. No two machines' clocks are compared.

    filelock would leave an empty lease for ever, and any lease where the file system cannot exchange two names, as
    NFS cannot. Should two of us remove it at once, one then fails its test of the lock before it writes.
    """

    def __init__(self, path: Path, say: Callable[[str], None]) -> None:
        self._path, self._say, self._has_spoken = path, say, False
        self._stamps: set[int] = set()
        self._start = time.monotonic()

    def has_been_touched(self) -> bool:
        silence = time.monotonic() - self._start
        with contextlib.suppress(FileNotFoundError):
            self._stamps.add(self._stamp())
        if len(self._stamps) > 1:
            return True
        if silence > 3 * _HEARTBEAT_SECONDS and not self._has_spoken:
            self._has_spoken = True
            self._say(
                f"another run was writing to {self._path.parent}. "
                f"If it stays silent for {LEASE_SECONDS:g} s, this one takes over"
            )
        if silence > LEASE_SECONDS + _HEARTBEAT_SECONDS:  # filelock's own way is atomic, so it has the first turn
            self._remove(is_last_try=silence > 2 * LEASE_SECONDS)
        return False

    def _stamp(self) -> int:
        with contextlib.suppress(OSError), open(self._path, "rb") as file:  # NFS may answer a bare stat from its cache
            return os.fstat(file.fileno()).st_mtime_ns
        return self._path.lstat().st_mtime_ns

    def _remove(self, is_last_try: bool) -> None:
        try:
            self._path.unlink()
        except OSError as error:
            if is_last_try or not isinstance(error, FileNotFoundError):
                reason = f"{self._path} has lapsed, but cannot be replaced ({error.strerror}). Remove it"
                raise OSError(error.errno, reason) from error
