"""Which method fills a variable: `wiener` for a map, `spacetime` for a cube, or a 1-D method."""

import math
import warnings
from collections.abc import Hashable
from dataclasses import fields

import xarray as xr

from xinterp.labelled.cube.cells import Cells, NoCube
from xinterp.labelled.cube.options import SpacetimeOptions
from xinterp.labelled.filling.options import FillOptions
from xinterp.labelled.inputs import positions, timing

SPACETIME_OPTIONS = {option.name for option in fields(SpacetimeOptions)}


def map_dimensions(data: xr.DataArray, time: Hashable | None) -> list[Hashable]:
    """The horizontal dimensions of the data; none if they are not a map."""
    spanned = {dim for name in positions.horizontal(data, time) for dim in data[name].dims}
    others = [dim for dim in data.dims if dim != time]
    if not spanned and positions.is_plain_grid(data, others):
        return others
    return [dim for dim in others if dim in spanned]


def kriged_dimensions(
    data: xr.DataArray, dims: list[Hashable], options: FillOptions
) -> list[Hashable]:
    """The dimensions across which `wiener` is to fill; none for a fill in time."""
    may_krige = options.method in (None, "wiener")
    if len(dims) > 1 and not may_krige:
        raise ValueError(f"method {options.method!r} takes one `dim`; a single map takes 'wiener'")
    if not may_krige:
        return []
    if len(dims) > 1:
        return dims
    (dim,) = dims
    is_time = timing.time_of(data, dim) != dim or not timing.only_counts(data, dim)
    if not is_time and "coord" not in options.passed and map_dimensions(data, None) == dims:
        return dims  # stations, with no time
    if options.method is None and data.sizes[dim] > 1:
        return []
    # There is one time only, or `wiener` was asked for: each time is then a map.
    if "coords" in options.passed:
        return Cells.spanned(data, dim, options.passed["coords"]) or dims
    space = map_dimensions(data, dim)
    if math.prod(data.sizes[name] for name in space) > 1:
        return space
    return dims if options.method else []


def uses_spacetime(data: xr.DataArray, dim: Hashable, options: FillOptions) -> bool:
    """Whether the cells are fitted together. If `spacetime` was named and cannot, this raises."""
    if options.method not in (None, "spacetime"):
        return False
    unsupported = _unsupported(options)
    if options.method and unsupported:
        raise TypeError(f"method 'spacetime' takes no `{unsupported[0]}`; try method='auto'")
    try:
        Cells.of(data, dim, options.passed.get("coords"))
    except NoCube:
        if options.method:
            raise
        return False
    return not unsupported


def warn_of_lost_neighbours(data: xr.DataArray, dim: Hashable, options: FillOptions) -> None:
    """Warn if only one of the options kept `spacetime` from being chosen."""
    if (lacked := _unsupported(options)) and uses_spacetime(data, dim, FillOptions(dim)):
        warnings.warn(
            f"`spacetime` takes no `{lacked[0]}`, so each cell of {data.name!r} is filled alone, "
            "without its neighbours; leave that out to use them, or choose the method 'auto'",
            stacklevel=2,
        )


def _unsupported(options: FillOptions) -> list[str]:
    return sorted(set(options.for_method()) - SPACETIME_OPTIONS)
