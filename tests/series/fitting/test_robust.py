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


@pytest.mark.parametrize("method", ["curvature", "auto"])
@pytest.mark.parametrize(("side", "sign"), [("low", -1), ("high", 1)])
def test_one_sided_outliers_leave_no_bias(rng, method, side, sign):
    truth = 0.3 * np.sin(2 * np.pi * np.arange(230) / 23)[:, None] + np.zeros(4)
    clouds = (rng.random(truth.shape) < 0.3) * rng.uniform(0.03, 0.3, truth.shape)
    seen = xr.DataArray(truth + 0.02 * rng.standard_normal(truth.shape), dims=("x", "cell"))
    fit = getattr((seen + sign * clouds).binterp, method)("x", robust=side)
    assert abs((fit["mean"] - truth).mean()) < 0.008
    assert (fit["outlier_probability"].values[clouds > 0.15] > 0.5).mean() > 0.95
    clear = getattr(seen.binterp, method)("x", robust=side)
    assert abs((clear["mean"] - truth).mean()) < 0.004
