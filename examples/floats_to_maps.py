"""
Floats to maps in time
======================

Drifting floats report from ever new places. What did the sea look like in a given month, and where
is that least known?

Data: monthly sea surface temperature of the tropical Pacific (OSTIA, Met Office), from the package
iris-sample-data. The floats are synthetic: they drift through that field and read it with noise.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xinterp  # noqa: F401

ostia = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc", decode_timedelta=False)
sea = ostia.surface_temperature.reset_coords(drop=True).sel(longitude=slice(160, 290))
sea = sea.sel(time=slice("2007-01", "2008-01"))

rng, shape = np.random.default_rng(0), (70, 36)
days = xr.date_range("2007-01-20", periods=shape[1], freq="10D")
drift = rng.normal([-0.6, 0], [1.0, 0.4], (*shape, 2)).cumsum(axis=1)
east, north = (rng.uniform([165, -4], [295, 4], (shape[0], 1, 2)) + drift).T
track = xr.Dataset({"longitude": (("day", "float"), east), "latitude": (("day", "float"), north)})
track = track.assign(time=("day", days)).stack(reading=["day", "float"]).reset_index("reading")
floats = sea.interp(track.data_vars).dropna("reading")
floats = floats.copy(data=floats + rng.normal(0, 0.1, floats.size))

# %%
# Time is one more coordinate, with a length of its own that is fitted. ``mask`` keeps the map off
# the land.

position = ["longitude", "latitude", "time"]
months = sea.sel(time=["2007-04-16", "2007-10-16"], method="nearest")
fit = floats.binterp.wiener("reading", coords=position, at=months, mask=months.notnull())

# %%
# The east has fronts and upwelling, and the west is calm. The error follows that, as well as the
# distance to the nearest float.

figure, axes = plt.subplots(3, 2, figsize=(11, 5), sharex=True, sharey=True, layout="constrained")
for column, month in zip(axes.T, months.time, strict=True):
    one, shades = fit.sel(time=month), {"vmin": 292, "vmax": 304, "cbar_kwargs": {"label": "K"}}
    months.sel(time=month).plot(ax=column[0], **shades)
    one["mean"].plot(ax=column[1], **shades)
    np.sqrt(one["variance"]).plot(ax=column[2], cmap="magma", vmin=0, cbar_kwargs={"label": "K"})
    recent = floats.where(abs(floats.time - month) < np.timedelta64(5, "D"), drop=True)
    column[2].plot(recent.longitude, recent.latitude, "w.", markersize=3)
    for ax, title in zip(column, ["truth", "from the floats", "standard error"], strict=True):
        ax.set(title=f"{title}, {month.dt.strftime('%B %Y').item()}", xlabel="", ylabel="")
figure.supxlabel("degrees east", fontsize="medium")
figure.supylabel("degrees north", fontsize="medium")

inside = ((fit["lower"] < months) & (months < fit["upper"])).where(months.notnull())
for name, side in ("West", slice(160, 220)), ("East", slice(220, 290)):
    error = (fit["mean"] - months).sel(longitude=side)
    held = inside.sel(longitude=side).mean()
    print(f"{name}: RMSE {(error**2).mean() ** 0.5:.2f} K, {held:.0%} in the 95% band")

# %%
# Without a truth to compare with, hide whole floats. Single readings would be too easy, since
# the next one along the track is never far.

scores = floats.binterp.validate("reading", coords=position, groups="float", methods="wiener")
print(scores[["rmse", "coverage"]].to_dataframe().round(2))
plt.show()
