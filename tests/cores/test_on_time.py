import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.cores.synthetic import calendar
from tests.synthetic import coverage, flags
from xinterp.cores import age_depth, on_time

DEPTH = np.arange(0.0, 201, 2)
WAVE = xr.DataArray(np.sin(DEPTH / 9), {"depth": DEPTH}, name="wave", attrs={"units": "K"})
NOISY = WAVE + 0.1 * np.random.default_rng(0).standard_normal(len(DEPTH))


@pytest.fixture(scope="module")
def ages():
    dates = calendar([0, 40, 80, 120, 160, 200], [0, 500, 2100, 2600, 4300, 4900], 40)
    return age_depth(dates, DEPTH, draws=200)


@pytest.fixture(scope="module")
def broken():
    dates = calendar([0, 50, 99, 103, 150, 200], [0, 500, 990, 5000, 5500, 6000], 20)
    return age_depth(dates, DEPTH, hiatuses=[101], draws=200)


def test_it_holds_the_true_climate_and_its_rate(rng, synthetic_cores):
    values, rates = ({"motabar": [], "curvature": []} for _ in range(2))
    for truth, model in synthetic_cores:
        proxy = WAVE.copy(data=np.sin(truth / 150) + 0.1 * rng.standard_normal(101))
        at = np.linspace(truth[10], truth[-10], 30)
        for method in values:
            fit = on_time(proxy, model, at, method=method, members=60)
            values[method].append(coverage(np.sin(at / 150), fit["mean"], fit["variance"]))
            rates[method].append(
                coverage(np.cos(at / 150) / 150, fit["d_age"], fit["d_age_variance"])
            )
    for method in values:
        assert 0.92 <= np.mean(values[method]) <= 0.99
        assert np.mean(rates[method]) >= 0.92


def test_against_linear_interpolation_through_each_draw(ages):
    at = np.arange(300, 4700, 100)
    record = on_time(WAVE, ages, at, method="brownian", noise=0, flexibility=1e-12, draws=7)
    each = np.array([np.interp(at, draw, WAVE, np.nan, np.nan) for draw in ages["draws"].values])
    assert_allclose(record["mean"], np.nanmean(each, axis=0), atol=1e-6)
    assert_allclose(record["variance"], np.nanvar(each, axis=0), atol=1e-6)
    assert_allclose(record["draws"], each[:7], atol=1e-4)
    record = on_time(WAVE, ages, at, method="curvature", noise=0)
    nearby = on_time(WAVE, ages, at + 0.01, method="curvature", noise=0)
    assert_allclose(record["d_age"], 100 * (nearby["mean"] - record["mean"].values), atol=2e-4)


@pytest.mark.parametrize("method", ["motabar", "curvature", "matern", "brownian", "auto"])
def test_its_error_stays_within_the_proxys_spread_even_across_a_gap(ages, method):
    proxy = NOISY.where(abs(NOISY.depth - 100) > 40)
    record = on_time(proxy, ages, np.arange(200, 4700, 50), method=method, draws=200)
    assert record["variance"].max() ** 0.5 < 1.2 * proxy.std()
    assert abs(record["mean"]).max() < 1.3
    assert_allclose(record["draws"].var("draw").mean(), record["variance"].mean(), rtol=0.25)


@pytest.mark.parametrize("method", ["motabar", "curvature"])
@pytest.mark.parametrize("scale", [{"transform": "log"}, {"bounds": (0, None)}])
def test_a_concentration_stays_above_zero(ages, method, scale):
    proxy, at = np.exp(3 * WAVE), np.arange(200, 4700, 150)
    record = on_time(proxy, ages, at, method=method, draws=50, **scale)
    assert record["draws"].min() >= 0
    draws = ages["draws"].transpose("draw", ...).values[:200]
    read = np.exp(3 * np.sin([np.interp(at, draw, DEPTH) / 9 for draw in draws]))
    assert (abs(record["mean"] - read.mean(axis=0)) < 0.2 * read.std(axis=0)).all()


def test_no_value_inside_a_hiatus_or_beyond_the_samples(broken):
    both = xr.concat([WAVE, WAVE.where(WAVE.depth < 150)], "kind")
    record = on_time(both, broken, [-500, 500, 3000, 5800, 9000], method="matern", draws=3)
    out, gap = {"beyond_core"}, {"in_hiatus"}
    expected = [[out, set(), gap, set(), out], [out, set(), gap, out, out]]
    assert [[flags(status) for status in row] for row in record["age_status"]] == expected
    for name in "mean", "variance", "d_age", "draws":
        assert (record[name].isnull() == (record["age_status"] > 0)).all()
    assert_allclose(record["presence"][0], [0, 1, 0, 1, 0], atol=0.01)
    assert flags(record["status"][0]) >= out | gap
    further = on_time(WAVE, broken, [3000, 6200, 9000], method="matern", extrapolate=500)
    assert further["mean"].notnull().values.tolist() == [False, True, False]


