"""Bayesian interpolation for xarray and Dask. Importing this registers ``.binterp``."""

import importlib
from typing import TYPE_CHECKING, Any

from xinterp import accessor  # noqa: F401
from xinterp.labelled.inputs.ages import convert_age
from xinterp.tables import read_table
from xinterp.version import __version__

if TYPE_CHECKING:
    from xinterp import cores, radiocarbon

__all__ = ["__version__", "convert_age", "cores", "radiocarbon", "read_table"]


def __getattr__(name: str) -> Any:
    # Imported on first use, because Numba is slow to import.
    if name in ("cores", "radiocarbon"):
        return importlib.import_module(f"xinterp.{name}")
    raise AttributeError(f"module 'xinterp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
