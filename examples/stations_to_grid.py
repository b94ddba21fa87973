"""How well do 150 stations map the temperature of North America, and where do they not?

Data: a climate model's field (Met Office), from the package iris-sample-data. The stations are
synthetic: random places in that field, with noise.
"""

from pathlib import Path

import iris_sample_data
import numpy as np
import xarray as xr

import xinterp  # noqa: F401

path = Path(iris_sample_data.path) / "A1B_north_america.nc"
field = xr.load_dataset(path, decode_times=False).air_temperature.isel(time=0, drop=True)

rng = np.random.default_rng(0)
places = {
    dim: xr.DataArray(rng.integers(n, size=150), dims="station") for dim, n in field.sizes.items()
}
stations = field.isel(places)
stations += rng.normal(0, 0.3, 150)

fit = stations.binterp.wiener(coords=["longitude", "latitude"], at=field, noise=0.3)
error = fit["mean"] - field
inside = abs(error) < 1.96 * np.sqrt(fit["variance"])
print(f"RMSE {float(np.sqrt((error**2).mean())):.2f} K, {float(inside.mean()):.1%} inside the band")

Path("output").mkdir(exist_ok=True)
fit.binterp.plot(stations)[0].figure.savefig("output/stations_to_grid.png")
