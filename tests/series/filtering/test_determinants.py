"""The recursions for equal errors, against the Kalman filter that serves every case."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from xinterp.kernels.lanes import WIDTH
from xinterp.series.filtering import determinants, kalman
from xinterp.series.models import priors


@pytest.mark.parametrize("prior", [priors.Curvature(), priors.Brownian()])
@given(seed=st.integers(0, 2**32), unevenness=st.floats(0, 4))
def test_they_agree_from_exact_data_to_a_rigid_curve(prior, seed, unevenness):
    rng, rows = np.random.default_rng(seed), 300
    counts = rng.integers(3, rows, WIDTH).astype(float)
    inside = np.arange(rows)[:, None] < counts
    steps = inside * np.exp(unevenness * rng.uniform(-2, 1, inside.shape))
    steps[0] = 0
    data = inside * rng.standard_normal(inside.shape)
    packed = kalman.Packed(steps, None, rng.uniform(0.1, 3, (1, WIDTH)), counts, data)
    trials = np.exp(rng.uniform(-15, 15, (3, 12, WIDTH)))
    trials[2, 0] = trials[0, 1] = 0

    found, expected = ((np.empty((12, WIDTH)), np.empty((1, 1, 12, WIDTH))) for _ in range(2))
    getattr(determinants, type(prior).__name__.lower())(packed, trials, *found)
    kalman.filter_data(prior, packed, trials, *expected)
    assert_allclose(found[0], expected[0], rtol=1e-10, atol=1e-6)
    assert_allclose(found[1], expected[1], rtol=1e-6)
