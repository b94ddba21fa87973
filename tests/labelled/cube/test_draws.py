"""Joint draws of a cube, against the errors that its fill really makes. The data are synthetic."""

import tracemalloc

import dask
import numpy as np
import pytest
import xarray as xr

from tests.cubes import cloudy, network, runs, smooth
from tests.synthetic import rms

SMALL = cloudy((12, 6, 7))[1]


@pytest.fixture(scope="module")
def drawn():
    """Several cubes, since a few overcast scenes rule the sums of any one."""
    cubes = [cloudy((60, 16, 16), cover=0.4, seed=seed) for seed in range(5)]
    truth, data = (xr.concat(side, "cube") for side in zip(*cubes, strict=True))
    return truth.astype(float), data.binterp.fill("time", draws=64, seed=1)


def standardised(filled):
    return (filled.sst_draws - filled.sst) / filled.sst_standard_error


def correlation(first, second):
    return float(xr.corr(first, second))


def test_the_spread_is_the_standard_error(drawn):
    score = standardised(drawn[1])
    assert abs(score.mean()) < 0.03
    assert float(score.std("draw", ddof=1).mean()) == pytest.approx(1, abs=0.03)
    assert score.std("draw").min() > 0.6
    assert score.std("draw").max() < 1.45


def test_draws_of_the_field_have_its_variance():
    fit = SMALL.binterp.spacetime("time", draws=96, seed=0)
    ratio = fit["draws"].astype(float).var("draw") / fit["variance"]
    for where in SMALL.isnull(), SMALL.notnull():
        assert float(ratio.where(where).mean()) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "total",
    [
        lambda a: a.sum(["lat", "lon"]),
        lambda a: a.sum("time"),
        lambda a: a.coarsen(time=10, lat=8, lon=8).sum(),
        lambda a: (a * xr.DataArray(np.linspace(-1, 1, 60), dims="time")).sum("time"),
        lambda a: (
            (a * xr.DataArray(np.linspace(-1, 1, 60), dims="time"))
            .coarsen(time=60, lat=4, lon=4)
            .sum()
        ),
    ],
    ids=["scenes", "cells", "blocks", "trends", "regional trends"],
)
def test_the_spread_of_a_sum_is_its_true_error(drawn, total):
    truth, filled = drawn
    error, spread = total(filled.sst - truth), total(filled.sst_draws - truth).std("draw")
    assert 0.7 < rms((error / spread).values[spread > 0.01]) < 1.4


def test_variables_and_levels_are_drawn_independently():
    levels = xr.concat([SMALL, SMALL], "depth")
    dataset = xr.Dataset({"sst": levels, "twin": levels})
    filled = dataset.binterp.fill("time", draws=32, seed=0)
    score = standardised(filled)
    assert abs(correlation(score[:, 0], score[:, 1])) < 0.1
    assert (
        abs(correlation(score, (filled.twin_draws - filled.sst) / filled.sst_standard_error)) < 0.1
    )
    fit = dataset.isel(depth=0).binterp.spacetime("time", draws=32, seed=0)
    assert abs(correlation(fit.sst_draws - fit.sst_mean, fit.twin_draws - fit.twin_mean)) < 0.1


def test_a_seed_fixes_the_draws_however_many_there_are():
    few, many, other = (
        SMALL.binterp.fill("time", draws=count, seed=seed).sst_draws
        for count, seed in [(3, 5), (20, 5), (3, 6)]
    )
    np.testing.assert_array_equal(few, many[:3])
    assert (few != other).where(SMALL.isnull()).mean() > 0.99
    assert (many[0] != many[16]).where(SMALL.isnull()).mean() > 0.99


def test_draws_cross_tiles_and_ignore_chunks(small_tiles):
    data = cloudy((48, 12, 48), cover=0.5)[1]
    eager = data.binterp.fill("time", draws=32, seed=0)
    score = standardised(eager)
    for dim in "lon", "time":
        others = [other for other in score.dims if other != dim]
        size, jump = ((one**2).mean(others) ** 0.5 for one in (score, score.diff(dim)))
        assert size.min() > 0.88
        assert size.max() < 1.12
        assert jump.max() < 1.25 * jump.median()
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
        lazy = data.chunk(time=11, lon=13).binterp.fill("time", draws=32, seed=0)
    np.testing.assert_array_equal(lazy.sst_draws, eager.sst_draws)


