"""`validate` scores each kind of gap apart. The data are synthetic."""

import numpy as np
import pytest
import xarray as xr

import xinterp  # noqa: F401
from tests.cubes import runs


def test_short_gaps_long_gaps_and_empty_scenes_are_scored_apart(rng):
    walks = xr.DataArray(rng.normal(size=(400, 30)).cumsum(axis=0), dims=("time", "cell"))
    gaps = (rng.random(walks.shape) < 0.03) | runs(walks.shape, 1, 30, rng)
    gaps[20::40] = True
    scores = walks.where(~gaps).binterp.validate("time", methods=["brownian"])
    scores, kinds = scores.sel(interpolator="linear"), ("short_gaps", "long_gaps", "empty_scenes")

    counts = np.array([scores[f"scored_{kind}"] for kind in kinds])
    errors = np.array([scores[f"rmse_{kind}"] for kind in kinds])
    assert counts.sum() == scores["scored"]
    assert counts @ errors**2 / counts.sum() == pytest.approx(float(scores["rmse"]) ** 2)
    # A Brownian bridge over n steps has the mean variance (n + 2) / 6.
    assert errors[0] == pytest.approx((3 / 6) ** 0.5, rel=0.2)
    assert errors[1] == pytest.approx((32 / 6) ** 0.5, rel=0.3)
