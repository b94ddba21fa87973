import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import xinterp  # noqa: F401
from tests.synthetic import assert_same_fit, flags, series, waves


def test_figure_1():
    fit = series([1, 2, 3], [0, 1, 0]).binterp.cardinal()
    assert_allclose(fit["mean_width"], 1.391, atol=5e-4)
    assert_allclose(fit["roughness"], 31.18, atol=5e-3)
    assert_allclose(fit["deviation_width"], 0.5906, atol=1e-4)
    assert fit["status"] == 0


def test_eight_even_points(rng):
    fit = series(np.arange(8), rng.standard_normal(8)).binterp.cardinal()
    assert_allclose(fit["deviation_width"], 0.26, atol=5e-3)
    assert fit["status"] == 0


@given(st.integers(0, 10**6), st.integers(3, 14))
def test_it_interpolates_and_extrapolates_to_the_classic_line(seed, size):
    rng = np.random.default_rng(seed)
    x, y = np.cumsum(rng.uniform(1, 5, size)), 10 + rng.standard_normal(size)
    data, far = series(x, y), np.array([-1e4, 1e4])
    exact, distant = data.binterp.cardinal(), data.binterp.cardinal(at=far)
    assert_allclose(exact["mean"], y, atol=1e-6)
    assert (exact["variance"] == 0).all()
    line = np.polynomial.Polynomial.fit(x, y, 1)
    assert_allclose(distant["mean"], line(far))
    leverage = (1 + (far - x.mean()) ** 2 / x.var()) / size
    assert_allclose(distant["variance"], np.var(y - line(x)) * (1 + leverage))
    between = x[:-1, None] + np.diff(x)[:, None] * np.linspace(0.05, 0.95, 19)
    assert (data.binterp.cardinal(at=between.ravel())["variance"] > 0).all()


def test_roughness_is_the_integral_of_the_squared_curvature(rng):
    x, y = np.sort(rng.uniform(0, 9, 6)), rng.standard_normal(6)
    at = np.linspace(-40, 50, 90_001)
    fit = series(x, y).binterp.cardinal(at=at)
    step, unit = 1e-3 / x.std(), np.std(y - np.polyval(np.polyfit(x, y, 1), x))
    assert_allclose(
        fit["roughness"], np.sum(np.diff(fit["mean"] / unit, 2) ** 2) / step**3, rtol=1e-4
    )


def test_an_odd_number_of_uneven_points_takes_the_fallback():
    fit = series([0, 1, 2.7], [0, 1, 0]).binterp.cardinal()
    assert flags(fit["status"]) == {"fallback"}


def test_evidence_is_the_leave_one_out_density(rng):
    data = series(np.arange(8), rng.standard_normal(8))
    fit = data.binterp.cardinal(leave_one_out=True)
    density = stats.norm.logpdf(data, fit["loo_mean"], np.sqrt(fit["loo_variance"]))
    assert_allclose(fit["evidence"], density.sum())
    assert fit["evidence"].attrs["kind"] == "leave-one-out"


def test_cells_are_independent_and_may_be_lazy():
    data = waves(steps=10, cells=5)
    data[:, 0], data[:, 1], data[2:, 2] = np.nan, 2, np.nan
    fit = data.chunk(x=3, cell=2).binterp.cardinal("x").compute()
    assert [flags(status) for status in fit["status"][:2]] == [{"no_data"}, {"degenerate"}]
    alone = data[:, 4].dropna("x").binterp.cardinal(at=data.x)
    assert_same_fit(fit.isel(cell=4), alone)


def test_a_long_series_is_refused():
    with pytest.raises(ValueError, match="at most 200 points"):
        waves(steps=5000, cells=1).binterp.cardinal("x")
