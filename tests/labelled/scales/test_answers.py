"""Totals, the chance of a dry day, and long gaps under a transform, on synthetic records."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.ndimage import gaussian_filter1d

from xinterp.labelled.line.options import AutoOptions, FlexibleOptions
from xinterp.labelled.scales.fitting import on_scale


def labelled(values, **attrs):
    return xr.DataArray(values, {"x": np.arange(len(values))}, ("x", "cell"), attrs=attrs)


def rain(rng, seasons=0.0, shape=(730, 16)):
    """The record, each day's chance of being dry, and the days to hide."""
    wet = 0.3 + seasons * np.sin(np.arange(shape[0]) / 58)[:, None]
    values = np.where(rng.random(shape) < wet, rng.gamma(0.7, 8, shape), 0)
    hidden = rng.random((shape[0] // 5, shape[1])).repeat(5, axis=0) < 0.3
    return labelled(values, standard_name="precipitation_amount"), 1 - wet + 0 * values, hidden


def whole_array(data, **options):
    def gaussian(values, _):
        return values.binterp.auto("x", bounds=False)

    return on_scale(gaussian, data, AutoOptions("x", **options), ["x"])


@pytest.mark.parametrize("seasons", [0, 0.28])
@pytest.mark.parametrize("transform", [None, "sqrt", "log"])
def test_rain_keeps_its_total_and_its_dry_days(rng, transform, seasons):
    truth, dry, hidden = rain(rng, seasons)
    kept = truth.where(~hidden)
    fit = kept.binterp.auto("x", transform=transform)
    assert fit["mean"].values[hidden].mean() == pytest.approx(float(kept.mean()), rel=0.1)
    assert np.abs(fit["bound_probability"].values - dry)[hidden].mean() < 0.08
    whole = whole_array(kept.chunk(cell=8), transform=transform)
    for name in "mean", "variance", "lower", "upper", "bound_probability":
        np.testing.assert_allclose(whole[name], fit[name], rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("transform", ["sqrt", "log"])
def test_a_named_prior_keeps_the_total_of_rain_in_its_draws_too(rng, transform):
    truth, _, hidden = rain(rng, shape=(365, 4))
    fit = truth.where(~hidden).binterp.matern("x", nu=0.5, transform=transform, draws=100, seed=0)
    total = float(truth.where(~hidden).mean())
    assert fit["mean"].values[hidden].mean() == pytest.approx(total, rel=0.1)
    assert fit["draws"].values[:, hidden].mean() == pytest.approx(total, rel=0.1)


def test_a_bound_that_no_value_reaches_has_the_gaussian_tail(rng):
    data = labelled(2 + rng.uniform(-1, 1, (30, 2)))
    plain, bounded = (data.binterp.brownian("x", at=[99], bounds=b) for b in (None, (0.5, 3.2)))
    measurement = stats.norm(plain["mean"], np.sqrt(plain["variance"] + plain["noise"] ** 2))
    expected = measurement.cdf(0.5) + measurement.sf(3.2)
    np.testing.assert_allclose(bounded["bound_probability"], expected)
    assert "bound_probability" not in plain


def test_an_exact_value_is_on_its_bound_or_not(rng):
    truth = rain(rng, shape=(40, 2))[0]
    fit = truth.binterp.brownian("x", noise=0, bounds=(0, None))
    np.testing.assert_allclose(fit["bound_probability"], truth == 0, atol=1e-6)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.floats(0.3, 3), st.integers(50, 250))
def test_a_long_gap_on_the_log_scale_stays_within_reach(seed, size, gap):
    rng = np.random.default_rng(seed)
    logs = gaussian_filter1d(rng.normal(size=(400, 16)), 10, axis=0)
    data = labelled(np.exp(size * (logs / logs.std() + 0.1 * rng.normal(size=logs.shape))))
    data[100 : 100 + gap] = np.nan
    fit = data.binterp.auto("x", transform="log")
    assert (np.log(fit["mean"].max("x") / data.max("x")) < 2 * size).all()
    assert ((fit["lower"] <= fit["mean"]) & (fit["mean"] <= fit["upper"] * (1 + 1e-9))).all()


def test_a_longitude_is_known_by_its_units():
    lon = (350 + np.arange(40) / 2) % 360 - 180
    track = xr.DataArray(lon, dims="x", attrs={"units": "degrees_east"})
    fit = track.where(abs(np.arange(40) - 20) > 2).binterp.auto()
    np.testing.assert_allclose((fit["mean"] - lon + 180) % 360, 180, atol=0.01)


@pytest.mark.parametrize("transform", [None, "sqrt", "log"])
def test_drawn_measurements_of_rain_have_its_total_and_its_dry_days(rng, transform):
    truth, _, hidden = rain(rng, shape=(365, 8))
    kept, options = truth.where(~hidden), {"draws": 20, "seed": 1, "noisy_draws": True}
    drawn = kept.binterp.brownian("x", bounds=(0, None), transform=transform, **options)["draws"]
    assert drawn.values[:, hidden].mean() == pytest.approx(float(kept.mean()), rel=0.1)
    assert np.mean(drawn.values[:, hidden] == 0) == pytest.approx(0.7, abs=0.12)


@pytest.mark.parametrize("scale", [{}, {"transform": "log"}, {"circular": 50}], ids=str)
def test_drawn_measurements_fill_the_band_whatever_the_chunks(rng, scale):
    data = labelled(10 + rng.normal(size=(60, 4)))
    options = {"draws": 50, "seed": 1, "noisy_draws": True, **scale}

    def walk(values, given):
        return values.binterp.brownian("x", draws=given.draws, seed=given.seed)

    def whole(values):
        return on_scale(walk, values, FlexibleOptions("x", **options), ["x"])

    for method in whole, lambda values: values.binterp.brownian("x", **options):
        fit = method(data)
        assert float(fit["draws"].std("draw").mean()) == pytest.approx(1, rel=0.15)
        np.testing.assert_allclose(method(data.chunk(cell=3))["draws"], fit["draws"])
