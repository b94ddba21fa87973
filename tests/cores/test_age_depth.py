import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xinterp
from tests import public
from tests.cores.synthetic import calendar, held
from tests.synthetic import flags
from xinterp.cores import age_depth, on_time, read_dates
from xinterp.cores.gamma.chain import GammaChain, GammaProcess

FILES = public.FOLDER / "cores"
each_model = pytest.mark.parametrize("model", ["memory", "gamma"])
STEADY = calendar([0, 25, 50, 75, 100], [0, 250, 500, 750, 1000])


def test_the_chain_against_importance_sampling(rng):
    grid, centres, process = np.arange(400.0), np.array([100, 130, 220]), GammaProcess(6, 20)
    chain = GammaChain(stats.norm.pdf(grid, centres[:, None], 15), np.array([0.1, 0.9]))
    ages = np.cumsum(
        [rng.normal(100, 15, 10**6), *rng.gamma([[0.6], [5.4]], 20, (2, 10**6))], axis=0
    )
    weights = stats.norm.pdf(ages[1:], centres[1:, None], 15).prod(axis=0)
    assert_allclose(chain.forward(process)[1], np.log(weights.mean()), atol=0.01)
    draws = chain.sample(process, 50_000, rng)
    assert_allclose(draws.mean(axis=1), np.average(ages, 1, weights), atol=0.3)
    assert_allclose(np.cov(draws), np.cov(ages, aweights=weights), atol=6)


def test_the_band_holds_the_truth(synthetic_cores):
    assert 0.9 <= held(synthetic_cores) <= 0.99


@each_model
def test_repeated_depths_a_reversal_and_depths_beyond_the_dates(tmp_path, model):
    dates = calendar([10, 20, 20, 30, 40, 50, 60], [100, 195, 205, 900, 400, 500, 600])
    found = age_depth(dates[::-1], at=[80, 0, 30, 30, 10, -50], model=model)
    assert_allclose(found["median"][:5], [800, 0, 300, 300, 100], atol=25)
    assert_array_equal(found["outlier_probability"] > 0.5, dates.age[::-1] == 900)
    assert (found["draws"].sortby("depth").diff("depth") >= 0).all()
    assert found["draws"].min() >= -100
    assert_allclose(found["accumulation_rate"], 0.1, rtol=0.15)
    found.to_netcdf(tmp_path / "ages.nc")
    again = age_depth(dates[::-1], at=found.depth.values, model=model)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "ages.nc"), again)


@each_model
def test_a_hiatus_and_a_slump(model):
    dates = calendar([0, 20, 40, 60, 80, 120, 140], [0, 200, 400, 5600, 5800, 6000, 6200])
    at, breaks = [49, 50, 51, 90, 100, 110], {"hiatuses": [50], "slumps": [(90, 110)]}
    found = age_depth(dates, at, model=model, **breaks)
    assert_allclose(found["median"], [490, 500, 5510, 5900, 5900, 5900], atol=20)
    assert (found["draws"][:, 3] == found["draws"][:, 5]).all()
    assert_allclose(found["hiatus_younger"][:, 0], found["draws"][:, 1])
    assert_allclose(found["hiatus_older"].median(), 5500, atol=20)
    assert found["evidence"] > age_depth(dates, 0, model=model)["evidence"] + 5


def test_the_rate_is_a_curve_whose_band_holds_the_true_one():
    depth, at = np.linspace(0, 200, 11), np.arange(201)
    found = age_depth(calendar(depth, 500 * np.expm1(depth / 100), 5), at)
    true, rate = 0.2 * np.exp(-at / 100), found["accumulation_rate"]
    assert (
        (found["accumulation_rate_lower"] < true) & (true < found["accumulation_rate_upper"])
    ).all()
    assert_allclose(rate[10:-10], true[10:-10], rtol=0.08)
    years = found["draws"].diff("depth")
    assert (years < 0.1 * years.mean("draw")).mean() < 0.01


