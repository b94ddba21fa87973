"""`spacetime`, judged by values that it has not seen."""

import dask
import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import distance_transform_edt

from tests.cubes import cloudy, scores, smooth
from tests.synthetic import assert_same_fit, coverage, flags, rms
from xinterp.spacetime import tiles
from xinterp.spacetime.members.kriging import patterns

TRUTH, CLOUDY = cloudy((12, 6, 7))
CLOUDY[:, 0, 0] = np.nan


@pytest.fixture(scope="module")
def fit():
    return CLOUDY.binterp.spacetime("time")


def errors(fit, truth, hidden):
    """The root mean square error, and the share inside the band."""
    arrays = truth, fit["mean"], fit["variance"] + fit["noise"] ** 2
    truth, mean, variance = (array.transpose(*hidden.dims).values[hidden] for array in arrays)
    return rms(truth - mean), coverage(truth, mean, variance)


def test_bands_hold_at_a_clouds_edge_and_deep_inside():
    truth, data = cloudy((30, 32, 32), cover=0.45, noise=0.2)
    fit, hidden = data.binterp.spacetime("time"), data.isnull()
    depth = hidden.copy(data=[distance_transform_edt(scene) for scene in hidden.values])
    edge, deep = errors(fit, truth, depth == 1), errors(fit, truth, depth > 4)
    assert 0.9 < edge[1] < 0.985
    assert 0.9 < deep[1] < 0.985
    assert edge[0] < deep[0]
    assert errors(fit, truth, hidden)[0] < 0.5 * errors(data.binterp.auto("time"), truth, hidden)[0]
    assert float(fit["noise"].median()) == pytest.approx(0.2, rel=0.3)
    assert 5 < float(fit["length"].median()) < 200


def test_result_is_the_usual_one_and_land_stays_missing(fit, tmp_path):
    assert fit["mean"].dims == CLOUDY.dims
    assert fit["mean"].dtype == fit["variance"].dtype == np.float32
    assert (fit["length"].units, fit["duration"].units) == ("km", "day")
    assert flags(fit["status"][0, 0]) == {"no_data"}
    assert np.count_nonzero(fit["status"]) == 1
    for name in "mean", "variance", "evidence", "noise", "amplitude", "series_weight":
        assert (fit[name].isnull() == (fit["status"] > 0)).all()
    fit.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "fit.nc"), fit)


def test_what_was_chosen_can_be_passed_back(fit):
    again = CLOUDY.binterp.spacetime("time", rank=fit["rank"], neighbors=fit["neighbors"])
    assert_same_fit(again, fit)
    forced = CLOUDY.binterp.spacetime("time", rank=0, neighbors=5)
    assert (int(forced["rank"].max()), int(forced["neighbors"].max())) == (0, 5)


@pytest.mark.parametrize(
    "change",
    [
        lambda a: a.isel(lat=slice(None, None, -1), time=np.random.default_rng(0).permutation(12)),
        lambda a: a.transpose("lon", "time", "lat").chunk(lon=2, time=5),
        lambda a: a.assign_coords(lon=(a.lon + 179.85 + 180) % 360 - 180),
        lambda a: a.convert_calendar("360_day", align_on="date"),
        lambda a: a.stack(station=["lon", "lat"]).reset_index("station"),
    ],
    ids=["order", "chunks", "date line", "calendar", "stations"],
)
def test_the_same_cube_in_another_form_gives_the_same_fit(fit, change):
    other, expected = change(CLOUDY).binterp.spacetime("time").compute(), change(fit["mean"])
    np.testing.assert_allclose(other["mean"], expected, atol=1e-3)


def test_a_curvilinear_grid_over_the_pole_is_as_good_as_its_projection():
    truth, data = cloudy((16, 9, 9))
    plane = data.rename(lat="y", lon="x").assign_coords(y=np.arange(-4.0, 5), x=np.arange(-4.0, 5))
    lon, lat = np.degrees(np.arctan2(plane.y, plane.x)), 90 - np.hypot(plane.y, plane.x)
    polar = plane.drop_vars(["x", "y"]).assign_coords(lon=lon.variable, lat=lat.variable)
    fits = (array.binterp.spacetime("time")["mean"].values for array in (plane, polar))
    flat, round_ = (rms((mean - truth.values)[data.isnull()]) for mean in fits)
    assert round_ == pytest.approx(flat, rel=0.1)


