"""Which dimensions and coordinates a result has, given the data's and the targets'."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import xarray as xr

from xinterp.labelled.inputs.targets import AxisTargets
from xinterp.labelled.results import cf

Given = TypeVar("Given")

_DOUBLE_PRECISION = "xinterp_double_precision"


@dataclass(frozen=True)
class Layout:
    """The dimensions and coordinates of one result.

    The targets `at` take the place of the samples' `dims`. What stays at the observations is then
    renamed `*_observed`.
    """

    data: xr.DataArray
    dims: Sequence[Hashable]
    positions: Mapping[str, xr.DataArray]
    at: Mapping[str, AxisTargets] | None

    @property
    def dtype(self) -> type:
        is_single = self.data.dtype == np.float32 and _DOUBLE_PRECISION not in self.data.encoding
        return np.float32 if is_single else np.float64

    def on_targets(self, variable: xr.Variable, dims: Sequence[Hashable]) -> xr.Variable:
        """The variable in the data's order, with the targets' `dims` where the samples' were."""
        order = list(self.data.dims)
        if set(dims) != set(self.dims):
            first = min(order.index(dim) for dim in self.dims)
            order[first:] = [*dims, *(dim for dim in order[first:] if dim not in self.dims)]
        last = tuple(dim for dim in order if dim in variable.dims)
        return variable if last == variable.dims else variable.transpose(..., *last)

    def on_samples(self, variable: xr.Variable) -> xr.Variable:
        """A variable that lies on the observations or on the cells, in the data's order."""
        variable = self.on_targets(variable, self.dims)
        return variable if self.at is None else renamed(variable, observed_names(self.dims))

    def passed_through(self, given: xr.Variable, status: xr.Variable) -> xr.Variable:
        """A given hyperparameter as an output: for each cell, unless it varies by sample."""
        given = given.astype(float)
        return given if set(given.dims) & set(self.dims) else given + xr.zeros_like(status)

    def dataset(
        self,
        variables: Mapping[str, xr.Variable],
        attrs: Mapping[str, Mapping[str, object]],
        call: str,
        labels: Mapping[Hashable, xr.Variable] | None = None,
    ) -> xr.Dataset:
        """The result: the variables that have `attrs`, in that order, and `labels` as coords."""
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

    def _data_coords(self) -> dict[Hashable, xr.DataArray | xr.Variable]:
        """The coordinates that the result takes from the data and their positions."""
        coords: dict[Hashable, xr.DataArray | xr.Variable] = {}
        for name, position in self.positions.items():
            coords |= position.coords
            if name not in (*self.dims, self.data.name):
                coords.setdefault(name, position.variable)
        coords |= self.data.coords
        for label, coord in list(coords.items()):
            if self.at is not None and set(coord.dims) & set(self.dims):
                variable = xr.as_variable(coords.pop(label)).to_base_variable()
                coords[f"{label}_observed"] = renamed(variable, observed_names(self.dims))
        return coords


def in_double_precision(data: xr.DataArray) -> xr.DataArray:
    """The same data, marked so that their result is float64: a variance may overflow float32."""
    marked = data.copy(deep=False)
    marked.encoding = data.encoding | {_DOUBLE_PRECISION: True}
    return marked


def chunked_like(variable: xr.Variable, model: xr.Variable) -> xr.Variable:
    if model.chunks is None:
        return variable
    return variable.chunk(
        {dim: sizes for dim, sizes in model.chunksizes.items() if dim in variable.dims}
    )


def reserve(name: str, taken: Collection[Hashable]) -> None:
    """Refuse data that already have a dimension of this `name`."""
    if name in taken:
        raise ValueError(f"the result needs the dimension {name!r} for itself; rename the data's")


def observed_names(dims: Collection[Hashable]) -> dict[Hashable, Hashable]:
    return {dim: f"{dim}_observed" for dim in dims}


def restored(given: Given, dims: Collection[Hashable]) -> Given | xr.DataArray:
    """An argument taken from an earlier result, with `<dim>_observed` named `<dim>` again."""
    names = {observed: dim for dim, observed in observed_names(dims).items()}
    if isinstance(given, xr.DataArray) and set(names) & set(given.dims):
        return xr.DataArray(renamed(given.variable, names))
    return given


def renamed(variable: xr.Variable, names: Mapping[Hashable, Hashable]) -> xr.Variable:
    dims = tuple(names.get(dim, dim) for dim in variable.dims)
    if dims == variable.dims:
        return variable
    return xr.Variable(dims, variable.data, variable.attrs, variable.encoding)