@pytest.mark.parametrize(
    ("dates", "row"),
    [
        (calendar(20 * np.arange(6), [0, 200, 400, 600, 800, 1600]), -1),
        (calendar([0, 10, 50, 90, 130], [-70, 600, 1000, 1400, 1800], [1, 10, 10, 10, 10]), 0),
    ],
)
def test_a_precise_end_date_that_is_in_order_is_believed(dates, row):
    found = age_depth(dates, dates.depth.values[row])
    assert_allclose(found["median"], dates.age.values[row], atol=5)


def test_a_boundary_lets_the_rate_jump_where_it_is_put():
    depth = np.array([0, 20, 40, 60, 140, 160, 180, 200])
    dates = calendar(depth, np.interp(depth, [0, 80, 200], [0, 400, 4000]), 5)
    named, unnamed = (age_depth(dates, [78, 80, 82], boundaries=depths) for depths in ([80], []))
    assert_allclose(named["median"][1], 400, atol=25)
    assert named["accumulation_rate"][0] > 4 * named["accumulation_rate"][2]
    assert named["variance"][1] < unnamed["variance"][1] / 4


def test_a_thick_sample_is_as_vague_as_its_slice():
    dates = calendar([0, 50, 100], [0, 500, 1000], [0, 1, 0])
    thin, thick = (age_depth(dates.assign(thickness=[0, cm, 0]), 50) for cm in (np.nan, 4))
    assert thin["upper"] - thin["lower"] < 6
    assert_allclose([thick["lower"], thick["upper"]], [481, 519], atol=3)  # even over 40 years


@each_model
def test_fixed_points_and_a_known_surface(model):
    dates = calendar([30, 60, 90, 120], [250, 700, 610, 900], [30, 30, 0, 30])
    found = age_depth(dates, [0, 60, 90], surface=-65, model=model)
    assert_allclose(found["draws"][:, [0, 2]], np.tile([-65, 610], (1000, 1)), atol=1e-9)
    assert found["draws"][:, 1].max() <= 610
    assert found.sizes["date"] == 4
    vague = age_depth(dates, 0, surface=(-50, 3), model=model)
    assert_allclose([vague["mean"], vague["variance"] ** 0.5], [-50, 3], atol=0.7)


def test_a_mixed_curve_offsets_its_marine_part_alone():
    mixture = {"intcal20": 0.6, "marine20": 0.4}
    dates = pd.DataFrame({"depth": [0, 90], "age": [2000, 6000], "error": 30, "delta_r": 200})
    found = age_depth(dates.assign(curve=[mixture, "0.6 intcal20 + 0.4 marine20"]), [0, 90])
    alone = xinterp.radiocarbon.calibrate(dates.age, 30, mixture, 200)["median"]
    assert_allclose(found["date_median"], alone, atol=0.01)
    assert_allclose(found["median"], alone, atol=15)


def test_a_peat_core_through_the_bomb_peak():
    years, curve = (
        np.array([-62, -45, -25, -10, 20]),
        xinterp.radiocarbon.load_curve("postbomb_nh1"),
    )
    dates = pd.DataFrame({"depth": [3, 10, 18, 24, 36], "age": curve["mean"].interp(cal_bp=years)})
    found = age_depth(dates.assign(error=25, curve="postbomb_nh1"), dates.depth[:4], surface=-69)
    assert_allclose(found["median"], years[:4], atol=2)


@pytest.mark.parametrize(("age", "remedy"), [(70_000, "calendar age"), (-900, "post-bomb")])
def test_a_date_off_its_curve_is_named(age, remedy):
    dates = pd.DataFrame({"depth": [0, 50, 99], "age": sorted([3000, 9000, age]), "error": 50})
    with pytest.warns(UserWarning, match=f"end of their curve.*{remedy}"):
        found = age_depth(dates, 50, model="gamma")
    assert [flags(bits) == {"off_curve"} for bits in found["date_status"]] == list(dates.age == age)


