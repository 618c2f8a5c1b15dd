"""Files that are either whole or absent."""

import contextlib
import errno
import os
import secrets
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from aircomp._errors import RunError

_PARTIAL = ".partial"
_PATIENCE_SECONDS = 3.0

_guards: dict[Path, Callable[[], bool]] = {}  # by the folders that this process has locked


class InUse(RunError):
    """Windows will not replace a file that another program has open."""


def partial_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}{_PARTIAL}")


def write_failure(path: Path, error: OSError) -> RunError:
    return RunError(f"cannot write {path}: {error.strerror or error}. What was stored before is intact")


@contextlib.contextmanager
def guarded(folder: Path, is_held: Callable[[], bool]) -> Iterator[None]:
    """Within the block, no file is put into `folder` unless its lock `is_held`."""
    _guards[folder] = is_held
    try:
        yield
    finally:
        del _guards[folder]


def put_in_place(partial: Path, path: Path, patient: bool = True) -> None:
    """A run that takes a folder over removes its partial files, so this fails if the test of the lock was too early."""
    for folder in path.parents:
        if (is_held := _guards.get(folder)) and not is_held():
            raise RunError(f"another run took {folder} over while this one stood still. What was stored is intact")
    deadline = time.monotonic() + _PATIENCE_SECONDS * patient
    while True:
        try:
            return os.replace(partial, path)
        except PermissionError as error:
            if not path.is_file():
                raise
            if time.monotonic() >= deadline:
                raise InUse(
                    f"cannot replace {path}: {error.strerror}. If another program has it open, close it and try again"
                ) from error
            time.sleep(0.05)


@contextlib.contextmanager
def atomic_file(path: Path, patient: bool = True, outside: bool = False) -> Iterator[BinaryIO]:
    """What is written appears under `path` at once when the block ends, or not at all.

    With `outside`, the unfinished file lies beside the folder and not in it.
    """
    partial = partial_path(path.parent if outside else path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(partial, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        try:
            put_in_place(partial, path, patient)
        except OSError as error:
            if not outside or error.errno != errno.EXDEV:
                raise
            with atomic_file(path, patient) as file:  # the folder is on another file system
                file.write(partial.read_bytes())
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def open_to_read(path: Path) -> BinaryIO:
    """Windows refuses a file for the moment in which it is being replaced."""
    for _ in range(5):
        with contextlib.suppress(PermissionError):
            return open(path, "rb")
        time.sleep(0.02)
    return open(path, "rb")


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as file:
        file.write(text.encode())


def remove_partial_files(folder: Path) -> None:
    """Only for the holder of the folder's lock: these are what a killed run left."""
    names = "manifest", "results", "traces", "proofs", "superseded", "copies", "channels"
    for pattern in (f"{start}*{_PARTIAL}" for name in names for start in (f".{name}.", f"{name}/.")):
        for path in folder.glob(pattern):
            with contextlib.suppress(FileNotFoundError, PermissionError):  # it does no harm
                path.unlink()


def unused_path(folder: Path, name: str) -> Path:
    """`name` in `folder`, with a number in front if it is taken."""
    path, number = folder / name, 1
    while path.exists():
        number += 1
        path = folder / f"{number}-{name}"
    return path
