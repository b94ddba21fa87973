"""Errors that dates share, against closed forms and synthetic cores."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests import public
from tests.cores import synthetic
from tests.cores.synthetic import calendar, on_curve
from xinterp import radiocarbon
from xinterp.cores import age_depth, read_durations

each_model = pytest.mark.parametrize("model", ["memory", "gamma"])
DEPTH = np.linspace(0, 200, 11)
STEADY = calendar(DEPTH, 2000 + 12 * DEPTH, 20)


def spread(model):
    return model["variance"].values ** 0.5


@each_model
def test_one_offset_adds_its_variance_to_every_age_and_none_to_a_duration(model):
    plain, shared = (
        age_depth(STEADY.assign(delta_r=50, delta_r_error=error), DEPTH, model=model)
        for error in (0, 150)
    )
    assert_allclose(shared["variance"], plain["variance"] + 150**2, rtol=0.1)
    assert_allclose(shared["mean"], plain["mean"], atol=12)
    spans = [np.std(each["draws"][:, -1] - each["draws"][:, 0]) for each in (plain, shared)]
    assert_allclose(*spans, rtol=0.15)


@each_model
def test_a_tephra_tells_the_offset_and_the_evidence_pays_for_it(model):
    def with_tephra(offset, error):
        dates = STEADY.assign(age=STEADY.age + offset, delta_r=0, delta_r_error=error)
        dates.loc[len(dates)] = [100, 3200, 10, "none", 0, 0]
        return age_depth(dates, DEPTH, model=model)

    found = with_tephra(200, 150)
    assert_allclose(found["date_delta_r"], [200] * 11 + [0], atol=8)
    assert_allclose(found["median"], STEADY.age, atol=15)
    assert (spread(found) < 30).all()
    # The tephra lies 200 years off under one, and on the line under the other.
    difference = with_tephra(0, 150)["evidence"] - found["evidence"]
    assert_allclose(difference, 0.5 * (200 / 150) ** 2, atol=0.35)


def test_reservoirs_are_told_apart_by_name():
    dates = STEADY.assign(delta_r=0, delta_r_error=150)
    two = age_depth(dates.assign(reservoir=["a", "b"] * 5 + ["a"]), 100)
    apart = age_depth(dates.assign(reservoir=list("abcdefghijk")), 100)
    assert_allclose(spread(two), 150 / np.sqrt(2), rtol=0.12)
    assert spread(apart) < 90


@pytest.mark.parametrize("curve", ["marine20", "0.5 intcal20 + 0.5 marine20"])
def test_radiocarbon_dates_share_their_offset_as_their_pooled_date_does(curve):
    dates = pd.DataFrame({"depth": [0] * 8 + [500], "age": [9000] * 8 + [20_000], "error": 40})
    found = age_depth(dates.assign(curve=curve, delta_r=100, delta_r_error=150), 0)
    pooled = radiocarbon.calibrate(9000, 40 / np.sqrt(8), curve, 100, 150)
    assert_allclose(found["mean"], pooled["mean"], atol=35)
    assert_allclose(spread(found), spread(pooled), rtol=0.2)


@each_model
@pytest.mark.parametrize("curve", ["intcal20", "marine20"])
def test_replicates_count_the_curves_error_once(model, curve):
    dates = pd.DataFrame({"depth": [0] + [100] * 10 + [200], "error": 20, "curve": curve})
    pooled = radiocarbon.calibrate(5000, 20 / np.sqrt(10), curve)
    top, base = next(on_curve(curve, float(pooled["mean"]) + np.array([-3000, 3000])))
    found = age_depth(dates.assign(age=[top] + [5000] * 10 + [base]), 100, model=model)
    assert_allclose(found["mean"], pooled["mean"], atol=spread(pooled) / 4)
    assert 0.7 < spread(found) / spread(pooled) < 1.1  # the two ends tell a little


def test_dates_of_like_age_share_the_curves_error_too():
    depth = np.r_[0, 100 + np.arange(10) / 10, 200]
    age, _ = on_curve("marine20", 3000 + 30 * depth)
    found = age_depth(pd.DataFrame({"depth": depth, "age": age, "error": 20, "curve": "marine20"}))
    pooled = radiocarbon.calibrate(age[5], 20 / np.sqrt(10), "marine20")
    assert spread(found.sel(depth=100)) > 0.85 * spread(pooled)


@each_model
def test_a_counts_error_accumulates(model):
    errors = np.sqrt(30**2 + 20 * DEPTH)
    found = age_depth(STEADY.assign(error=errors, counted=True), DEPTH, model=model)
    assert_allclose(spread(found), errors, rtol=0.06)
    assert_allclose(np.std(found["draws"][:, -1] - found["draws"][:, 0]), np.sqrt(4000), rtol=0.1)


@each_model
def test_durations_carry_one_date_through_the_core(model):
    years = np.array([300, 150, 400, 250.0])
    counts = pd.DataFrame({"depth_top": [0, 25, 50, 75], "duration": years, "error": 4})
    counts["depth_bottom"] = counts.depth_top + 25
    found = age_depth(
        calendar([50], [2000], 3), [0, 25, 50, 75, 100], durations=counts, model=model
    )
    assert_allclose(found["mean"], [1550, 1850, 2000, 2400, 2650], atol=2)
    assert_allclose(found["variance"], 9 + 16 * np.array([2, 1, 0, 1, 2]), rtol=0.15)
    with pytest.raises(ValueError, match="no hiatus"):
        age_depth(calendar([50], [2000]), durations=counts, hiatuses=[30], model=model)


def test_a_fixed_point_stays_fixed_among_shared_errors():
    found = age_depth(STEADY.assign(age=12 * DEPTH + 30, delta_r_error=99)[1:], DEPTH, surface=-60)
    assert (found["draws"][:, 0] == -60).all()
    assert (found["draws"].diff("depth") >= 0).all()


@pytest.mark.parametrize("make", [synthetic.with_reservoir, synthetic.with_replicates])
def test_the_band_holds_the_truth(rng, make):
    """The benchmarks do this for every kind, on more cores."""
    assert synthetic.coverage(make, rng, 8) > 0.85


@pytest.mark.realdata
def test_ngrip_keeps_its_counting_error():
    counts = read_durations(public.FOLDER / "cores" / "NGRIP_ice_age_intervals.txt")
    top = calendar([8.0], [-30], 0).to_xarray()
    top["depth"].attrs["units"] = "m"
    found = age_depth(top, counts["depth_bottom"].values, durations=counts)
    assert_allclose(found["mean"], counts["duration"].cumsum() - 30, atol=5)
    assert_allclose(spread(found), np.sqrt((counts["error"] ** 2).cumsum()), rtol=0.06)
