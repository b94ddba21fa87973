"""`fill` under gaps that are no clouds, and on networks. The data are synthetic."""

import multiprocessing

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.cubes import SHAPES, cloudy, gaps_of_shape, linear, network, runs, scores, smooth
from tests.synthetic import rms


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=4)
@given(seed=st.integers(0, 999), memory=st.floats(0.5, 5), on_grid=st.booleans())
def test_no_shape_of_gap_is_filled_badly_or_with_a_false_band(shape, seed, memory, on_grid):
    random = np.random.default_rng(seed)
    values = smooth((90, 24, 24), (memory, 2, 2), random)[:, :8, :10]
    truth = cloudy(values.shape)[0].copy(data=values + 0.1 * random.normal(size=values.shape))
    if not on_grid:
        truth = truth.stack(station=["lat", "lon"]).reset_index("station")
        truth = truth.isel(station=np.sort(random.choice(80, 30, replace=False)))
    hidden = gaps_of_shape(shape, truth.shape, random)
    data = truth.where(~hidden)
    error, inside = scores(data.binterp.fill("time"), truth, hidden)
    assert error < 1.25 * rms((linear(data) - truth).values[hidden])
    assert inside > 0.75  # the errors of one large gap go together


def test_small_rivers_are_filled_as_well_as_large_ones(rng):
    shape = 150, 10
    logs = 0.5 * smooth((150, 1), (4, 0), rng) + 0.1 * smooth(shape, (3, 0), rng)
    flow = network(np.logspace(0, 4, 10) * np.exp(logs + 0.02 * rng.normal(size=shape)), rng)
    data = flow.where(~runs(shape, 4, 8, rng))
    filled = data.binterp.fill("time")
    ours, theirs = (((found - flow) ** 2).sum("time") for found in (filled.v, linear(data)))
    assert (ours < 2 * theirs).all()
    assert filled.v.min() > 0
    assert scores(filled, flow)[1] > 0.85


def test_a_station_that_starts_late_is_not_pinned_by_one_early_value(rng, small_tiles):
    common = 5 * smooth((2600, 1), (8, 0), rng)
    truth = network(common + 0.3 * smooth((2600, 4), (2, 0), rng) + np.arange(4), rng)
    hidden = runs(truth.shape, 20, 5, rng)
    hidden[:1500, 0], hidden[300, 0] = True, False
    early = hidden & (np.arange(2600) < 1200)[:, None] & (np.arange(4) == 0)
    error, inside = scores(truth.where(~hidden).binterp.fill("time"), truth, early)
    assert error < 0.3 * truth.std()
    assert inside > 0.85


@pytest.mark.parametrize("steps", [10, 50])
def test_a_short_calm_record_is_not_taken_for_a_small_station(rng, steps):
    common = 5 * smooth((500, 1), (15, 0), rng)
    truth = network(common + 0.3 * smooth((500, 4), (2, 0), rng) + np.arange(4), rng)
    early = (np.arange(500) < 500 - steps)[:, None] & (np.arange(4) == 0)
    error, inside = scores(truth.where(~early).binterp.fill("time"), truth, early)
    assert error < 1
    assert inside > 0.85


def test_a_warming_field_does_not_fall_back_after_its_last_scene(rng):
    weather = smooth((150, 8, 8), (0.5, 2, 2), rng)
    truth = cloudy(weather.shape)[0].copy(data=0.3 * weather + np.arange(150)[:, None, None] / 25)
    data = truth.where(truth.time < truth.time[135])
    error, inside = scores(data.binterp.fill("time"), truth)
    assert error < 1.2 * rms((linear(data) - truth)[135:])
    assert inside > 0.8


def test_many_stations_with_dry_days_get_no_negative_rain(rng):
    field = smooth((60, 40, 40), (0.5, 4, 4), rng)
    rows, columns = rng.uniform(0, 40, (2, 300))
    rain = network(np.maximum(field[:, rows.astype(int), columns.astype(int)], 0) ** 2, rng)
    rain = rain.assign_coords(lat=("station", rows / 20), lon=("station", columns / 20))
    hidden = runs(rain.shape, 2, 6, rng)
    filled = rain.where(~hidden).binterp.fill("time")
    error, inside = scores(filled, rain, hidden)
    assert filled.v.min() == 0
    assert error < 0.5 * rain.std()
    assert inside > 0.9


def test_a_grid_without_coordinates_is_filled_as_one_with_them():
    data = cloudy()[1].rename(lat="y", lon="x").assign_coords(y=range(10), x=range(12))
    bare = data.drop_vars(["x", "y"]).binterp.fill("time")
    np.testing.assert_allclose(bare.sst, data.binterp.fill("time").sst, atol=1e-4)


@settings(max_examples=5)
@given(chunks=st.tuples(st.integers(5, 30), st.integers(2, 6), st.integers(3, 7)))
def test_lazy_equals_eager_for_any_chunks(chunks):
    data = cloudy((30, 6, 7))[1]
    lazy = data.chunk(dict(zip(data.dims, chunks, strict=True))).binterp.fill("time")
    xr.testing.assert_equal(lazy.compute(), data.binterp.fill("time"))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:This process")
def test_a_forked_child_can_fill_after_its_parent():
    data = cloudy((8, 4, 4))[1]
    with dask.config.set(num_workers=2):
        data.binterp.fill("time")
        child = multiprocessing.get_context("fork").Process(target=data.binterp.fill, args=["time"])
        child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0
