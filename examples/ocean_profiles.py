"""What is the temperature between the levels of an ocean profile, where roughness varies so much?

Data: modelled Atlantic profiles, from the package iris-sample-data.
"""

from pathlib import Path

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xinterp  # noqa: F401

path = Path(iris_sample_data.path) / "atlantic_profiles.nc"
theta = xr.load_dataset(path).theta.sel(depth=slice(1500))
given, hidden = theta.drop_isel(depth=range(2, 30, 3)), theta.isel(depth=slice(2, 30, 3))

figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for method, ax in zip(["curvature", "auto"], axes, strict=True):
    fit = getattr(given.binterp, method)
    error = fit("depth", at=hidden.depth)["mean"] - hidden
    print(f"{method:10} RMSE {float(np.sqrt((error**2).mean())):.3f} K at the hidden levels")
    fit("depth", at=np.arange(5, 1400, 5)).isel(lat=2, lon=3).binterp.plot(given[:, 2, 3], ax=ax)
    ax.set_title(method)

Path("output").mkdir(exist_ok=True)
figure.savefig("output/ocean_profiles.png")