def test_further_dimensions_are_batches(fit):
    both = xr.concat([CLOUDY, CLOUDY * np.nan], xr.Variable("depth", [0, 10]))
    found = both.transpose("time", "depth", ...).binterp.spacetime("time")
    assert_same_fit(found.isel(depth=0), fit)
    assert (found["status"].isel(depth=1) == 1).all()


def test_a_missing_scene_comes_from_its_neighbours_in_uneven_time(rng):
    time = xr.DataArray(rng.uniform(0.5, 1.5, 40).cumsum(), dims="time")
    x = xr.DataArray(np.arange(30.0), dims="x")
    truth = (3 * np.sin(time / 4) + np.sin(x / 5 + time / 6)).assign_coords(time=time, x=x)
    truth += 0.1 * rng.normal(size=(40, 1)) + 0.02 * rng.normal(size=truth.shape)
    data = truth.where(rng.random(truth.shape) > 0.2)
    data[[10, 25]] = np.nan
    fit = data.binterp.spacetime("time")
    assert rms((fit["mean"] - truth)[[10, 25]]) < 0.25
    assert fit["variance"][[10, 25]].min() > fit["variance"].where(data.isnull())[11:25].max()


def test_cells_with_nothing_in_common_do_about_as_well_as_alone(rng):
    values = np.column_stack([smooth(80, width, rng) for width in rng.uniform(2, 6, 100)])
    values += 0.05 * rng.normal(size=values.shape)
    truth = xr.DataArray(values, dims=("time", "x"), coords={"x": np.arange(100)})
    data = truth.where(rng.random(truth.shape) > 0.25)
    fit, alone = data.binterp.spacetime("time"), data.binterp.auto("time")
    assert errors(fit, truth, data.isnull())[0] < 1.05 * errors(alone, truth, data.isnull())[0]
    assert fit["series_weight"].min() > 0.5


def test_tiles_leave_no_seam_and_ignore_chunks(monkeypatch):
    truth, data = cloudy((48, 6, 40))
    data[:34, 4, 20] = np.nan  # a cell that the first window never sees
    whole = data.binterp.spacetime("time", rank=3, neighbors=12)
    monkeypatch.setattr(tiles, "VALUES", 24 * 96)
    monkeypatch.setattr(tiles, "SHORTEST_WINDOW", 24)
    tiled = data.binterp.spacetime("time", rank=3, neighbors=12)
    assert len(np.unique(tiled["length"].round(3))) > 2
    assert tiled["mean"].notnull().all()
    assert flags(tiled["status"][4, 20]) == {"fallback"}
    hidden = data.isnull()
    unseen = hidden & (tiled["status"] > 0)
    assert errors(tiled, truth, unseen)[1] > 0.9
    error, inside = errors(tiled, truth, hidden & ~unseen)
    assert error < 1.15 * errors(whole, truth, hidden & ~unseen)[0]
    assert 0.9 < inside < 0.985
    jumps = ((tiled["mean"] - whole["mean"]).where(~unseen).diff("lon") ** 2).mean(["time", "lat"])
    assert jumps[12:28].max() < 3 * jumps.median()

    def refuse(*_, **__):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=refuse):
        lazy = data.chunk(time=7, lon=9).binterp.spacetime("time", rank=3, neighbors=12)
    xr.testing.assert_allclose(lazy.compute(), tiled, rtol=1e-6)


def test_tiles_of_land_leave_the_sea_whole(monkeypatch):
    monkeypatch.setattr(tiles, "VALUES", 24 * 24)
    monkeypatch.setattr(tiles, "SHORTEST_WINDOW", 24)
    data = cloudy((48, 6, 60))[1]
    data[:, :, 12:], data[:36, :, :12] = np.nan, np.nan  # and the first window sees no sea
    mean = data.binterp.spacetime("time", rank=0, neighbors=8)["mean"]
    assert (mean.notnull() == data.notnull().any("time")).all()
    assert mean[:, :, :12].notnull().any()


def test_given_noise_is_obeyed():
    exact = CLOUDY.binterp.spacetime("time", noise=0).where(CLOUDY.notnull())
    np.testing.assert_array_equal(exact["mean"], CLOUDY)
    assert exact["variance"].max() == 0

    data, noise = TRUTH.copy(), xr.full_like(TRUTH, 0.1)
    data[5, 3, 3], noise[5, 3, 3] = TRUTH[5, 3, 3] + 20, 30
    fit = data.binterp.spacetime("time", noise=noise)
    assert abs(fit["mean"] - TRUTH).max() < 1.5
    xr.testing.assert_allclose(fit["noise"], noise.astype(float))


