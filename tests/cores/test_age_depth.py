import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xinterp
from tests import public
from tests.cores.synthetic import core
from tests.synthetic import coverage
from xinterp.cores import age_depth, gamma, on_time, read_dates

FILES = public.FOLDER / "cores"


def calendar(depth, age, error=10):
    return pd.DataFrame({"depth": depth, "age": age, "error": error, "curve": "none"})


def test_the_chain_against_importance_sampling(rng):
    grid, centres, process = np.arange(400.0), np.array([100, 130, 220]), gamma.Process(6, 20)
    chain = gamma.Chain(stats.norm.pdf(grid, centres[:, None], 15), np.array([0.1, 0.9]))
    ages = np.cumsum(
        [rng.normal(100, 15, 10**6), *rng.gamma([[0.6], [5.4]], 20, (2, 10**6))], axis=0
    )
    weights = stats.norm.pdf(ages[1:], centres[1:, None], 15).prod(axis=0)
    assert_allclose(chain.forward(process)[1], np.log(weights.mean()), atol=0.01)
    draws = chain.sample(process, 50_000, rng)
    assert_allclose(draws.mean(axis=1), np.average(ages, 1, weights), atol=0.3)
    assert_allclose(np.cov(draws), np.cov(ages, aweights=weights), atol=6)


def test_the_band_holds_the_truth_on_200_synthetic_cores(rng):
    inside = {memory: [] for memory in (0, 3, 15, 50)}
    for memory in list(inside) * 50:
        dates, truth = core(rng, memory, dates=int(rng.integers(6, 16)), years_per_cm=8)
        model, truth = age_depth(dates, np.arange(0, 201, 10)), truth[::10]
        inside[memory].append((model["lower"] <= truth) & (truth <= model["upper"]))
    assert 0.92 <= np.mean(list(inside.values())) <= 0.98
    assert min(np.mean(own) for own in inside.values()) > 0.9


def test_repeated_depths_a_reversal_and_depths_beyond_the_dates(tmp_path):
    dates = calendar([10, 20, 20, 30, 40, 50, 60], [100, 195, 205, 900, 400, 500, 600])
    model = age_depth(dates[::-1], at=[80, 0, 30, 30, 10, -50])
    assert_allclose(model["median"][:5], [800, 0, 300, 300, 100], atol=25)
    assert_array_equal(model["outlier_probability"] > 0.5, dates.age[::-1] == 900)
    assert (model["draws"].sortby("depth").diff("depth") >= 0).all()
    assert model["draws"].min() >= -100
    assert_allclose(model["accumulation_rate"], 0.1, rtol=0.15)
    model.to_netcdf(tmp_path / "ages.nc")
    xr.testing.assert_identical(
        xr.load_dataset(tmp_path / "ages.nc"), age_depth(dates[::-1], at=model.depth.values)
    )


def test_a_hiatus_and_a_slump():
    dates = calendar([0, 20, 40, 60, 80, 120, 140], [0, 200, 400, 5600, 5800, 6000, 6200])
    model = age_depth(dates, [49, 50, 51, 90, 100, 110], hiatuses=[50], slumps=[(90, 110)])
    assert_allclose(model["median"], [490, 500, 5510, 5900, 5900, 5900], atol=20)
    assert (model["draws"][:, 3] == model["draws"][:, 5]).all()
    assert model["evidence"] > age_depth(dates, 0)["evidence"] + 5


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("dates", calendar([1, 1], [5, 6])),
        ("dates", "core.csv"),
        ("at", [np.nan]),
        ("hiatuses", [99]),
        ("slumps", [(1, 4), (3, 5)]),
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


@pytest.mark.parametrize(
    "text",
    [
        "labID,age,error,depth,cc,delta.R,delta.STD\ntop,-50,5,0,0,0,0\nx,4128,65,31,1,40,0\n",
        "ID,C14_age,cal_BP,error,reservoir,depth\ntop,,-50,5,,0\nx,4128,,65,40,31\n",
        "id,ages,ageSds,position,thickness,calCurves,dR\ntop,-50,5,0,1,normal,\nx,4128,65,31,1,intcal20,40\n",
        "DEPTH (cm);Lab Code;AGE [ka];CC;Delta R\n"
        "0;top;-0,05 ± 0,005;0;\n31;x;4,128 ± 0,065;1;40\n",
    ],
)
def test_layouts(tmp_path, text):
    (tmp_path / "core.csv").write_text(text, encoding="utf-8")
    dates = read_dates(tmp_path / "core.csv")
    assert_allclose(
        dates[["depth", "age", "error", "delta_r"]].to_array(),
        [[0, 31], [-50, 4128], [5, 65], [0, 40]],
    )
    assert (list(dates.curve.values), list(dates.id.values)) == (["none", "intcal20"], ["top", "x"])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (">45000,65,2,1", "not a number"),
        (",65,2,1", "no age"),
        ("9,0,2,1", "error"),
        ("9,5,2,7", "curve"),
    ],
)
def test_a_bad_date_names_its_line(tmp_path, row, cause):
    (tmp_path / "core.csv").write_text(f"age,error,depth,cc\n100,20,1,1\n\n{row}\n")
    with pytest.raises(ValueError, match=f"line 4: .*{cause}"):
        read_dates(tmp_path / "core.csv")


@pytest.mark.parametrize("method", ["motabar", "curvature"])
def test_a_proxy_on_time_holds_the_true_climate_and_its_rate(rng, method):
    values, rates = [], []
    for memory in [0, 15] * 12:
        dates, truth = core(rng, memory, years_per_cm=8)
        proxy = xr.DataArray(
            np.sin(truth / 150) + 0.1 * rng.standard_normal(201), {"depth": np.arange(201)}
        )[::2]
        at = np.linspace(truth[20], truth[-20], 30)
        fit = on_time(proxy, age_depth(dates, proxy.depth), at, method=method, members=60)
        values.append(coverage(np.sin(at / 150), fit["mean"], fit["variance"]))
        rates.append(coverage(np.cos(at / 150) / 150, fit["d_age"], fit["d_age_variance"]))
    assert 0.92 <= np.mean(values) <= 0.99
    assert np.mean(rates) >= 0.92


@pytest.mark.parametrize("column", ["cc", "calCurves", "delta.R", "reservoir"])
def test_a_column_under_another_tools_name_is_not_ignored(column):
    dates = pd.DataFrame({"depth": [0, 50], "age": [500, 1000], "error": 20, column: 0})
    with pytest.raises(ValueError, match="read_dates"):
        age_depth(dates)


def test_ages_in_other_units_are_refused():
    dates = calendar([0, 50], [1, 2], 0.1).to_xarray()
    model, proxy = age_depth(dates), xr.DataArray([1.0, 2, 4], {"depth": [0, 25, 50]})
    dates["age"].attrs["units"] = "ka"
    for call in (
        lambda: age_depth(dates),
        lambda: on_time(proxy, model, dates["age"]),
        lambda: xinterp.radiocarbon.calibrate(dates["age"], 20),
    ):
        with pytest.raises(ValueError, match="convert_age"):
            call()


def test_heights_in_place_of_depths_get_a_warning():
    with pytest.warns(UserWarning, match="downward"):
        age_depth(calendar(-10 * np.arange(6), 100 * np.arange(6), 30))
