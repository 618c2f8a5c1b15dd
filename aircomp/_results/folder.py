"""Taking a result folder for writing."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from aircomp._errors import InputError
from aircomp._locks import Taken, exclusive
from aircomp._results import manifest
from aircomp._results.files import guarded, remove_partial_files

_OUR_NAMES = ("results", "traces", "figures", "proofs", "channels", "summary.csv", "summary.tex", "report.html")


def make_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, ValueError) as error:
        reason = "it is a file" if os.path.isfile(folder) else getattr(error, "strerror", error)
        raise InputError(f"cannot write results to {folder}: {reason}") from error


@contextlib.contextmanager
def locked(folder: Path, note: Callable[[str], None] = lambda _: None) -> Iterator[None]:
    make_writable(folder)
    if (folder / manifest.NAME).exists():
        manifest.read_manifest(folder)  # so that nothing is touched in a folder of a newer format
    elif taken := [name for name in _OUR_NAMES if (folder / name).exists()]:
        raise InputError(
            f"{folder} already has {taken[0]!r} but no {manifest.NAME}, so it may be other work. Use another folder"
        )
    with contextlib.ExitStack() as held:
        try:
            is_held = held.enter_context(exclusive(folder, note))
        except Taken:
            raise InputError(f"another run is writing to {folder}. Wait for it, or choose another folder") from None
        except OSError as error:
            raise InputError(f"cannot lock {folder}: {error.strerror}") from error
        held.enter_context(guarded(folder, is_held))
        remove_partial_files(folder)
        yield
