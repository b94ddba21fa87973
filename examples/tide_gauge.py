"""
A tide gauge
============

What was the sea level while the gauge was out for four days?

The data are synthetic: five tidal constituents, a surge that comes and goes, and noise.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.signal import lfilter

import xinterp  # noqa: F401

rng, time = np.random.default_rng(0), xr.date_range("2024-01-01", "2024-03-01", freq="h")
periods = [12.4206, 12.0, 12.6583, 23.9345, 25.8193]  # M2, S2, N2, K1 and O1, in hours
phases = 2 * np.pi * (np.arange(len(time))[:, None] / periods + rng.random(5))
surge = lfilter([1], [1, -0.97], rng.normal(0, 0.03, len(time)))
level = np.cos(phases) @ [1.0, 0.35, 0.2, 0.15, 0.1] + surge + rng.normal(0, 0.02, len(time))

attrs = {"long_name": "sea level", "units": "m"}
truth = xr.DataArray(level, {"time": time}, name="sea_level", attrs=attrs)
outage = (time >= "2024-02-01") & (time < "2024-02-05")
gauge = truth.where(~outage)

# %%
# ``period="tides"`` carries the tide through the gap. The band is what cannot be known: the surge.
# For a flux tower, pass ``period="day"``, and the radiation and temperature as ``covariates``.

filled = gauge.binterp.fill(period="tides")

_, ax = plt.subplots(figsize=(10, 4), layout="constrained")
ax.plot(time[outage], truth[outage], "C3", linewidth=1, label="withheld")
filled.sel(time=slice("2024-01-30", "2024-02-06")).binterp.plot(ax=ax)

for name, values in {"fill": filled.sea_level, "linear": gauge.interpolate_na("time")}.items():
    print(f"{name:7} RMSE {((values - truth)[outage] ** 2).mean() ** 0.5:.2f} m")
plt.show()
