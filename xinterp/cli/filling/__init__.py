"""The work of ``xinterp fill``: on archives of NetCDF or Zarr, and on tables."""
