"""`bounds`, `transform` and `circular` on the 1-D methods."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests.labelled.methods import GAUSSIAN, each_method, fit
from tests.synthetic import assert_same_fit, flags, series, waves
from xinterp.labelled.line.options import CurvatureOptions
from xinterp.labelled.scales.fitting import on_scale

SCALES = [
    {"bounds": (0, 1)},
    {"transform": "log"},
    {"transform": "sqrt"},
    {"transform": "logit"},
    {"circular": 1.5},
]
each_scale = pytest.mark.parametrize("scale", SCALES, ids=str)


def fractions(**options):
    return (0.5 + 0.7 * waves(**options)).clip(0, 1).assign_attrs(units="1")


@each_scale
@each_method
def test_mean_band_and_draws_stay_in_range(method, scale):
    result = fit(fractions(cells=3), method, "x", draws=5, seed=0, leave_one_out=True, **scale)
    high = 1 if "bounds" in scale or "logit" in scale.values() else scale.get("circular", np.inf)
    assert ("lower" in result) != ("circular" in scale)
    for name in {"mean", "lower", "upper", "draws", "loo_mean"} & set(result):
        assert 0 <= result[name].min() <= result[name].max() <= high
    assert np.isfinite(result["variance"]).all()


@pytest.mark.parametrize("scale", [{}, *SCALES], ids=str)
@pytest.mark.parametrize("method", [*GAUSSIAN, "cardinal"])
def test_exact_interpolation_returns_the_data_to_the_last_bit(method, scale):
    data = fractions(steps=14, cells=2)
    options = scale | ({} if method == "cardinal" else {"noise": 0})
    for at in None, data.x[::-1]:
        mean = fit(data, method, "x", at=at, **options)["mean"].sortby("x")
        assert_array_equal(mean.where(data.notnull()), data)


@pytest.mark.parametrize("scale", SCALES[:-1], ids=str)
def test_batches_and_whole_arrays_agree(scale):
    data, options = fractions(cells=3), CurvatureOptions("x", **scale)
    whole = on_scale(lambda values, _: values.binterp.curvature("x"), data, options, ["x"])
    names = "mean", "variance", "lower", "upper", "noise"
    assert_same_fit(fit(data.chunk(cell=2), "curvature", "x", **scale), whole, names=names)


@each_scale
def test_hyperparameters_pass_back(scale):
    data = fractions(cells=3).assign_attrs(units="m")
    first = fit(data, "matern", "x", **scale)
    found = {name: first[name] for name in ("noise", "length", "amplitude")}
    assert_same_fit(fit(data, "matern", "x", **found, **scale), first, names=("mean", "variance"))


@pytest.mark.parametrize("scale", SCALES[1:], ids=str)
def test_derivatives_follow_the_chain_rule(scale):
    x = np.linspace(0, 6, 60)
    result = fit(series(x, 0.5 + 0.3 * np.sin(x)), "curvature", noise=0, derivatives=2, **scale)
    assert_allclose(result["d_x"][8:-8], 0.3 * np.cos(x)[8:-8], atol=1e-3)
    assert_allclose(result["d_x_x"][8:-8], -0.3 * np.sin(x)[8:-8], atol=0.01)


def test_a_cell_out_of_bounds_is_flagged_alone():
    data = fractions(cells=2)
    clean = fit(data, "brownian", "x", bounds=(0, 1))
    data[3, 0] = 7
    result = fit(data, "brownian", "x", bounds=(0, 1))
    assert [flags(status) for status in result["status"]] == [{"out_of_bounds"}, set()]
    xr.testing.assert_identical(result.isel(cell=1), clean.isel(cell=1))


def test_auto_infers_bounds_and_says_so():
    piled = fractions(steps=120, cells=1)[:, 0]
    result = piled.binterp.auto()
    assert (result["lower_bound"], result["upper_bound"]) == (0, 1)
    assert "lower" not in piled.binterp.auto(bounds=False)
    assert waves(cells=1).binterp.auto("x")["lower_bound"].isnull()
    named = (50 + 9 * waves(cells=1)).assign_attrs(standard_name="sea_ice_area_fraction", units="%")
    result = named.binterp.auto("x", at=[1e4])
    assert (result["lower"] >= 0) & (result["upper"] <= 100)
    assert "bounds=(0.0, 100.0)" in result.history


def test_auto_crosses_north_the_short_way():
    wind = series(np.arange(9), [340, 345, 350, 355, np.nan, 5, 10, 15, 20])
    wind.attrs = {"standard_name": "wind_from_direction", "units": "degree"}
    result = wind.binterp.auto(derivatives=1)
    assert abs((result["mean"][4] + 180) % 360 - 180) < 0.5
    assert_allclose(result["d_x"][4], 5, rtol=0.05)
    assert "circular=360" in result.history
    assert 90 < wind.binterp.auto(circular=False)["mean"][4] < 270
