"""Files that are either whole or absent."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from aircomp._errors import RunError

_PARTIAL = ".partial"


def partial_path(path: Path) -> Path:
    # Parquet readers pass over names that start with a dot.
    return path.with_name(f".{path.name}.{os.getpid()}{_PARTIAL}")


def write_failure(path: Path, error: OSError) -> RunError:
    return RunError(f"cannot write {path}: {error.strerror or error}. What was stored before is intact")


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """What is written appears under `path` at once when the block ends, or not at all."""
    partial = partial_path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(partial, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as file:
        file.write(text.encode())


def remove_partial_files(folder: Path) -> None:
    """Only for the holder of the folder's lock: these are what a killed run left."""
    for pattern in (
        f".manifest*{_PARTIAL}",
        *(f"{name}/.*{_PARTIAL}" for name in ("results", "traces", "proofs", "superseded")),
    ):
        for path in folder.glob(pattern):
            path.unlink()


def unused_path(folder: Path, name: str) -> Path:
    """`name` in `folder`, with a number in front if it is taken."""
    path, number = folder / name, 1
    while path.exists():
        number += 1
        path = folder / f"{number}-{name}"
    return path
