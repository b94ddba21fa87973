"""MOTABAR against the equations, limit cases and figures of Heitzig's paper."""

import math

import mpmath
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy import inf
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from scipy.interpolate import BarycentricInterpolator, make_smoothing_spline
from scipy.spatial.distance import cdist

import xinterp  # noqa: F401
from tests.synthetic import assert_same_fit, coverage, flags, points, rms, series, stations
from xinterp.scattered.motabar.constraints import truncated

NAMES = ["mean", "d_x", "d_x_x"]


def motabar(x, y, at, **options):
    x, at = np.reshape(x, (len(x), -1)), np.reshape(at, (len(at), -1))
    return stations(x, y).binterp.motabar(
        coords=list("xyz"[: x.shape[1]]), at=points(at), **options
    )


def equation_2_20(x, y, target, order, remainder, errors, shared=None, expected=0, prior=None):
    """Posterior mean and covariance of the derivatives in one dimension, as the paper prints it."""
    design = np.column_stack([(x - target) ** k / math.factorial(k) for k in range(order + 1)])
    design, last = design[:, :-1], design[:, -1]
    shared = np.eye(len(x)) if shared is None else shared
    weight = np.linalg.inv(remainder**2 * shared * np.outer(last, last) + errors)
    mean, precision = prior or (np.zeros(order), np.zeros((order, order)))
    covariance = np.linalg.inv(precision + design.T @ weight @ design)
    return covariance @ (precision @ mean + design.T @ weight @ (y - expected * last)), covariance


@pytest.fixture
def line(rng):
    x = np.sort(rng.uniform(0, 6, 12))
    return x, np.sin(x) + 0.1 * rng.standard_normal(12), np.array([-0.5, 1.1, 3.0, 5.5])


@pytest.fixture
def plane(rng):
    return rng.random((30, 2)), rng.standard_normal(30), rng.random((7, 2))


@pytest.mark.parametrize("correlated_errors", [False, True])
@pytest.mark.parametrize("correlated_remainder", [False, True])
@pytest.mark.parametrize("proper", [False, True])
def test_the_estimator(line, correlated_errors, correlated_remainder, proper):
    x, y, at = line
    nearness = np.exp(-np.abs(x[:, None] - x))
    errors = 0.01 * (nearness if correlated_errors else np.eye(12))
    options = {"noise_covariance": errors} if correlated_errors else {"noise": 0.1}
    shared, prior = nearness if correlated_remainder else None, None
    if proper:
        mean, covariance = [0.3, 0.2, -0.1], [[1, 0.2, -0.5], [0.2, 2, 0], [-0.5, 0, 1]]
        options |= {"prior_mean": mean, "prior_covariance": covariance}
        prior = mean, np.linalg.inv(covariance)
    options |= {"remainder": 0.7, "remainder_mean": 0.2, "remainder_correlation": shared}
    fit = motabar(x, y, at, order=3, derivatives=2, leave_one_out=True, **options)
    for i, target in enumerate(at):
        mean, covariance = equation_2_20(x, y, target, 3, 0.7, errors, shared, 0.2, prior)
        assert_allclose([fit[name][i] for name in NAMES], mean, rtol=1e-7)
        spreads = [fit[name][i] for name in ("variance", "d_x_variance", "d_x_x_variance")]
        assert_allclose(spreads, covariance.diagonal(), rtol=1e-7)
    if not correlated_errors:
        rest = None if shared is None else shared[1:, 1:]
        mean, covariance = equation_2_20(
            x[1:], y[1:], x[0], 3, 0.7, errors[1:, 1:], rest, 0.2, prior
        )
        assert_allclose(fit["loo_mean"][0], mean[0], rtol=1e-7)
        assert_allclose(fit["loo_variance"][0], covariance[0, 0] + 0.01, rtol=1e-7)
    density = stats.norm.logpdf(y, fit["loo_mean"], np.sqrt(fit["loo_variance"]))
    assert_allclose(fit["evidence"], density.sum())


