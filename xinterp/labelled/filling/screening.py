"""Screening before a fill: wild values that look like data, and split records that look gappy."""

import warnings
from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array
from xinterp.basics.screening import FEWEST_OTHERS, is_wild
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.labelled.execution import blocks
from xinterp.labelled.inputs import positions

_VALUES_IN_A_BATCH = 200_000
#: ERA5 has two experiment versions. More slices than this are an ordinary dimension.
_MOST_SLICES = 3


def without_wild_values(
    data: xr.DataArray, dim: Hashable, transform: object
) -> tuple[xr.DataArray, xr.Variable]:
    """The data with NaN for each series' wild values, and a status that flags those cells."""
    size, dtype = data.sizes[dim], np.result_type(data.dtype, np.float32)
    if size < FEWEST_OTHERS or not data.size:
        return data, xr.Variable((), STATUS_DTYPE(0))
    outputs = blocks.map_cells(
        partial(_without_wild, is_skewed=transform is not None),
        {"value": blocks.Input(data.variable, (dim,))},
        {"value": blocks.Output({dim: size}, dtype), "status": blocks.Output({}, STATUS_DTYPE)},
        max(_VALUES_IN_A_BATCH // size, 1),
    )
    screened = data.copy(deep=False, data=outputs["value"].transpose(*data.dims).data)
    return screened, outputs["status"]


@np.errstate(invalid="ignore", over="ignore")
def _without_wild(value: Array, is_skewed: bool) -> dict[str, Array]:
    """The same for a block of (time, cell)."""
    value = np.where(np.isfinite(value), value, np.nan)
    wild = is_wild(value, is_skewed)
    status = Status.WILD_VALUE.where(np.asarray(wild.any(axis=0)))
    return {"value": np.where(wild, np.nan, value), "status": status}


def with_slices_merged(
    data: xr.DataArray, dim: Hashable, may_read: bool
) -> tuple[xr.DataArray, xr.Variable | None]:
    """The data with slices that are parts of one record, as along ERA5's `expver`, merged.

    Each slice becomes the whole record. Also returns where that has a value, which is then no gap
    in any slice; or None if there are no such slices.
    """
    places = {d for name in positions.horizontal(data, dim) for d in data[name].dims}
    for across, size in data.sizes.items():
        if across == dim or across in places or not 1 < size <= _MOST_SLICES or not data.size:
            continue
        is_expver, can_look = str(across).lower() == "expver", may_read or data.chunks is None
        if is_expver or (can_look and _take_turns(data.variable, dim, across)):
            warnings.warn(
                f"the slices of {data.name!r} along {across!r} complete each other in time, so "
                "what one lacks and another has is not filled; to make them one record, merge "
                f"them first with .max({across!r})",
                stacklevel=2,
            )
            variable = data.variable.to_base_variable()
            merged = variable.isel({across: 0})
            for index in range(1, size):
                merged = merged.fillna(variable.isel({across: index}))
            return data.copy(deep=False, data=variable.fillna(merged).data), merged.notnull()
    return data, None


def _take_turns(values: xr.Variable, dim: Hashable, across: Hashable) -> bool:
    """Whether each slice has one stretch of time to itself, close to the next one's."""
    others = [name for name in values.dims if name not in (dim, across)]

    def present(part: xr.Variable) -> Array:
        return part.notnull().any(others).transpose(dim, across).values

    ends = present(values.isel({dim: [0, -1]}))  # most data are ruled out by these two steps
    if (ends.sum(axis=1) != 1).any() or (ends[0] == ends[1]).all():
        return False
    whole = present(values)
    steps = np.flatnonzero(whole.any(axis=1))
    handovers = np.flatnonzero(np.diff(whole[steps].argmax(axis=1)))
    return bool(
        whole.sum(axis=1).max() == 1
        and len(handovers) == values.sizes[across] - 1
        and (np.diff(steps)[handovers] <= 2 + len(whole) // 20).all()
    )
