"""Skilling's method against stored references, SciPy and closed forms."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, make_smoothing_spline
from scipy.signal import argrelmax

import xinterp  # noqa: F401
from tests import dense
from tests.synthetic import flags, series, waves

CASES = json.loads(Path(__file__).with_name("curvature_reference.json").read_text())
each_case = pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])


def fit_case(case, **options):
    noise = series(case["x"], np.broadcast_to(case["noise"], len(case["x"])))
    return series(case["x"], case["y"]).binterp.curvature(at=case["at"], noise=noise, **options)


@each_case
def test_reference_with_flexibility_given(case):
    fit = fit_case(case, flexibility=case["flexibility"])
    assert_allclose(fit["mean"], case["mean"], rtol=1e-7, atol=1e-12)
    assert_allclose(fit["variance"], case["variance"], rtol=1e-7, atol=1e-12)
    fitted = not case["flexibility_is_given"]
    assert_allclose(fit["evidence"] - fitted, case["evidence"], rtol=1e-7)


@pytest.mark.parametrize("case", [case for case in CASES if not case["flexibility_is_given"]])
def test_reference_with_flexibility_fitted(case):
    fit = fit_case(case)
    assert_allclose(fit["flexibility"], case["flexibility"], rtol=1e-3)
    assert_allclose(fit["evidence"], case["evidence"], atol=1e-3)
    assert flags(fit["status"]) == ({"multiple_maxima"} if case["local_maxima"][1:] else set())


def test_exact_data_give_the_natural_spline_and_its_derivatives(rng):
    x, y, at = np.sort(rng.uniform(0, 10, 30)), rng.standard_normal(30), np.linspace(1, 9, 50)
    fit = series(x, y).binterp.curvature(noise=0, at=at, derivatives=2)
    spline = CubicSpline(x, y, bc_type="natural")
    for order, name in enumerate(["mean", "d_x", "d_x_x"]):
        assert_allclose(fit[name], spline(at, order), rtol=1e-8, atol=1e-8)


def test_exact_data_come_back_with_no_variance(rng):
    data = series(np.arange(20.0), rng.standard_normal(20))
    fit = data.binterp.curvature(noise=0, derivatives=2)
    assert_allclose(fit["mean"], data, atol=1e-13)
    assert (fit["variance"] == 0).all()
    bends = CubicSpline(data.x, data, bc_type="natural")(data.x, 2)
    assert_allclose(fit["d_x_x"], bends, atol=1e-10)


def test_noisy_data_give_the_smoothing_spline(rng):
    x, y, noise = np.arange(25.0), rng.standard_normal(25), rng.uniform(0.2, 1, 25)
    fit = series(x, y).binterp.curvature(noise=series(x, noise), flexibility=0.3, derivatives=2)
    spline = make_smoothing_spline(x, y, w=noise**-2, lam=1 / 0.3)
    for order, name in enumerate(["mean", "d_x", "d_x_x"]):
        assert_allclose(fit[name], spline(x, order), atol=1e-9)


def test_slope_variance_matches_a_dense_difference(rng):
    x, y, step = np.arange(8.0), rng.standard_normal(8), 1e-3
    fit = series(x, y).binterp.curvature(noise=0.3, flexibility=2, at=2.4, derivatives=1)
    model = dense.Dense(dense.curvature(2), dense.line, x, y, 0.3)
    covariance = model.predict(2.4 + np.array([-step, step]) / 2)[1]
    assert_allclose(fit["d_x_variance"], [1, -1] @ covariance @ [1, -1] / step**2, rtol=2e-3)


@given(st.integers(0, 10**6), st.integers(4, 25), st.sampled_from([0.03, 0.3, 3]))
def test_flexibility_is_the_global_maximum_of_a_fine_dense_scan(seed, size, noise):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.uniform(0, 10, size))
    y = np.sin(x) + noise * rng.standard_t(2, size)
    fit = series(x, y).binterp.curvature(noise=noise)

    def height(flexibility):
        model = dense.Dense(dense.curvature(flexibility), dense.line, x, y, noise)
        return model.density(dense.line(x)) + np.log(flexibility) / 4

    heights = np.array([height(flexibility) for flexibility in np.logspace(-7, 8, 300)])
    assert height(float(fit["flexibility"])) >= heights.max() - 1e-5
    assert ("multiple_maxima" in flags(fit["status"])) == (len(argrelmax(heights)[0]) > 1)


def test_noise_and_flexibility_are_fitted_jointly():
    data = waves(cells=6, missing=0)
    fit, x = data.binterp.curvature("x"), data.x.values
    for cell in range(6):

        def height(flexibility, noise, y=data.values[:, cell]):
            model = dense.Dense(dense.curvature(flexibility), dense.line, x, y, noise)
            return model.density(dense.line(x)) + np.log(flexibility) / 4

        flexibility, noise = fit["flexibility"].values[cell], fit["noise"].values[cell]
        best = height(flexibility, noise)
        assert_allclose(fit["evidence"][cell], best - np.log(flexibility) / 4 - 2, rtol=1e-8)
        for a, b in [(1.01, 1), (0.99, 1), (1, 1.01), (1, 0.99)]:
            assert height(flexibility * a, noise * b) < best


@pytest.fixture(scope="module")
def many_knots():
    rng = np.random.default_rng(1)
    x = np.sort(rng.uniform(0, 1, 100_000))
    return series(x, np.sin(6 * x) + 0.1 * rng.standard_normal(len(x)))


def test_a_stiff_fit_to_many_knots_is_the_least_squares_line(many_knots):
    x = many_knots.x.values
    fit = many_knots.binterp.curvature(noise=0.1, flexibility=1e-18)
    assert_allclose(fit["mean"], np.polyval(np.polyfit(x, many_knots, 1), x), atol=1e-9)
    leverage = 1 / len(x) + (x - x.mean()) ** 2 / np.sum((x - x.mean()) ** 2)
    assert_allclose(fit["variance"], 0.01 * leverage, rtol=1e-8)


def test_a_loose_fit_to_many_knots_is_the_natural_spline(many_knots):
    x = many_knots.x.values
    at = (x[1:] + x[:-1]) / 2
    expected = CubicSpline(x, many_knots, bc_type="natural")(at)
    for options in {"noise": 0}, {"noise": 0.1, "flexibility": 1e40}:
        fit = many_knots.binterp.curvature(at=at, **options)
        assert_allclose(fit["mean"], expected, rtol=1e-7, atol=1e-7)


def test_many_knots_give_the_true_noise(many_knots):
    fit = many_knots.binterp.curvature()
    assert_allclose(fit["noise"], 0.1, rtol=0.01)
    assert_allclose(fit["mean"], np.sin(6 * many_knots.x), atol=0.01)
