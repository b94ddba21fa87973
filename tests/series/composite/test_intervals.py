"""Values and targets that are means over intervals."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests import dense
from tests.labelled.methods import each_method, fit, never
from tests.series.models.test_priors import PRIORS, each_prior
from tests.synthetic import assert_same_fit, coverage, flags, series, waves

EDGES = pd.date_range("2001-01-01", "2004-01-01", freq="MS")
DAYS = pd.date_range("2001-01-01 12:00", "2003-12-31 12:00")
SEASON = [-30, -25, -18, -5, 6, 15, 19, 14, 5, -8, -22, -31.0]


def monthly(values):
    middle = EDGES[:-1] + (EDGES[1:] - EDGES[:-1]) / 2
    bounds = {"time_bnds": (("time", "bnds"), np.c_[EDGES[:-1], EDGES[1:]])}
    return xr.Dataset(
        {"v": ("time", values)} | bounds, {"time": ("time", middle, {"bounds": "time_bnds"})}
    )


def averaged(kernel, nodes=300):
    """The covariance of means over intervals (start, end), by the midpoint rule."""

    def between(a, b):
        shares = (np.arange(nodes) + 0.5) / nodes
        left, right = ((ends[:, :1] + np.diff(ends) * shares).ravel() for ends in (a, b))
        return kernel(left, right).reshape(len(a), nodes, len(b), nodes).mean(axis=(1, 3))

    return between


@each_prior
def test_against_a_dense_solve(rng, prior):
    method, parameters, kernel, basis = PRIORS[prior]
    ends = np.array([[0, 1], [1, 2.5], [2, 4], [5, 5], [6, 9], [6.5, 7]])
    wanted = np.array([[0.5, 3], [-2, -1], [4.5, 4.5], [0, 10]])
    data = series(ends.mean(1), rng.standard_normal(6))
    result = fit(data, method, intervals=ends, at_intervals=wanted, noise=0.2, **parameters)
    model = dense.Dense(averaged(kernel), lambda e: basis(e.mean(1)), ends, data.values, 0.2)
    mean, covariance = model.predict(wanted)
    assert_allclose(result["x"], wanted.mean(1))
    assert_allclose(result["mean"], mean, atol=3e-4)
    assert_allclose(result["variance"], covariance.diagonal(), rtol=2e-3)
    allowance = np.log(6 / 0.2**2 / (2 * np.pi)) - 2
    assert_allclose(
        result["evidence"], model.density(dense.line(ends.mean(1))) + allowance, atol=3e-3
    )


@each_method
def test_days_average_back_to_their_months(rng, method):
    months = monthly(np.tile(SEASON, 3) + rng.standard_normal(36))
    days = np.c_[DAYS - pd.Timedelta("12h"), DAYS + pd.Timedelta("12h")]
    result = fit(months, method, "time", intervals="time_bnds", at_intervals=days, noise=0)
    assert_allclose(result["v_mean"].resample(time="MS").mean(), months.v, atol=1e-6)
    assert (result["v_variance"] > 0).all()
    assert not result["v_status"]


@pytest.mark.parametrize("options", [{"bounds": (0, None)}, {"transform": "sqrt"}])
def test_bounded_days_average_back_too(options):
    months = monthly(np.tile([0, 0, 0.2, 5, 9, 1, 0, 0, 4, 12, 3, 0], 3))
    result = fit(months.v, "curvature", at=DAYS, intervals=months.time_bnds, noise=0, **options)
    assert result["mean"].min() >= 0
    assert_allclose(result["mean"].resample(time="MS").mean(), months.v, atol=0.02)


@pytest.mark.parametrize("method", ["curvature", "brownian", "matern"])
def test_intervals_of_no_width_are_points(method):
    data = waves(cells=3)
    options = {"derivatives": 2} if method == "curvature" else {}
    points = fit(data, method, "x", at=data.x + 0.3, **options)
    same = fit(data, method, "x", at=data.x + 0.3, intervals=np.c_[data.x, data.x], **options)
    assert_same_fit(
        same,
        points,
        2e-3,
        points.keys() & {"mean", "variance", "evidence", "d_x", "d_x_variance", "d_x_x"},
    )


@pytest.mark.parametrize("method", ["brownian", "auto"])
def test_layer_means_have_honest_variances(rng, method):
    fine = rng.standard_normal((400, 25)).cumsum(0)
    data = xr.DataArray(fine, {"z": np.arange(400.0)}, ("z", "cell"))[::8]
    layers = np.c_[np.arange(0, 380, 20), np.arange(20, 400, 20)] - 0.5
    result = fit(data, method, "z", at_intervals=layers)
    truth = fine[:380].reshape(19, 20, -1).mean(axis=1)
    assert 0.92 < coverage(truth, result["mean"].values, result["variance"].values) <= 0.995


def test_lazily_with_gaps_and_limits(rng):
    months = monthly(np.tile(SEASON, 3) + rng.standard_normal(36))
    data = months.v.where((np.arange(36) // 3 != 4) & (np.arange(36) != 20)).expand_dims(cell=2)
    options = {"intervals": months.time_bnds, "max_gap": "40D", "extrapolate": False, "noise": 0}
    eager = fit(data, "curvature", "time", **options)
    assert list(np.flatnonzero(eager["mean"][0].isnull())) == [12, 13, 14]
    np.testing.assert_array_equal(eager["mean"].where(data.notnull()), data)
    with dask.config.set(scheduler=never):
        lazy = fit(data.chunk(cell=1, time=5), "curvature", "time", **options)
    xr.testing.assert_identical(lazy.compute(), eager)


def test_exact_means_that_contradict_each_other_are_flagged():
    ends, x = [[0, 1], [1, 2], [2, 3], [3, 4], [0, 2]], [0.5, 1.5, 2.5, 3.5, 1]
    for whole, expected in (2, set()), (3, {"conflicting_duplicates"}):
        data = series(x, [1.0, 3, 2, 5, whole])
        result = fit(data, "brownian", intervals=ends, noise=0, flexibility=1)
        assert flags(result["status"]) == expected
