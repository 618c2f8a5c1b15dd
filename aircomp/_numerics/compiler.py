"""How kernels are compiled, and where their machine code is kept.

Numba keys its cache on one file's path and contents. It would miss a change to a function in another
file, and compile again for every copy of the package, so ours is keyed on all the kernels' source.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import UserWideCacheLocator

from aircomp._cache import cache_root

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan", "ninf" or "reassoc": bounds rely on IEEE comparisons and on the order of their sums.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
ENTRY_PREFIX, KERNEL_PREFIX = "entry_", "kernel_"

REAL, WHOLE = numba.float64, numba.int64
VECTOR, MATRIX, REALS, TABLE = numba.complex128[::1], numba.complex128[:, ::1], REAL[::1], REAL[:, ::1]
SIGNATURES: dict[Any, tuple[Any, ...]] = {}  # of the entry points that have been imported


def kernel(function: Function) -> Function:
    """An inner function. It cannot allocate, which spares every array argument its reference counting."""
    function.__qualname__ = KERNEL_PREFIX + function.__name__
    # Said outright, or it would inherit being inlined from its first caller.
    return numba.njit(_nrt=False, no_cpython_wrapper=True, forceinline=False, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A `kernel` so small or so hot that the call would cost more than its body."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def allocating(function: Function) -> Function:
    """An inner function that makes arrays."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def entry_point(*signature: Any) -> Callable[[Function], Function]:
    """A function that Python calls, with these types alone. Its machine code, callees included, is cached on disk."""

    def decorate(function: Function) -> Function:
        function.__qualname__ = ENTRY_PREFIX + function.__name__
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
        usual, numba.config.CACHE_LOCATOR_CLASSES = numba.config.CACHE_LOCATOR_CLASSES, f"{__name__}._Locator"
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_LOCATOR_CLASSES = usual
        SIGNATURES[dispatcher] = signature
        return dispatcher

    return decorate


@cache
def cache_folder() -> Path:
    # A build clears its folder, so two versions of Python cannot share one.
    tools = sys.implementation.cache_tag, numba.__version__, os.uname().machine, numba.config.BOUNDSCHECK
    digest = hashlib.sha256(repr(tools).encode())
    here = Path(__file__).parent
    for source in sorted([*here.glob("*.py"), *here.parent.glob("*/kernels/*.py")]):
        digest.update(source.read_bytes())
    folder = cache_root() / f"kernels-{digest.hexdigest()[:16]}"
    try:
        folder.mkdir(exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="aircomp-kernels-"))
    return folder


class _Locator(UserWideCacheLocator):
    def get_cache_path(self) -> str:
        return str(cache_folder())
