"""The model that `wiener` chooses, for one map and for a batch."""

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import xinterp  # noqa: F401
from tests.labelled.methods import never
from tests.scattered.surveys import hills, mapped
from tests.synthetic import assert_same_fit, coverage, flags, points, rms, stations


def fields(rng, x, length, count, noise=0.0):
    covariance = np.exp(-cdist(x / length, x / length)) + (noise**2 + 1e-9) * np.eye(len(x))
    return np.linalg.cholesky(covariance) @ rng.normal(size=(len(x), count))


def test_skewed_isotropic_fields_are_given_no_direction(rng):
    ratios = []
    for _ in range(12):
        x = rng.random((70, 2))
        ratios.append(
            mapped("wiener", x, np.exp(1.2 * fields(rng, x, 0.15, 1)[:, 0]))["anisotropy"]
        )
    assert np.count_nonzero(np.array(ratios) != 1) <= 1


def test_two_wet_gauges_give_no_direction(rng):
    x, y = rng.random((50, 2)), np.zeros(50)
    for gauge in range(4):
        y[:], y[np.argsort(cdist(x, x)[gauge])[[0, 3]]] = 0, [12, 9]
        assert mapped("wiener", x, y)["anisotropy"] == 1


@pytest.mark.parametrize("family", [None, "exponential"])
def test_axes_of_different_scale(rng, family):
    x = rng.uniform(0, 7, (150, 2))
    y = hills(x) + 0.02 * rng.normal(size=150)
    even, uneven = (mapped("wiener", x * [1, s], y, covariance=family) for s in (1, 100))
    assert even["anisotropy"] == 1
    assert_allclose([uneven["anisotropy"], abs(uneven["angle"])], [100, 90], rtol=0.4)


@pytest.mark.parametrize(
    ("seed", "units", "family"),
    [(0, [1e4, 1], "matern52"), (4, [1e-5, 10], "gaussian"), (3, [30, 1], None)],
)
def test_the_units_of_the_axes_hardly_change_the_map(seed, units, family):
    rng = np.random.default_rng(seed)
    x = rng.random((350, 2))
    truth = np.sin(6 * x[:, 0]) * np.cos(5 * x[:, 1])
    y = (truth + 0.02 * rng.normal(size=350))[:200]
    even, uneven = (
        rms(mapped("wiener", x[:200] * s, y, x[200:] * s, covariance=family)["mean"] - truth[200:])
        for s in (1, units)
    )
    assert uneven < 1.3 * even


def test_the_band_of_a_small_sample_allows_for_its_fit(rng):
    found = []
    for _ in range(30):
        x = rng.random((115, 2))
        y = fields(rng, x, 0.3, 1, 0.2)[:, 0]
        fit = mapped("wiener", x[:15], y[:15], x[15:], anisotropy=False)
        found.append(coverage(y[15:], fit["mean"], fit["variance"] + fit["noise"] ** 2))
    assert 0.93 < np.mean(found) < 0.985


@pytest.mark.parametrize("neighbors", [None, 20])
def test_exact_data_are_passed_through_or_flagged(rng, neighbors):
    x, y = rng.random((100, 2)), rng.normal(size=100)
    fit = mapped("wiener", x, y, noise=0, neighbors=neighbors)
    assert_allclose(fit["mean"], y, atol=1e-6)
    assert flags(fit["status"]) == set()
    stiff = {"covariance": "gaussian", "length": 2, "amplitude": 1}
    fit = mapped("wiener", x, y, noise=0, neighbors=neighbors, **stiff)
    assert rms(fit["mean"] - y) > 0.1
    assert flags(fit["status"]) == {"inexact"}


def test_a_sum_is_fitted_and_can_be_passed_back(rng):
    x = rng.random((350, 2))
    y = fields(rng, x, 0.04, 1)[:, 0] + 2 * hills(4 * x)
    fit = mapped("wiener", x, y, x[:5] + 0.01, covariance="exponential+gaussian", anisotropy=False)
    assert_allclose([fit["length"][0], fit["amplitude"][0]], [0.04, 1], rtol=0.5)
    assert fit["length"][1] > 0.2
    found = fit.drop_vars(["mean", "variance", "evidence", "status"])
    assert_same_fit(mapped("wiener", x, y, x[:5] + 0.01, **found), fit, 1e-9)


def test_a_batch_shares_its_shape_but_for_a_map_that_differs(rng):
    x = rng.random((60, 2))
    y = fields(rng, x, np.array([0.6, 0.15]), 12, 0.1) * np.geomspace(1, 100, 12)
    y[:, 5], y[:, 6], y[:7, 3] = hills(4 * x), np.nan, np.nan
    data = stations(x, y).assign_coords(time=np.arange(12))
    options = {"dim": "station", "coords": ["x", "y"], "at": points(x[:4] + 0.02)}
    fit = data.binterp.wiener(**options)
    alike = fit.drop_sel(time=[5, 6])
    assert len(set(alike["length"].values)) == 1
    assert_allclose([alike["anisotropy"][0], 90 + alike["angle"][0]], [4, 90], rtol=0.3)
    growth = np.polyfit(alike.time / 11, np.log10(alike["amplitude"]), 1)[0]
    assert_allclose(growth, 2, atol=0.3)
    assert fit["covariance"][5] in (1, 2, 3)
    assert flags(fit["status"][6]) == {"no_data"}

    with dask.config.set(scheduler=never):
        lazy = data.T.chunk(time=5, station=25).binterp.wiener(**options)
    xr.testing.assert_allclose(lazy.compute().transpose("point", ...), fit)


def test_maps_of_unlike_lengths_share_nothing(rng):
    x = rng.random((150, 2))
    y = np.hstack([fields(rng, x, length, 1) for length in (0.01, 0.04, 2)])
    fit = mapped("wiener", x, y, x[:3] + 0.01, anisotropy=False)
    assert_same_fit(fit.isel(time=1), mapped("wiener", x, y[:, 1], x[:3] + 0.01, anisotropy=False))
