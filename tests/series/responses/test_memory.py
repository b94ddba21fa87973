"""Covariates with memory and lag, on synthetic rain and wells."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from tests.synthetic import coverage, rms
from xinterp.series.responses.octaves import Wavelets

DAYS = 900
HIDDEN = np.arange(DAYS) // 60 % 5 == 3


def well(rng, time, lag):
    """A linear reservoir's level, with noise, and its weather. The wind does nothing."""
    rain = np.where(rng.random(DAYS) < 0.3, rng.gamma(0.7, 8, DAYS), 0)
    kept = np.exp(-1 / time) if time else 0
    level = lfilter([1], [1, -kept], np.r_[np.zeros(lag), rain][:DAYS])
    level = level / level.std() + 0.05 * rng.normal(size=DAYS)
    table = {"level": level, "rain": rain, "wind": rng.normal(size=DAYS)}
    days = xr.date_range("2000", periods=DAYS)
    return xr.Dataset({name: ("time", column) for name, column in table.items()}, {"time": days})


def filled(table, **options):
    weather = table[["rain", "wind"]]
    return table.level.where(~HIDDEN).binterp.auto("time", covariates=weather, **options)


@pytest.mark.parametrize(("time", "lag"), [(40, 0), (0, 5), (10, 30), (0, 0)])
def test_it_finds_the_response_and_fills_long_gaps_with_it(rng, time, lag):
    table = well(rng, time, lag)
    fit = filled(table, draws=50, seed=0)
    assert rms((fit["mean"] - table.level)[HIDDEN]) < 0.08
    assert rms((fit["draws"].mean("draw") - fit["mean"])[HIDDEN]) < 0.02
    parts = table.level, fit["mean"], fit["variance"] + fit["noise"] ** 2
    assert coverage(*(part[HIDDEN] for part in parts)) > 0.88
    assert list(fit["covariate"]) == ["rain", "wind"]
    np.testing.assert_allclose(fit["response_time"], [time, 0], rtol=0.2)
    np.testing.assert_array_equal(fit["response_lag"], [lag, 0])


def test_a_plain_axis_may_run_either_way_in_any_unit(rng):
    table = well(rng, 15, 3).assign_coords(time=np.arange(DAYS))
    forward, back = filled(table), filled(table.assign_coords(time=7 - table.time / 4))
    np.testing.assert_allclose(back["mean"], forward["mean"], atol=1e-3)
    for name in "response_time", "response_lag":
        np.testing.assert_allclose(back[name], -forward[name] / 4)


def test_an_unrelated_covariate_explains_no_random_walk(rng):
    table = well(rng, 0, 0).assign(level=("time", rng.normal(size=DAYS).cumsum()))
    assert not filled(table)["response_time"].any()


def test_each_cell_has_its_own_response_and_a_bad_one_has_none(rng):
    table = xr.concat([well(rng, time, 0) for time in (5, 30, 5)], "cell").transpose("cell", ...)
    table.level[2] = np.nan
    lazy = filled(table.chunk(cell=2))["response_time"]
    assert lazy.chunks
    np.testing.assert_allclose(lazy.sel(covariate="rain"), [5, 30, np.nan], rtol=0.2)


@given(st.integers(4, 3000))
def test_wavelets_ignore_the_level_and_have_their_transpose(count):
    rng, wavelets = np.random.default_rng(count), Wavelets.of(np.arange(count) ** 1.2)
    values, weights = rng.normal(size=count), rng.normal(size=len(wavelets.weight))
    np.testing.assert_allclose(wavelets(values + 5), wavelets(values), atol=1e-9)
    assert wavelets.transposed(weights) @ values == pytest.approx(weights @ wavelets(values))
