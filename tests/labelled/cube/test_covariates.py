"""Other variables that help a cube. The data are synthetic."""

import numpy as np
import pytest
import xarray as xr

from tests.cubes import cloudy, scores, smooth

TRUTH, CLOUDY = cloudy((30, 12, 14), cover=0.45)
GAPS = CLOUDY.isnull()
RANDOM = np.random.default_rng(1)
#: A second sensor, with a bias and a scale of its own.
SENSOR = (1.8 * TRUTH - 400 + TRUTH.lon * 5).drop_attrs(deep=False).rename("sensor")


def helped(covariates, truth=TRUTH):
    return scores(truth.where(~GAPS).binterp.fill("time", covariates=covariates), truth, GAPS)


@pytest.fixture(scope="module")
def alone():
    return helped(None)[0]


@pytest.mark.parametrize(
    ("covariate", "most"),
    [
        (SENSOR, 0.02),
        (SENSOR + 0.1 * RANDOM.normal(size=SENSOR.shape), 0.4),
        (SENSOR.where(cloudy(TRUTH.shape, seed=5)[1].notnull()), 0.75),
        (SENSOR.where(SENSOR.lon < 0.3), 0.9),
        (SENSOR.where(~GAPS), 1.05),
        (SENSOR.coarsen(lat=2, lon=2).mean(), 0.8),
        (SENSOR[::2], 0.95),
        (SENSOR.copy(data=smooth(SENSOR.shape, 2, RANDOM)), 1.02),
        (SENSOR.copy(data=RANDOM.normal(size=SENSOR.shape)), 1.02),
        (0 * SENSOR + 3, 1.02),
        (SENSOR.mean("time"), 1.02),
        ([SENSOR, SENSOR, 2 * SENSOR], 0.02),
    ],
    ids=[
        "perfect", "noisy", "other clouds", "half the map", "same clouds", "coarser grid",
        "coarser times", "useless", "white", "constant", "space only", "repeated",
    ],
)  # fmt: skip
def test_a_covariate_helps_or_does_no_harm(alone, covariate, most):
    error, inside = helped(covariate)
    assert error < most * alone
    assert inside > 0.85 or error < 1e-4  # which is rounding


def test_a_covariate_may_lead_by_a_step(rng):
    rain = rng.normal(size=(31, 12, 14))
    rain[0] = rain[1]
    truth = TRUTH.copy(data=rain[:-1])
    assert helped(SENSOR.copy(data=rain[1:]), truth)[0] < 0.01


def test_an_index_in_time_fills_empty_scenes(rng):
    truth, data = cloudy((120, 6, 7))
    index = xr.DataArray(rng.normal(size=120), {"time": truth.time})
    truth = (truth + 3 * index).rename("sst")
    data = truth.where(data.notnull())
    data[rng.random(120) < 0.15] = np.nan
    plain, found = (
        scores(data.binterp.fill("time", covariates=given), truth) for given in (None, index)
    )
    assert found[0] < 0.5 * plain[0]
    assert found[1] > 0.88


@pytest.mark.parametrize(
    "change",
    [
        lambda a: a.assign_coords(lon=a.lon - 360),
        lambda a: a.isel(lat=slice(None, None, -1), time=RANDOM.permutation(30)).T,
        lambda a: a.chunk(time=7, lon=5),
        lambda a: a.assign_coords(lat=a.lat.astype("f4"), lon=a.lon.astype("f4")),
    ],
    ids=["longitudes", "order", "chunks", "single precision"],
)
def test_a_covariate_is_matched_by_its_labels(alone, change):
    assert helped(change(SENSOR))[0] < 0.02 * alone


def test_another_variable_of_the_dataset_is_named(alone):
    dataset = xr.Dataset({"sst": CLOUDY, "sensor": SENSOR})
    filled = dataset.binterp.fill("time", covariates="sensor")
    assert scores(filled, TRUTH)[0] < 0.02 * alone
    xr.testing.assert_identical(filled.sensor, dataset.sensor)
    fit = dataset.binterp.spacetime("time", covariates=["sensor"])
    assert abs(fit.sst_mean - TRUTH).max() < 0.1 * alone


def test_a_grid_helps_stations(rng):
    index = {
        dim: xr.DataArray(cells, dims="station")
        for dim, cells in zip(("lat", "lon"), np.divmod(rng.permutation(168)[:12], 14), strict=True)
    }
    truth = TRUTH.isel(index) + 0.05 * rng.normal(size=(30, 12))
    data = truth.where(~GAPS.isel(index))
    plain, found = (
        scores(data.binterp.fill("time", covariates=given), truth) for given in (None, SENSOR)
    )
    assert found[0] < 0.3 * plain[0]
    assert found[1] > 0.85


def test_a_global_covariate_is_continuous_across_its_own_cut():
    lon = xr.DataArray(np.arange(0.0, 360, 4), dims="lon")
    weather = xr.DataArray(smooth((30, 90), (0, 1), np.random.default_rng(0)), dims=["time", "lon"])
    weather = weather.assign_coords(time=TRUTH.time, lon=lon)
    regional = weather.roll(lon=45).assign_coords(lon=lon - 180)
    truth = (0 * TRUTH.assign_coords(lon=np.linspace(-6, 6, 14))).rename("sst")
    truth = truth + regional.interp(lon=truth.lon).rename("sst")
    data = truth.where(~GAPS.values)
    assert scores(data.binterp.fill("time", covariates=weather), truth)[0] < 0.1 * truth.std()


@pytest.mark.parametrize(
    ("covariate", "error", "cause"),
    [
        (SENSOR[:10], ValueError, "does not cover the data along 'time'"),
        (SENSOR.assign_coords(lat=SENSOR.lat + 5), ValueError, "does not cover.*'lat'"),
        (SENSOR.rename(lat="latitude"), ValueError, r"dimensions \['latitude'\].*rename"),
        (SENSOR.expand_dims(level=2), ValueError, r"dimensions \['level'\]"),
        (SENSOR.convert_calendar("noleap"), ValueError, "noleap.*convert"),
        (SENSOR.assign_coords(time=range(30)), ValueError, "numbers along 'time'"),
        (SENSOR.drop_vars("lat")[:, :5], ValueError, "lat"),
        (SENSOR * np.nan, ValueError, "no values"),
        (SENSOR.astype(str), TypeError, "quantity"),
        ("wind", ValueError, "`covariates` is 'wind'"),
        ([SENSOR] * 13, ValueError, "at most 12"),
        (SENSOR.values, (TypeError, ValueError), "`covariates`"),
    ],
)
def test_a_covariate_that_does_not_fit_is_refused(covariate, error, cause):
    with pytest.raises(error, match=cause):
        CLOUDY.chunk().binterp.fill("time", covariates=covariate)
