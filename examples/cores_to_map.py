"""
Many cores to a map
===================

What was the temperature across a region 3,000 years ago, from 12 radiocarbon-dated cores?

The cores are synthetic, so the answer is known.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

from xinterp import cores, radiocarbon

rng, curve, depth = np.random.default_rng(0), radiocarbon.load_curve(), np.arange(0, 301, 3)


def climate(age, lon, lat):
    return 12 - 0.6 * (lat - 50) + 2 * np.sin(age / 400 + lon / 8)


def drill(lon, lat):
    """A core's dates, and a proxy along its depth."""
    age = 500 + rng.gamma(3, 16, len(depth)).cumsum()
    measured = np.interp(age[::10], curve.cal_bp, curve["mean"]) + rng.normal(0, 40, 11)
    proxy = xr.DataArray(climate(age, lon, lat) + rng.normal(0, 0.3, len(depth)), {"depth": depth})
    dates = pd.DataFrame({"depth": depth[::10], "age": measured, "error": 40})
    return dates, proxy.assign_attrs(long_name="temperature", units="degC")


# %%
# Each core gets an age model, and its proxy goes on one time axis.

records = []
for lon, lat in rng.uniform([0, 45], [20, 58], (12, 2)):
    dates, proxy = drill(lon, lat)
    ages = cores.age_depth(dates, at=depth)
    record = cores.on_time(proxy, ages, at=np.arange(1000, 4501, 25), members=100)
    records.append(record.assign_coords(lon=lon, lat=lat))

# %%
# One time is then mapped, with each core's own error as its ``noise``.

then = xr.concat(records, "core", coords=["lon", "lat"]).sel(age=3000)
grid = {"lat": np.linspace(44, 59, 46), "lon": np.linspace(-1, 21, 67)}
region = then["mean"].binterp.wiener(
    coords=["lon", "lat"], at=grid, noise=then["variance"] ** 0.5, trend="linear"
)
region.binterp.plot(then["mean"])

error = region["mean"] - climate(3000, region.lon, region.lat)
print(f"RMSE of the map: {(error**2).mean() ** 0.5:.2f} °C")
plt.show()
