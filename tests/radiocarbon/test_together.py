"""Pooled dates, wiggle-matches and phases, against published values and sums on a grid."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from tests import public
from tests.cores.synthetic import on_curve
from tests.synthetic import flags
from xinterp.radiocarbon import (
    calibrate,
    combine,
    hpd,
    quantile,
    sequence,
    summed_probability,
    wiggle_match,
)
from xinterp.radiocarbon.phases import sampler

FILES = public.FOLDER / "radiocarbon"


def test_ward_and_wilsons_example():
    with pytest.warns(UserWarning, match="differ by more"):
        found = combine([14550, 15000, 13700], [270, 600, 300])
    assert_allclose(
        found[["age", "error", "chi_square"]].to_array(), [14253.17, 190.32, 6.158], 0, 5e-3
    )
    assert_allclose(found["p_value"], np.exp(-found["chi_square"] / 2))


@given(
    st.lists(
        st.tuples(st.integers(990, 1010), st.integers(20, 90), st.sampled_from("ba")), min_size=1
    )
)
@settings(max_examples=20)
def test_pooling_the_pools_is_pooling_all(rows):
    age, error, group = zip(*rows, strict=True)
    pools, whole = combine(age, error, group), combine(age, error)
    again = combine(pools["age"], pools["error"])
    assert pools["group"].values.tolist() == list(dict.fromkeys(group))
    assert_allclose([again["age"], again["error"]], [whole["age"], whole["error"]])
    assert_allclose(again["chi_square"] + pools["chi_square"].sum(), whole["chi_square"], atol=1e-9)


@pytest.mark.realdata
@pytest.mark.filterwarnings("ignore:the dates differ")
def test_the_shroud_against_rice():
    table = pd.read_csv(FILES / "shroud.csv")
    assert_allclose(combine(table.y, table.er)["chi_square"], 20.697, atol=1e-3)
    zurich = combine(table.y, table.er, table.ID.str[:2]).sel(group="ET")
    assert_allclose(
        zurich[["age", "error", "chi_square"]].to_array(), [676.14, 23.74, 2.745], 0, 5e-3
    )


def test_a_match_of_one_year_is_its_pooled_date_calibrated():
    found = wiggle_match([2450, 2450, 2450, 2450], 40, 30, "marine20")
    alone = calibrate(2450, 20, "marine20")
    assert_allclose(
        [found["mean"] + 30, found["variance"]], [alone["mean"], alone["variance"]], 1e-4
    )


def test_a_match_with_a_shared_offset_against_a_sum_over_offsets(rng, tmp_path):
    lags = np.arange(0, 120, 20)
    ages = rng.normal(next(on_curve("intcal20", 4400 + lags)) + 25, 20)
    found = wiggle_match(ages, 20, lags, delta_r_error=30)
    mean, error = on_curve("intcal20", found["cal_bp"].values[:, None] + lags)
    offsets = np.linspace(-150, 150, 151)[:, None, None]
    joint = stats.norm.pdf(ages - offsets, mean, np.hypot(20, error)).prod(axis=2)
    density = stats.norm.pdf(offsets[:, 0, 0], 0, 30) @ joint
    assert_allclose(
        found["density"], density / density.sum(), atol=0.02 * found["density"].max().item()
    )
    assert quantile(found, 0.005) < 4400 < quantile(found, 0.995)
    found.to_netcdf(tmp_path / "match.nc")
    pd.testing.assert_frame_equal(hpd(xr.load_dataset(tmp_path / "match.nc")), hpd(found))


def test_rings_through_the_bomb_peak_and_rings_in_the_wrong_order():
    lags = np.array([0, 5, 10, 20])
    ages = next(on_curve("postbomb_nh1", lags - 25.5))
    assert_allclose(wiggle_match(ages, 25, lags, "postbomb_nh1")["median"], -25.5, atol=0.2)
    with pytest.warns(UserWarning, match="match the curve poorly"):
        wiggle_match([3000, 3200, 3400], 20, [400, 200, 0])


@pytest.mark.realdata
def test_ulandryk_against_coffee():
    table = pd.read_csv(FILES / "Ulandryk.csv")
    ranges = hpd(wiggle_match(table.age, table.error, -table.ring, delta_r_error=20))
    assert_allclose(ranges[["older", "younger"]], [[2629.2, 2619.2]], atol=2.5)


def test_phases_against_sums_on_a_grid():
    """Two layers in the first phase, and a last date that may well be an outlier."""
    age, priors = np.array([5200, 5100, 5050, 4900, 4800, 5080]), np.array([0, 0, 0.2, 0, 0, 0.5])
    found = sequence(age, 60, list("aaabbb"), list("112333"), False, priors, "none", draws=12_000)

    grid = np.arange(6200, 3800, -4.0)
    good, span = stats.norm.pdf(grid, age[:, None], 60), np.maximum(grid[:, None] - grid, 2)
    in_order = np.triu(np.ones(span.shape)) - np.eye(len(grid)) / 2
    masses = np.zeros((4, len(grid)))
    for scale in 10 ** np.arange(0.125, 4, 0.25):
        shifts = np.diff(
            stats.t.cdf(np.subtract.outer(grid, grid) + np.array([[[-2]], [[2]]]), 5, 0, scale),
            axis=0,
        )
        mixed = (1 - priors[:, None]) * good + priors[:, None] * (good @ shifts[0])
        above = mixed.cumsum(axis=1) - mixed / 2
        within = np.triu(above[:, None] - above[..., None])  # (date, start, end)
        first = (within[0] * within[1] * mixed[2]) @ in_order / span**3 * in_order
        second, whole = within[3:].prod(axis=0) / span**3 * in_order, 1 / span**2
        first_phase = first * (whole @ second.T @ in_order.T)
        second_phase = second * (in_order.T @ first.T @ whole)
        masses += [phase.sum(axis=side) for phase in (first_phase, second_phase) for side in (1, 0)]

    ours = [found[side][:, k] for k in range(2) for side in ("start", "end")]
    for share in 0.1, 0.5, 0.9:
        is_younger = grid < np.quantile(ours, share, axis=1)[:, None]
        assert_allclose((masses * is_younger).sum(1) / masses.sum(1), share, atol=0.035)
    assert flags(found["status"]) == set()


def test_phases_keep_their_order_and_share_their_offset(tmp_path):
    ages = xr.DataArray(np.repeat([9000, 8000], 8), {"id": list("abcdefghijklmnop")})
    found = sequence(ages, 30, np.repeat([7, 3], 8), None, True, 0, "marine20", 50, 200)
    assert found["phase"].values.tolist() == [7, 3]
    assert (found["end"].sel(phase=7) == found["start"].sel(phase=3)).all()
    assert (found["draws"][:, :8] > found["end"].sel(phase=7)).all()
    alone = calibrate(9000, 30, "marine20", 50, 200)
    assert_allclose(found["variance"][:8] ** 0.5, alone["variance"] ** 0.5, rtol=0.2)
    found.to_netcdf(tmp_path / "phases.nc")
    assert hpd(xr.load_dataset(tmp_path / "phases.nc"))["date"][0] == "a"


def test_a_sequence_says_what_is_amiss(monkeypatch):
    monkeypatch.setattr(sampler, "_EFFORT", 0)
    monkeypatch.setattr(sampler, "effective_size", lambda values: np.array([42.0]))
    with pytest.warns(UserWarning, match="oldest first"), pytest.warns(match="only 42 independent"):
        found = sequence([1000, 1100, 3000, 3100], 30, list("aabb"))
    assert flags(found["status"]) == {"not_converged"}


@pytest.mark.realdata
def test_ksar_akil_against_oxcal():
    """The Ahmarian's end has two modes, and OxCal's stored sample lies wholly in the lesser one."""
    table = pd.read_csv(FILES / "ksarakil_dates.csv")
    oxcal = pd.read_csv(FILES / "ksarakil_oxcal_posterior_calBP.csv", index_col=0)["0.5"]
    found = sequence(
        *(table[name] for name in ("age", "error", "phase", "layer")),
        outlier_prior=table.outlier_prior,
        curve="marine13",
        delta_r=53,
        delta_r_error=43,
        draws=10_000,
    )
    start, end = (found[side].sel(phase="Ahmarian") for side in ("start", "end"))
    assert abs(start.median() - oxcal["start Ahmarian"]) < 300
    is_long = end < 42_000
    assert 0.003 < is_long.mean() < 0.1
    assert abs(end[is_long].median() - oxcal["end Ahmarian"]) < 400


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: combine([1000, np.nan], 20), "finite"),
        (lambda: combine([1000, 1100], 0), "`error`"),
        (lambda: combine([1000, 1100], [20, 20, 20]), "3 values for 2"),
        (lambda: combine([1000, 1100], 20, ["a", None]), "`by`"),
        (lambda: combine([0.8, 0.81], 0.004), "F14C"),
        (lambda: combine([], []), "from 1 to"),
        (lambda: wiggle_match([1000, 1100], 20, [0, 1e6]), "spans more years"),
        (lambda: wiggle_match([1000, 1100], 20, [0, 9], "none"), "`curve`"),
        (lambda: wiggle_match(np.full(2001, 1000), 20, 0), "2,000"),
        (lambda: sequence([1000], 20, "a"), "two or more"),
        (lambda: sequence([1000, 900], 20, ["a", ""]), "`phase`"),
        (lambda: sequence([1000, 900], 20, "a", ["x", None]), "`layer`"),
        (lambda: sequence([1000, 900], 20, "a", outlier_prior=5), "`outlier_prior`"),
        (lambda: sequence([70_000, 900], 20, "a"), "beyond the `curve`"),
        (lambda: sequence(np.full(101, 900), 20, np.arange(101)), "at most 100"),
        (lambda: sequence([1000, 900], 20, "a", draws=10**8), "`draws`"),
        (lambda: hpd(calibrate(900, 20), round_to=0), "`round_to`"),
    ],
)
def test_a_wrong_call_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_ranges_and_quantiles_of_draws(rng):
    draws = np.r_[rng.normal(1000, 20, 30_000), rng.normal(1400, 20, 30_000)]
    ages = xr.DataArray([draws, 0 * draws + 5], {"depth": [1, 2]}, ("depth", "draw"))
    wanted = [[1, 1440, 1360, 0.477], [1, 1040, 960, 0.477], [2, 5, 5, 1]]
    assert_allclose(hpd(ages), wanted, rtol=0.01)
    assert_allclose(quantile(ages, 0.25), [1000, 5], atol=1)


def test_a_summed_probability_has_the_ranges_of_its_one_date():
    date = calibrate([4000], 25)
    pd.testing.assert_frame_equal(hpd(summed_probability(date)), hpd(date.squeeze()))
    assert_allclose(quantile(summed_probability(date), 0.5), date["median"][0])


@given(st.integers(200, 12_000), st.sampled_from([5, 10, 50]))
@settings(max_examples=15)
def test_rounded_ranges_hold_the_plain_ones_and_stand_apart(age, step):
    date = calibrate(age, 25)
    plain, rounded = hpd(date), hpd(date, round_to=step)
    assert not (rounded[["older", "younger"]] % step).any(axis=None)
    assert (np.diff(rounded[["older", "younger"]].values.ravel()) <= 0).all()
    assert 0 <= rounded.older.max() - plain.older.max() < step
    assert 0 <= plain.younger.min() - rounded.younger.min() < step
    assert_allclose(rounded.probability.sum(), plain.probability.sum())