def test_depths_in_other_units_are_converted():
    def metres(values):
        return xr.DataArray(values, attrs={"units": "m"})

    plain = age_depth(STEADY, [7.0, 60], hiatuses=[55], model="gamma")
    found = age_depth(STEADY, metres([0.07, 0.6]), hiatuses=metres([0.55]), model="gamma")
    assert_array_equal(found["draws"], plain["draws"])
    assert (found.depth.values.tolist(), found.depth.units) == ([7, 60], "cm")


def test_ages_depend_neither_on_the_unit_of_depth_nor_on_the_other_targets():
    found = age_depth(STEADY, [10, 60])
    other = age_depth(STEADY.assign(depth=STEADY.depth / 64), np.array([-9, 10, 33, 60, 200]) / 64)
    assert_allclose(other["draws"][:, [1, 3]], found["draws"], rtol=1e-6)


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("dates", calendar([1, 1], [5, 6])),
        ("dates", "core.csv"),
        ("at", [np.nan]),
        ("hiatuses", [99]),
        ("slumps", [(1, 4), (3, 5)]),
        ("dates", calendar([0, 9], [90, 0], 0)),
        ("dates", calendar([0, 9], [100, 900], 0).assign(curve="intcal20")),
        ("dates", calendar(np.arange(2001), np.arange(2001))),
        ("dates", calendar([0, 9], [0, 90]).assign(limit=["", "older"])),
        ("durations", pd.DataFrame({"duration": [1]})),
        ("lead210", STEADY),
        ("model", "bacon"),
        ("boundaries", [0]),
        ("hiatuses", np.linspace(1, 8, 999)),
        ("surface", (0, -1)),
        ("at", xr.DataArray([1], attrs={"units": "hPa"})),
        ("at", np.broadcast_to(1.0, 10**9)),
        ("draws", 10**9),
    ],
)
def test_wrong_argument(argument, value):
    with pytest.raises((ValueError, TypeError), match=f"`{argument}`"):
        age_depth(**{"dates": calendar([0, 9], [0, 90]), argument: value})


@pytest.mark.realdata
def test_msb2k_against_bacon():
    bacon = xinterp.read_table(FILES / "MSB2K_21_ages.txt")
    median = age_depth(read_dates(FILES / "MSB2K.csv"), at=bacon.depth)["median"]
    assert abs(median - bacon["median"]).mean() <= 25
    assert ((bacon["min"] <= median) & (median <= bacon["max"])).all()


@pytest.mark.realdata
def test_rlgh3_and_the_clam_core():
    lake = age_depth(read_dates(FILES / "RLGH3.csv"), at=0)
    assert_allclose(lake["median"], -35, atol=5)
    assert lake["outlier_probability"][1] > 0.9  # 2,020 years at 39.5 cm, above 1,440 at 44.5 cm
    clam = age_depth(read_dates(FILES / "clam_example.csv"), at=[469, 471], hiatuses=[470])
    assert clam["median"].diff("depth") > 3000
    assert (clam["outlier_probability"] < 0.5).all()


@pytest.mark.parametrize("column", ["cc", "calCurves", "delta.R", "reservoir"])
def test_a_column_under_another_tools_name_is_not_ignored(column):
    dates = pd.DataFrame({"depth": [0, 50], "age": [500, 1000], "error": 20, column: 0})
    with pytest.raises(ValueError, match="read_dates"):
        age_depth(dates)


def test_ages_in_other_units_are_refused():
    dates = calendar([0, 50], [1, 2], 0.1).to_xarray()
    dates["age"].attrs["units"] = "ka"
    for call in (
        lambda: age_depth(dates),
        lambda: xinterp.radiocarbon.calibrate(dates["age"], 20),
    ):
        with pytest.raises(ValueError, match="convert_age"):
            call()


