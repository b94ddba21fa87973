"""Bayesian interpolation for xarray and Dask. Importing this registers ``.binterp``."""

from xinterp import accessor  # noqa: F401
from xinterp.version import __version__

__all__ = ["__version__"]
