import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from tests import skill
from tests.synthetic import assert_same_fit, coverage, rms, waves


def cells(values, x=None):
    x = np.arange(float(len(values))) if x is None else x
    return xr.DataArray(values, dims=("x", "cell"), coords={"x": x})


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=[] if "OSTIA" in case else pytest.mark.realdata)
        for case in skill.CASES
    ],
)
def test_skill_on_real_data(case):
    load, limit = skill.CASES[case]
    trial = skill.Trial(*load(), copies=10)
    ratio, covered = trial.score(trial.fit("auto"))
    assert ratio <= limit
    assert 0.92 <= covered <= 0.98


@pytest.mark.parametrize(
    ("prior", "make"),
    [
        ("brownian", lambda white: white.cumsum(0)),
        ("curvature", lambda white: white.cumsum(0).cumsum(0)),
        ("matern12", lambda white: lfilter([1], [1, -0.8], white, axis=0)),
        ("uneven_brownian", lambda white: (white.T * np.geomspace(1, 1000, 400)).T.cumsum(0)),
    ],
)
def test_it_finds_the_prior_that_made_the_data_and_covers_them(rng, prior, make):
    trial = skill.Trial(cells(make(rng.standard_normal((400, 64)))), "x", 3, copies=1)
    fit = trial.fit("auto")
    assert_allclose(fit["weight"].sum("prior"), 1)
    assert fit["weight"].mean("cell").idxmax() == prior
    ratio, covered = trial.score(fit)
    assert ratio < 1.01
    assert 0.92 < covered < 0.98


def test_short_series_are_covered(rng):
    data = cells(rng.standard_normal((12, 1000)).cumsum(0) + rng.standard_normal((12, 1000)))
    trial = skill.Trial(data, "x", 1, copies=1)
    assert 0.93 < trial.score(trial.fit("auto"))[1] < 0.98


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "all_leap", "julian"])
def test_it_finds_the_year_in_any_calendar_and_only_where_there_is_one(rng, calendar):
    months = xr.date_range("1900", periods=1200, freq="MS", calendar=calendar)
    truth = np.cos(np.arange(1200)[:, None] * np.pi / 6) * [1, 0]
    data = cells(truth + 0.1 * rng.standard_normal(truth.shape), months)
    data[-40:] = np.nan
    fit = data.binterp.auto("x")
    assert_allclose(fit["mean"][-40:], truth[-40:], atol=0.1)
    assert_allclose(fit["cycle_amplitude"], [0.5**0.5, 0], atol=0.01)
    assert "cycle_amplitude" not in data.binterp.auto("x", period=False)
    assert_same_fit(fit.isel(cell=1), data[:, 1].binterp.auto())


def test_draws_have_the_mixtures_moments_and_give_a_time_mean_its_error_bar(rng):
    truth = rng.standard_normal((60, 400)).cumsum(0)
    data = cells(truth.copy())
    data[20:35] = np.nan
    fit = data.binterp.auto("x", draws=300, seed=0).isel(x=slice(20, 35))
    assert_allclose((fit["draws"].var("draw") / fit["variance"]).mean(), 1, atol=0.02)
    average = fit["draws"].mean("x")
    assert 0.91 < coverage(truth[20:35].mean(0), average.mean("draw"), average.var("draw")) < 0.98


def test_leave_one_out_is_calibrated():
    data = waves(steps=48, cells=64, missing=0)
    fit = data.binterp.auto("x", leave_one_out=True)
    assert 0.9 < rms((data - fit["loo_mean"]) / np.sqrt(fit["loo_variance"])) < 1.05


def test_evidence_is_comparable_with_a_single_priors():
    data = waves(steps=100)
    evidences = [getattr(data.binterp, name)("x")["evidence"] for name in ("brownian", "curvature")]
    assert (data.binterp.auto("x")["evidence"] > np.maximum(*evidences) - np.log(7) - 0.1).all()