@each_model
def test_heights_in_place_of_depths_are_understood(model):
    dates, at = calendar([0, 20, 40, 60], [0, 200, 2400, 2600]), np.arange(0.0, 61, 4)
    down = age_depth(dates, at, model=model, hiatuses=[30], slumps=[(8, 12)])
    with pytest.warns(UserWarning, match="taken as a height"):
        up = age_depth(
            dates.assign(depth=-dates.depth), -at, model=model, hiatuses=[-30], slumps=[(-8, -12)]
        )
    assert_allclose(up["draws"], down["draws"])
    assert up["depth"].positive == "up"
    proxies = (xr.DataArray(np.sin(at / 20), {"depth": sign * at}) for sign in (1, -1))
    records = [on_time(p, m, [100, 1000, 2500]) for p, m in zip(proxies, (down, up), strict=True)]
    assert_allclose(records[0]["mean"], records[1]["mean"])


def test_one_old_date_on_top_does_not_turn_a_core_over():
    with pytest.warns(UserWarning, match="must grow downward"):
        found = age_depth(calendar([0, 10, 20], [5000, 1000, 1200]), model="gamma")
    assert found["depth"].positive == "down"


@each_model
def test_a_sure_date_is_not_overruled(model):
    dates = calendar([0, 20, 40, 50, 60, 80, 100], [0, 200, 400, 300, 600, 800, 1000])
    usual, sure = (
        age_depth(
            dates.assign(outlier_prior=np.where(dates.depth == 50, p, np.nan)), 50, model=model
        )
        for p in (0.5, 0)
    )
    assert (usual["outlier_probability"][3] > 0.9, sure["outlier_probability"][3] < 1e-9) == (1, 1)
    assert_allclose([usual["median"], sure["median"]], [500, 305], atol=30)


@each_model
@pytest.mark.parametrize(("side", "age"), [("older", 1300), ("younger", 850)])
def test_a_limit_binds_on_its_own_side_only(model, side, age):
    def base(limit):
        dates = calendar([0, 30, 60, 100], [0, 300, 600, limit], [20, 20, 20, np.nan])
        dates = dates.assign(limit=[None, None, "", side], outlier_prior=0)
        return age_depth(dates, 100, model=model)

    sign = 1 if side == "older" else -1
    assert (sign * (base(age)["draws"] - age) > -3).all()
    assert_allclose(base(1000 - 380 * sign)["median"], 1000, atol=60)


def test_a_radiocarbon_limit_allows_ages_beyond_the_curve():
    dates = pd.DataFrame({"depth": [0, 50, 99, 300], "age": [900, 13e3, 26e3, 45e3], "error": 90})
    found = age_depth(dates.assign(limit=["", "", "", "older"]), 300)
    assert found["lower"] > 46_000
    assert found["median"] > 70_000


@each_model
def test_no_age_lies_in_the_future(model):
    dates, now = calendar([80, 120, 160], [150, 500, 850]), 1950 - datetime.date.today().year
    with pytest.warns(UserWarning, match="held at the present"):
        assert age_depth(dates, [0, 10, 80], model=model)["draws"].min() == now
    assert age_depth(dates, 0, model=model, youngest=-2000)["median"] < -400


@pytest.mark.parametrize(("model", "bend"), [("memory", 0), ("gamma", 3)])
def test_two_cores_have_independent_draws(model, bend):
    other = 1.01 * STEADY.age + [0, bend, 0, 0, 0]
    first, second = (
        age_depth(STEADY.assign(age=age, error=0), [12, 37, 62, 87], model=model)["draws"]
        for age in (STEADY.age, other)
    )
    ranks = (draws.to_pandas().rank().to_numpy() for draws in (first, second))
    assert abs(stats.pearsonr(*ranks).statistic).max() < 0.12


def test_a_surface_in_years_ad_gets_a_warning():
    with pytest.warns(UserWarning, match="cal BP"):
        age_depth(calendar([10, 50, 90], [100, 2500, 5000]), surface=2015, model="gamma")
