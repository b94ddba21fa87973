"""A wrong call fails at once and names the argument."""

import numpy as np
import pytest
import xarray as xr

from tests.labelled.methods import fit
from tests.synthetic import waves


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("dim", None),
        ("dim", "time"),
        ("dim", ["x", "cell"]),
        ("at", "2001-01-01"),
        ("at", np.ones((2, 2))),
        ("coord", "depth"),
        ("coord", xr.DataArray(np.ones(20), dims="cell")),
        ("coord", np.arange(40)),
        ("noise", -1),
        ("noise", np.nan),
        ("noise", np.ones(40)),
        ("noise", xr.DataArray(np.ones(3), dims="cell")),
        ("flexibility", -1),
        ("flexibility", xr.DataArray(np.ones(40), dims="x")),
        ("derivatives", 3),
        ("derivatives", 1.5),
        ("max_gap", -1),
        ("max_gap", "30D"),
        ("extrapolate", "no"),
        ("period", 0),
        ("period", "year"),
        ("harmonics", 100),
        ("warp", "cube"),
        ("warp", np.sin),
        ("period", "tides"),
        ("period", [3, -1]),
        ("robust", "yes"),
        ("bounds", (1, 0)),
        ("transform", "exp"),
        ("circular", -360),
        ("covariates", "wind"),
        ("covariates", []),
        ("covariates", np.ones(40)),
        ("covariates", xr.DataArray(np.ones(3), dims="x")),
        ("covariates", xr.DataArray(np.ones(20), dims="cell")),
        ("intervals", "x_bnds"),
        ("intervals", np.arange(41)),
        ("intervals", np.ones((39, 2))),
        ("at_intervals", [["2001", "2002"]]),
        ("at_intervals", [[0, 1]] * 101),
        ("draws", -1),
        ("seed", 1.5),
        ("leave_one_out", 1),
    ],
)
def test_wrong_argument(argument, value):
    with pytest.raises((ValueError, TypeError), match=f"`{argument}`"):
        fit(waves().chunk(), "curvature", **{"dim": "x", "draws": 1, argument: value})


@pytest.mark.parametrize("dtype", [complex, str])
def test_data_must_be_real(dtype):
    with pytest.raises(TypeError, match="real numbers"):
        fit(waves().astype(dtype), "curvature", "x")


def test_positions_must_not_be_text():
    with pytest.raises(TypeError, match="numbers, dates or durations"):
        fit(xr.DataArray([1.0, 2, 3], coords={"x": list("abc")}), "curvature")
