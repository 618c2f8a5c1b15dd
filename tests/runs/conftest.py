import pytest


@pytest.fixture(autouse=True)
def _ray(embedded_ray):
    pass
