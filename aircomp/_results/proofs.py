"""Proof files, written piece by piece so that none has to fit in memory."""

import contextlib
import hashlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenError

import numpy as np
from numpy.lib.format import write_array_header_1_0
from numpy.typing import NDArray

from aircomp._errors import InputError, RunError
from aircomp._migrations import proofs as earlier_proofs
from aircomp._results.files import partial_path, put_in_place, write_failure
from aircomp.checker import CLAIM

LIMIT_VARIABLE, _DEFAULT_GB, _LEAST_GB = "AIRCOMP_PROOF_GB", 4, 0.02
_HEADER_BYTES = 32  # of a block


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


def claimed_bound(path: Path) -> float | None:
    """What a proof says that it proves, unchecked. None if it is missing, cut off, or ends in the zeros of a crash."""
    try:
        proof = np.load(path, mmap_mode="r", allow_pickle=False)
        if proof.ndim == 2:
            return earlier_proofs.claimed_bound(proof)
        place = 0
        while proof[-8:].any():  # its last number is its format
            kind, _, _, size = proof[place : (place := place + _HEADER_BYTES)].view("<i8").tolist()
            if kind == CLAIM and place + size == len(proof):
                _rows, _columns, _anchor, bound, *_ = proof[place:].view("<f8").tolist()
                return bound
            place += max(size, 0)
    except (FileNotFoundError, ValueError, EOFError, TokenError):
        pass
    return None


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
