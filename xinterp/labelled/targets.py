"""Where a result is evaluated, and how those places are labelled."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xinterp.labelled import arguments
from xinterp.labelled.axes import Axis


@dataclass(frozen=True)
class Targets:
    """Positions on one axis."""

    #: As the user will see them, with the coordinates that they came with.
    labels: xr.DataArray
    numbers: xr.Variable

    @classmethod
    def of(
        cls,
        given: Any,
        axis: Axis,
        data: xr.DataArray,
        replaced: Collection[Hashable],
        dim: Hashable,
    ) -> "Targets":
        """Read `at`. A plain sequence lies along `dim`; the `replaced` dimensions are gone."""
        if isinstance(given, xr.Variable):
            given = xr.DataArray(given)
        if isinstance(given, xr.DataArray):
            labels = arguments.aligned(data, given, "at", exclude=replaced)
            if labels.chunks is None:
                parsed = axis.parse(labels.values, "at")
                labels = xr.DataArray(parsed, labels.coords, labels.dims, attrs=labels.attrs)
            elif Axis.of(axis.name, labels.variable).kind != axis.kind:
                raise TypeError(f"`at` must hold {axis.kind}s, as {axis.name!r} does")
        else:
            parsed = axis.parse(given, "at")
            if parsed.ndim > 1:
                raise ValueError(
                    f"`at` has {parsed.ndim} dimensions; name them by passing a DataArray"
                )
            labels = xr.DataArray(parsed, dims=(dim,) * parsed.ndim)
        return cls(labels, axis.numbers(labels.variable))

    def coordinate(self, positions: xr.DataArray) -> xr.Variable:
        """The targets as a coordinate, described like the data's own `positions`."""
        stale = "actual_range", "valid_range", "valid_min", "valid_max"
        attrs = {k: v for k, v in (positions.attrs | self.labels.attrs).items() if k not in stale}
        return xr.Variable(self.labels.dims, self.labels.data, attrs)


def observed(data: xr.DataArray, dims: Collection[Hashable]) -> dict[Hashable, Hashable]:
    """New names for `dims` and their coordinates, for outputs that stay at the observations."""
    along = [name for name, coord in data.coords.items() if set(coord.dims) & set(dims)]
    return {name: f"{name}_observed" for name in (*dims, *along)}


def set_aside(
    coords: Mapping[Hashable, Any], dims: Collection[Hashable], names: Mapping[Hashable, Hashable]
) -> dict[Hashable, Any]:
    """The coordinates, with those along `dims` moved to their `observed` names."""
    result: dict[Hashable, Any] = {}
    for name, coord in coords.items():
        if set(coord.dims) & set(dims):
            result[f"{name}_observed"] = renamed(xr.as_variable(coord).to_base_variable(), names)
        else:
            result[name] = coord
    return result


def restored(given: Any, dims: Collection[Hashable]) -> Any:
    """An argument that an earlier result holds at the observations, back on their dimensions."""
    names: dict[Hashable, Hashable] = {f"{dim}_observed": dim for dim in dims}
    if isinstance(given, xr.DataArray) and set(names) & set(given.dims):
        return xr.DataArray(renamed(given.variable, names))
    return given


def renamed(variable: xr.Variable, names: Mapping[Hashable, Hashable]) -> xr.Variable:
    dims = tuple(names.get(dim, dim) for dim in variable.dims)
    return xr.Variable(dims, variable.data, variable.attrs)
