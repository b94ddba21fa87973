"""
Monthly means to days
=====================

Which daily values have these monthly means?

Data: sea temperature at the NERACOOS buoy B01 in the Gulf of Maine (University of Maine), from the
package bokeh-sampledata. It measures every half hour, so the days are known.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from bokeh_sampledata.sea_surface_temperature import sea_surface_temperature as table

import xinterp  # noqa: F401

buoy = table.temperature.tz_localize(None).to_xarray().sel(time=slice("2016-03", "2017-02"))
buoy.attrs = {"long_name": "sea temperature", "units": "degC"}
monthly = buoy.resample(time="MS").mean(keep_attrs=True)

# %%
# A line through the middles of the months cuts off the peaks, and so changes the means.
# ``intervals`` says that each value is a mean, and ``noise=0`` keeps it exactly.

months = xr.date_range("2016-03-01", "2017-03-01", freq="MS")
days = xr.date_range("2016-03-01", "2017-03-01", freq="D")
daily = monthly.binterp.auto(
    intervals=np.c_[months[:-1], months[1:]], at_intervals=np.c_[days[:-1], days[1:]], noise=0
)
change = abs(daily["mean"].resample(time="MS").mean() - monthly).max()
print(f"The monthly means changed by at most {change:.6f} °C")

# %%
# Twelve means say nothing of the weather within a month, so single days stray beyond the band.

_, ax = plt.subplots(figsize=(9, 4), layout="constrained")
ax.plot(daily.time, buoy.resample(time="D").mean(), "C3", linewidth=0.7, label="withheld days")
ax.stairs(monthly, months, baseline=None, color="black", label="monthly means")
daily.binterp.plot(ax=ax)
plt.show()
