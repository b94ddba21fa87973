"""
Stations to a map
=================

What is the temperature between the weather stations, and where is it least known?

Data: one hour's airport reports from the American West (NOAA Aviation Weather Center), from the
package bokeh-sampledata.
"""

import matplotlib.pyplot as plt
import numpy as np
from bokeh_sampledata.wind_observations import data as table

import xinterp  # noqa: F401

west = table.query("-124 < longitude < -102 and 32 < latitude < 49 and elevation < 4000")
stations = west.set_index("station").to_xarray().set_coords(["longitude", "latitude", "elevation"])
air = stations.temperature.assign_attrs(long_name="air temperature", units="degC")

# %%
# ``wiener`` is kriging, with the covariance and the noise fitted. Longitude and latitude are
# recognised, so distances are in km on the sphere.

position = ["longitude", "latitude"]
grid = {"latitude": np.arange(32, 49.1, 0.2), "longitude": np.arange(-124, -101.9, 0.2)}
fit = air.binterp.wiener(coords=position, at=grid)
fit.binterp.plot(air)

# %%
# The variogram shows whether the fitted covariance suits the data. The short distances matter
# most. At long ones, this one shows the cooling towards the north.

fit.binterp.plot(air, kind="variogram")

# %%
# Mountains are colder. Predicting each station from the others shows what the height is worth as a
# covariate. To map with it, ``at`` must hold the height too.

for trend in "constant", "elevation":
    check = air.binterp.wiener(coords=position, trend=trend, leave_one_out=True)
    error = (check["loo_mean"] - air).dropna("station")
    inside = (error**2 < 1.96**2 * check["loo_variance"]).mean()
    print(f"{trend:10} RMSE {(error**2).mean() ** 0.5:.2f} °C, {inside:.1%} in the 95% band")
plt.show()
