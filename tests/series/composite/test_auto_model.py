"""Covariates, noise that varies, and derivatives. All records are synthetic."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from tests.labelled.methods import each_method, fit
from tests.synthetic import assert_same_fit, coverage, rms, series

X = np.arange(600.0)
HIDDEN = X // 15 % 5 == 2


@pytest.fixture
def driven(rng):
    driver = series(X, lfilter([0.5], [1, -0.85], rng.standard_normal(600)))
    truth = 3 * np.tanh(2 * driver) + np.sin(X / 60)
    return driver, truth, (truth + 0.1 * rng.standard_normal(600)).where(~HIDDEN)


@each_method
def test_a_covariate_may_act_nonlinearly(driven, method):
    driver, truth, data = driven
    result = fit(data, method, covariates=driver)
    assert rms((result["mean"] - truth)[HIDDEN]) < 0.1
    assert_allclose(result["noise"], 0.1, rtol=0.2)


def test_the_band_widens_where_a_covariate_is_missing_too(driven):
    driver, truth, data = driven
    both = HIDDEN & (X > 300)
    result = fit(data, "auto", covariates=driver.where(~both), draws=200, seed=0)
    assert rms((result["mean"] - truth)[HIDDEN & ~both]) < 0.1
    assert coverage(truth[both], result["mean"][both], result["variance"][both]) > 0.85
    assert_allclose((result["draws"].var("draw") / result["variance"]).mean(), 1, atol=0.05)


def test_covariates_by_name_lazily_and_useless_ones(driven):
    driver, _, data = driven
    expected = fit(data, "brownian", covariates=driver)
    table = xr.Dataset({"y": data, "a": driver, "flat": 0 * driver, "void": np.nan * driver})
    result = fit(table.chunk(x=100), "brownian", covariates=["a", "flat", "void"]).compute()
    assert "a_mean" not in result
    assert_allclose(result["y_mean"], expected["mean"], atol=1e-6)
    found = {name: expected[name] for name in ("noise", "flexibility")}
    again = fit(data, "brownian", covariates=driver, **found)
    assert_same_fit(again, expected, names=("mean", "variance"))


def test_a_denser_covariate_says_what_happens_between_the_data(driven):
    driver, truth, data = driven
    result = fit(data[::3], "curvature", covariates=driver, at=X)
    assert rms(result["mean"] - truth) < 0.12


def test_outliers_are_judged_with_the_covariates(driven):
    driver, _, data = driven
    data[100] -= 1.5
    result = fit(data, "brownian", covariates=driver, robust=True)
    assert list(np.flatnonzero(result["outlier_probability"] > 0.9)) == [100]


@pytest.mark.parametrize("cause", ["hour", "level"])
def test_the_band_follows_the_noise(rng, cause):
    hour = np.arange(24 * 100)
    curve = 3 * np.sin(hour / 70) + np.sin(hour / 23)
    loud = curve > 0 if cause == "level" else hour % 24 < 12
    size = np.exp(curve / 2.5) / 4 if cause == "level" else np.where(loud, 1, 0.2)
    time = xr.date_range("2020", periods=hour.size, freq="h")
    data = xr.DataArray(curve + size * rng.standard_normal(hour.size), {"time": time})
    hidden = rng.random(hour.size) < 0.3
    result = data.where(~hidden).binterp.auto()
    inside = (data >= result["lower"]) & (data <= result["upper"])
    for part in loud, ~loud:
        assert 0.91 < inside[hidden & part].mean() < 0.99
    spread = np.sqrt(result["variance"] + result["noise"] ** 2)
    assert_allclose(result["upper"] - result["mean"], 1.96 * spread, rtol=1e-4)


@pytest.mark.parametrize("period", [200, 25])
def test_derivatives_are_those_of_the_mean_and_cover_the_truth(rng, period):
    rate = 2 * np.pi / period
    data = series(X, np.sin(rate * X) + 0.05 * rng.standard_normal(600))
    at = X[5:-5:3] + 0.4
    result = data.binterp.auto(at=at, derivatives=2)
    around = data.binterp.auto(at=np.r_[at - 0.01, at + 0.01, at])["mean"].values.reshape(3, -1)
    assert_allclose(result["mean"], around[2], atol=1e-7)
    assert_allclose(result["d_x"], (around[1] - around[0]) / 0.02, atol=1e-4)
    assert coverage(rate * np.cos(rate * at), result["d_x"], result["d_x_variance"]) > 0.9
    assert rms(result["d_x"] - rate * np.cos(rate * at)) < 0.1 * rate
    assert np.corrcoef(result["d_x_x"], -np.sin(rate * at))[0, 1] > 0.7