def test_a_model_of_the_first_release_keeps_its_hiatus(broken):
    old = broken.drop_vars(["hiatus_younger", "hiatus_older", "hiatus_depth"])
    assert on_time(WAVE, old, [500, 3000])["mean"].notnull().values.tolist() == [True, False]


def test_bins_are_means_over_time(ages, broken, tmp_path):
    options = {"method": "curvature", "noise": 0}
    record = on_time(WAVE, ages, bins=[500, 1500, 2000, 4000], **options)
    for (young, old), age in zip(record["age_bounds"].values, record["age"], strict=True):
        times = np.linspace(young, old, 999)
        each = np.sin([np.interp(times, draw, DEPTH) / 9 for draw in ages["draws"].values]).mean(1)
        found = record.sel(age=age)
        assert_allclose(
            [found["mean"], found["variance"] ** 0.5], [each.mean(), each.std()], atol=0.004
        )
    record.to_netcdf(tmp_path / "bins.nc")
    centred = on_time(WAVE, ages, 1000, bins=1000, **options)
    assert_allclose(centred["mean"], record["mean"][0])
    gapped = on_time(WAVE, broken, [800, 3000, 7000], bins=600, **options)
    assert [flags(bits) for bits in gapped["age_status"]] == [set(), {"in_hiatus"}, {"beyond_core"}]


def test_lazy_batches_and_datasets_equal_single_proxies(ages):
    options = {"at": [900, 2500], "method": "brownian", "members": 20}
    both = xr.Dataset({"a": NOISY, "b": 2 * NOISY[::-1].values * xr.ones_like(NOISY)})
    named, stacked = on_time(both, ages, **options), both.to_dataarray("kind")
    lazy = on_time(stacked.chunk(kind=1), ages, draws=2, **options)
    assert lazy["mean"].chunks is not None
    xr.testing.assert_allclose(lazy.compute(), on_time(stacked, ages, draws=2, **options))
    assert_allclose(lazy["variance"].sel(kind="b"), named["b_variance"])


def test_units_are_converted_and_options_count_years(ages):
    options = {"method": "matern", "length": 400, "leave_one_out": True}
    plain = on_time(NOISY, ages, [900, 2500], **options)
    in_metres = NOISY.assign_coords(depth=("depth", DEPTH / 100, {"units": "m"}))
    at = xr.DataArray([0.9, 2.5], dims="age", attrs={"units": "ka"})
    xr.testing.assert_allclose(on_time(in_metres, ages, at, **options)["mean"], plain["mean"])
    assert (plain["length"], plain["loo_mean"].size) == (400, len(DEPTH))


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("at", None),
        ("at", xr.DataArray([1], attrs={"units": "14C yr BP"})),
        ("at", np.broadcast_to(1.0, 10**8)),
        ("draws", 10**6),
        ("bins", -5),
        ("bins", [0, 100]),
        ("extrapolate", "far"),
        ("circular", 360),
        ("proxy", WAVE[:1]),
        ("depth", WAVE.depth.astype("M8[s]")),
        ("ages", WAVE),
    ],
)
def test_wrong_argument(ages, argument, value):
    with pytest.raises((ValueError, TypeError), match=f"`{argument}`"):
        on_time(**{"proxy": WAVE, "ages": ages, "at": [900], argument: value})


def test_two_cores_and_two_proxies_have_independent_draws():
    def drawn(stretch, name):
        ages = age_depth(calendar([0, 200], [0, 2000 * stretch], 0), DEPTH, draws=300)
        proxy = xr.DataArray(0 * DEPTH + np.cos(DEPTH), {"depth": DEPTH}, name=name)
        options = {"method": "brownian", "noise": 5, "flexibility": 0.01, "draws": 300}
        return on_time(proxy, ages, np.arange(200, 1900, 200), **options)["draws"]

    first = drawn(1, "a")
    assert xr.corr(first, drawn(1, "a"), "draw").min() > 0.999
    for other in drawn(1.01, "a"), drawn(1, "b"):
        assert abs(xr.corr(first, other, "draw").mean()) < 0.15
