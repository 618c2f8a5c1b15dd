"""Make every kernel ready before any clock starts."""

import contextlib
import itertools
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numba

from aircomp._cache import CACHE_VARIABLE, cache_root
from aircomp._numerics.compiler import SIGNATURES
from aircomp._numerics.kernel_cache import cache_folder
from aircomp._numerics.numba_internals import event, unsupported
from aircomp._text import printable

Groups = Sequence[Sequence[Any]]


class _NotCached(Exception):
    pass


class _CacheOnly(event.Listener):
    def on_start(self, _: object) -> None:
        raise _NotCached

    def on_end(self, _: object) -> None:
        pass


def load(*groups: Sequence[Any]) -> None:
    """Each group of entry points is compiled by a process of its own. Others who share the cache wait for that."""
    if not all(function.stats.cache_path for function in itertools.chain(*groups)):
        _say(f"Numba {numba.__version__} will not use our cache, so each process compiles the kernels (about 2 min)")
        return _compile(groups)
    if not _cache_faults(groups):
        return
    from aircomp._locks import exclusive

    with exclusive(cache_folder(), wait=True):
        if not (faults := _cache_faults(groups)):
            return
        _say("compiling the solver kernels, once for each kind of machine (about 25 s)")
        if not all(isinstance(fault, _NotCached) for fault in faults):
            for damaged in cache_folder().glob("*.nb[ic]"):
                damaged.unlink(missing_ok=True)
        failure = _build(groups)
        if _cache_faults(groups):
            _say(
                f"the fast build failed with Numba {numba.__version__} ({failure or 'it left nothing to load'}). "
                "Compiling in the ordinary way (about 2 min)"
            )
            _compile(groups)


def _say(message: str) -> None:
    print(f"aircomp: {printable(message)}", file=sys.stderr, flush=True)


def _cache_faults(groups: Groups) -> list[Exception]:
    """Load what is in the cache. Returns why the rest could not be loaded."""
    faults = []
    for function in itertools.chain(*groups):
        try:
            with event.install_listener("numba:compile", _CacheOnly()):
                _make_ready(function)
        except Exception as fault:  # a cache file that is damaged may fail in any way
            faults.append(fault)
    return faults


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
    environment = os.environ | {CACHE_VARIABLE: str(cache_root()), "PYTHONPATH": search_path}
    with contextlib.ExitStack() as cleanup:
        builders = []
        try:
            for group in groups:
                names = [f"{function.__module__}:{function.__name__}" for function in group]
                command = [sys.executable, "-P", "-m", f"{__package__}.build", *names]
                errors = cleanup.enter_context(tempfile.TemporaryFile())
                builder = cleanup.enter_context(subprocess.Popen(command, env=environment, stderr=errors))
                cleanup.callback(builder.kill)
                builders.append((builder, errors))
        except OSError as error:
            return str(error)
        for builder, errors in [(builder, errors) for builder, errors in builders if builder.wait()]:
            errors.seek(0)
            lines = errors.read().decode(errors="replace").strip().splitlines()
            return lines[-1][:300] if lines else f"exit status {builder.returncode}"
    return None
