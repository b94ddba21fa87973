import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import xinterp
from tests import public
from tests.synthetic import assert_same_fit, coverage, flags, rms, series
from xinterp.radiocarbon import bc_ad, calibrate, hpd, load_curve, quantile, summed_probability

FILES = public.FOLDER / "radiocarbon"


@given(
    st.floats(700, 45_000), st.floats(10, 900), st.sampled_from(["intcal20", "Marine20", "shcal20"])
)
def test_against_the_formula_on_the_whole_curve(age, error, name):
    grid = np.arange(55_001)
    curve = load_curve(name)
    mean, spread = (
        np.interp(grid, curve.cal_bp, y) for y in (curve["mean"], curve["variance"] ** 0.5)
    )
    f14c, expected = np.exp(-(age - 40) / 8033), np.exp(-mean / 8033)
    likelihood = stats.norm.pdf(
        f14c, expected, np.hypot(f14c * np.hypot(error, 30), expected * spread) / 8033
    )
    density, result = likelihood / likelihood.sum(), calibrate(age, error, name, 40, 30)
    assert_allclose(result["density"].reindex(cal_bp=grid, fill_value=0), density, atol=1e-8)
    assert_allclose(result["evidence"], np.log(likelihood.mean()), atol=1e-6)
    assert_allclose(
        [result["mean"], result["variance"]],
        [grid @ density, np.cov(grid, aweights=density, ddof=0)],
        rtol=1e-5,
    )
    assert_allclose(
        [result["median"], quantile(result, 0.5)],
        grid[np.searchsorted(density.cumsum(), 0.5)],
        atol=0.51,
    )


def test_a_curve_and_an_offset_per_date_with_labels():
    age = xr.DataArray([2450, 4128], coords={"sample": ["a", "b"]})
    both = calibrate(age, [20, 65], ["intcal98", "marine20"], delta_r=[0, -100])
    assert_same_fit(both.sel(sample="b"), calibrate(4228, 65, "marine20"))
    assert set(hpd(both)["sample"]) == {"a", "b"}


def test_f14c():
    f14c = np.exp(-30_000 / 8033)
    assert_same_fit(calibrate(f14c, f14c * 300 / 8033, f14c=True), calibrate(30_000, 300))


def test_f14c_that_is_passed_as_an_age_gets_a_warning():
    with pytest.warns(UserWarning, match="f14c=True"):
        calibrate(0.6, 0.004)


def test_a_curve_in_kiloyears(tmp_path):
    (tmp_path / "curve.csv").write_text("cal ka BP,14C age (ka),error (yr)\n1,1.1,20\n2,2.05,30\n")
    curve = load_curve(tmp_path / "curve.csv")
    assert_allclose(
        [curve.cal_bp, curve["mean"], curve["variance"]], [[1e3, 2e3], [1100, 2050], [400, 900]]
    )


def test_a_mixture_offsets_its_marine_part_alone():
    def mean(share, **options):
        return calibrate(5000, 30, {"intcal20": 1 - share, "marine20": share}, **options)["mean"]

    assert_allclose(mean(1, delta_r=200), calibrate(5000, 30, "marine20", 200)["mean"], atol=0.5)
    assert_allclose(mean(0, delta_r=200), calibrate(5000, 30)["mean"])
    assert_allclose(mean(0.5), (mean(0) + mean(1)) / 2, atol=40)


def test_dates_off_the_curve_are_flagged_and_the_rest_go_on():
    result = calibrate([-2000, 90_000, 50_000, np.nan, 3000], [30, 500, 900, 30, 30])
    assert [flags(s) for s in result["status"]] == [{"off_curve"}] * 3 + [{"no_data"}, set()]
    assert result["mean"][[0, 1, 3]].isnull().all()
    assert_same_fit(result.isel(date=4), calibrate(3000, 30))
    assert set(hpd(result)["date"]) == {2, 4}
    assert_allclose(summed_probability(result).sum(), 2)


