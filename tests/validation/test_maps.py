"""`validate` on scattered points, against folds that are made by hand."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.interpolate import griddata

import xinterp  # noqa: F401
from tests.scattered.surveys import hills, lines, mapped, rough
from tests.synthetic import rms, stations

KRIGING = {"covariance": "exponential", "length": 3, "amplitude": 1, "noise": 0.01}
XY = ["x", "y"]


def rmse(scores, name):
    return float(scores["rmse"].sel(interpolator=name))


def test_groups_are_hidden_whole_and_each_once(rng):
    x = rng.uniform(0, 7, (80, 2))
    y, track = hills(x), np.array(list("abcd"))[rng.integers(4, size=80)]
    data = stations(x, y).assign_coords(track=("station", track))
    scores = data.binterp.validate(coords=XY, groups="track", methods={"wiener": KRIGING})
    kriged, linear = np.empty((2, 80))
    for out in (track == name for name in "abcd"):
        kriged[out] = mapped("wiener", x[~out], y[~out], x[out], **KRIGING)["mean"]
        inside, nearest = (griddata(x[~out], y[~out], x[out], how) for how in ("linear", "nearest"))
        linear[out] = np.where(np.isnan(inside), nearest, inside)
    assert scores["scored"] == 80
    assert_allclose(
        [rmse(scores, "wiener"), rmse(scores, "linear")], [rms(kriged - y), rms(linear - y)]
    )


def test_blocks_foretell_the_error_between_survey_lines(rng):
    x, at, field = lines(rng, 140), rng.uniform(0, 7, (500, 2)), rough(rng, 3)
    true = rms(mapped("wiener", x, field(x), at, **KRIGING)["mean"] - field(at))
    single = mapped("wiener", x, field(x), leave_one_out=True, **KRIGING)["loo_mean"] - field(x)
    scores = stations(x, field(x)).binterp.validate(coords=XY, methods={"wiener": KRIGING})
    assert rms(single) < 0.6 * true
    assert 0.85 * true < rmse(scores, "wiener") < 1.4 * true


def test_a_grid_with_a_hole_in_a_lazy_dataset(rng):
    grid = xr.Dataset(coords={"y": np.linspace(0, 7, 14), "x": np.linspace(0, 7, 15)})
    height = np.sin(grid.x) * np.cos(grid.y) + 0.01 * rng.normal(size=(15, 14))
    grid["height"] = height.where(np.hypot(grid.x - 3, grid.y - 3) > 1.5)
    scores = grid.chunk().binterp.validate(["y", "x"])
    assert set(scores["interpolator"].values) == {"linear", "wiener", "motabar"}
    assert scores["height_scored"] == grid["height"].count()
    assert scores["height_relative_rmse"].sel(interpolator="wiener") < 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["auto"]}, "maps are scored for"),
        ({"coord": "x"}, "`coords`"),
        ({"groups": xr.DataArray(np.zeros(20), dims="station")}, "two groups"),
        ({"groups": xr.DataArray([1, 2], dims="time")}, "label the points"),
        ({"methods": {"wiener": {"mask": "x"}}}, "cannot set"),
    ],
)
def test_a_wrong_call(rng, options, message):
    data = stations(rng.random((20, 2)), rng.random((20, 2)))
    with pytest.raises(ValueError, match=message):
        data.binterp.validate("station", coords=XY, **options)
