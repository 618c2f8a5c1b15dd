"""The folder's own copy of what cannot be drawn again: channels and devices' values from a file or a function."""

import contextlib
import hashlib
from pathlib import Path

import numpy as np

from aircomp._errors import InputError
from aircomp._results.files import atomic_file


def stack_digest(stack: np.ndarray) -> str:
    digest = hashlib.sha256(repr(stack.shape).encode())
    digest.update(np.ascontiguousarray(stack).data)
    return digest.hexdigest()[:16]


def _stack_path(folder: Path, digest: str) -> Path:
    return folder / "channels" / f"{digest}.npy"


def write_stack(folder: Path, stack: np.ndarray) -> None:
    """Named by its digest, so points that share their channels store them once."""
    digest = stack_digest(stack)
    # A damaged file stays mapped while its error is alive, and Windows would not replace it then.
    with contextlib.suppress(InputError):
        read_stack(folder, digest)
        return
    with atomic_file(_stack_path(folder, digest)) as file:
        np.save(file, stack, allow_pickle=False)


def read_stack(folder: Path, digest: str) -> np.ndarray:
    """A read-only array, by realization."""
    path = _stack_path(folder, digest)
    try:
        stack = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"cannot read the stored array {path}: {error}") from error
    if stack_digest(stack) != digest:
        raise InputError(f"the stored array {path} differs from the one that the rows were computed on")
    return stack
