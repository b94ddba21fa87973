"""
Ocean profiles to standard levels
=================================

Every cast has its own depths. What is the temperature at the standard ones?

Data: modelled Atlantic profiles, from the package iris-sample-data (Met Office). The casts are
synthetic: each keeps a random 20 of the model's upper 30 levels.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xinterp  # noqa: F401

theta = xr.load_dataset(f"{iris_sample_data.path}/atlantic_profiles.nc").theta[:30]
theta = theta.stack(cast=["lat", "lon"]).reset_index("cast").dropna("cast").T
theta = theta.drop_vars("time").assign_attrs(long_name="potential temperature")

rng = np.random.default_rng(0)
kept = np.sort([rng.choice(30, 20, replace=False) for _ in theta.cast])
casts = theta.isel(depth=xr.DataArray(kept, dims=["cast", "bottle"]))

# %%
# ``coord`` names positions that differ from cast to cast, as Argo's ``PRES`` does. Nothing is made
# up above a cast's first bottle or below its last.

standard = [10, 20, 30, 50, 75, 100, 150, 200, 300, 500]
levels = casts.binterp.auto("bottle", coord="depth", at=standard, extrapolate=False, warp="log")
print(levels[["mean", "variance"]].isel(cast=20, drop=True).swap_dims(bottle="depth").to_pandas())

# %%
# A profile bends sharply near the surface, and hardly at all below. ``warp="log"`` says so, which
# narrows the band between the deep bottles.

cast, depths = casts[20], np.arange(5, 750, 5)
_, axes = plt.subplots(1, 2, figsize=(10, 4.5), sharex=True, sharey=True, layout="constrained")
for ax, warp in zip(axes, [None, "log"], strict=True):
    fit = cast.binterp.auto(coord="depth", at=depths, extrapolate=False, warp=warp)
    fit.binterp.plot(cast, ax=ax)
    ax.set_title(f"warp={warp!r}")
plt.show()