@pytest.mark.parametrize(
    "options", [{"bounds": (0, 1)}, {"transform": "logit"}, {"transform": "log"}]
)
def test_draws_keep_to_bounds_and_transforms(options):
    share = (1 / (1 + np.exp(2 * (SMALL.mean() - SMALL)))).drop_attrs(deep=False)
    filled = share.binterp.fill("time", draws=96, seed=0, **options).where(share.isnull())
    draws = filled.sst_draws
    assert draws.min() >= 0
    assert draws.max() <= 1 or options == {"transform": "log"}
    inside = ((filled.sst_lower <= draws) & (draws <= filled.sst_upper)).where(share.isnull())
    assert 0.92 < inside.mean() < 0.98
    assert float(draws.mean()) == pytest.approx(float(filled.sst.mean()), rel=0.03)
    ratio = draws.std("draw") / filled.sst_standard_error
    assert float(ratio.median()) == pytest.approx(1, abs=0.1)


def test_draws_of_angles_go_the_short_way():
    heading = (20 * (SMALL - SMALL.mean()) % 360).drop_attrs(deep=False)
    filled = heading.binterp.fill("time", circular=360, draws=64, seed=0)
    assert filled.sst_draws.min() >= 0
    assert filled.sst_draws.max() <= 360
    score = ((filled.sst_draws - filled.sst + 180) % 360 - 180) / filled.sst_standard_error
    assert float(score.std()) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("options", [{}, {"bounds": (0, None)}, {"transform": "sqrt"}])
def test_dry_days_stay_dry_and_totals_are_kept(rng, options):
    shape = 300, 15
    wetness = 0.9 * smooth((300, 1), (0.7, 0), rng) + 0.44 * rng.normal(size=shape)
    rain = network(6 * np.maximum(wetness - 0.4, 0) ** 1.5, rng)
    hidden = runs(shape, 12, 5, rng)
    filled = rain.where(~hidden).binterp.fill("time", draws=32, seed=0, **options)
    truth, draws = rain.values[hidden], filled.v_draws.values[:, hidden]
    assert draws.min() == 0
    assert np.mean(draws == 0) == pytest.approx(np.mean(truth == 0), abs=0.07)
    assert draws.mean() == pytest.approx(truth.mean(), rel=0.15)
    assert filled.v.values[hidden].mean() == pytest.approx(truth.mean(), rel=0.15)


def test_the_chance_of_a_dry_day_beats_the_climate(rng):
    wetness = 0.9 * smooth((300, 1), (0.7, 0), rng) + 0.44 * rng.normal(size=(300, 15))
    rain, hidden = network(np.maximum(wetness - 0.4, 0) ** 2, rng), runs((300, 15), 12, 5, rng)
    fit = rain.where(~hidden).binterp.spacetime("time", bounds=(0, None))
    dry, chance = rain.values[hidden] == 0, fit["bound_probability"].values[hidden]
    assert np.mean((chance - dry) ** 2) < 0.6 * dry.var()


def test_a_reduction_never_holds_all_the_draws(small_tiles):
    data = cloudy((48, 12, 48))[1].chunk(time=24)
    peaks = []
    for count in 16, 160:
        draws = data.binterp.fill("time", draws=count, seed=0, rank=0, neighbors=4).sst_draws
        spread = draws.mean(["lat", "lon"]).std("draw")
        tracemalloc.start()
        spread.compute(scheduler="synchronous")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < draws.nbytes / 4


@pytest.mark.parametrize("method", ["fill", "spacetime"])
@pytest.mark.parametrize(
    "asked",
    [
        {"draws": 10**9},
        {"at": {"lon": np.linspace(0, 1, 10**5), "lat": np.linspace(30, 31, 10**5)}},
    ],
)
def test_too_much_is_refused_at_once(method, asked):
    with pytest.raises((MemoryError, ValueError), match=r"`draws`|`at`"):
        getattr(SMALL.binterp, method)("time", **asked)