@pytest.mark.parametrize("apart", [0, 1e-14, 1e-9])
@pytest.mark.parametrize("shared", [None, 0.5])
def test_3_3_exact_at_a_data_point(line, apart, shared):
    x, y, _ = line
    options = {"noise": 0, "remainder": 1, "remainder_correlation": shared}
    fit = motabar(x, y, [x[4] + apart], order=3, derivatives=2, **options).squeeze()
    assert_allclose([fit["mean"], fit["variance"]], [y[4], 0], atol=1e-8)
    if shared is None:
        d, rest = np.delete(x - x[4], 4), np.delete(y - y[4], 4)
        slopes = np.linalg.lstsq(np.column_stack([d, d**2 / 2]) / d[:, None] ** 3, rest / d**3)[0]
        assert_allclose([fit["d_x"], fit["d_x_x"]], slopes, rtol=1e-5)


def test_3_5_useless_data_leave_the_prior(line):
    prior = {"prior_mean": [2, 3], "prior_covariance": [4, 9]}
    fit = motabar(*line, order=2, derivatives=1, noise=1e9, remainder=1, **prior)
    for name, expected in {"mean": 2, "d_x": 3, "variance": 4, "d_x_variance": 9}.items():
        assert_allclose(fit[name], expected)


def test_3_7_polynomial_regression(line):
    x, y, at = line
    noise = np.linspace(0.1, 0.5, 12)
    fit = motabar(*line, order=4, remainder=0, noise=xr.DataArray(noise, dims="station"))
    assert_allclose(fit["mean"], np.polyval(np.polyfit(x, y, 3, w=1 / noise), at))


def test_3_7_1_a_line_through_uncertain_positions():
    draws = xr.DataArray([[-2, 1, 2], [-2, -1, 2]], dims=("draw", "station"))
    options = {"order": 2, "derivatives": 1, "remainder": 0, "noise": 1}
    fit = motabar([-2, 0, 2], [-2, 1, 2], [0], coord_draws={"x": draws}, **options)
    assert_allclose(fit["d_x"], 0.923, atol=5e-4)
    assert_allclose(fit["d_x_variance"], 3 / 26 + (1 / 13) ** 2)


def test_3_8_lagrange(line):
    x, y, at = line[0][::2], line[1][::2], line[2]
    fit = motabar(x, y, at, order=6, noise=0, remainder=1)
    assert_allclose(fit["mean"], BarycentricInterpolator(x, y)(at))


def test_3_9_a_cosine_at_order_one():
    x = (np.arange(2000) + 0.5) * np.pi / 1000 - np.pi
    fit = motabar(x, np.cos(x), [0], order=1, noise=1, remainder=0.5**0.5, neighbors=2000)
    assert_allclose(fit["mean"], 0.369, atol=5e-4)


@pytest.mark.parametrize(("order", "noise"), [(1, 0), (1, 0.3), (2, 0), (3, 0.01)])
def test_3_10_and_3_12_inverse_distance_weighting(plane, order, noise):
    x, y, at = plane
    sharp = [inf] + [0] * (math.comb(order + 1, 2) - 1)
    fit = motabar(*plane, order=order, noise=noise, remainder=2, prior_covariance=sharp)
    weights = 1 / ((2 * cdist(at, x) ** order / math.factorial(order)) ** 2 + noise**2)
    assert_allclose(fit["mean"], weights @ y / weights.sum(axis=1))
    assert_allclose(fit["variance"], 1 / weights.sum(axis=1))


@pytest.mark.parametrize("kept", [1, 2])
def test_3_14_nearest_neighbour_and_piecewise_linear(rng, kept):
    x, y, at = np.arange(8.0), rng.standard_normal(8), np.arange(7) + 0.3
    sharp = [inf] * kept + [0] * (20 - kept)
    fit = motabar(x, y, at, order=20, noise=0, remainder=1, prior_covariance=sharp)
    assert_allclose(fit["mean"], y[:-1] if kept == 1 else np.interp(at, x, y), atol=1e-8)


