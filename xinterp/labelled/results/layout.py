"""Which dimensions and coordinates a result has, given the data's and the targets'."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xinterp.labelled.inputs.targets import AxisTargets
from xinterp.labelled.results import cf

_DOUBLE = "xinterp_double_precision"


@dataclass(frozen=True)
class Layout:
    """Targets take the place of `dims`. What stays at the observations is renamed `*_observed`."""

    data: xr.DataArray
    dims: Sequence[Hashable]
    positions: Mapping[str, xr.DataArray]
    at: Mapping[str, AxisTargets] | None

    @property
    def dtype(self) -> type:
        is_single = self.data.dtype == np.float32 and _DOUBLE not in self.data.encoding
        return np.float32 if is_single else np.float64

    def on_targets(self, variable: xr.Variable, dims: Sequence[Hashable]) -> xr.Variable:
        """In the data's order of dimensions, with the targets' `dims` where the samples' were."""
        order = list(self.data.dims)
        if set(dims) != set(self.dims):
            first = min(order.index(dim) for dim in self.dims)
            order[first:] = [*dims, *(dim for dim in order[first:] if dim not in self.dims)]
        last = tuple(dim for dim in order if dim in variable.dims)
        return variable if last == variable.dims else variable.transpose(..., *last)

    def on_samples(self, variable: xr.Variable) -> xr.Variable:
        """The same for a variable that lies on the observations, or on cells alone."""
        return renamed(self.on_targets(variable, self.dims), self._observed)

    def passed_through(self, given: xr.Variable, status: xr.Variable) -> xr.Variable:
        """A given hyperparameter as an output: for each cell, unless it varies by sample."""
        given = given.astype(float)
        return given if set(given.dims) & set(self.dims) else given + xr.zeros_like(status)

    def dataset(
        self,
        variables: Mapping[str, xr.Variable],
        attrs: Mapping[str, Mapping[str, Any]],
        call: str,
        labels: Mapping[Hashable, xr.Variable] | None = None,
    ) -> xr.Dataset:
        """The variables that have `attrs`, in that order, with `labels` as further coordinates."""
        described = {
            name: xr.Variable(variables[name].dims, variables[name].data, attributes)
            for name, attributes in attrs.items()
        }
        coords = self._data_coords()
        for name, targets in (self.at or {}).items():
            coords = {**targets.labels.coords, **coords}
            if name in self.positions:
                clash = name in variables["mean"].dims and targets.labels.dims != (name,)
                label = f"{name}_target" if clash else name
                coords[label] = targets.coordinate(self.positions[name])
        return cf.dataset(described, {**coords, **(labels or {})}, call, self.data)

    @property
    def _observed(self) -> dict[Hashable, Hashable]:
        if self.at is None:
            return {}
        return {dim: f"{dim}_observed" for dim in self.dims}

    def _data_coords(self) -> dict[Hashable, Any]:
        coords: dict[Hashable, Any] = {}
        for name, position in self.positions.items():
            coords |= position.coords
            if name not in (*self.dims, self.data.name):
                coords.setdefault(name, position.variable)
        coords |= self.data.coords
        for label in [
            label for label, coord in coords.items() if set(coord.dims) & set(self._observed)
        ]:
            variable = xr.as_variable(coords.pop(label)).to_base_variable()
            coords[f"{label}_observed"] = renamed(variable, self._observed)
        return coords


def in_double_precision(data: xr.DataArray) -> xr.DataArray:
    """The same data, marked so that their result is float64: a variance may overflow float32."""
    marked = data.copy(deep=False)
    marked.encoding = data.encoding | {_DOUBLE: True}
    return marked


def chunked_like(variable: xr.Variable, model: xr.Variable) -> xr.Variable:
    if model.chunks is None:
        return variable
    return variable.chunk(
        {dim: sizes for dim, sizes in model.chunksizes.items() if dim in variable.dims}
    )


def reserve(name: str, taken: Collection[Hashable]) -> None:
    if name in taken:
        raise ValueError(f"the result needs the dimension {name!r} for itself; rename the data's")


def restored(given: Any, dims: Collection[Hashable]) -> Any:
    """An argument that an earlier result holds at the observations, back on their dimensions."""
    names: dict[Hashable, Hashable] = {f"{dim}_observed": dim for dim in dims}
    if isinstance(given, xr.DataArray) and set(names) & set(given.dims):
        return xr.DataArray(renamed(given.variable, names))
    return given


def renamed(variable: xr.Variable, names: Mapping[Hashable, Hashable]) -> xr.Variable:
    dims = tuple(names.get(dim, dim) for dim in variable.dims)
    if dims == variable.dims:
        return variable
    return xr.Variable(dims, variable.data, variable.attrs, variable.encoding)
