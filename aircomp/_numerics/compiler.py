"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from aircomp._errors import InputError
from aircomp._numerics.kernel_cache import keep_on_disk

if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, and aircomp's solvers run only when compiled. Unset it. To debug a Numba function "
        "of your own, call its .py_func"
    )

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


def named(prefix: str) -> Callable[[Function], Function]:
    """For a closure. Two that are compiled apart might otherwise get one symbol, and the linker would keep one."""

    def rename(function: Function) -> Function:
        function.__qualname__ = function.__name__ = f"{prefix}_{function.__name__}"
        return function

    return rename


def allocating(function: Function) -> Function:
    """An inner function that makes arrays."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def entry_point(*signature: Any) -> Callable[[Function], Function]:
    """A function that Python calls, with these types alone. Its machine code, callees included, is cached on disk."""

    def decorate(function: Function) -> Function:
        function.__qualname__ = ENTRY_PREFIX + function.__name__
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
        if not keep_on_disk(dispatcher):
            dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
        SIGNATURES[dispatcher] = signature
        return dispatcher

    return decorate