@given(st.integers(0, 10**6), st.sampled_from([0, 0.1]), st.sampled_from([None, 20]))
def test_polynomials_below_the_order_come_back(seed, noise, neighbors):
    rng = np.random.default_rng(seed)
    x, at, c = rng.random((60, 3)), rng.random((5, 3)), rng.standard_normal(4)

    def f(x):
        return c[0] + c[1] * x[:, 0] * x[:, 2] + c[2] * x[:, 1] ** 2 + c[3] * x[:, 0]

    fit = motabar(
        x, f(x), at, order=3, derivatives=2, noise=noise, remainder=3, neighbors=neighbors
    )
    expected = {
        "mean": f(at),
        "d_x": c[1] * at[:, 2] + c[3],
        "d_x_z": c[1],
        "d_y_y": 2 * c[2],
        "d_z_z": 0,
    }
    for name, values in expected.items():
        assert_allclose(fit[name], values, atol=1e-8)


def test_2_5_equivariances(plane):
    x, y, at = plane
    options = {"order": 3, "derivatives": 1, "noise": 0.1, "remainder": 5}
    fit = motabar(x, y, at, **options)
    wider = motabar(x, y, at, **options | {"noise": 0.3, "remainder": 15})
    assert_allclose([wider["mean"], wider["variance"]], [fit["mean"], 9 * fit["variance"]])
    stretched = motabar(x * [1, 1e3] + 7, y, at * [1, 1e3] + 7, scale={"y": 1e3}, **options)
    assert_same_fit(stretched, fit, names=("mean", "variance", "d_x", "evidence"))
    assert_allclose(stretched["d_y_variance"], fit["d_y_variance"] / 1e6)
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    assert_same_fit(motabar(x @ turn, y, at @ turn, **options), fit)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_fitted_results_do_not_depend_on_units(rng, factor):
    x, at = rng.random((100, 2)) * [1, 1e4], rng.random((5, 2)) * [1, 1e4]
    y = np.sin(4 * x[:, 0] + x[:, 1] / 3e3) + 0.05 * rng.standard_normal(100)
    fit, other = motabar(x, y, at), motabar(x * [1e-3, 1e3], y * factor, at * [1e-3, 1e3])
    assert_allclose(other["mean"] / factor, fit["mean"], rtol=1e-5)
    assert_allclose(other["variance"] / factor**2, fit["variance"], rtol=1e-4)


def test_figure_1_1_the_effect_of_error_correlation():
    def slope_and_spread(**errors):
        fit = motabar([3, 6, 9], [3, 6, 3], [4.5, 6], order=2, derivatives=1, remainder=1, **errors)
        return fit["d_x"].values[0], fit["mean"].values[1], fit["variance"].values[1]

    exact, independent = slope_and_spread(noise=0), slope_and_spread(noise=100)
    biased = slope_and_spread(noise_covariance=np.full((3, 3), 100.0**2))
    assert exact[0] > 0.9
    assert_allclose(independent[:2], [0, 4], atol=0.01)
    assert_allclose(biased, [exact[0], 6, 100**2], rtol=1e-5)


def test_figure_6_1_oscillatory_priors(rng):
    at = np.linspace(0, 2 * np.pi, 60)
    samples = rng.uniform(0, 2 * np.pi, (200, 6))
    x = xr.DataArray(samples, dims=("trial", "sample"), name="x")

    def median_error(**prior):
        fit = np.sin(x).binterp.motabar("sample", coords=x, at=at, order=5, noise=0, **prior)
        return np.median(np.sqrt(((fit["mean"] - np.sin(fit.x)) ** 2).mean("x")))

    errors = [
        median_error(oscillation={"period": 2 * np.pi, "amplitude": 2**0.5}),
        median_error(prior_covariance=[1] * 5, remainder=1),
        median_error(oscillation={"period": 4 * np.pi, "amplitude": 2**0.5}),
        median_error(remainder=1),
        median_error(oscillation={"period": np.pi, "amplitude": 2**0.5}),
    ]
    assert_allclose(errors, [0.075, 0.15, 0.29, 0.26, 0.63], rtol=0.2)


