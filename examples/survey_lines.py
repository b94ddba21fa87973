"""
Survey lines
============

The readings are dense along each line, and the lines are far apart. What lies between them?

Data: a weather model's terrain at 100 m (Met Office), from the package iris-sample-data. The survey
is synthetic: every eighth row of that grid.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xinterp  # noqa: F401

height = xr.load_dataset(f"{iris_sample_data.path}/hybrid_height.nc").surface_altitude.values
axes = {name: (name, np.arange(100) / 10, {"units": "km"}) for name in ("y", "x")}
terrain = xr.DataArray(height, xr.Coordinates(axes), ["y", "x"], "height", {"units": "m"})
survey = terrain[1::8].stack(reading=["y", "x"]).reset_index("reading")

# %%
# The call is the same as for stations. The error is nearly zero on the lines, and peaks halfway
# between them.

fit = survey.binterp.wiener(coords=["x", "y"], at=terrain)
fit.binterp.plot(survey)

between = (fit - terrain)["mean"].drop_sel(y=survey.y.values)
inside = (between**2 < 1.96**2 * (fit["variance"] + fit["noise"] ** 2)).mean()
print(f"Between the lines: RMSE {(between**2).mean() ** 0.5:.1f} m, {inside:.1%} in the 95% band")
plt.show()
