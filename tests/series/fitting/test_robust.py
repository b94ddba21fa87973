import numpy as np
import pytest
import xarray as xr

import xinterp  # noqa: F401
from tests.synthetic import rms


def spiked(rng, steps=300, cells=32):
    truth = np.sin(np.arange(steps)[:, None] / rng.uniform(5, 20, cells))
    clean = xr.DataArray(truth + 0.1 * rng.standard_normal(truth.shape), dims=("x", "cell"))
    spikes = rng.random(truth.shape) < 0.02
    return truth, clean, clean + 2 * spikes * rng.choice([-1, 1], truth.shape), spikes


@pytest.mark.parametrize("method", ["curvature", "brownian", "matern", "auto"])
@pytest.mark.parametrize("noise", [None, 0.1])
def test_spikes_are_flagged_and_barely_raise_the_error(rng, method, noise):
    truth, clean, dirty, spikes = spiked(rng)
    plain = getattr(clean.binterp, method)("x", noise=noise)
    fit = getattr(dirty.binterp, method)("x", noise=noise, robust=True)
    assert rms(fit["mean"] - truth) < 1.2 * rms(plain["mean"] - truth)
    flagged = fit["outlier_probability"].values > 0.5
    assert flagged[spikes].all()
    assert flagged[~spikes].mean() < 0.002


def test_clean_data_are_fitted_as_well_as_without(rng):
    truth, clean, _, _ = spiked(rng)
    fit, plain = clean.binterp.curvature("x", robust=True), clean.binterp.curvature("x")
    assert rms(fit["mean"] - truth) < 1.02 * rms(plain["mean"] - truth)
    np.testing.assert_allclose(fit["noise"].mean(), 0.1, rtol=0.04)
