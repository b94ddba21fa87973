"""Where a result is evaluated, and how those places are labelled."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xinterp.labelled.inputs import arguments, validity
from xinterp.labelled.inputs.axes import Axis


@dataclass(frozen=True)
class AxisTargets:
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
    ) -> "AxisTargets":
        """Read `at`. A plain sequence lies along `dim`; the `replaced` dimensions are gone."""
        if isinstance(given, xr.Variable):
            given = xr.DataArray(given)
        given, unit = arguments.measured(given, axis.units, "at")
        if isinstance(given, xr.DataArray):
            labels = arguments.aligned(data, given, "at", exclude=replaced)
            labels = arguments.values(labels) if labels.dtype.kind in "iuf" else labels
            if labels.chunks is None:
                parsed = axis.parse(labels.values, "at")
                labels = xr.DataArray(parsed, labels.coords, labels.dims, attrs=labels.attrs)
            elif Axis.of(axis.name, labels.variable).kind != axis.kind:
                raise TypeError(f"`at` must hold {axis.kind}s, as {axis.name!r} does")
        else:
            parsed = axis.parse(given, "at")
            if parsed.ndim > 1:
                raise ValueError("`at` has several dimensions; pass it as a DataArray")
            labels = xr.DataArray(parsed, dims=(dim,) * parsed.ndim)
            labels.attrs = {"units": unit} if unit else {}
        return cls(labels, axis.numbers(axis.in_own_units(labels, "at")))

    def coordinate(self, positions: xr.DataArray) -> xr.Variable:
        """The targets as a coordinate, described like the data's own `positions`."""
        stale = "actual_range", *validity.ATTRIBUTES
        attrs = {k: v for k, v in (positions.attrs | self.labels.attrs).items() if k not in stale}
        return xr.Variable(self.labels.dims, self.labels.data, attrs)
