"""
An archive on a cluster
=======================

How does an archive with one time step in each chunk go from file to file, without being held in
memory?

Data: OSTIA monthly sea-surface temperature (Met Office), from the package iris-sample-data.
"""

# %%
# Start the client before the call: Dask then gathers each cell's series through the workers' disks.
# Nothing is computed until the result is written. This cluster is two local processes, and
# :doc:`/large-data` has the same for Slurm and Dask Gateway.

from pathlib import Path

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr
from distributed import Client

import xinterp  # noqa: F401

if __name__ == "__main__":  # each worker imports this file
    Path("output").mkdir(exist_ok=True)
    path = f"{iris_sample_data.path}/ostia_monthly.nc"
    sst = xr.open_dataset(path, chunks={}, decode_timedelta=False).surface_temperature
    weeks = xr.date_range("2006-05-01", "2010-09-01", freq="7D")

    with Client(n_workers=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        weekly = sst.chunk(time=1).binterp.curvature("time", at=weeks)
        weekly.to_netcdf("output/sst_weekly.nc")

    stored = xr.load_dataset("output/sst_weekly.nc", decode_timedelta=False)
    print(f"Wrote output/sst_weekly.nc: {dict(stored['mean'].sizes)}")
    cell = {"latitude": 9, "longitude": 300}
    stored.isel(cell).binterp.plot(sst.isel(cell))
    plt.show()
