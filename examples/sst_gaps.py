"""How well are four-month gaps in sea-surface temperature filled, and are the error bars honest?

Data: OSTIA monthly means (Met Office), from the package iris-sample-data.
"""

from pathlib import Path

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xinterp  # noqa: F401

output = Path("output")
output.mkdir(exist_ok=True)

path = Path(iris_sample_data.path) / "ostia_monthly.nc"
sst = xr.open_dataset(path, chunks={}, decode_timedelta=False).surface_temperature
sst = sst.chunk(time=-1, longitude=108)

# Hide a fifth of the values, in runs of four months that differ from cell to cell.
runs = np.random.default_rng(0).random((sst.sizes["time"] // 4 + 1, *sst.shape[1:])) < 0.2
hidden = sst.copy(data=runs.repeat(4, axis=0)[: sst.sizes["time"]]) & sst.notnull().compute()
hidden[[0, -1]] = False
gappy = sst.where(~hidden)

linear = gappy.interpolate_na("time")
print(f"{int(hidden.sum()):,} values hidden")
print(f"{'linear':10} RMSE {float(np.sqrt(((linear - sst) ** 2).where(hidden).mean())):.3f} K")

methods = ["curvature", "auto"]
figure, axes = plt.subplots(
    len(methods), figsize=(8, 5), sharex=True, sharey=True, layout="constrained"
)
for method, ax in zip(methods, axes, strict=True):
    getattr(gappy.binterp, method)("time").to_netcdf(output / f"sst_{method}.nc")
    fit = xr.load_dataset(output / f"sst_{method}.nc", decode_timedelta=False)

    error = (fit["mean"] - sst).where(hidden).compute()
    inside = abs(error) <= 1.96 * np.sqrt(fit["variance"] + fit["noise"] ** 2)
    rmse, coverage = float(np.sqrt((error**2).mean())), float(inside.sum() / hidden.sum())
    print(f"{method:10} RMSE {rmse:.3f} K, {coverage:.1%} inside the 95% band")

    place = {"latitude": 0, "longitude": 250, "method": "nearest"}
    cell = fit.sel(**place)
    band = 1.96 * np.sqrt(cell["variance"])
    ax.fill_between(cell.time, cell["mean"] - band, cell["mean"] + band, alpha=0.3)
    ax.plot(cell.time, cell["mean"])
    ax.plot(sst.time, gappy.sel(**place), ".", color="black", label="given")
    ax.plot(sst.time, sst.where(hidden).sel(**place), "x", color="C3", label="hidden")
    ax.set(title=f"{method}: 0°N, 110°W", ylabel="SST [K]")

axes[0].legend(ncols=2)
figure.savefig(output / "sst_gaps.png", dpi=110)
print(f"Wrote NetCDF files and sst_gaps.png to {output}/")
