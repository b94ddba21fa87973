"""xarray and Dask in and out: labels come off, arrays are solved, labels go back on."""
