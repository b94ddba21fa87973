"""
A regional mean and a trend, with their errors
==============================================

How warm was the eastern equatorial Pacific in each month, and how fast did it change, when most of
it lay under cloud?

Data: OSTIA monthly sea-surface temperature (Met Office), from the package iris-sample-data. The
clouds are synthetic, so that what they hide is known.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xinterp  # noqa: F401

ostia = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc", decode_timedelta=False)
sst = ostia.surface_temperature.sel(longitude=slice(210, 270))  # the Niño 3 region
sst = sst.rename("sst").assign_attrs(long_name="SST")

haze = gaussian_filter(np.random.default_rng(0).standard_normal(sst.shape), (0, 4, 8), mode="wrap")
cloudy = sst.where(haze < np.quantile(haze, 0.4))

# %%
# Each draw is a whole record that could have been measured. It keeps the observations, and
# under the clouds it strays from the fill about as far as the truth does, though with more grain.

filled = cloudy.binterp.fill("time", draws=100, seed=0)

month = {"time": "2007-11"}
scenes = {
    "observed": cloudy,
    "filled": filled.sst,
    "one draw": filled.sst_draws.isel(draw=0, drop=True),
    "truth": sst,
}
maps = xr.concat(scenes.values(), "scene", coords="minimal").assign_coords(scene=list(scenes))
maps.sel(month).squeeze().plot(col="scene", col_wrap=2, size=2.2, aspect=2.3).set_titles("{value}")
plt.show()

# %%
# Compute any statistic on every draw, and its spread is its error. Errors under one cloud go
# together, so adding up the standard errors as if they were independent gives far too little.

area = np.cos(np.deg2rad(sst.latitude)) * sst.notnull().all("time")
area, cells = area / area.sum(), ["latitude", "longitude"]
mean, draws, truth = ((field * area).sum(cells) for field in (filled.sst, filled.sst_draws, sst))
error = draws.std("draw")
independent = ((filled.sst_standard_error * area) ** 2).sum(cells) ** 0.5

for name, size in {
    "true": mean - truth,
    "from draws": error,
    "if independent": independent,
}.items():
    print(f"error of a month's mean, {name}: {(size**2).mean() ** 0.5:.3f} K")

_, (above, below) = plt.subplots(2, figsize=(9, 5.5), sharex=True, layout="constrained")
above.plot(sst.time, mean, label="filled")
above.plot(sst.time, cloudy.weighted(area).mean(cells), "C1.", label="clear cells only")
above.set(ylabel="regional mean [K]")
below.fill_between(sst.time, -1.96 * error, 1.96 * error, alpha=0.3, label="95% band, from draws")
below.fill_between(sst.time, -1.96 * independent, 1.96 * independent, label="if independent")
below.plot(sst.time, truth - mean, "k.", label="truth")
below.set(ylabel="less the filled mean [K]")
below.margins(y=0.2)
above.legend()
below.legend(ncols=3, loc="upper center")
plt.show()

# %%
# A trend is one more statistic. Its error here is the part that the clouds cause. Over so few
# years, El Niño and La Niña leave the trend of the climate far less sure than that.

years = (sst.time - sst.time[0]) / np.timedelta64(1, "D") / 365.25


def trend(series):
    return xr.cov(series, years, "time") / years.var(ddof=1)


print(f"trend {trend(mean):.4f} ± {trend(draws).std():.4f} K a year; true {trend(truth):.4f}")
