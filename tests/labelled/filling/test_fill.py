"""`fill` changes the gaps and nothing else."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.cubes import cloudy
from tests.synthetic import rms
from xinterp.labelled.filling import storage
from xinterp.labelled.inputs.packing import Packing

TRUTH, CLOUDY = cloudy((12, 5, 6))
CLOUDY[:, 0, 0] = np.nan
PACKING = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 288.0, "_FillValue": -32768}


@pytest.fixture(scope="module")
def filled():
    return CLOUDY.binterp.fill("time")


def test_gaps_get_what_spacetime_gives_and_observations_stay(filled):
    fit, seen = CLOUDY.binterp.spacetime("time"), CLOUDY.notnull()
    assert list(filled) == ["sst", "sst_standard_error", "sst_filled", "sst_status"]
    companions = {"ancillary_variables": "sst_standard_error sst_filled sst_status"}
    xr.testing.assert_identical(filled.sst.where(seen), CLOUDY.assign_attrs(companions))
    np.testing.assert_array_equal(filled.sst_status & 1, fit["status"] & 1)
    assert filled.sst.dtype == filled.sst_standard_error.dtype == np.float32
    xr.testing.assert_allclose(filled.sst.where(~seen), fit["mean"].where(~seen))
    error = np.sqrt(fit["variance"] + fit["noise"] ** 2).where(~seen)
    np.testing.assert_allclose(filled.sst_standard_error, error, rtol=0.1)
    np.testing.assert_array_equal(filled.sst_filled, ~seen * (1 + (fit["status"] == 1)))
    assert filled.sst_filled.flag_meanings == "observed filled left_open"
    assert filled.sst_filled.method == "spacetime"
    assert "method='spacetime'" in filled.history
    assert filled.sst_standard_error.standard_name == "sea_surface_temperature standard_error"


def test_cells_seen_once_or_twice_get_sane_values_and_errors():
    """The patterns can then run through every observation, and must not take that for skill."""
    truth, data = cloudy((8, 50, 50), cover=0.6, noise=0.02, seed=2)
    found, hidden = data.binterp.fill("time"), data.isnull() & data.notnull().any("time")
    assert (found.sst_standard_error.values[hidden] > 0.01).all()
    assert rms((found.sst - truth).values[hidden]) < rms((truth - data.mean("time")).values[hidden])


def test_a_lazy_dataset_keeps_all_else(filled):
    dataset = CLOUDY.to_dataset().assign_attrs(title="Sea", history="made")
    dataset["level"] = CLOUDY[:, 2, 2].drop_vars(["lat", "lon"])
    dataset["count"] = CLOUDY.notnull().astype("i2")
    dataset["quality"] = (CLOUDY * 0).assign_attrs(flag_values=[0], flag_meanings="good")
    dataset["bias"], dataset["depth"] = CLOUDY * 0, CLOUDY[0].drop_vars("time")
    dataset["level"].attrs["ancillary_variables"] = "bias"
    before = dataset.copy(deep=True)
    found = dataset.chunk(time=5).binterp.fill("time")
    assert found.sst.chunks
    assert len(found) == len(dataset) + 6
    xr.testing.assert_allclose(found[list(filled)].compute(), filled)
    for name in "count", "quality", "bias", "depth":
        xr.testing.assert_identical(found[name], before[name])
    assert found.level_filled.method == "auto"
    assert found.title == "Sea"
    assert found.history.startswith("made\n")
    xr.testing.assert_identical(dataset, before)


def test_a_tree_is_filled_group_by_group(filled):
    groups = {"/": xr.Dataset(coords=CLOUDY.coords), "sea": CLOUDY.to_dataset()}
    tree = xr.DataTree.from_dict(groups | {"notes": xr.Dataset({"version": 3})})
    found = tree.binterp.fill("time")
    xr.testing.assert_equal(found["sea"].to_dataset(), filled)
    assert found["notes"].version == 3


@pytest.mark.parametrize(
    "data",
    [CLOUDY[:, 1].drop_vars(["lat", "lon"]), CLOUDY[:, 1:2, 1:2], CLOUDY[:3], CLOUDY[:, 1, 1]],
    ids=["no positions", "one cell", "few times", "series"],
)
def test_what_is_no_cube_gets_auto(data):
    found, fit = data.rename(None).binterp.fill("time", rank=2), data.binterp.auto("time")
    assert found.value_filled.method == "auto"
    xr.testing.assert_equal(found.value, data.fillna(fit["mean"]))
    error = np.sqrt(fit["variance"] + fit["noise"] ** 2).where(found.value_filled == 1)
    np.testing.assert_allclose(found.value_standard_error, error, rtol=1e-5)
    with pytest.raises(ValueError, match="`auto`"):
        data.binterp.fill("time", method="spacetime")


def test_a_random_walk_fills_as_interpolate_na_does():
    options = {"noise": 0, "extrapolate": False}
    found = CLOUDY.binterp.fill("time", method="brownian", **options)
    xr.testing.assert_allclose(found.sst, CLOUDY.interpolate_na("time"))
    xr.testing.assert_equal(found.sst_filled == 2, found.sst.isnull())


def test_ragged_stations_are_not_pooled():
    days = np.datetime64("2001-01-01", "ns") + np.array([0, 1, 4, 5] * 2, "m8[D]")
    dataset = xr.Dataset(
        {
            "level": ("obs", [0, np.nan, 4, 5, 100, 102, np.nan, 110]),
            "size": ("station", [4, 4], {"sample_dimension": "obs"}),
        },
        {"time": ("obs", days)},
    )
    found = dataset.binterp.fill("obs", method="brownian", noise=0)
    np.testing.assert_allclose(found.level, [0, 1, 4, 5, 100, 102, 108, 110])
    assert found.level_standard_error.dims == ("obs",)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "cubic"}, ValueError, "`method` must be one of"),
        ({"method": "linear"}, ValueError, "'brownian'"),
        ({"limit": 3}, TypeError, "`max_gap`"),
        ({"derivatives": 1}, TypeError, "takes no `derivatives`"),
        ({"colour": 1}, TypeError, "cannot pass `colour`"),
        ({"method": "spacetime", "period": 3}, TypeError, "takes no `period`"),
        ({"coords": ["x"]}, ValueError, "`coords` is 'x'"),
    ],
)
def test_a_wrong_call_fails_at_once(options, error, message):
    with pytest.raises(error, match=message):
        CLOUDY.binterp.fill("time", **options)


def test_an_earlier_fill_is_not_overwritten(filled):
    with pytest.raises(ValueError, match="would replace 'sst_standard_error'"):
        filled.binterp.fill("time")


@pytest.mark.parametrize(("top", "chunks", "packed"), [(1, None, 1), (3, None, 0), (1, {}, 0)])
def test_packing_is_kept_only_if_known_to_fit(tmp_path, top, chunks, packed):
    line = xr.DataArray([0, 100, 200, 300, np.nan][::-1], dims="time", name="a") * top / 3 + 288
    line.to_netcdf(tmp_path / "in.nc", encoding={"a": PACKING})
    with xr.open_dataset(tmp_path / "in.nc", chunks=chunks) as dataset:
        dataset.binterp.fill("time", method="curvature").to_netcdf(tmp_path / "out.nc")
    stored = xr.load_dataset(tmp_path / "out.nc").a
    assert ("scale_factor" in stored.encoding) == packed
    assert float(stored[0]) == pytest.approx(288 + 400 * top / 3, abs=0.1)


@settings(max_examples=60)
@given(st.floats(-140, 270), st.sampled_from(["i1", "u1"]), st.sampled_from([0, 99, 127]))
def test_a_value_fits_if_xarray_gives_it_back(value, dtype, code):
    encoding = {"dtype": dtype, "scale_factor": 0.5, "add_offset": 3.0, "_FillValue": code}
    values = np.array([round(value) / 2 + 3.1])
    with np.errstate(invalid="ignore"):
        stored = xr.conventions.encode_cf_variable(xr.Variable("x", values, encoding=encoding))
    back = xr.conventions.decode_cf_variable("a", stored).values
    packing = Packing.of(stored)
    assert storage.fits(values, np.array([False]), packing) == (abs(back - values) <= 0.25)
    assert not storage.fits(values, np.array([True]), packing)


def test_plot_puts_observed_filled_and_error_side_by_side(filled):
    scene = filled.isel(time=3)
    axes = scene.binterp.plot()
    assert [ax.get_title() for ax in axes] == ["observed", "filled, 2001-01-04", "standard error"]
    for ax, values in zip(axes, (CLOUDY[3], scene.sst, scene.sst_standard_error), strict=True):
        np.testing.assert_array_equal(ax.collections[0].get_array().filled(np.nan), values)
    assert axes[0].collections[0].get_clim() == axes[1].collections[0].get_clim()

    stations = scene.stack(station=["lat", "lon"]).reset_index("station")
    assert len(stations.binterp.plot()[1].collections[0].get_offsets()) == 30
    series = filled.isel(lat=2, lon=2)
    np.testing.assert_array_equal(series.binterp.plot().lines[0].get_ydata(), series.sst)
    with pytest.raises(ValueError, match="one time or one cell"):
        filled.binterp.plot()
    plt.close("all")


def test_plot_takes_the_observations_of_a_spacetime_fit():
    scene = CLOUDY.binterp.spacetime("time", rank=0).isel(time=3)
    observed = scene.binterp.plot(CLOUDY)[0].collections[0]
    np.testing.assert_array_equal(observed.get_array().filled(np.nan), CLOUDY[3])
    assert len(scene.binterp.plot()) == 2
    plt.close("all")


def test_a_mask_fills_a_cell_that_was_never_seen_and_spares_another():
    wanted = xr.ones_like(CLOUDY[0], bool).drop_vars("time")
    wanted[4, 5] = False
    found = CLOUDY.binterp.fill("time", mask=wanted, draws=2, robust=True)
    assert found.sst_filled.method == "spacetime"
    assert rms((found.sst - TRUTH).values[:, 0, 0]) < float(TRUTH.std())
    xr.testing.assert_equal(found.sst[:, 4, 5], CLOUDY[:, 4, 5])
    xr.testing.assert_equal(found.sst_draws.notnull().all("draw"), found.sst.notnull())
    xr.testing.assert_equal(found.sst_outlier_probability.notnull(), CLOUDY.notnull())


@pytest.mark.parametrize("chunks", [None, 4])
def test_new_times_and_places_keep_the_observations_that_they_meet(chunks):
    half_day, lons = np.timedelta64(12, "h"), CLOUDY.lon.values
    times = CLOUDY.time.values[3] + half_day * np.arange(3)
    at = {"time": times, "lat": CLOUDY.lat.values[1:], "lon": [lons[2], lons[2:4].mean()]}
    found = (CLOUDY.chunk(time=chunks) if chunks else CLOUDY).binterp.fill("time", at=at).compute()
    met = found.sst.where(found.sst_filled == 0)
    np.testing.assert_array_equal(met[::2, :, 0], CLOUDY[3:5, 1:, 2])
    assert met[1].count() == met[..., 1].count() == found.sst.isnull().sum() == 0
