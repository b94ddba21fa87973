import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from tests import public

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("realdata") and not public.FOLDER.is_dir():
        pytest.skip("the public data folder is absent; name it in XINTERP_TEST_DATA")


@pytest.fixture
def rng():
    return np.random.default_rng(0)
