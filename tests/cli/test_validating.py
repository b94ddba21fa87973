from pathlib import Path

import pandas as pd
import xarray as xr
from numpy.testing import assert_allclose

from tests.synthetic import waves


def test_scores_are_printed_saved_and_drawn(command):
    xr.Dataset({"a": waves(), "b": 2 * waves()}).to_netcdf("in.nc")
    status, printed, _ = command("validate in.nc --dim x --method brownian -o s.csv --plot s.png")
    expected = waves().binterp.validate("x", methods="brownian")["rmse"]
    table = pd.read_csv("s.csv", index_col="interpolator")
    assert_allclose(table[["a_rmse", "b_rmse"]].T, [expected, 2 * expected], rtol=1e-6)
    assert (status, f"{float(expected[1]):.3g}" in printed) == (0, True)
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")
