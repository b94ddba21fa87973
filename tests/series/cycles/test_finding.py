"""Cycles are found where there are some, and nowhere else. All records are synthetic."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from tests.synthetic import assert_same_fit, rms, series
from xinterp.series.cycles import tides


def timed(values, freq="h"):
    time = xr.date_range("2020", periods=len(values), freq=freq)
    return xr.DataArray(values, {"time": time}, ("time", "cell")[: values.ndim])


def found(fit):
    return fit["cycle_period"].dropna("cycle_rank").values


def red(rng, shape, memory=0.9):
    return lfilter([1], [1, -memory], rng.standard_normal(shape), axis=0)


@pytest.mark.parametrize("freq", ["h", "D", "MS"])
@pytest.mark.parametrize("memory", [0, 0.9, 1])
def test_noise_has_none(rng, freq, memory):
    noise = timed(red(rng, (800, 48), memory), freq).where(rng.random((800, 48)) < 0.8)
    fit = noise.binterp.auto("time")
    assert (fit["cycle_period"].notnull().any("cycle_rank") == (fit["cycle_amplitude"] > 0)).all()
    assert (fit["cycle_amplitude"] > 0).sum() <= 1


def test_the_day_and_the_week_together(rng):
    day = np.arange(24 * 70) / 24
    truth = timed(3 * np.sin(2 * np.pi * day) + 2 * np.cos(2 * np.pi * day / 7))
    hidden = (day > 30) & (day < 35)
    fit = (truth + 0.3 * rng.standard_normal(day.size)).where(~hidden).binterp.auto()
    assert_allclose(found(fit), [1, 7])
    assert rms((fit["mean"] - truth)[hidden]) < 0.1
    assert_allclose(fit["cycle_amplitude"], np.sqrt(6.5), rtol=0.02)


def test_weekends_show_through_red_noise(rng):
    day = np.arange(24 * 120)[:, None] / 24
    values = 3 * np.sin(2 * np.pi * day) + 2 * (day % 7 > 5) + 0.3 * red(rng, (len(day), 3))
    periods = timed(values).where(day % 9 > 2).binterp.auto("time")["cycle_period"]
    assert_allclose(periods[:2].T, [[1, 7]] * 3)


def test_an_annual_cycle_does_not_pass_for_the_memory_of_the_weather(rng):
    day = np.arange(1500)[:, None]
    values = 8 * np.sin(2 * np.pi * day / 365.2425) + 1.2 * red(rng, (1500, 16), 0.8)
    fit = timed(values, "D").where(day % 150 > 45).binterp.auto("time")
    deep = (day[:, 0] % 150 > 15) & (day[:, 0] % 150 < 30)
    assert_allclose(fit["variance"][deep].mean(), 1.2**2 / (1 - 0.8**2), rtol=0.2)


def test_the_week_and_the_year_in_daily_values(rng):
    day = np.arange(1500)
    values = (
        4 * np.cos(2 * np.pi * day / 365.2425) + 2.0 * (day % 7 > 4) + 0.3 * red(rng, 1500, 0.5)
    )
    assert_allclose(found(timed(values, "D").binterp.auto()), [365.2425, 7])


@pytest.mark.parametrize("uneven", [False, True])
def test_two_unknown_periods_on_a_plain_axis(rng, uneven):
    x = np.sort(rng.uniform(0, 900, 900)) if uneven else np.arange(900.0)
    truth = 2 * (x / 37.3 % 1) ** 2 + 0.5 * np.sin(2 * np.pi * x / 8.1)
    fit = series(x, truth + 0.1 * rng.standard_normal(900)).binterp.auto()
    assert_allclose(np.sort(found(fit)), [8.1, 37.3], rtol=0.002)


def test_a_cycle_whose_amplitude_and_phase_drift(rng):
    hour = np.arange(24 * 120)
    truth = timed(
        (2 + np.sin(hour / 300)) * np.sin(2 * np.pi * hour / 24 + 1.5 * np.sin(hour / 500))
    )
    hidden = hour // 24 % 10 == 5
    fit = (truth + 0.1 * rng.standard_normal(hour.size)).where(~hidden).binterp.auto()
    assert_allclose(found(fit), [1], rtol=0.02)
    assert rms((fit["mean"] - truth)[hidden]) < 0.15


def test_constituents_have_their_published_periods():
    hours = {"M2": 12.4206012, "K1": 23.9344721, "O1": 25.8193387, "N2": 12.6583475, "S2": 12}
    assert_allclose([24 / tides.FREQUENCIES[name] for name in hours], list(hours.values()), 1e-6)
    assert tides.FREQUENCIES["K2"] not in tides.resolved(60)
    assert tides.FREQUENCIES["K2"] in tides.resolved(183)


@pytest.mark.parametrize(("method", "period"), [("auto", None), ("brownian", "tides")])
def test_tides_carry_across_a_week(rng, method, period):
    hour, hours = np.arange(24 * 60), np.array([12.4206012, 12, 23.9344721, 25.8193387])
    truth = timed(np.cos(2 * np.pi * hour[:, None] / hours + [0, 1, 2, 3]) @ [1, 0.4, 0.25, 0.15])
    hidden = hour // (24 * 7) == 4
    data = (truth + 0.03 * rng.standard_normal(hour.size)).where(~hidden)
    fit = getattr(data.binterp, method)(period=period)
    assert rms((fit["mean"] - truth)[hidden]) < 0.015
    if method == "auto":
        assert_allclose(24 * found(fit), hours, rtol=1e-6)


def test_a_named_period_is_used_on_nine_months(rng):
    truth = timed(10 * np.cos(2 * np.pi * np.arange(12) / 12), "MS")
    fit = truth.where(np.arange(12) < 9).binterp.auto(period="year")
    assert abs(fit["mean"] - truth).max() < 1
    assert_allclose(found(fit), [365.2425])


def test_cells_with_other_cycles_do_not_touch_each_other(rng):
    x = np.arange(300.0)
    values = np.sin(2 * np.pi * x[:, None] / [7.7, 13.1, np.inf]) + 0.1 * red(rng, (300, 3))
    data = xr.DataArray(values, {"x": x}, ("x", "cell")).where(rng.random((300, 3)) < 0.8)
    options = {"draws": 2, "seed": 1, "at": [3.5, 310]}
    eager = data.binterp.auto("x", **options)
    xr.testing.assert_allclose(data.chunk(cell=1).binterp.auto("x", **options).compute(), eager)
    assert_same_fit(data[::-1, 1].binterp.auto(at=[3.5, 310]), eager.isel(cell=1))
    assert list(eager["weight"].sel(prior="composite")) == [1, 1, 0]
