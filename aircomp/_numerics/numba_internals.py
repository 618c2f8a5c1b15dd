"""What the kernels need of Numba beyond its stable interface, and what users are told when a release changes it."""

import numba

from aircomp._errors import RunError

__all__ = ["AttributeTemplate", "cgutils", "event", "impl_ret_borrowed", "infer_getattr", "unsupported"]

_FIRST_UNTESTED = "0.69"


def unsupported(error: Exception) -> RunError:
    cause = str(error).strip().partition("\n")[0]
    return RunError(
        f"Numba {numba.__version__} cannot compile the solver kernels ({type(error).__name__}: {cause}). "
        f'For a version that can, run: pip install "numba<{_FIRST_UNTESTED}"'
    )


try:
    from numba.core import cgutils, event
    from numba.core.imputils import impl_ret_borrowed
    from numba.core.typing.templates import AttributeTemplate, infer_getattr
except ImportError as error:
    raise unsupported(error) from error
