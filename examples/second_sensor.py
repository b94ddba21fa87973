"""
A second sensor as a covariate
==============================

An infrared sensor sees fine detail, but not through cloud. A microwave one sees through cloud, but
coarsely and with a bias. How much does the second add to the first?

Data: OSTIA monthly sea-surface temperature (Met Office), from the package iris-sample-data. Both
sensors are simulated from it, so that the truth is known.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xinterp  # noqa: F401

ostia = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc", decode_timedelta=False)
sst = ostia.surface_temperature.sel(longitude=slice(210, 269.5))
sst = sst.rename("sst").assign_attrs(long_name="SST")

rng = np.random.default_rng(0)
haze = gaussian_filter(rng.standard_normal(sst.shape), (1, 4, 8), mode="wrap")
infrared = sst.where(haze < np.quantile(haze, 0.4))

microwave = sst.coarsen(latitude=3, longitude=3).mean().rename("microwave")
microwave = microwave + 0.8 + rng.normal(0, 0.15, microwave.shape)
microwave = microwave.where(rng.random(microwave.shape) > 0.1)  # it has gaps too, as in rain

# %%
# The covariate goes in as it is, on its own grid. Its slope is fitted and its bias does not count.
# Should it not help on held-out values, it is left out.

fills = {
    "infrared alone": infrared.binterp.fill("time"),
    "with the microwave": infrared.binterp.fill("time", covariates=microwave),
}
for name, filled in fills.items():
    error = (filled.sst - sst).where(filled.sst_filled == 1)
    inside = (abs(error) <= 1.96 * filled.sst_standard_error).sum() / error.count()
    print(f"{name:20}RMSE {(error**2).mean() ** 0.5:.2f} K, {inside:.1%} in the 95% band")

# %%
# It helps most deep in a cloud, where the infrared's neighbours are far away.

month = {"time": "2007-11"}
figure, axes = plt.subplots(2, 2, figsize=(10, 5), sharex=True, sharey=True, layout="constrained")
bare = {"add_labels": False, "add_colorbar": False}
low, high = float(sst.sel(month).min()), float(sst.sel(month).max())
for ax, (name, seen) in zip(
    axes[0], [("infrared", infrared), ("microwave", microwave)], strict=True
):
    values = seen.sel(month).plot(ax=ax, vmin=low, vmax=high, **bare)
    ax.set_title(name)
for ax, (name, filled) in zip(axes[1], fills.items(), strict=True):
    errors = (filled.sst - sst).sel(month).plot(ax=ax, vmin=-1, vmax=1, cmap="RdBu_r", **bare)
    ax.set(title=f"error, {name}", xlabel="degrees east")
figure.colorbar(values, ax=axes[0], label="SST [K]")
figure.colorbar(errors, ax=axes[1], label="filled less true [K]")
figure.supylabel("degrees north", fontsize="medium")
plt.show()