def test_long_gaps_stay_open_as_in_one_dimension():
    data = CLOUDY.chunk(time=5)
    fit, alone = (getattr(data.binterp, m)("time", max_gap="3D") for m in ("spacetime", "brownian"))
    assert alone["mean"].isnull().sum() > 12
    xr.testing.assert_equal(fit["mean"].isnull(), alone["mean"].isnull())


def test_bounds_and_angles():
    rain = (CLOUDY - 288).clip(0).drop_attrs(deep=False)
    fit = rain.binterp.spacetime("time", bounds=(0, None), transform="sqrt")
    assert fit["lower"].min() == 0 <= fit["mean"].min()
    heading = (10 * (CLOUDY - 288) % 360).drop_attrs(deep=False)
    mean = heading.binterp.spacetime("time", circular=360)["mean"]
    assert abs((mean - 10 * (TRUTH - 288) + 180) % 360 - 180).max() < 30


def test_no_bad_cell_stops_or_spoils_the_others(fit):
    data = CLOUDY.stack(station=["lat", "lon"]).reset_index("station").copy()
    data[3, 5], data[4, 6], data[:, 7], data[1:, 8] = -1e30, np.inf, 288, np.nan
    data["lon"] = data.lon.where(np.arange(42) != 9)
    data["time"] = data.time.where(np.arange(12) != 11)
    found = data.binterp.spacetime("time")
    assert flags(found["status"][5]) == {"wild_value"}
    assert abs(found["mean"][3, 5] - TRUTH[3, 0, 5]) < 1
    assert flags(found["status"][9]) >= {"fallback"}
    assert found["mean"][:11, 6:].notnull().all()
    assert found["mean"][11].isnull().all()
    assert rms(found["mean"].values[:11, 14:] - fit["mean"].values.reshape(12, -1)[:11, 14:]) < 0.3


@pytest.mark.parametrize("value", [0.0, 271.35])
def test_a_constant_cube_is_filled_with_its_constant(value):
    data = xr.full_like(CLOUDY, value).where(CLOUDY.notnull())
    np.testing.assert_allclose(data.binterp.spacetime("time")["mean"][:, 1:], value, rtol=1e-6)


def test_each_variable_of_a_dataset_is_fitted(fit):
    dataset = CLOUDY.stack(station=["lat", "lon"]).reset_index("station").reset_coords()
    dataset["kind"] = dataset.sst.notnull().astype("i1").assign_attrs(flag_values=[0, 1])
    found = dataset.binterp.spacetime("time")
    np.testing.assert_allclose(found["sst_mean"], fit["mean"].values.reshape(12, -1), atol=1e-3)
    assert set(np.unique(found["kind_mean"])) == {0, 1}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (
            CLOUDY[:, 1].drop_vars(["lat", "lon"]).rename(lon="member"),
            {},
            "no positions.*`coords`.*`auto`",
        ),
        (CLOUDY[:, :1, :1], {}, "two cells.*`auto`"),
        (CLOUDY[:, 1, 1], {}, "two cells"),
        (CLOUDY[:3], {}, "at least 4 times"),
        (CLOUDY.assign_coords(lat=CLOUDY.lat * np.nan), {}, "all missing"),
        (CLOUDY, {"coords": ["lon", "time"]}, "`coords` must lie"),
        (CLOUDY, {"coords": ["lon", "height"]}, "`coords` is 'height'"),
        (CLOUDY, {"rank": -1}, "`rank` must be from 0"),
        (CLOUDY, {"neighbors": 10**6}, "`neighbors` must be from 1"),
        (CLOUDY, {"noise": -1}, "`noise` must be zero or more"),
        (CLOUDY, {"max_gap": "soon"}, "`max_gap`"),
    ],
)
def test_a_wrong_call_fails_at_once(data, options, message):
    with pytest.raises(ValueError, match=message):
        data.chunk().binterp.spacetime("time", **options)


def test_the_fewer_sweeps_of_a_large_tile_cost_under_two_percent_of_error(monkeypatch):
    truth, data = cloudy((60, 40, 40))
    usual = scores(data.binterp.fill("time"), truth)[0]
    monkeypatch.setattr(patterns, "_LARGE_TILE", 0)
    quicker = scores(data.binterp.fill("time"), truth)[0]
    assert usual != quicker < 1.02 * usual
