"""Taking a result folder for writing."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from aircomp._errors import InputError
from aircomp._results import manifest
from aircomp._results.files import remove_partial_files

_OUR_NAMES = ("results", "traces", "figures", "proofs", "channels", "summary.csv", "summary.tex", "report.html")


def make_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, ValueError) as error:
        reason = "it is a file" if os.path.isfile(folder) else getattr(error, "strerror", error)
        raise InputError(f"cannot write results to {folder}: {reason}") from error


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The lock is the operating system's, so it ends with the process, however that ends."""
    make_writable(folder)
    if (folder / manifest.NAME).exists():
        manifest.read_manifest(folder)  # so that nothing is touched in a folder of a newer format
    elif taken := [name for name in _OUR_NAMES if (folder / name).exists()]:
        raise InputError(
            f"{folder} already has {taken[0]!r} but no {manifest.NAME}, so it may be other work. Use another folder"
        )
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"another run is writing to {folder}. Wait for it, or choose another folder") from None
    except OSError as error:
        raise InputError(f"cannot lock {folder}: {error.strerror}") from error
    try:
        remove_partial_files(folder)
        yield
    finally:
        lock.release()
