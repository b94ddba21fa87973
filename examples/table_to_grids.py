"""
A station table, from CSV to daily grids
========================================

How warm was each part of a range of hills on each day, given thirty gappy stations?

Data: synthetic, since no small package has a dense daily network. So the truth is known
everywhere: weather that drifts across the map, and air that cools by 6.5 °C per km of height.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

import xinterp

rng = np.random.default_rng(1)
grid = {"lat": np.linspace(46, 47.5, 31), "lon": np.linspace(7, 9, 41)}
hills, weather = (
    field / field.std()
    for field in (
        gaussian_filter(rng.normal(size=(31, 41)), 3),
        gaussian_filter(rng.normal(size=(90, 31, 41)), (1.5, 12, 12)),
    )
)
elevation = xr.DataArray(350 * (hills - hills.min()), grid)
truth = xr.DataArray(16 + 3 * weather, {"date": pd.date_range("2024-04-01", periods=90), **grid})
truth = truth - 0.0065 * elevation

sites = {name: xr.DataArray(rng.choice(axis, 30), dims="station") for name, axis in grid.items()}
readings = truth.assign_coords(elevation=elevation).sel(sites)
rows = (
    (readings + rng.normal(0, 0.2, readings.shape))
    .to_dataframe("air")
    .sample(frac=0.85, random_state=0)
)
Path("output").mkdir(exist_ok=True)
rows.sort_index().round(2).to_csv("output/stations.csv")
print(*Path("output/stations.csv").read_text().splitlines()[:4], sep="\n")

# %%
# That is a long table, with a row for each day on which a station reported. To close its gaps,
# ``xinterp fill stations.csv -o filled.csv --step 1D`` is enough. For maps, read it, and set the
# stations side by side.

table = xinterp.read_table("output/stations.csv").to_dataframe()
air = table.set_index(["date", "station"]).air.to_xarray()
places = table.groupby("station")[["lon", "lat", "elevation"]].first().to_xarray()
air = air.assign_coords(places).assign_attrs(long_name="air temperature", units="degC")

# %%
# ``at`` asks for new places, and the days stay as they are. Elevation is a covariate, so it must
# be known at the new places too.

targets = xr.Dataset({"elevation": elevation})
maps = air.binterp.fill("date", at=targets, covariates="elevation")
inside = abs(maps.air - truth) < 1.96 * maps.air_standard_error
print(f"RMSE {float(((maps.air - truth) ** 2).mean() ** 0.5):.2f} °C")
print(f"{float(inside.mean()):.0%} of the true values lie within the 95% band")

# %%
# The map follows the hills between the stations, and is least sure far from them. Where a station
# reported, the map has its reading, and no error.

day = {"date": "2024-05-15"}
_, axes = plt.subplots(1, 3, figsize=(12, 3.4), sharey=True, layout="constrained")
colours = {
    "vmin": float(truth.sel(day).min()),
    "vmax": float(truth.sel(day).max()),
    "cmap": "coolwarm",
}
truth.sel(day).assign_attrs(air.attrs).plot(ax=axes[0], **colours)
maps.air.sel(day).plot(ax=axes[1], **colours)
maps.air_standard_error.sel(day).plot(ax=axes[2], cbar_kwargs={"label": "standard error [degC]"})
reporting = air.sel(day).dropna("station")
for ax, title in zip(axes, ["truth", "from the stations", "standard error"], strict=True):
    ax.plot(reporting.lon, reporting.lat, "k.")
    ax.set_title(title)
plt.show()