def test_many_dates_have_a_lazy_density_that_can_be_stored(tmp_path):
    result = calibrate(np.linspace(500, 40_000, 120), 60)
    assert result["density"].chunks is not None
    result.to_netcdf(tmp_path / "dates.nc")
    stored = xr.load_dataset(tmp_path / "dates.nc")
    xr.testing.assert_equal(stored, result)
    assert_allclose(quantile(result, 0.5), result["median"])
    pd.testing.assert_frame_equal(hpd(stored), hpd(result))


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("error", -1),
        ("error", [1, 2, 3]),
        ("curve", "intcal99"),
        ("curve", {"intcal20": 0.5}),
        ("age", "old"),
        ("age", xr.DataArray(np.broadcast_to(0.0, (10**5, 10**4)))),
    ],
)
def test_wrong_argument(argument, value):
    with pytest.raises((ValueError, TypeError), match=f"`{argument}`"):
        calibrate(**{"age": [100, 200], "error": 20, argument: value})


def test_too_many_curves_or_too_wide_a_grid_are_refused():
    with pytest.raises(ValueError, match="different curves"):
        calibrate(3000, 20, {"intcal20": 0.5, "marine20": 0.5}, delta_r=np.arange(5000))
    with pytest.raises(ValueError, match="calendar grid"):
        calibrate([0, 1e30], 20, "none")


def test_calendar_ages_among_radiocarbon_dates():
    ages, errors = [np.exp(-2450 / 8033), 70_000, -60], [0.002, 15, 0]
    result = calibrate(ages, errors, ["intcal20", "none", "none"], f14c=True)
    assert_same_fit(result.isel(date=0), calibrate(ages[0], 0.002, f14c=True))
    assert_allclose(result["density"].sum("cal_bp"), 1)
    assert_allclose(result["median"][1:], ages[1:])
    assert_allclose(quantile(result, 0.975)[1:], [70_000 + 1.96 * 15, -60], atol=0.5)


@pytest.mark.parametrize("zone", ["nh1", "nh2", "nh3", "sh12", "sh3"])
def test_a_post_bomb_curve_has_a_peak_and_goes_on_as_its_hemispheres(zone):
    name, older = f"postbomb_{zone}", "intcal20" if zone[0] == "n" else "shcal20"
    years = 1950 - hpd(calibrate(1.25, 0.004, name, f14c=True), join=2)["older"]
    assert_allclose(years.values[[0, -1]], [1961, 1981.5], atol=2)
    assert_allclose(calibrate(2450, 20, name)["median"], calibrate(2450, 20, older)["median"])


@pytest.mark.realdata
def test_the_bomb_curve_is_the_monthly_one():
    published = np.loadtxt(FILES / "postbomb_NH1_monthly.14C")[:833]  # its times are rounded
    ours = load_curve("NH1").sel(cal_bp=slice(None, -0.01))
    assert_allclose(ours["cal_bp"], published[:, 0], atol=0.05)
    assert_allclose(ours["mean"][-300:], published[-300:, 1])
    assert_allclose(ours["mean"], published[:, 1], atol=26)  # from 1975 it is zone 2's


def test_the_northern_bomb_peak_is_in_the_summer_of_1963():
    assert 1963.5 < 1950 - load_curve("postbomb_nh1")["mean"].idxmin() < 1963.8


@pytest.mark.parametrize(("age", "is_cut"), [(2800, True), (3300, False), (3800, True)])
def test_a_date_that_either_end_of_a_fitted_curve_cuts_short_is_flagged(age, is_cut):
    cal_bp = np.arange(3000, 4001.0)
    curve = xr.Dataset({"mean": ("t", cal_bp - 200), "variance": ("t", 0 * cal_bp)}, {"t": cal_bp})
    for date in calibrate(age, 40, curve), curve.binterp.calibrate(age, noise=40):
        assert flags(date["status"]) == ({"off_curve"} if is_cut else set())
    assert flags(calibrate(150, 40)["status"]) == set()  # IntCal20 ends at 1950, as samples do


@pytest.mark.parametrize(
    ("name", "oldest"), {"intcal13": 46401, "shcal13": 46444, "marine13": 46806}.items()
)
def test_the_curves_of_2013(name, oldest):
    assert load_curve(name)["mean"].sel(cal_bp=50_000) == oldest
    medians = [calibrate(5000, 30, curve)["median"] for curve in (name, name.replace("13", "20"))]
    assert 0 < abs(medians[0] - medians[1]) < (250 if "marine" in name else 30)


def test_there_is_no_year_zero():
    assert [bc_ad(age) for age in (0, 1949, 1950)] == ["AD 1950", "AD 1", "1 BC"]


