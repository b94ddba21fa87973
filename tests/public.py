"""Real data for tests and benchmarks. The files belong to others and are read in place."""

import os
from pathlib import Path

import iris_sample_data
import xarray as xr

_BESIDE_THE_CLONE = Path(__file__).parents[2] / "shared" / "data"
FOLDER = Path(os.environ.get("XINTERP_TEST_DATA", _BESIDE_THE_CLONE))
OSTIA = Path(iris_sample_data.path) / "ostia_monthly.nc"


def netcdf(pattern):
    (path,) = (FOLDER / "netcdf").glob(pattern)
    return xr.load_dataset(path)
