"""Use an installed xinterp with no extras, and leave files for its command to read."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import xinterp

package = Path(xinterp.__file__).parent
assert package.is_relative_to(Path(sys.prefix).resolve()), package
assert (package / "py.typed").exists()

truth = np.sin(np.arange(100)[:, None] / [5, 9])
sst = xr.DataArray(truth, dims=("time", "cell"), name="sst").where(lambda a: a.time % 7 != 3)
fit = sst.chunk(time=10).binterp.curvature("time")
assert abs(fit["mean"] - truth).max() < 0.01
assert 4400 < xinterp.radiocarbon.calibrate(4000, 25)["median"] < 4550

sst.to_netcdf("in.nc")
Path("dates.csv").write_text("id,age,error\nsynthetic,4000,25\n")