def paired(ours, theirs):
    """Both lists of (older, younger, percent), each joined across gaps that the other spans."""
    tagged = sorted(
        ([*row, side] for side, rows in enumerate((ours, theirs)) for row in rows), reverse=True
    )
    clusters, youngest = [], np.inf
    for row in tagged:
        if row[0] < youngest:
            clusters.append(([], []))
        clusters[-1][row[3]].append(row)
        youngest = min(youngest, row[1])
    for sides in clusters:
        if max(sum(row[2] for row in side) for side in sides) >= 2:
            assert all(a[1] - b[0] < 10 for side in sides for a, b in itertools.pairwise(side))
            yield [(side[0][0], side[-1][1], sum(row[2] for row in side)) for side in sides]


@pytest.mark.realdata
def test_published_ranges():
    to_bp = {
        "BC": lambda year: year + 1949,
        "AD": lambda year: 1950 - year,
        "calBP": lambda year: year,
    }
    for row in pd.read_csv(FILES / "published_hpd.csv").query("prob_level < 99").itertuples():
        table = np.array([part.split(":") for part in row.ranges.split(";")], float)
        table[:, :2] = np.sort(to_bp[row.range_unit](table[:, :2]))[:, ::-1]
        ours = hpd(calibrate(row.c14_age, row.error, row.curve), row.prob_level / 100)
        for found, published in paired((ours.to_numpy() * [1, 1, 100]).tolist(), table.tolist()):
            assert (np.abs(np.subtract(found, published)) <= [5, 5, 2]).all(), row


@pytest.mark.realdata
def test_oxcals_equal_tailed_intervals():
    table = pd.read_csv(FILES / "oxcal_equal_tailed.csv")
    result = calibrate(table.c14_age, table.error, table.curve, table.deltaR, table.deltaR_error)
    young, old = quantile(result, [0.02275, 0.97725]).values
    assert_allclose(
        [(old + young) / 2, (old - young) / 2],
        [table.midpoint_calBP, table.half_width],
        atol=15,
        rtol=0,
    )


@pytest.mark.realdata
def test_curves_from_files():
    xr.testing.assert_allclose(load_curve(FILES / "intcal98_ad_bc.14c"), load_curve("intcal98"))
    bomb = calibrate(1.5, 0.005, FILES / "postbomb_NH1_monthly.14C", f14c=True)
    years = 1950 - hpd(bomb, join=1)["older"]
    assert set(np.floor(years / 5) * 5) == {1960, 1970}  # once on the way up, once on the way down


@pytest.mark.realdata
def test_a_curve_from_raw_measurements():
    raw = xinterp.read_table(FILES / "intcal20_data.txt").query(row="2000 < cal < 3000")
    at = np.arange(2050, 2950, 2)
    fit = raw.c14.binterp.motabar(
        coords=raw.cal, noise=raw.c14sig, coord_noise={"cal": raw.calsig}, coord_samples=10, at=at
    )
    assert rms(fit["mean"].values - load_curve()["mean"].sel(cal_bp=at).values) < 12
    assert_allclose(calibrate(2600, 20, fit)["median"], calibrate(2600, 20)["median"], atol=8)


def test_reading_a_position_off_any_fit():
    x = np.linspace(-2, 2, 21)
    fit = series(x, x**2).binterp.curvature(noise=0.01, at=np.linspace(2, -2, 2001))
    result = fit.binterp.calibrate([1, 9], noise=0.05)
    assert_allclose(result["density"].integrate("x"), 1)
    assert_allclose(
        hpd(result.isel(reading=0), 0.95, join=0),
        [[1.05, 0.95, 0.475], [-0.95, -1.05, 0.475]],
        atol=0.01,
    )
    assert [flags(status) for status in result["status"]] == [set(), {"off_curve"}]


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_reading_a_date_off_a_fit_is_calibrated(rng, calendar):
    days = xr.date_range("2001", periods=300, calendar=calendar)
    fit = series(days, np.arange(300) + 3 * rng.standard_normal(300)).binterp.curvature()
    truth = rng.integers(20, 280, 500)
    result = fit.binterp.calibrate(truth + 3 * rng.standard_normal(500))
    found = (result["mean"] - fit.x[0]) / np.timedelta64(1, "D")
    assert 0.91 < coverage(truth, found, result["variance"]) < 0.99