def test_eq_6_4_and_eq_6_9(line):
    x, y, at = line
    fit = motabar(x, y, x, order=2, noise=0.1, remainder="global")
    assert_allclose(np.sum((y - fit["mean"]) ** 2 / (fit["variance"] + 0.01)), 12, rtol=1e-4)
    local = motabar(x, y, at, order=2, noise=0, remainder="local")
    mean, covariance = equation_2_20(x, y, at[1], 2, 1, 0)
    squares = np.sum(((y - mean[0] - mean[1] * (x - at[1])) / ((x - at[1]) ** 2 / 2)) ** 2)
    assert_allclose(local["variance"][1], squares / 14 * covariance[0, 0], rtol=1e-5)


def test_section_7_lorenz(rng):
    def flow(_, state):
        x, y, z = state
        return np.array([10 * (y - x), 28 * x - y - x * z, x * y - 10 * z / 3])

    t = 5 + 0.05 * np.arange(500)
    states = integrate.solve_ivp(flow, (0, t[-1]), [1, 1, 1], t_eval=t, rtol=1e-9, atol=1e-9).y
    rates = flow(0, states)
    truth, y = 10 * (rates[1] - rates[0]), states[0] + rng.standard_normal(500)
    fit = series(t, y).binterp.motabar(order=4, derivatives=2, noise=1)
    assert rms(fit["d_x_x"] - truth) <= 0.8 * rms(make_smoothing_spline(t, y)(t, 2) - truth)


@pytest.mark.parametrize("size", [300, 5000])
def test_noise_is_estimated_and_the_band_holds_new_observations(rng, size):
    x = rng.random((size + 1000, 2))
    y = np.sin(5 * x[:, 0]) * np.cos(3 * x[:, 1]) + 0.1 * rng.standard_normal(len(x))
    fit = motabar(x[:size], y[:size], x[size:])
    assert_allclose(fit["noise"], 0.1, rtol=0.15)
    assert 0.92 < coverage(y[size:], fit["mean"], fit["variance"] + fit["noise"] ** 2) < 0.98
    again = motabar(x[:size], y[:size], x[size:], noise=fit["noise"], remainder=fit["remainder"])
    assert_same_fit(again, fit)


@pytest.mark.parametrize(
    ("order", "noise", "documented"),
    [(4, 0, 2e-4), (3, 0, 2e-3), (3, 0.01, 0.01), (3, 0.3, 0.1), (1, 0, 0.2)],
)
def test_neighbours_differ_from_the_full_sum_as_documented_and_err_less(
    rng, order, noise, documented
):
    x, at = rng.random((3000, 2)), rng.uniform(0.1, 0.9, (200, 2))
    truth, y = (np.sin(9 * place[:, 0]) * np.cos(7 * place[:, 1]) for place in (at, x))
    y += noise * rng.standard_normal(3000)
    options = {"order": order, "noise": noise, "remainder": 9.0**order}
    near, (dx, dy) = (
        motabar(x, y, at, **options)["mean"].values,
        (x - at[:, None]).transpose(2, 0, 1),
    )
    terms = [dx**i * dy**j for i in range(order) for j in range(order - i)]
    deviation = np.hypot((9 * np.hypot(dx, dy)) ** order / math.factorial(order), noise)
    rows = np.stack([*terms[::-1], y + 0 * dx], axis=-1) / deviation[..., None]
    triangle = np.linalg.qr(rows, mode="r")
    full = triangle[:, -2, -1] / triangle[:, -2, -2]
    assert 0.5 < rms(near - full) / documented < 1.5
    assert rms(near - truth) < rms(full - truth)


@pytest.mark.parametrize("as_matrix", [False, True])
def test_a_shared_and_an_independent_error_in_the_positions(as_matrix):
    x, error = np.arange(40.0), np.full((40, 40), 0.04) if as_matrix else 0.2
    options = {"order": 2, "remainder": 0, "noise": 1e-6, "coord_samples": 600}
    fit = motabar(x, 3 * x, [19.5], coord_noise={"x": error}, **options)
    assert_allclose(fit["variance"], 9 * 0.04 / (1 if as_matrix else 40), rtol=0.15)


