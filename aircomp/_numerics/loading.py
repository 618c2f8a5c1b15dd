"""Make every kernel ready before any clock starts."""

import itertools
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from filelock import FileLock
from numba.core import event

from aircomp._cache import CACHE_VARIABLE, cache_root
from aircomp._numerics.compiler import SIGNATURES, cache_folder


class _NotCached(Exception):
    pass


class _CacheOnly(event.Listener):
    def on_start(self, _: object) -> None:
        raise _NotCached

    def on_end(self, _: object) -> None:
        pass


def load(*groups: Sequence[Any]) -> None:
    """Each group of entry points is compiled by a process of its own. Other callers on this machine wait for that."""
    with FileLock(cache_folder() / "lock"):
        try:
            with event.install_listener("numba:compile", _CacheOnly()):
                _load_all(groups)
        except Exception:  # a cache file that is damaged may fail in any way
            print("aircomp: compiling the solver kernels, once per machine (about 25 s)", file=sys.stderr, flush=True)
            for stale in cache_folder().glob("*.nb[ic]"):
                stale.unlink()
            _build(groups)
            _load_all(groups)


def _load_all(groups: Sequence[Sequence[Any]]) -> None:
    for function in itertools.chain(*groups):
        if not function.signatures:
            function.compile(SIGNATURES[function])
            # A second signature would be compiled in the middle of somebody's timing.
            function.disable_compile()


def _build(groups: Sequence[Sequence[Any]]) -> None:
    search_path = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
    environment = os.environ | {CACHE_VARIABLE: str(cache_root()), "PYTHONPATH": search_path}
    builders = []
    try:
        for group in groups:
            names = [f"{function.__module__}:{function.__name__}" for function in group]
            command = [sys.executable, "-P", "-m", f"{__package__}.build", *names]
            builders.append(subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL))
        for builder in builders:
            builder.wait()
    except OSError:
        pass  # what is not built here is compiled by the caller, more slowly
    finally:
        for builder in builders:
            builder.kill()
            builder.wait()
