import pytest
from hypothesis import HealthCheck, settings

from skpsem.datasets import load_holzinger_swineford, load_political_democracy

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def hs():
    return load_holzinger_swineford()


@pytest.fixture
def democracy():
    return load_political_democracy()
