import pytest


@pytest.fixture(autouse=True)
def _pool(simulated_pool):
    pass
