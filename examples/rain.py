"""
Rain
====

How much fell between the gauges, and where did it stay dry?

Data: synthetic. Showers are a smooth random field that is cut off at zero, read at 120 gauges.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xinterp  # noqa: F401

rng = np.random.default_rng(0)
clouds = gaussian_filter(rng.normal(size=(30, 50, 60)), (0, 5, 5), mode="wrap")
axes = {
    "y": ("y", 2.0 * np.arange(50), {"units": "km"}),
    "x": ("x", 2.0 * np.arange(60), {"units": "km"}),
}
truth = xr.DataArray(
    8 * np.maximum(clouds / clouds.std() - 0.2, 0) ** 1.5,
    xr.Coordinates(axes | {"day": np.arange(1, 31)}),
    ["day", "y", "x"],
    "rain",
    {"standard_name": "lwe_thickness_of_precipitation_amount", "long_name": "rain", "units": "mm"},
)
gauges = truth.stack(gauge=["y", "x"]).reset_index("gauge")
gauges = gauges.isel(gauge=rng.choice(3000, 120, replace=False))

# %%
# The ``standard_name`` says that rain cannot be negative; without it, pass ``bounds=(0, None)``.
# The month's maps are fitted together, and ``bound_probability`` is the chance of a dry day.

fit = gauges.binterp.wiener("gauge", coords=["x", "y"], at=truth.isel(day=0, drop=True))

wettest = gauges.mean("gauge").idxmax()
day, seen = fit.sel(day=wettest), gauges.sel(day=wettest)
figure, panels = plt.subplots(1, 3, figsize=(13, 3.4), sharey=True, layout="constrained")
shades = {"cmap": "Blues", "vmin": 0, "vmax": 25, "cbar_kwargs": {"label": "mm"}}
truth.sel(day=wettest).plot(ax=panels[0], **shades)
day["mean"].plot(ax=panels[1], **shades)
day["bound_probability"].plot(ax=panels[2], cmap="YlOrBr", cbar_kwargs={"label": ""})
panels[1].scatter(
    seen.x, seen.y, 8, np.where(seen > 0, "black", "white"), edgecolors="black", lw=0.5
)
titles = "truth", "from the gauges (open where dry)", "chance of a dry day"
for ax, title in zip(panels, titles, strict=True):
    ax.set(title=title, aspect=1)
    ax.label_outer()

# %%
# The total is kept, and the chances mean what they say.

print(f"Mean of the month: {fit['mean'].mean():.2f} mm a day, against {truth.mean():.2f}")
chance, dry = fit["bound_probability"], truth == 0
for low, high in (0, 0.2), (0.4, 0.6), (0.8, 1):
    share = dry.where((low <= chance) & (chance <= high)).mean()
    print(f"Where the chance was {low:.0%} to {high:.0%}, it was dry {share:.0%} of the time")
plt.show()
