"""How does an archive stored one time step per chunk go from file to file on a Dask cluster?

Data: OSTIA monthly means (Met Office), from the package iris-sample-data.
"""

from pathlib import Path

import iris_sample_data
import xarray as xr
from distributed import Client

import xinterp  # noqa: F401

if __name__ == "__main__":
    Path("output").mkdir(exist_ok=True)
    path = Path(iris_sample_data.path) / "ostia_monthly.nc"
    # Start the client first: Dask then rechunks through the workers' disks.
    with Client(n_workers=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        sst = xr.open_dataset(path, chunks={}, decode_timedelta=False).surface_temperature
        weeks = xr.date_range("2006-05-01", "2010-09-01", freq="7D")
        weekly = sst.chunk(time=1).binterp.curvature("time", at=weeks)
        weekly.to_netcdf("output/sst_weekly.nc")
    print(f"Wrote output/sst_weekly.nc: {dict(weekly['mean'].sizes)}")
