"""Fields that are a function of their place and a seed."""

import numpy as np
import pytest

from xinterp.field.simulation import FIELDS, Lattice, add_fields, correlation


def fields(points, steps, length, duration, seed=0):
    """(step, point, field). Positions are whole numbers, and serve as names too."""
    space = Lattice.of(points[:, None].astype(float), points, length)
    time = Lattice.of(steps[:, None].astype(float), steps, duration)
    times, cells = np.divmod(np.arange(len(steps) * len(points)), len(points))
    out = np.zeros((len(cells), FIELDS), np.float32)
    add_fields(space, time, seed, (cells, times), np.ones(len(cells), np.float32), out)
    return out.reshape(len(steps), len(points), FIELDS)


@pytest.mark.parametrize(("length", "duration"), [(0.0, 0.0), (5.0, 0.0), (2.0, 10.0)])
def test_the_variance_is_one_and_the_correlation_is_as_stated(length, duration):
    found, lags = fields(np.arange(200), np.arange(200), length, duration), np.arange(8)
    in_space = [np.mean(found[:, lag:] * found[:, : 200 - lag]) for lag in lags]
    in_time = [np.mean(found[lag:] * found[: 200 - lag]) for lag in lags]
    np.testing.assert_allclose(in_space, correlation(lags, length), atol=0.04)
    np.testing.assert_allclose(in_time, correlation(lags, duration), atol=0.04)
    between_fields = np.corrcoef(found.reshape(-1, FIELDS).T) - np.eye(FIELDS)
    assert abs(between_fields).max() < 0.08


@pytest.mark.parametrize("length", [0.0, 5.0, np.inf])
def test_a_part_is_the_same_by_itself_and_another_under_another_seed(length):
    whole = fields(np.arange(40), np.arange(30), length, 3.0)
    part = np.arange(17, 29), np.arange(11, 20), length, 3.0
    np.testing.assert_allclose(fields(*part), whole[11:20, 17:29], atol=1e-6)
    assert abs(fields(*part, seed=1) - whole[11:20, 17:29]).mean() > 0.5
