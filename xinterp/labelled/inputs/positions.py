"""Which coordinates say where a variable's cells are."""

import re
from collections.abc import Hashable

import xarray as xr

from xinterp.labelled.inputs import globe

_NOT_SPACE = re.compile(r"(?i)station|site|cell|member|ensemble|realization|band|variable|time")


def horizontal(data: xr.DataArray, time: Hashable | None) -> list[Hashable]:
    """The names of a longitude and a latitude, else of x and y, that are fixed in `time`."""
    fixed = sorted(_fixed_coords(data, time), key=lambda coord: -coord.ndim)
    pair = globe.pair({str(coord.name): coord for coord in fixed})
    if pair and any(data[name].ndim for name in pair):
        return list(pair)
    plane = [next((c.name for c in fixed if c.ndim and _is_axis(c, axis)), None) for axis in "xy"]
    return [] if None in plane else plane


def usual_positions(data: xr.DataArray, time: Hashable | None) -> list[Hashable]:
    """The `horizontal` coordinates; without any, the other dimensions' numeric indexes."""
    indexes = (coord.name for coord in _fixed_coords(data, time) if coord.dims == (coord.name,))
    return horizontal(data, time) or sorted(indexes, key=str)


def is_plain_grid(data: xr.DataArray, dims: list[Hashable]) -> bool:
    """Whether two dimensions may be rows and columns: nothing labels them with names or dates."""
    labels = [coord for coord in data.coords.values() if set(coord.dims) & set(dims)]
    is_named = any(coord.dtype.kind not in "iuf" for coord in labels)
    return len(dims) == 2 and not is_named and not any(_NOT_SPACE.search(str(d)) for d in dims)


def _fixed_coords(data: xr.DataArray, time: Hashable | None) -> list[xr.DataArray]:
    return [c for c in data.coords.values() if time not in c.dims and c.dtype.kind in "iuf"]


def _is_axis(position: xr.DataArray, axis: str) -> bool:
    attrs = position.attrs
    labels = str(position.name).lower(), str(attrs.get("axis")).lower(), attrs.get("standard_name")
    return axis in labels or f"projection_{axis}_coordinate" in labels
