"""A long series smoothed in windows, against the same series smoothed whole."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.synthetic import series
from xinterp.series.smoothing import segments


@pytest.mark.parametrize(
    ("method", "options", "splits"),
    [
        ("curvature", {"noise": 0.1, "flexibility": 0.1, "derivatives": 2}, True),
        ("curvature", {"noise": 0}, True),
        ("curvature", {"noise": 0.1, "flexibility": 1e-9}, False),
        ("matern", {"leave_one_out": True, "period": 50}, True),
    ],
)
def test_a_long_series_in_segments_equals_the_whole(monkeypatch, rng, method, options, splits):
    x = np.cumsum(rng.uniform(0.5, 1.5, 9001))
    y = np.sin(x / 2) + 0.1 * rng.standard_normal(len(x))
    fit = getattr(series(x, np.where(rng.random(len(x)) < 0.2, np.nan, y)).binterp, method)
    whole, joined, join = fit(**options), [], segments._joined
    monkeypatch.setattr(segments, "FEWEST_ROWS", 1000)
    monkeypatch.setattr(segments, "_joined", lambda *part: joined.append(1) or join(*part))
    for name, found in fit(**options).items():
        assert_allclose(found, whole[name], rtol=1e-9, atol=1e-11)
    assert bool(joined) == splits


def test_segments_are_refused_where_only_the_variance_remembers(monkeypatch):
    line = series(np.arange(3400.0), np.ones(3400))
    whole = line.binterp.curvature(noise=1, flexibility=1e-7)
    monkeypatch.setattr(segments, "FEWEST_ROWS", 1000)
    assert_array_equal(line.binterp.curvature(noise=1, flexibility=1e-7).variance, whole.variance)
