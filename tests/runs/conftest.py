import pytest

from aircomp._runner.ray.connection import connected


@pytest.fixture(scope="package", autouse=True)
def _ray():
    """One embedded Ray for all of this folder, and no longer: even an idle one takes a twentieth of a core."""
    with connected("local"):
        yield
