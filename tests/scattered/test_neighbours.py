"""The neighbours against a search by brute force, and local maps against full ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import xinterp  # noqa: F401
from tests.scattered.surveys import clusters, hills, lines, mapped
from tests.synthetic import rms
from xinterp.scattered.neighbours import MaximinTree

WIENER = {"covariance": "matern32", "length": 4, "amplitude": 1, "noise": 0.02}


def gathered(search, targets, count, **options):
    rows = np.empty((count, len(targets)), int)

    def keep(chosen, near):
        rows[:, chosen] = near.rows

    search(targets, count, **options)(48, keep)
    return rows


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(14, 200))
def test_ranks_and_neighbours_by_brute_force(seed, axes, size):
    rng = np.random.default_rng(seed)
    x, at = rng.random((size, axes)) ** 2, rng.normal(size=(50, axes))
    tree = MaximinTree(x)
    apart = cdist(x[tree.order], x[tree.order])
    farthest = [apart[rank:, :rank].min(axis=1).max() for rank in range(1, size)]
    assert_allclose(tree.separations[1:], farthest, rtol=1e-6)

    scores = (
        cdist(x, at) ** 2
        / np.maximum(tree.separations, np.median(tree.separations))[tree.ranks, None]
    )
    found = np.take_along_axis(scores, gathered(tree.around, at, 12), axis=0)
    assert_allclose(found, np.sort(scores, axis=0)[:12], rtol=1e-6)

    others = gathered(tree.around, x, 3, skipped=np.arange(size))
    assert_array_equal(others, np.argsort(cdist(x, x), axis=0)[1:4])

    earlier = gathered(tree.in_sequence, tree.order, 5)
    for rank in 0, 3, size - 1:
        nearest = tree.order[np.argsort(apart[rank, :rank])[:5]]
        assert_array_equal(earlier[:, rank], [*nearest, *[-1] * (5 - len(nearest))])


@pytest.mark.parametrize("survey", [lines, clusters, lambda rng: clusters(rng, 0)])
def test_wiener_stays_close_to_the_full_solve(rng, survey):
    x, at = survey(rng), rng.uniform(0.2, 6.8, (150, 2))
    y = hills(x) + 0.02 * rng.normal(size=len(x))
    local, full = (mapped("wiener", x, y, at, neighbors=k, **WIENER) for k in (32, len(x)))
    assert rms((local["mean"] - full["mean"]) / full["variance"] ** 0.5) < 0.7
    assert rms(local["mean"] - hills(at)) < 1.4 * rms(full["mean"] - hills(at))
    assert (local["variance"] > 0.999 * full["variance"]).all()


@pytest.mark.parametrize(
    ("method", "options"), [("wiener", WIENER), ("motabar", {"remainder": 1, "noise": 0.02})]
)
def test_no_jump_where_neighbours_change_or_the_order_falls(rng, method, options):
    """A jump would stay as large however fine the steps."""
    x = lines(rng, 60)
    y = hills(x) + 0.2 * rng.normal(size=len(x))
    at = np.linspace([3.2, 2], [10, 4], 20_001)
    fit = mapped(method, x, y, at, neighbors=16, **options)
    for curve in fit["mean"].values, fit["variance"].values ** 0.5:
        assert abs(np.diff(curve)).max() < 0.2 * abs(np.diff(curve[::10])).max()


def test_the_local_variance_is_that_of_its_own_weights(rng):
    x, at = rng.random((80, 2)), rng.random((20, 2))
    model = {"covariance": "exponential", "length": 0.5, "amplitude": 1, "noise": 0.1}
    fit = mapped("wiener", x, np.eye(80), at, neighbors=10, trend=None, **model)
    weights, among = fit["mean"].values, np.exp(-2 * cdist(x, x)) + 0.01 * np.eye(80)
    error = 1 + ((weights @ among - 2 * np.exp(-2 * cdist(at, x))) * weights).sum(axis=1)
    assert_allclose(fit["variance"][:, 0], error)


def test_many_targets_get_the_variance_that_a_few_do(rng):
    x, at = rng.random((600, 2)), rng.random((1200, 2))
    model = {"covariance": "exponential", "length": 0.1, "amplitude": 1, "noise": 0.01}
    many, few = (mapped("wiener", x, x[:, 0], where, **model) for where in (at, at[:40]))
    assert_allclose(many["variance"][:40], few["variance"], rtol=1e-7)
