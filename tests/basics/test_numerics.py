"""Fisher scoring against SciPy, and keyed random numbers against the normal distribution."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from xinterp.basics import fisher
from xinterp.basics.hashing import keyed_normals


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(0.2, 5))
def test_scoring_finds_a_poisson_regression_within_bounds(seed, bound):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(60, 3))
    counts = rng.poisson(np.exp(design @ [1, -0.5, 0.2]))

    def evaluate(slopes):
        rate = np.exp(design @ slopes)
        derivatives = design.T @ (counts - rate), design.T * rate @ design
        return fisher.Evaluation(counts @ np.log(rate) - rate.sum(), lambda: derivatives)

    found = fisher.climb(evaluate, np.full(3, -0.2), 1e-10, (-bound, bound))
    best = optimize.minimize(
        lambda p: -evaluate(p).height, np.zeros(3), bounds=[(-bound, bound)] * 3
    )
    np.testing.assert_allclose(found, best.x, atol=1e-3)


def test_keyed_normals_are_independent_and_keep_their_place():
    rows, columns = np.arange(300)[:, None], np.arange(300)
    table = keyed_normals(7, rows, columns)
    assert stats.kstest(table.ravel(), "norm").pvalue > 0.01
    for other in np.roll(table, 1, 0), np.roll(table, 1, 1), keyed_normals(8, rows, columns):
        assert abs(np.mean(table * other)) < 0.012
    np.testing.assert_array_equal(keyed_normals(7, rows[5:9], columns[20:]), table[5:9, 20:])
