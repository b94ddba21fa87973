"""New times and places, masks, limits on reach, and outliers. The data are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import binary_dilation

from tests.cubes import cloudy, scores, smooth
from tests.synthetic import coverage, flags, rms

TRUTH, CLOUDY = cloudy((16, 8, 9))


@pytest.fixture(scope="module")
def mountains():
    """Daily temperatures on a grid with an elevation, and at 60 of its cells."""
    random, grid = np.random.default_rng(0), cloudy((30, 20, 20), noise=0.05)[0]
    height = grid[0].drop_vars("time").copy(data=800 + 400 * smooth((20, 20), 1, random))
    height = height.drop_attrs(deep=False).rename("elevation")
    truth = (grid - 0.0065 * height).rename("sst").assign_coords(elevation=height)
    rows, columns = (xr.Variable("station", i) for i in np.divmod(random.permutation(400)[:60], 20))
    return truth, truth.isel(lat=rows, lon=columns).where(random.random((30, 60)) > 0.15)


@pytest.mark.parametrize("calendar", [None, "noleap"])
def test_irregular_revisits_go_to_every_fifth_day(rng, calendar):
    truth, data = cloudy((120, 8, 8))
    if calendar:
        truth, data = truth.convert_calendar(calendar), data.convert_calendar(calendar)
    revisits, truth = data[np.sort(rng.permutation(120)[:50])], truth[5:-5:5]
    filled = revisits.binterp.fill("time", at=truth.time)
    linear = revisits.interpolate_na("time", fill_value="extrapolate").interp(time=truth.time)
    error, inside = scores(filled, truth)
    assert filled.sst.notnull().all()
    assert error < rms((linear - truth).values[filled.sst_filled == 1 & linear.notnull()])
    assert 0.88 < inside < 0.995


def test_stations_go_to_a_grid_with_elevation(mountains):
    truth, stations = mountains
    flat = stations.binterp.fill("time", at={"lat": truth.lat.values, "lon": truth.lon.values})
    at = truth.elevation.reset_coords(drop=True).to_dataset()
    filled = stations.binterp.fill("time", at=at, covariates="elevation", draws=32, seed=0)
    assert filled.sst.dims == truth.dims
    error, inside = scores(filled, truth)
    assert error < 0.4 * scores(flat, truth)[0]
    assert 0.9 < inside < 0.99
    assert 0.9 < scores(flat, truth)[1] < 0.995
    assert int((filled.sst_filled == 0).sum()) == int(stations.count())
    means = (filled.sst_draws - truth).coarsen(lat=10, lon=10).mean()
    assert 0.6 < rms(means.mean("draw")) / rms(means.std("draw")) < 1.6


def test_new_times_and_places_at_once(mountains):
    truth, stations = mountains
    truth = truth[1:-1:2, ::2, ::2]
    at = {name: truth[name] for name in ("time", "lat", "lon", "elevation")}
    fit = stations[::2].binterp.spacetime("time", at=at, covariates="elevation")
    assert fit["mean"].dims == truth.dims
    assert coverage(truth, fit["mean"], fit["variance"]) > 0.88
    assert rms(fit["mean"] - truth) < 0.6 * float(truth.std())


@pytest.mark.parametrize("method", ["fill", "spacetime"])
@pytest.mark.parametrize(
    ("at", "sizes"),
    [
        ("2001-01-05T12", {"lat": 8, "lon": 9}),
        ({"time": np.datetime64("2001-01-05T12")}, {"lat": 8, "lon": 9}),
        (["2001-01-07", "2001-01-02T06", "2001-01-07"], {"time": 3, "lat": 8, "lon": 9}),
        ({"lat": 30.12, "lon": 0.22}, {"time": 16}),
        ({"lat": 30.12}, {"time": 16, "lon": 9}),
        ({"time": "2001-01-05T12", "lat": 30.12, "lon": 360.22 - 720 + 360}, {}),
        (pd.DataFrame({"lat": [30.1, 30.22], "lon": [0.13, 0.3]}), {"time": 16, "index": 2}),
        (xr.Dataset({"lat": ("buoy", [30.11]), "lon": ("buoy", [0.2])}), {"time": 16, "buoy": 1}),
    ],
    ids=["text", "time", "unsorted", "point", "transect", "one value", "table", "Dataset"],
)
def test_the_forms_of_at(method, at, sizes):
    found = getattr(CLOUDY.binterp, method)("time", at=at, draws=2, rank=0)
    mean = found["sst" if method == "fill" else "mean"]
    assert dict(mean.sizes) == sizes
    expected = TRUTH.interp({dim: mean[dim].variable for dim in TRUTH.dims})
    assert rms(mean - expected) < 0.8
    assert found["sst_draws" if method == "fill" else "draws"].notnull().all()


def test_new_places_are_the_same_in_many_tiles_and_any_chunks(mountains, small_tiles):
    truth, stations = mountains
    fine = truth.elevation.reset_coords(drop=True).interp(lon=np.linspace(0, 0.95, 39))
    options = {"at": fine.to_dataset(), "covariates": "elevation", "draws": 2, "seed": 0}
    eager = stations.binterp.fill("time", **options)
    options["at"] = options["at"].chunk(lon=7)
    lazy = stations.chunk(time=7, station=11).binterp.fill("time", **options)
    xr.testing.assert_equal(lazy.compute(), eager)
    assert rms(eager.sst.values[..., ::2] - truth.values) < 0.6


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"at": {"height": [1]}}, "`at` must map some of"),
        ({"at": {"lat": [30.1]}}, r"must name \['lon'\] too"),
        ({"at": {"lat": [130.0], "lon": [0.0]}}, "latitude"),
        ({"at": {"lat": [], "lon": []}}, "`at`"),
        ({"at": {"lat": [30.1], "lon": [0.1]}, "covariates": "elevation"}, "also give.*elevation"),
        ({"mask": xr.DataArray(np.ones(60), dims="station")}, "True or False"),
        ({"mask": xr.DataArray([True], dims="level")}, "level"),
    ],
)
def test_wrong_targets_are_refused(mountains, options, cause):
    with pytest.raises(ValueError, match=cause):
        mountains[1].chunk().binterp.fill("time", **options)


@pytest.mark.parametrize("options", [{}, {"covariates": TRUTH.mean("time")}, {"robust": True}])
def test_a_mask_fills_pixels_never_seen_and_not_land(options):
    sea, unseen = TRUTH.lon > 0.06, (abs(TRUTH.lat - 30.2) < 0.06) & (TRUTH.lon == 0.25)
    filled = CLOUDY.where(sea & ~unseen).binterp.fill("time", mask=sea, draws=2, **options)
    assert (filled.sst.notnull() == sea).all()
    assert (filled.sst_draws.notnull() == sea).all()
    assert flags(filled.sst_status[0, 0]) == {"no_data"}
    scored = (unseen & (CLOUDY.isnull().mean(["lat", "lon"]) < 0.5)).transpose(*TRUTH.dims)
    error, inside = scores(filled, TRUTH, scored)
    between = (TRUTH.shift(lon=1) + TRUTH.shift(lon=-1)) / 2  # from neighbours with no clouds
    assert error < 1.2 * rms((between - TRUTH).values[scored])
    assert inside > 0.75  # of three cells, whose errors last


def test_a_mask_fills_a_tile_that_was_never_seen_or_says_so(small_tiles):
    truth, data = cloudy((24, 6, 150))
    data[:, :, 30:] = np.nan
    filled = data.binterp.fill("time", mask=truth[0].notnull().drop_vars("time"))
    assert filled.sst[:, :, :40].notnull().all()
    assert (filled.sst.isnull().any("time") <= (filled.sst_status & 1 > 0)).all()


def test_a_mask_may_change_with_time_and_lie_on_new_places():
    ice_free = TRUTH.time.dt.day + 20 * TRUTH.lon < 14
    filled = CLOUDY.binterp.fill("time", mask=ice_free)
    assert (filled.sst.notnull() == (CLOUDY.notnull() | ice_free)).all()
    lon = np.linspace(0.01, 0.39, 5)
    sea = xr.DataArray(lon > 0.15, {"lon": lon})
    assert (CLOUDY.binterp.fill("time", at={"lon": lon}, mask=sea).sst.notnull() == sea).all()


@pytest.mark.parametrize(("reach", "first"), [(False, 5), ("2D", 3), (True, 0)])
def test_extrapolate_keeps_the_neighbours(reach, first):
    data = CLOUDY.copy()
    data[:5, 3, 3], data[5, 3, 3] = np.nan, TRUTH[5, 3, 3]
    filled = data.chunk(time=4).binterp.fill("time", extrapolate=reach, draws=1)
    assert filled.sst_filled.method == "spacetime"
    for values in filled.sst, filled.sst_draws[0]:
        np.testing.assert_array_equal(values[:6, 3, 3].notnull(), np.arange(6) >= first)


def test_robust_finds_the_cold_edges_of_clouds(rng):
    truth, data = cloudy((30, 20, 20))
    gaps = data.isnull().values
    edge = (
        binary_dilation(gaps, np.ones((1, 3, 3))) & ~gaps & (smooth(gaps.shape, (0, 1, 1), rng) > 1)
    )
    data = data - (edge * rng.uniform(1, 4, edge.shape)).astype("f4")
    plain, robust, wrong = (
        data.binterp.fill("time", robust=side) for side in (False, "low", "high")
    )
    error, inside = scores(robust, truth)
    assert error < 0.75 * scores(plain, truth)[0]
    assert 0.8 < inside < 0.99  # the edges that are not found still bias the gaps beside them
    found = robust.sst_outlier_probability.values > 0.5
    assert found[edge].mean() > 0.8
    assert found[~edge & ~gaps].mean() < 0.01
    assert (wrong.sst_outlier_probability.values[edge] > 0.5).mean() < 0.1
    np.testing.assert_array_equal(robust.sst.values[~gaps], data.values[~gaps])
