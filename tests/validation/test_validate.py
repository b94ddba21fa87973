"""`validate` on synthetic data whose scores are known."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.synthetic import waves
from xinterp.validation import hiding, table


def walks(rng, gap):
    values = rng.normal(size=(240, 300)).cumsum(0)
    values[np.arange(240) % 60 // gap == 2] = np.nan
    return xr.DataArray(values, dims=("time", "cell"), name="h", attrs={"units": "m"})


def test_a_random_walk_has_the_error_of_a_brownian_bridge_over_its_own_gaps(rng):
    result = walks(rng, 8).binterp.validate("time", methods={"brownian": {"noise": 0}}, repeats=4)
    # Over n missing steps its mean variance is (n + 2) / 6. Copies may touch real gaps and ends.
    assert 0.95 < result["rmse"][0] / np.sqrt(10 / 6) < 1.25
    assert_allclose(result["relative_rmse"], 1)
    assert 0.93 < result["coverage"].sel(interpolator="brownian") < 0.96
    assert (result["rmse"].units, "own gaps" in result.comment) == ("m", True)


def test_linear_is_numpys_interpolation_of_the_same_values():
    data = waves(cells=1, steps=200)[:, 0]
    hidden = hiding.hide(data.notnull().values[:, None], False, np.random.default_rng(5))[0][:, 0]
    rest = data[~hidden].dropna("x")
    error = np.interp(data.x[hidden], rest.x, rest) - data[hidden]
    result = data.binterp.validate(methods="curvature", repeats=1, seed=5).isel(interpolator=0)
    found = [result[name] for name in ("rmse", "mae", "bias", "scored")]
    assert_allclose(
        found, [np.sqrt(np.mean(error**2)), abs(error).mean(), error.mean(), len(error)]
    )


def test_a_band_that_is_too_narrow_is_seen(rng):
    result = walks(rng, 8).binterp.validate(
        "time", methods={"brownian": {"noise": 0, "flexibility": 0.25}}
    )
    assert_allclose(result["coverage"][1], 0.673, atol=0.02)  # of a normal within 0.98 deviations


def test_angles_err_the_short_way(rng):
    attrs = {"standard_name": "wind_from_direction", "units": "degree"}
    wind = xr.DataArray(rng.normal(0, 5, 200) % 360, dims="time", attrs=attrs)
    assert 4 < wind.binterp.validate(methods="auto")["rmse"].sel(interpolator="auto") < 7


@given(seed=st.integers(0, 99), missing=st.sampled_from([0, 0.02, 0.3, 0.7]))
def test_what_is_hidden_was_observed_and_is_a_modest_share(seed, missing):
    rng = np.random.default_rng(seed)
    observed = rng.random((100, 30)) >= missing
    hidden, copied = hiding.hide(observed, False, rng)
    assert not (hidden & ~observed).any()
    assert 0.05 < hidden.sum() / observed.sum() < 0.3
    assert copied == bool(missing)


def test_large_data_give_one_block_with_its_own_options(monkeypatch):
    monkeypatch.setattr(table, "MOST_VALUES", 500)
    data = waves(cells=200)
    noise = xr.DataArray(np.full(200, 0.1), dims="cell")
    fits = (
        array.binterp.validate("x", methods={"curvature": {"noise": error}})
        for array, error in ((data.chunk(cell=30), noise), (data, 0.1))
    )
    xr.testing.assert_allclose(*fits)


def test_the_default_methods_suit_the_data():
    cube = waves(cells=12).assign_coords(lon=("cell", np.arange(12.0)), lat=("cell", np.ones(12)))
    methods = [
        list(array.binterp.validate("x", repeats=1)["interpolator"].values)
        for array in (cube, cube[:, 0])
    ]
    assert methods == [
        ["linear", "spacetime", "auto", "curvature"],
        ["linear", "auto", "curvature"],
    ]


@pytest.mark.parametrize("methods", [["spline"], [], {"auto": {"at": 1}}, {"auto": 3}])
def test_wrong_methods(methods):
    with pytest.raises(ValueError, match="`methods`"):
        waves().binterp.validate("x", methods=methods)