def test_leave_one_out_has_not_seen_the_value(rng):
    data = cells((rng.standard_normal((60, 2)) * np.exp(rng.standard_normal((60, 2)))).cumsum(0))
    moved = data + 50 * (data.x == 30)
    fits = (record.binterp.auto("x", leave_one_out=True).sel(x=30) for record in (data, moved))
    assert_same_fit(*fits, 1e-12, names=("loo_mean", "loo_variance"))


def test_a_gap_between_calm_stretches_gets_the_records_own_roughness(rng):
    x = np.arange(600.0)
    walk = (rng.standard_normal((600, 8)) * np.where(abs(x - 300) < 60, 1e-3, 1)[:, None]).cumsum(0)
    data = cells(walk)
    fit = data.where(abs(data.x - 300) >= 20).binterp.auto("x", bounds=False)
    bridge = 40 / 4
    assert (fit["variance"].sel(x=300) > bridge / 2).all()
    assert (fit["variance"].sel(x=260) < 0.01).all()


@pytest.mark.parametrize("name", ["theta", "salinity"])
def test_the_band_on_smooth_profiles_is_not_too_wide(name):
    trial = skill.Trial(*skill.atlantic(name), copies=3)
    ratio, covered = trial.score(trial.fit("auto"))
    assert ratio < 0.75
    assert 0.93 < covered < 0.985


@pytest.mark.parametrize("length", [8, 20])
def test_the_band_holds_where_a_calm_record_starts_to_move(rng, length):
    weather = gaussian_filter1d(rng.normal(size=(365, 48)), 4, axis=0)
    season = np.cos(np.arange(365) * 2 * np.pi / 365)[:, None]
    ice = cells(np.clip(0.5 + 1.2 * season + 0.2 * weather / weather.std(), 0, 1))
    hidden = (np.arange(365)[:, None] + 7 * np.arange(48)) // length % 5 == 2
    hidden[:5] = hidden[-5:] = False
    fit = ice.where(~hidden).binterp.auto("x")
    inside = ((fit["lower"] <= ice) & (ice <= fit["upper"])).values
    assert inside[hidden & (abs(ice.values - 0.5) < 0.5)].mean() > 0.8
    assert np.median((fit["upper"] - fit["lower"]).values[hidden & (abs(season) > 0.9)]) < 0.1


def test_a_steady_day_stays_in_the_mixture_and_a_drifting_one_does_not(rng):
    hours = np.arange(1200)[:, None]
    gain = 1 + [0, 0, 0, 3] * gaussian_filter1d(rng.normal(size=(1200, 4)), 30, axis=0)
    weather = lfilter([0.4], [1, -0.95], rng.normal(size=gain.shape), axis=0)
    truth = [4, 4, 0, 4] * gain * np.sin(hours * np.pi / 12) + weather
    data = cells(truth, xr.date_range("2020", periods=1200, freq="h")).where(hours // 24 % 7 != 3)
    fit = data.binterp.auto("x")
    assert list(fit["weight"].sel(prior="composite")) == [0, 0, 0, 1]
    assert_allclose(fit["cycle_period"][0], [1, 1, np.nan, 1])
    assert rms((fit["mean"] - truth)[:, :3].values[data[:, :3].isnull()]) < 1.1
    assert_same_fit(fit.isel(cell=2), data[:, 2].binterp.auto())


def test_cells_of_days_and_of_years_may_share_a_batch(rng):
    days = np.arange(240)[:, None] * [1 / 24, 5, 1 / 24]
    when = cells(np.datetime64("2020-01-01", "s") + (days * 86400).round().astype("m8[s]"))
    data = cells(np.sin(2 * np.pi * days / [1, 365.25, 1]) + 0.1 * rng.normal(size=days.shape))
    fit = data.binterp.auto("x", coord=when)
    assert_allclose(fit["cycle_period"][0], [1, 365.25, 1], rtol=1e-3)
    assert_same_fit(fit.isel(cell=1), data[:, 1].binterp.auto(coord=when[:, 1]))
