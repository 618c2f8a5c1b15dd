"""What the kernels need of Numba beyond its stable interface, and what users are told when a release changes it."""

import contextlib
from collections.abc import Iterator

import numba

from aircomp._errors import RunError

__all__ = ["AttributeTemplate", "cgutils", "event", "impl_ret_borrowed", "infer_getattr", "only_loading", "unsupported"]

_FIRST_UNTESTED = "0.69"


def unsupported(error: Exception) -> RunError:
    cause = str(error).strip().partition("\n")[0]
    return RunError(
        f"Numba {numba.__version__} cannot compile the solver kernels ({type(error).__name__}: {cause}). "
        f'For a version that can, run: pip install "numba<{_FIRST_UNTESTED}"'
    )


@contextlib.contextmanager
def only_loading() -> Iterator[None]:
    """Numba readies its whole compiler before it reads a cache, which takes a third of a process's first solve.

    Our machine code needs only its runtime. An untested release might need more and crash, so it is left to its way.
    """
    if numba.version_info.short >= tuple(map(int, _FIRST_UNTESTED.split("."))):
        yield
        return
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    with global_compiler_lock:  # no other thread may compile meanwhile
        context = cpu_target.target_context
        rtsys.initialize(context)
        context.refresh = lambda: None
        try:
            yield
        finally:
            del context.refresh


try:
    from numba.core import cgutils, event
    from numba.core.imputils import impl_ret_borrowed
    from numba.core.typing.templates import AttributeTemplate, infer_getattr
except ImportError as error:
    raise unsupported(error) from error
