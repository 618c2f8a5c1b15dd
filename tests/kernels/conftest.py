import numba
import pytest

from aircomp._methods.compiled import load_kernels


@pytest.fixture(autouse=True, scope="module")
def _bounds_checks():
    """The product's entry points are loaded first, so the checks go only into what these tests compile."""
    load_kernels()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NUMBA_BOUNDSCHECK", "1")
        patch.setenv("NUMBA_OPT", "0")  # optimising takes far longer than these calls do
        numba.config.reload_config()
        yield
    numba.config.reload_config()
