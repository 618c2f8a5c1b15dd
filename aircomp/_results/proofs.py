"""Proof files, written piece by piece so that none has to fit in memory."""

import contextlib
import hashlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenError

import numpy as np
from numpy.lib.format import read_array_header_1_0, read_magic, write_array_header_1_0
from numpy.typing import NDArray

from aircomp._errors import InputError, RunError
from aircomp._results.files import partial_path, put_in_place, write_failure

LIMIT_VARIABLE, _DEFAULT_GB, _LEAST_GB = "AIRCOMP_PROOF_GB", 4, 0.02


def most_proof_bytes() -> float:
    """A search stops before its proof outgrows this. A worker may have written some megabytes before it is told."""
    text = os.environ.get(LIMIT_VARIABLE) or str(_DEFAULT_GB)
    with contextlib.suppress(ValueError):
        if float(text) >= _LEAST_GB:
            return 1e9 * float(text)
    raise InputError(f"{LIMIT_VARIABLE} must be a number of gigabytes, at least {_LEAST_GB}, not {text!r}")


def proof_path(folder: Path, key: tuple[str, str, int]) -> Path:
    point, method, realization = key
    if not re.fullmatch(r"[a-z0-9_-]{1,40}", method):
        method = hashlib.sha256(method.encode()).hexdigest()[:12]
    return folder / "proofs" / f"{point}-{method}-{realization}.npy"


def is_whole(path: Path) -> bool:
    """Whether the file is as long as its header says, and its end is more than the zeros of a crash."""
    try:
        with open(path, "rb") as file:
            read_magic(file)
            shape, _, dtype = read_array_header_1_0(file)
            length = 8 * shape[1] if len(shape) > 1 else 8  # the claim's row, or since format 5 its last number
            file.seek(dtype.itemsize * math.prod(shape) - length, os.SEEK_CUR)
            end = file.read(length)
    except (FileNotFoundError, ValueError, TokenError):
        return False
    return len(end) == length and any(end[:8]) and (length == 8 or any(end[40:]))


class ProofWriter:
    """The file appears under `path` only when it is finished."""

    def __init__(self, path: Path) -> None:
        self._path, self._partial, self.size = path, partial_path(path), 0
        self.most_bytes = most_proof_bytes()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._partial.write_bytes(b"")
        except OSError as error:
            raise write_failure(path, error) from error

    def append(self, piece: NDArray[np.uint8]) -> None:
        self.size += len(piece)
        try:
            with open(self._partial, "r+b") as file:
                # NumPy pads the header so that the first axis can grow without moving the data.
                write_array_header_1_0(file, {"descr": "|u1", "fortran_order": False, "shape": (self.size,)})
                file.seek(0, os.SEEK_END)
                file.write(piece.data)
        except OSError as error:
            self.discard()
            raise write_failure(self._path, error) from error

    def finish(self) -> None:
        try:
            put_in_place(self._partial, self._path)
        except OSError as error:
            raise write_failure(self._path, error) from error

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self._partial.unlink()


@contextlib.contextmanager
def new_proof(path: Path | None) -> Iterator[ProofWriter | None]:
    """A writer for a path that the user chose, if they chose one."""
    if path is None:
        yield None
        return
    if os.path.lexists(path):
        raise InputError(f"{path} exists already, and a proof is never written over a file")
    try:
        writer = ProofWriter(path)
    except RunError as error:
        raise InputError(f"cannot write the proof {path}: {error.__cause__}") from error
    try:
        yield writer
        writer.finish()
    finally:
        writer.discard()