@pytest.mark.parametrize(
    ("low", "high"),
    [(-1, 2), (0, inf), (-inf, -3), (40, inf), (1e4, 1e4 + 1), (-9, -9 + 1e-9), (-inf, 50)],
)
def test_truncated_moments_far_into_the_tails(low, high):
    with mpmath.workdps(120):
        a, b, pdf = mpmath.mpf(max(low, -1e6)), mpmath.mpf(min(high, 1e6)), mpmath.npdf
        mass = mpmath.ncdf(-a) - mpmath.ncdf(-b)
        mean = (pdf(a) - pdf(b)) / mass
        expected = [float(mean), float(1 + (a * pdf(a) - b * pdf(b)) / mass - mean**2)]
    found = truncated(np.zeros(1), np.ones(1), low, high)
    assert_allclose(np.ravel(found), expected, rtol=1e-9, atol=1e-14)


def test_bounds_move_the_value_and_its_slope(line, rng):
    x, y, _ = line
    fit = motabar(x, y, [1.5], order=2, derivatives=1, noise=0.3, remainder=1, bounds=(None, 0.8))
    draws = rng.multivariate_normal(*equation_2_20(x, y, 1.5, 2, 1, 0.09 * np.eye(12)), 400_000)
    draws = draws[draws[:, 0] <= 0.8]
    assert_allclose([fit["mean"][0], fit["d_x"][0]], draws.mean(axis=0), atol=3e-3)
    assert_allclose([fit["variance"][0], fit["d_x_variance"][0]], draws.var(axis=0), rtol=0.03)


def test_5_3_a_sharp_remainder_gives_quantile_regression(rng):
    x = rng.random(60)
    y, design = 2 * x + rng.exponential(size=60), np.column_stack([np.ones(60), x - 0.5])
    costs = np.r_[0, 0, np.full(60, 0.8), np.full(60, 0.2)]
    system = np.hstack([design, np.eye(60), -np.eye(60)])
    signs = [(None, None)] * 2 + [(0, None)] * 120
    expected = optimize.linprog(costs, A_eq=system, b_eq=y, bounds=signs).x[:2]
    fit = motabar(x, y, [0.5], order=2, derivatives=1, noise=1, remainder=0, quantile=0.8)
    assert_allclose([fit["mean"][0], fit["d_x"][0]], expected, atol=5e-3)


def test_5_3_the_quantile_has_its_share_of_the_data_below_it(rng):
    x = rng.uniform(0, 10, 2000)
    y = np.sin(x) + 0.3 * rng.standard_normal(2000)
    at = np.linspace(0, 10, 100)
    curve = np.interp(x, at, motabar(x, y, at, quantile=0.9)["mean"])
    assert_allclose(np.mean(y < curve), 0.9, atol=0.03)


@pytest.mark.parametrize(
    "options", [{}, {"noise": 0, "remainder": 1}, {"noise": 0.1, "neighbors": 9}]
)
@pytest.mark.parametrize("slope", [0, 0.7])
def test_collinear_neighbours_give_their_mean_off_their_line(rng, options, slope):
    t = rng.random(40)
    fit = motabar(
        np.column_stack([t, slope * t]), np.sin(t), [[0.5, 0.5 * slope], [0.5, 0.9]], **options
    )
    assert_allclose(fit["mean"][0], np.sin(0.5), atol=1e-3)
    assert 0.3 < fit["mean"][1] < 0.7
    assert fit["variance"][1] > np.sin(t).var()
    assert flags(fit["status"]) == {"degenerate", "fallback"}


def test_too_few_points_or_neighbours(plane):
    x, y, at = plane
    few, near = motabar(x[:5], y[:5], at), motabar(x, y, at, neighbors=4, noise=0.1, remainder=1)
    assert (flags(few["status"]), flags(near["status"])) == (
        {"too_few_points"},
        {"degenerate", "fallback"},
    )
    assert few["mean"].isnull().all()
    assert (abs(near["mean"]) < abs(y).max()).all()


def test_5_3_the_quantile_of_a_constant_is_that_constant(rng):
    fit = motabar(rng.random(20), np.full(20, 3.0), [0.5], quantile=0.8)
    assert_allclose(fit["mean"], 3)
