"""The work of ``xinterp fill``, whose flags become a `request`.

`tables` fills a table and writes it again. `archives` fills NetCDF or Zarr: `input_groups` reads
each group, `groups` sorts out what is copied and what is new, and `netcdf` or, for Zarr, `resuming`
writes that.
"""
