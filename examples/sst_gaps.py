"""
Clouds in a satellite cube
==========================

What lies under the clouds, and how sure is that?

Data: OSTIA monthly sea-surface temperature (Met Office), from the package iris-sample-data. The
clouds are synthetic, so that what they hide is known.
"""

from pathlib import Path

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xinterp  # noqa: F401

ostia = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc", decode_timedelta=False)
sst = ostia.surface_temperature.sel(longitude=slice(215, 285))  # the eastern Pacific
sst = sst.rename("sst").assign_attrs(long_name="SST")

haze = gaussian_filter(np.random.default_rng(0).standard_normal(sst.shape), (0, 2, 3), mode="wrap")
cloudy = sst.where(haze < np.quantile(haze, 0.6))

# %%
# ``fill`` takes each missing value from the cells and the months around it. Observed values stay as
# they are, and so does the land.

filled = cloudy.binterp.fill("time")
filled.sel(time="2007-11").binterp.plot()

Path("output").mkdir(exist_ok=True)
filled.to_netcdf("output/sst_filled.nc")
plt.savefig("output/sst_gaps.png", dpi=100)
print("Wrote output/sst_filled.nc and output/sst_gaps.png")

# %%
# Here the truth is known, so the fill and its error bar can be checked. Where it is not,
# :doc:`validate </validation>` makes the same check.

hidden = filled.sst_filled == 1
error = (filled.sst - sst).where(hidden)
inside = (abs(error) <= 1.96 * filled.sst_standard_error).sum() / hidden.sum()
linear = (cloudy.interpolate_na("time") - sst).where(hidden)
print(f"{int(hidden.sum()):,} values under cloud")
print(f"interpolate_na  RMSE {(linear**2).mean() ** 0.5:.2f} K")
print(f"fill            RMSE {(error**2).mean() ** 0.5:.2f} K, {inside:.1%} in the 95% band")
