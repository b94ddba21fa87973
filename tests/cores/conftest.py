import numpy as np
import pytest

from tests.cores.synthetic import modelled


@pytest.fixture(scope="package")
def synthetic_cores():
    return list(modelled(np.random.default_rng(0), 2))
