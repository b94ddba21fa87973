"""MOTABAR where the points crowd together, or end."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xinterp  # noqa: F401
from tests.scattered.surveys import hills, lines, mapped, rough
from tests.synthetic import assert_same_fit, coverage, flags, rms


@pytest.mark.parametrize(("smooth", "most"), [(True, 0.06), (False, 0.6)])
def test_between_lines(rng, smooth, most):
    x, at, field = lines(rng), rng.uniform(0.2, 6.8, (300, 2)), hills if smooth else rough(rng, 2)
    y, new = (field(where) + 0.02 * rng.normal(size=len(where)) for where in (x, at))
    fit = mapped("motabar", x, y, at)
    assert rms(fit["mean"] - new) < most
    assert 0.9 < coverage(new, fit["mean"], fit["variance"] + fit["noise"] ** 2) < 0.995
    again = mapped("motabar", x, y, at, noise=fit["noise"], remainder=fit["remainder"])
    assert_same_fit(again, fit)


def test_between_boreholes_depth_gets_its_own_scale(rng):
    x = np.c_[rng.uniform(0, 500, (12, 2)).repeat(50, axis=0), np.tile(np.arange(50.0), 12)]
    at = rng.uniform([100, 100, 5], [400, 400, 45], (40, 3))
    y, truth = (where[:, 0] / 300 + np.sin(where[:, 2] / 10) for where in (x, at))
    fit = mapped("motabar", x, y + 0.02 * rng.normal(size=600), at)
    assert rms(fit["mean"] - truth) < 0.05
    assert fit["scale_z"] < 0.2 * fit["scale_x"]


@pytest.mark.parametrize("order", [None, 3])
def test_two_lines_give_a_plane(rng, order):
    x = np.c_[np.repeat([0.0, 1], 50), np.tile(np.linspace(0, 5, 50), 2)]
    at = rng.uniform([0.1, 1], [0.9, 4], (20, 2))
    fit = mapped("motabar", x, x @ [2, 3], at, order=order, derivatives=1, noise=0.01, remainder=1)
    assert_allclose([fit["mean"], fit["d_x"]], [at @ [2, 3], np.full(20, 2)])
    assert flags(fit["status"]) == {"degenerate", "fallback"}


def test_a_rough_cluster_does_not_blow_up_the_variance_on_a_calm_plain(rng):
    x = np.vstack([rng.uniform(0, 100, (100, 2)), rng.uniform(0, 0.1, (100, 2))])
    at = rng.uniform(30, 70, (50, 2))
    y = np.r_[x[:100, 0] / 100, rng.random(100)]
    fit = mapped("motabar", x, y, at, derivatives=1, noise=0, remainder=1e5, neighbors=12)
    assert_allclose(fit["mean"], at[:, 0] / 100, atol=1e-6)
    assert fit["variance"].max() < 2 * y.var()
    assert fit["d_x_variance"].max() < 0.1**2


def test_far_from_the_data_it_stays_among_their_values_unless_the_order_is_given(rng):
    x, at = rng.uniform(0, 7, (200, 2)), np.array([[3.0, 3], [30, 3], [-1e4, 1e4]])
    y = hills(x) + 0.02 * rng.normal(size=200)
    fit, insisted = (mapped("motabar", x, y, at, order=order) for order in (None, 3))
    assert (abs(fit["mean"]) < 1).all()
    assert_allclose(fit["variance"][1:] / y.var(), 2.2, atol=0.21)
    assert "fallback" in flags(fit["status"])
    assert fit["mean"][0] == insisted["mean"][0]
    assert abs(insisted["mean"][1]) > 1
    assert flags(mapped("motabar", x, y, at[:1])["status"]) == set()
