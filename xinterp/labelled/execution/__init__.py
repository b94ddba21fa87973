"""Running a NumPy solver over every cell, in threads or in Dask."""
