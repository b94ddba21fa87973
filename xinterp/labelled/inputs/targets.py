"""Where a result is evaluated, and how those places are labelled."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass

import xarray as xr

from xinterp.labelled.inputs import arguments, attributes, validity
from xinterp.labelled.inputs.axes import Axis


@dataclass(frozen=True)
class AxisTargets:
    """The positions on one axis at which a result is wanted."""

    #: The positions as the user will see them, with the coordinates that they came with.
    labels: xr.DataArray
    #: The positions as the solvers take them.
    numbers: xr.Variable

    @classmethod
    def of(
        cls,
        given: object,
        axis: Axis,
        data: xr.DataArray,
        replaced: Collection[Hashable],
        dim: Hashable,
    ) -> "AxisTargets":
        """Read `at`. A plain sequence lies along `dim`. The targets replace the dims `replaced`."""
        if isinstance(given, xr.Variable):
            given = xr.DataArray(given)
        given, unit = arguments.measured(given, axis.units, "at")
        if isinstance(given, xr.DataArray):
            labels = arguments.decoded(arguments.aligned(data, given, "at", exclude=replaced))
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
        attrs = positions.attrs | self.labels.attrs
        attrs = attributes.without(attrs, "actual_range", *validity.ATTRIBUTES)
        return xr.Variable(self.labels.dims, self.labels.data, attrs)
