"""Casts stored end to end are fitted one by one."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xinterp  # noqa: F401

OWNER = np.array([0, 0, 0, 0, 2, 2, 3, 3, 3])


def contiguous():
    """Synthetic. The second cast is empty, and each cools from its own latitude's number."""
    z, lat = np.array([0.0, 10, 20, 30, 0, 40, 0, 5, 50]), np.array([10.0, 20, 30, 40])
    t = lat[OWNER] - z / 10
    t[1] = np.nan
    count = "cast", [4, 0, 2, 3], {"sample_dimension": "obs"}
    return xr.Dataset({"t": ("obs", t), "z": ("obs", z), "lat": ("cast", lat), "count": count})


def indexed():
    data = contiguous().drop_vars("count")
    data["owner"] = "obs", OWNER, {"instance_dimension": "cast"}
    return data.isel(obs=[8, 0, 4, 1, 6, 2, 5, 7, 3])


def fit(data, **options):
    return data.binterp.brownian("obs", **{"coord": "z", "noise": 0} | options)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("layout", [contiguous, indexed])
def test_in_place_and_on_standard_levels(layout, lazy, tmp_path):
    data = layout().chunk(obs=2) if lazy else layout()
    owner = data["owner"].values if "owner" in data else OWNER
    result = fit(data, draws=2)
    assert (result["t_mean"].chunks is not None) == lazy
    assert_allclose(result["t_mean"], data.lat.values[owner] - data.z / 10)
    assert (result["t_status"].dims, result["t_draws"].dims) == (("cast",), ("draw", "obs"))
    xr.testing.assert_equal(result["z"].variable, data["z"].variable)

    levels = fit(data, at=[2, 25], leave_one_out=True)
    assert_allclose(levels["t_mean"], data.lat.where(data.lat != 20).values[:, None] - [0.2, 2.5])
    assert list(levels["z"]) == [2, 25]
    assert levels["t_loo_mean"].sizes == {"obs_observed": 9}
    levels.to_netcdf(tmp_path / "out.nc")


def test_arrays_as_arguments_and_an_indexed_array_alone():
    data = indexed()
    expected = fit(data, noise=0.1)["t_mean"].values
    assert_allclose(fit(data, coord=2 * data.z, noise=0.1 + 0 * data.z)["t_mean"], expected)
    assert_allclose(fit(data.set_coords(["owner", "z"]).t, noise=0.1)["mean"], expected)


def test_a_sample_dimension_that_is_the_coordinate():
    data = contiguous().set_index(obs="z")
    assert_allclose(fit(data, coord=None, at=[2])["t_mean"][:, 0], [9.8, np.nan, 29.8, 39.8])
    assert_allclose(fit(data, coord=None)["t_mean"][1], 9)


def test_depths_on_a_dimension_of_their_own_as_in_the_world_ocean_database():
    data = contiguous().drop_vars("z")
    data["z"] = "z_obs", np.insert(contiguous().z.values, 4, [1, 2])
    data["z_count"] = "cast", [4, 2, 2, 3], {"sample_dimension": "z_obs"}
    assert_allclose(fit(data, at=[2])["t_mean"][:, 0], [9.8, np.nan, 29.8, 39.8])


@pytest.mark.parametrize(
    "data",
    [contiguous().isel(cast=[2, 3]), contiguous().isel(obs=slice(5)), indexed().isel(cast=[0, 1])],
)
def test_counts_that_do_not_match_the_samples(data):
    with pytest.raises(ValueError, match="count"):
        fit(data)


def test_an_array_that_has_lost_its_counts_is_warned_of():
    with pytest.warns(UserWarning, match="ragged"):
        fit(contiguous().set_coords("z").t)
