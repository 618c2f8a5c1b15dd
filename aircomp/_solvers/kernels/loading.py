"""Make every kernel ready before any clock starts."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path

from filelock import FileLock
from numba.core import event

import aircomp
from aircomp._cache import CACHE_VARIABLE, cache_root
from aircomp._solvers.kernels import entry
from aircomp._solvers.kernels.compiler import cache_folder

# Two processes compile at once. These take about as long as each other.
_GROUPS = (
    ("expand",),
    ("normalise", "plant", "descend", "start_relaxation", "advance_relaxation", "best_candidate"),
)


class _NotCached(Exception):
    pass


class _CacheOnly(event.Listener):
    def on_start(self, _: object) -> None:
        raise _NotCached

    def on_end(self, _: object) -> None:
        pass


@cache
def load() -> None:
    """One process compiles, while the others on its machine wait for it."""
    with FileLock(cache_folder() / "lock"):
        try:
            with event.install_listener("numba:compile", _CacheOnly()):
                _load_all()
        except Exception:  # a cache file that is damaged may fail in any way
            print("aircomp: compiling the solver kernels, once per machine (about 20 s)", file=sys.stderr, flush=True)
            for stale in cache_folder().glob("*.nb[ic]"):
                stale.unlink()
            _build()
            _load_all()


def _load_all() -> None:
    for function, signature in entry.signatures().items():
        if not function.signatures:
            function.compile(signature)
            # A second signature would be compiled in the middle of somebody's timing.
            function.disable_compile()


def _build() -> None:
    search_path = os.pathsep.join([str(Path(aircomp.__file__).parents[1]), *filter(None, sys.path)])
    environment = os.environ | {CACHE_VARIABLE: str(cache_root()), "PYTHONPATH": search_path}
    builders = []
    try:
        for names in _GROUPS:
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
