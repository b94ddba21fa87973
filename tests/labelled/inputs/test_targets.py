import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from tests import public
from tests.labelled.methods import each_method, fit
from tests.synthetic import assert_same_fit, waves


@each_method
def test_order_and_repeats_are_kept(method):
    data = waves()
    result = fit(data, method, "x", at=[9, 2, 9, 5])
    assert_array_equal(result.x, [9, 2, 9, 5])
    assert_same_fit(result, fit(data, method, "x", at=[2, 5, 9]).isel(x=[2, 0, 2, 1]))


@pytest.mark.parametrize(
    ("at", "sizes"),
    [
        (3.5, {}),
        ([], {"x": 0}),
        (range(3), {"x": 3}),
        (pd.Index([1, 2]), {"x": 2}),
        (xr.DataArray([1, 2], dims="site"), {"site": 2}),
        (xr.DataArray(np.ones((2, 3)), dims=("a", "b")), {"a": 2, "b": 3}),
        (xr.DataArray(np.ones(20), dims="cell"), {}),
    ],
)
def test_the_targets_dimensions_replace_dim(at, sizes):
    result = fit(waves(), "curvature", "x", at=at)
    assert list(result["mean"].sizes.items()) == [*sizes.items(), ("cell", 20)]
    assert result["mean"].notnull().all()


@each_method
def test_one_pressure_field_onto_another(method, rng):
    pressure = xr.DataArray(np.sort(rng.uniform(0, 1000, (3, 12, 4)), 1), dims=("y", "level", "x"))
    pressure[0, -3:, 1] = np.nan
    targets = xr.DataArray(rng.uniform(0, 1000, (4, 5, 3)), dims=("x", "new", "y"))
    data = np.sin(pressure.fillna(0) / 200) + 0.05 * rng.standard_normal(pressure.shape)
    result = fit(data, method, "level", coord=pressure, at=targets)
    assert result["mean"].dims == ("y", "new", "x")
    for cell in {"y": 0, "x": 1}, {"y": 2, "x": 3}:
        profile = data[cell].assign_coords(level=pressure[cell])
        assert_same_fit(result[cell], fit(profile, method, at=targets[cell].values))


def test_outputs_at_the_observations_get_their_own_dimension():
    data = waves()
    result = fit(data, "curvature", "x", at=[1, 2], leave_one_out=True)
    assert result["loo_mean"].dims == ("x_observed", "cell")
    assert_array_equal(result.x_observed, data.x)
    assert_same_fit(result, fit(data, "curvature", "x", leave_one_out=True), names=["loo_mean"])


@pytest.mark.realdata
@each_method
def test_argo_onto_standard_pressures(method, tmp_path):
    argo, levels = public.netcdf("argo*"), [10, 50, 200, 1000]
    result = fit(argo.TEMP, method, "N_LEVELS", coord=argo.PRES, at=levels)
    assert result["mean"].dims == ("N_PROF", "N_LEVELS")
    assert_array_equal(result.PRES, levels)
    for profile, mean in zip(argo.groupby("N_PROF"), result["mean"], strict=True):
        known = profile[1][["PRES", "TEMP"]].squeeze().dropna("N_LEVELS")
        np.testing.assert_allclose(mean, np.interp(levels, known.PRES, known.TEMP), atol=1)
    result.to_netcdf(tmp_path / "levels.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "levels.nc"), result)
