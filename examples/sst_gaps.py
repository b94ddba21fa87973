"""How well is a cloudy sea-surface temperature filled, and are the error bars honest?

Data: OSTIA monthly means (Met Office), from the package iris-sample-data. The clouds are
synthetic, so that what lies under them is known.
"""

from pathlib import Path

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xinterp  # noqa: F401

output = Path("output")
output.mkdir(exist_ok=True)

path = Path(iris_sample_data.path) / "ostia_monthly.nc"
sst = xr.load_dataset(path, decode_timedelta=False).surface_temperature.rename("sst")
sst = sst.sel(longitude=slice(215, 285)).assign_attrs(long_name="SST")  # the eastern Pacific

haze = gaussian_filter(np.random.default_rng(0).standard_normal(sst.shape), (0, 2, 3), mode="wrap")
cloudy = sst.where(haze < np.quantile(haze, 0.6))

filled = cloudy.binterp.fill("time")
filled.to_netcdf(output / "sst_filled.nc")

hidden = filled.sst_filled == 1
error = (filled.sst - sst).where(hidden)
inside = (abs(error) <= 1.96 * filled.sst_standard_error).sum() / hidden.sum()
linear = (cloudy.interpolate_na("time") - sst).where(hidden)
print(f"{int(hidden.sum()):,} values under cloud")
print(f"interpolate_na  RMSE {float((linear**2).mean() ** 0.5):.2f} K")
print(f"fill            RMSE {float((error**2).mean() ** 0.5):.2f} K, {inside:.1%} in the 95% band")

filled.sel(time="2007-11").binterp.plot()
plt.savefig(output / "sst_gaps.png", dpi=100)
print(f"Wrote sst_filled.nc and sst_gaps.png to {output}/")
