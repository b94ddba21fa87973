"""Widened bands hold what they promise, on synthetic errors."""

import numpy as np
import pytest
from scipy import stats

from xinterp.holdout import widening


@pytest.mark.parametrize("together", [0.0, 0.9])
def test_a_factor_from_held_out_errors_covers_new_ones(rng, together):
    groups, held = np.arange(400) // 10, []
    for _ in range(300):
        errors = together**0.5 * rng.normal(size=40)[groups]
        errors += (1 - together) ** 0.5 * rng.normal(size=400)
        factor = widening.covering(widening.needed(3 * errors, np.ones(400), known=2), groups)
        held.append(2 * stats.norm.cdf(widening.BAND * np.sqrt(factor + 2) / 3) - 1)
    assert 0.945 < np.mean(held) < 0.965


def test_the_final_prediction_error_is_that_of_a_regression(rng):
    x, y = rng.normal(size=(4000, 12, 3)), rng.normal(size=(4000, 12, 1))
    residuals = y - x @ np.linalg.pinv(x) @ y
    # At the same positions, a new value misses by its own noise and by that of the fit.
    misses = rng.normal(size=y.shape) - (y - residuals)
    ratio = np.mean(misses**2) / np.mean(residuals**2)
    assert ratio == pytest.approx(widening.for_estimation(12, 3), rel=0.03)
