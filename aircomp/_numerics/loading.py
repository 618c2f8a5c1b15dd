"""Make every kernel ready before any clock starts."""

import contextlib
import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numba

from aircomp._cache import CACHE_VARIABLE
from aircomp._numerics.compiler import SIGNATURES
from aircomp._numerics.kernel_cache import cache_folder, cached_files, unsound_files, write_checksums
from aircomp._numerics.numba_internals import event, only_loading, unsupported
from aircomp._text import printable

Groups = Sequence[Sequence[Any]]

_PATIENCE_SECONDS = 180.0  # with another process that is compiling. It may have been suspended


class _NotCached(Exception):
    pass


class _CacheOnly(event.Listener):
    def on_start(self, _: object) -> None:
        raise _NotCached

    def on_end(self, _: object) -> None:
        pass


def load(*groups: Sequence[Any], what: str = "the solver kernels") -> None:
    """Each group of entry points is compiled by a process of its own. Others who share the cache wait for that."""
    if not all(function.stats.cache_path for function in itertools.chain(*groups)):
        _say(f"Numba {numba.__version__} will not use our cache, so each process compiles the kernels (about 2 min)")
        return _compile(groups)
    if _load_cached(groups):
        return
    with _turn_to_compile():
        if _load_cached(groups):
            return
        damaged = unsound_files()
        why = "the kernel cache is damaged or incomplete; " * bool(damaged)
        _say(f"{why}compiling {what}, once for each kind of machine (about 25 s)")
        _remove(damaged)
        failure = _build(groups)
        write_checksums()
        if not _load_cached(groups):
            _say(
                f"the fast build failed with Numba {numba.__version__} ({failure or 'it left nothing to load'}). "
                "Compiling in the ordinary way (about 2 min)"
            )
            _remove(cached_files())
            _compile(groups)
            write_checksums()


@contextlib.contextmanager
def _turn_to_compile() -> Iterator[None]:
    """The lock only saves work, as Numba swaps its files in whole. So where it cannot be had, we go on without."""
    from aircomp._locks import Taken, exclusive

    deadline = time.monotonic() + _PATIENCE_SECONDS
    with contextlib.ExitStack() as held:
        for attempt in itertools.count():
            try:
                held.enter_context(exclusive(cache_folder(), _say))
                break
            except OSError as error:
                _say(f"cannot lock the kernel cache: {error.strerror}")
                break
            except Taken:
                if not attempt:
                    _say(f"waiting up to {_PATIENCE_SECONDS:g} s for another process to compile the solver kernels")
                if time.monotonic() > deadline:
                    break
                time.sleep(0.1)
        yield


def _remove(paths: list[Path]) -> None:
    for path in paths:
        path.unlink(missing_ok=True)


def _say(message: str) -> None:
    print(f"aircomp: {printable(message)}", file=sys.stderr, flush=True)


def _load_cached(groups: Groups) -> bool:
    """Whether the cache is sound, and has them all."""
    if unsound_files():
        return False
    try:
        with only_loading(), event.install_listener("numba:compile", _CacheOnly()):
            for function in itertools.chain(*groups):
                _make_ready(function)
    except Exception:  # if it is more than a miss, the build names it
        return False
    return True


def _compile(groups: Groups) -> None:
    try:
        for function in itertools.chain(*groups):
            _make_ready(function)
    except (OSError, MemoryError):
        raise
    except Exception as error:
        raise unsupported(error) from error


def _make_ready(function: Any) -> None:
    if not function.signatures:
        function.compile(SIGNATURES[function])
        # A second signature would be compiled in the middle of somebody's timing.
        function.disable_compile()


def _build(groups: Groups) -> str | None:
    """Returns what went wrong, if a builder says."""
    search_path = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
    environment = os.environ | {CACHE_VARIABLE: str(cache_folder().parent), "PYTHONPATH": search_path}
    with contextlib.ExitStack() as cleanup:
        builders = []
        try:
            for group in groups:
                names = [f"{function.__module__}:{function.__name__}" for function in group]
                command = [sys.executable, "-P", "-m", f"{__package__}.build", *names]
                errors = cleanup.enter_context(tempfile.TemporaryFile())
                builder = cleanup.enter_context(subprocess.Popen(command, env=environment, stderr=errors, umask=0o022))
                cleanup.callback(builder.kill)
                builders.append((builder, errors))
        except OSError as error:
            return str(error)
        for builder, errors in [(builder, errors) for builder, errors in builders if builder.wait()]:
            errors.seek(0)
            lines = errors.read().decode(errors="replace").strip().splitlines()
            return lines[-1][:300] if lines else f"exit status {builder.returncode}"
    return None
