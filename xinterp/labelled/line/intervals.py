"""The arguments `intervals` and `at_intervals`, checked and turned into numbers on the axis."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.axes import Axis
from xinterp.series.composite.batch import MOST_OVERLAP
from xinterp.series.composite.statespace.model import Spans
from xinterp.series.composite.statespace.schedule import overlap

ENDS = "\0ends"


@dataclass(frozen=True)
class Intervals:
    """The intervals over which values, or targets, are means."""

    #: As numbers of the axis, with the dimension `ENDS` first and in increasing order.
    ends: xr.Variable
    #: The coordinates that they came with.
    coords: dict[Hashable, xr.DataArray]

    @classmethod
    def of(
        cls, given: object, argument: str, data: xr.DataArray, dim: Hashable, axis: Axis
    ) -> "Intervals":
        """Read a CF bounds array. A plain array or an IntervalIndex lies along `dim`."""
        array = _as_array(given, argument, data, dim)
        pairs = [name for name in array.dims if array.sizes[name] == 2 and name not in data.dims]
        if not pairs:
            raise ValueError(
                f"`{argument}` must have a dimension of its own for the two ends, as CF bounds "
                f"do, but its sizes are {dict(array.sizes)}; for edges, use np.c_[e[:-1], e[1:]]"
            )
        array = arguments.aligned(data, array, argument, [dim] * (argument != "intervals"))
        variable = array.variable.transpose(pairs[-1], ...)
        if variable.chunks is None or variable.ndim <= 2:  # small enough to check at once
            variable = xr.Variable(variable.dims, axis.parse(variable.values, argument))
        elif Axis.of(axis.name, variable).kind != axis.kind:
            raise TypeError(f"`{argument}` must hold {axis.kind}s, as {axis.name!r} does")
        first, second = axis.numbers(variable).data
        ordered = np.stack([np.minimum(first, second), np.maximum(first, second)])
        if ordered.ndim == 2 and (depth := overlap(Spans(*ordered))) > MOST_OVERLAP:
            raise ValueError(
                f"at most {MOST_OVERLAP} of `{argument}` may overlap at one place, not {depth}; "
                "use fewer, or shorter ones"
            )
        coords = {
            name: coord for name, coord in array.coords.items() if pairs[-1] not in coord.dims
        }
        return cls(xr.Variable((ENDS, *variable.dims[1:]), ordered), coords)

    @property
    def middle(self) -> xr.Variable:
        return self.ends[0] + (self.ends[1] - self.ends[0]) / 2

    def labels(self, axis: Axis) -> xr.DataArray:
        """Where their results are said to lie: at their own coordinate, or else their middles."""
        middle = self.middle
        coord = self.coords.get(axis.name)
        if coord is not None and coord.dims == middle.dims and _kind(coord, axis) == axis.kind:
            return coord
        coords = {name: coord for name, coord in self.coords.items() if name != axis.name}
        return axis.labels(xr.DataArray(middle, coords))


def _kind(labels: xr.DataArray, axis: Axis) -> str | None:
    try:
        return Axis.of(axis.name, labels.variable).kind
    except TypeError:
        return None


def _as_array(given: object, argument: str, data: xr.DataArray, dim: Hashable) -> xr.DataArray:
    if isinstance(given, str):
        if given not in data.coords:
            raise ValueError(
                f"`{argument}` is {given!r}, which these data do not have. A DataArray cannot hold "
                f"CF bounds: call the method on their Dataset, or pass dataset[{given!r}]"
            )
        given = data[given]
    if isinstance(given, xr.DataArray | xr.Variable):
        if given.ndim != 1 or not isinstance(given.to_index(), pd.IntervalIndex):
            return xr.DataArray(given)
        dim, given = given.dims[0], given.to_index()
    if isinstance(given, pd.IntervalIndex):
        given = np.column_stack([given.left, given.right])
    try:
        array = np.atleast_2d(np.asarray(given))
    except ValueError:
        array = np.empty(0)
    if array.shape[1:] != (2,):
        raise ValueError(
            f"`{argument}` must be a CF bounds array, its name, or pairs of (start, end); "
            "for edges, use np.c_[e[:-1], e[1:]]"
        )
    return xr.DataArray(array, dims=(dim, ENDS))
