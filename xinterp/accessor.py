"""``.binterp``: the methods' signatures and documentation."""

import importlib
from collections.abc import Callable, Hashable
from typing import Any, Literal, TypeAlias

import xarray as xr

from xinterp.labelled import arguments, datasets

Parameter: TypeAlias = float | str | xr.DataArray | None
Distance: TypeAlias = Any
Warp: TypeAlias = Literal["log", "sqrt"] | Callable[[Any], Any] | None


@xr.register_dataarray_accessor("binterp")
@xr.register_dataset_accessor("binterp")
class Binterp:
    """Bayesian interpolation of a DataArray, or of each numeric variable of a Dataset."""

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    def curvature(
        self,
        dim: Hashable | None = None,
        *,
        at: Any = None,
        coord: str | xr.DataArray | None = None,
        noise: Parameter = None,
        flexibility: Parameter = None,
        derivatives: int = 0,
        max_gap: Distance = None,
        extrapolate: bool | Distance = True,
        period: Distance = None,
        harmonics: int = 4,
        warp: Warp = None,
        robust: bool = False,
        draws: int = 0,
        seed: int | None = None,
        leave_one_out: bool = False,
    ) -> xr.Dataset:
        """Skilling's curvature prior."""
        return self._apply("series", "curvature", locals())

    def _apply(self, module: str, method: str, given: dict[str, Any]) -> xr.Dataset:
        # Imported on first use, because Numba is slow to import.
        fit = getattr(importlib.import_module(f"xinterp.labelled.{module}"), method)
        options = {name: value for name, value in given.items() if name not in ("self", "dim")}
        dim = given["dim"]
        if isinstance(self._data, xr.DataArray):
            return fit(self._data, dim, **options)
        dim = arguments.dimension(self._data, dim)
        return datasets.each_variable(
            self._data, [dim], options, lambda data: fit(data, dim, **options)
        )
