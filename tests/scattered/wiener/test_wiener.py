"""Wiener interpolation against a dense solve and closed forms."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

import xinterp  # noqa: F401
from tests import dense
from tests.synthetic import assert_same_fit, coverage, flags, points, rms, series, stations
from xinterp.kernels import products

CORRELATIONS = {
    "exponential": lambda r: np.exp(-r),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
    "gaussian": lambda r: np.exp(-(r**2) / 2),
    "spherical": lambda r: (1 - 1.5 * r + 0.5 * r**3) * (r < 1),
    "cauchy": lambda r: 1 / (1 + r**2),
    "hyperbolic": lambda r: 1 / (1 + r),
    "damped_oscillation": lambda r: np.exp(-r) * special.j0(2 * np.pi * r * 0.4 / 0.3),
}
BASES = {None: lambda x: x[:, :0], "constant": dense.level, "linear": dense.line}
GIVEN = {"covariance": "matern32", "length": 0.4, "amplitude": 1.5}


def kernel(family="matern32", length=0.4, amplitude=1.5, stretch=None):
    def between(a, b):
        a, b = (a, b) if stretch is None else (a @ stretch, b @ stretch)
        return amplitude**2 * CORRELATIONS[family](cdist(a, b) / length)

    return between


def wiener(x, y, at=None, **options):
    at = None if at is None else points(at)
    return stations(x, y).binterp.wiener(coords=list("xyz"[: x.shape[1]]), at=at, **options)


def field(rng, x, between, noise=0.0):
    factor = np.linalg.cholesky(between(x, x) + 1e-9 * np.eye(len(x)))
    return factor @ rng.standard_normal(len(x)) + noise * rng.standard_normal(len(x))


def assert_matches(fit, model, at, tolerance=1e-8):
    mean, covariance = model.predict(at)
    assert_allclose(fit["mean"], mean, atol=tolerance)
    assert_allclose(fit["variance"], covariance.diagonal(), atol=tolerance)


@pytest.fixture
def sample(rng):
    return rng.random((30, 2)), rng.standard_normal(30), rng.uniform(-0.2, 1.2, (9, 2))


@pytest.mark.parametrize("family", CORRELATIONS)
@pytest.mark.parametrize("trend", BASES)
def test_every_family_and_trend(sample, family, trend):
    x, y, at = sample
    noise, period = np.linspace(0.1, 0.4, 30), 0.3 if "damped" in family else None
    options = GIVEN | {"covariance": family, "period": period, "trend": trend}
    fit = wiener(x, y, at, noise=xr.DataArray(noise, dims="station"), **options)
    model = dense.Dense(kernel(family), BASES[trend], x, y, noise)
    assert_matches(fit, model, at)
    assert_allclose(fit["evidence"], model.density(BASES[trend](x)))


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(2, 40))
def test_any_number_of_dimensions(seed, size, count):
    rng = np.random.default_rng(seed)
    x, y, at = rng.random((count, size)), rng.standard_normal(count), rng.random((5, size))
    assert_matches(
        wiener(x, y, at, noise=0.1, **GIVEN), dense.Dense(kernel(), dense.level, x, y, 0.1), at
    )


def test_lengths_per_coordinate_with_a_rotation(sample):
    x, y, at = sample
    fit = wiener(x, y, at, noise=0.1, angle=30, **GIVEN | {"length": {"x": 0.8, "y": 0.2}})
    stretch = np.array([[3**0.5, -1], [1, 3**0.5]]) / 2 / [0.8, 0.2]
    assert_matches(fit, dense.Dense(kernel(length=1, stretch=stretch), dense.level, x, y, 0.1), at)
    assert_allclose([fit["length"], fit["anisotropy"]], [0.4, 4])


def test_covariates(sample):
    x, y, at = sample
    data = stations(x, y).assign_coords(height=("station", x[:, 0] ** 2))
    targets = points(at) | {"height": xr.DataArray(at[:, 0] ** 2, dims="point")}
    fit = data.binterp.wiener(coords=["x", "y"], at=targets, trend="height", noise=0.1, **GIVEN)
    assert_matches(fit, dense.Dense(kernel(), lambda x: dense.line(x[:, 0] ** 2), x, y, 0.1), at)


@pytest.mark.parametrize(("neighbors", "tolerance"), [(None, 1e-8), (29, 0.02)])
def test_correlated_errors_and_leave_one_out(sample, neighbors, tolerance):
    x, y, at = sample
    errors = kernel("exponential", 0.1, 0.3)(x, x)
    fit = wiener(
        x, y, at, noise_covariance=errors, leave_one_out=True, neighbors=neighbors, **GIVEN
    )
    assert_matches(fit, dense.Dense(kernel(), dense.level, x, y, errors), at, tolerance)
    for i in range(30):
        total = kernel()(x, x) + errors
        rest = np.delete(np.arange(30), i)
        model = dense.Dense(lambda a, b, t=total: t[np.ix_(a, b)], dense.level, rest, y[rest], 0)
        mean, variance = model.predict([i])
        assert_allclose(
            [fit["loo_mean"][i], fit["loo_variance"][i]], [mean[0], variance[0, 0]], atol=1e-8
        )


def test_draws_have_the_joint_posterior(sample):
    x, y, at = sample
    draws = wiener(x, y, at, noise=0.2, trend="linear", draws=20_000, seed=0, **GIVEN)["draws"]
    mean, covariance = dense.Dense(kernel(), dense.line, x, y, 0.2).predict(at)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws.values - mean).T)
    assert_allclose(white.mean(axis=1), 0, atol=0.03)
    assert_allclose(np.cov(white), np.eye(len(at)), atol=0.04)


def test_draws_on_many_targets_have_the_variance_and_are_smooth(sample):
    grid = dict.fromkeys("xy", np.linspace(0, 1, 70))
    data = stations(*sample[:2])
    fit = data.binterp.wiener(coords=["x", "y"], at=grid, noise=0.2, draws=300, seed=0, **GIVEN)
    scores = (fit["draws"] - fit["mean"]) / np.sqrt(fit["variance"])
    assert_allclose(rms(scores), 1, atol=0.04)
    assert rms(scores.diff("x")) < 0.25


@pytest.mark.parametrize("family", ["exponential", "matern52"])
def test_neighbours_come_close_to_the_full_solve(rng, family):
    x, at = rng.random((1200, 2)), rng.random((300, 2))
    y, options = field(rng, x, kernel(family, 0.1), 0.1), {"covariance": family, "length": 0.1}
    full, local = (
        wiener(x, y, at, amplitude=1.5, noise=0.1, neighbors=k, **options) for k in (None, 32)
    )
    assert rms((local["mean"] - full["mean"]) / np.sqrt(full["variance"])) < 0.2
    assert_allclose(local["variance"], full["variance"], rtol=0.15)
    assert abs(local["evidence"] - full["evidence"]) < 0.02 * len(x)


@pytest.mark.parametrize("fixed", [{}, {"noise": 0.2}, {"amplitude": 1.0}, {"noise": 0}])
def test_fitted_values_maximise_the_restricted_likelihood(rng, fixed):
    x = rng.random((80, 2))
    y = field(rng, x, kernel(length=0.2), 0.2)
    fit = wiener(x, y, covariance="matern32", **fixed)

    def loss(logs):
        values = dict(zip(("length", "amplitude", "noise"), np.exp(logs), strict=True)) | fixed
        between = kernel("matern32", values["length"], values["amplitude"])
        return -dense.Dense(between, dense.level, x, y, values["noise"]).density(dense.level(x))

    assert_allclose(
        fit["evidence"], -minimize(loss, [-2, 0, -2], method="Nelder-Mead").fun, atol=1e-3
    )


@pytest.mark.parametrize("size", [300, 3000])
def test_the_default_finds_family_and_anisotropy_and_can_be_passed_back(rng, size):
    x = rng.random((size + 500, 2))
    stretch = np.array([[3**0.5, -1], [1, 3**0.5]]) / 2 / [0.3, 0.1]
    y = field(rng, x, kernel("exponential", 1, stretch=stretch))
    fit = wiener(x[:size], y[:size], x[size:])
    family = fit["covariance"].attrs["flag_meanings"].split()[int(fit["covariance"]) + 1]
    assert family in ("exponential", "hyperbolic")[: 1 + (size < 1000)]
    assert_allclose([fit["anisotropy"], fit["angle"]], [3, 30], rtol=0.3)
    assert 0.92 < coverage(y[size:], fit["mean"], fit["variance"] + fit["noise"] ** 2) < 0.98
    found = fit[["covariance", "length", "amplitude", "anisotropy", "angle", "noise"]]
    assert_same_fit(wiener(x[:size], y[:size], x[size:], **found), fit, 1e-9)


def test_a_further_coordinate_gets_its_own_length(rng):
    x = rng.random((400, 3)) * [1, 1, 5000]
    y = field(rng, x, kernel(length=1, stretch=np.diag([2, 2, 1 / 1000])), 0.05)
    fit = wiener(x, y, covariance="matern32")
    assert_allclose([fit["length"], fit["length_z"]], [0.5, 1000], rtol=0.3)


def test_the_period_of_an_oscillation_is_found(rng):
    x = np.sort(rng.uniform(0, 100, 300))
    y = field(rng, x, lambda a, b: np.exp(-abs(a[:, None] - b) / 20) * np.cos(a[:, None] - b), 0.1)
    fit = series(x, y).binterp.wiener(covariance="damped_oscillation")
    assert_allclose(fit["period"], 2 * np.pi, rtol=0.1)


@pytest.mark.parametrize("neighbors", [None, 32])
@pytest.mark.parametrize("length", [0.2, 1, None])
def test_a_gaussian_covariance_through_500_exact_points(rng, neighbors, length):
    x = rng.random((700, 2))
    x[500:] = 0.1 + 0.8 * x[500:]
    y = np.sin(3 * x[:, 0]) * np.cos(2 * x[:, 1])
    fit = wiener(
        x[:500], y[:500], x, covariance="gaussian", length=length, noise=0, neighbors=neighbors
    )
    assert_allclose(fit["mean"], y, atol=2e-3)
    assert (fit["variance"] >= 0).all()


@pytest.mark.parametrize("neighbors", [None, 8])
@pytest.mark.parametrize("apart", [0, 1e-12])
def test_repeated_exact_positions_give_their_mean(sample, neighbors, apart):
    x, y, _ = sample
    fit = wiener(
        np.vstack([x, x[:1] + apart]), np.r_[y, y[0] + 1], x, noise=0, neighbors=neighbors, **GIVEN
    )
    assert_allclose(fit["mean"], y + 0.5 * (np.arange(30) == 0), atol=0.01)
    assert flags(fit["status"]) == {"inexact" if apart else "conflicting_duplicates"}


def test_collinear_positions(rng):
    t = np.sort(rng.random(40))
    x, y = np.column_stack([t, 2 * t]), np.sin(5 * t)
    assert_allclose(wiener(x, y)["mean"], y, atol=1e-3)
    sloped = wiener(x, y, trend="linear", noise=0, **GIVEN)
    assert_allclose(sloped["mean"], y, atol=1e-6)
    assert flags(sloped["status"]) == {"degenerate"}


@pytest.mark.parametrize(
    "function",
    [
        lambda s, t: 1000 + 15 * min(s, t),
        lambda s, t: 1000 + 15 * np.minimum(s, t),
        lambda s, t: 1000 + 15 * np.minimum.outer(s, t),
        lambda s, t: 1000 + 15 * np.minimum(s, t.T),
    ],
)
@pytest.mark.parametrize("neighbors", [None, 4])
def test_the_lecture_notes_kernel_as_written(rng, function, neighbors):
    x, y, at = np.linspace(0.2, 0.8, 5), rng.standard_normal(5), np.linspace(0.21, 1, 20)
    options = {"covariance": function, "noise": 0, "trend": None, "neighbors": neighbors}
    fit = series(x, y).binterp.wiener(at=at, **options)
    expected = series(x, y).binterp.brownian(at=at, noise=0, flexibility=15)
    assert_same_fit(fit, expected, names=("mean", "variance"))


@pytest.mark.parametrize("neighbors", [None, 10])
@pytest.mark.parametrize(
    "function", [lambda a, b: 1.0 * (cdist(a, b) < 0.4), lambda a, b: -a @ b.T]
)
def test_a_function_that_is_not_positive_definite(sample, neighbors, function):
    with pytest.raises(ValueError, match="positive definite"):
        wiener(*sample, covariance=function, noise=0.01, neighbors=neighbors)


def test_a_huge_full_solve_is_refused(rng):
    with pytest.raises(ValueError, match="`neighbors`"):
        wiener(rng.random((50_000, 2)), np.zeros(50_000), neighbors=50_000)


@pytest.mark.parametrize("size", [1, 4, 5, 7, 200])
def test_the_product_skips_only_what_is_negligible(rng, size):
    lower = np.tril(rng.random((size, size))) * np.geomspace(1, 1e-12, size)[:, None]
    cross = rng.random((size, 70))
    squares = products.squared_lengths(lower, cross, 1e-10)
    assert_allclose(squares, ((lower @ cross) ** 2).sum(axis=0), 1e-13, 1e-9)
