"""Where `spacetime` answers: the data's own times and cells, or those that `at` names."""

import math
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics.arrays import Floats
from xinterp.basics.limits import require_memory
from xinterp.labelled.cube.cells import Cells, loaded
from xinterp.labelled.inputs import globe
from xinterp.labelled.inputs.axes import Axis
from xinterp.labelled.inputs.targets import AxisTargets

#: What it takes to plan the tiles, for each new place and each cell.
_BYTES_A_PLACE = 200


@dataclass(frozen=True)
class CubeTargets:
    times: AxisTargets | None
    #: For each of the cells' coordinates, or empty.
    places: dict[str, AxisTargets]
    #: The dimensions of the new places.
    sizes: dict[Hashable, int]
    #: What `at` gives for the covariates.
    covariates: dict[Hashable, xr.DataArray]

    @classmethod
    def of(
        cls, at: object, data: xr.DataArray, time: tuple[xr.DataArray, Axis], cells: Cells,
        covariates: Collection[Hashable],
    ) -> "CubeTargets":  # fmt: skip
        if at is None:
            return cls(None, {}, {}, {})
        (labels, axis), axes = time, cells.places.axes
        given = _by_name(at, labels.name, [labels.name, *axes, *covariates])
        times = None
        if labels.name in given:
            times = AxisTargets.of(
                _in_memory(given[labels.name]), axis, data, labels.dims, labels.dims[0]
            )
            if times.numbers.ndim > 1 or not times.numbers.size:
                raise ValueError("the times in `at` must be one list, the same for all places")
        named = [name for name in given if name in axes]
        kept = [name for name in axes if named and name not in named]
        moved = {dim for name in named for dim in cells.positions[name].dims}
        if any(moved & set(cells.positions[name].dims) for name in kept):
            raise ValueError(f"`at` names {named}, and so must name {kept} too")
        given |= {name: data.coords.get(name, cells.positions[name]) for name in kept}
        places = {
            name: AxisTargets.of(_in_memory(given[name]), axes[name], data, cells.dims, name)
            for name in map(str, [*named, *kept])
        }
        sizes = _sizes(places, times, data)
        if places and cells.embedding.space.spherical:
            longitude, latitude = (places[name].labels for name in cells.places.names[:2])
            globe.check_degrees(longitude, latitude, "at")
        if places:
            needed = _BYTES_A_PLACE * (math.prod(sizes.values()) + math.prod(cells.shape))
            require_memory(needed, "planning the places in `at`", "ask for a part at a time")
        at_places = {}
        for name in set(covariates) & set(given) - set(axes):
            if not isinstance(array := given[name], xr.DataArray):
                raise TypeError(f"`at` needs the covariate {name!r} as a DataArray on the targets")
            at_places[name] = array
        return cls(times, places, sizes, at_places)

    def columns(self, cells: Cells) -> list[Floats]:
        """The new places' positions, as `Cells.columns`."""
        found = (self.places[name].numbers.set_dims(list(self.sizes)) for name in cells.places.axes)
        return [np.atleast_1d(column.values) for column in found]


def _by_name(at: object, time: Hashable, known: list[Hashable]) -> dict[Hashable, object]:
    if isinstance(at, pd.DataFrame):
        at = at.to_xarray()
    if isinstance(at, xr.Dataset):
        order = list(at.dims)
        found = [at[name] for name in known if name in at.variables]
        if not found:
            raise ValueError(f"`at` has none of the coordinates {known}")
        return {one.name: one for one in sorted(found, key=lambda a: [*map(order.index, a.dims)])}
    if not isinstance(at, Mapping):
        return {time: at}
    if not at or set(at) - set(known):
        raise ValueError(f"`at` must map some of {known} to targets, not {list(at)}")
    return dict(at)


def _in_memory(given: object) -> object:
    if isinstance(given, xr.DataArray) and given.chunks is not None:
        return given.copy(data=loaded(given).data)
    return given


def _sizes(
    places: Mapping[str, AxisTargets], times: AxisTargets | None, data: xr.DataArray
) -> dict[Hashable, int]:
    try:
        xr.align(*(target.labels for target in places.values()), join="exact", copy=False)
    except ValueError as error:
        raise ValueError(f"the targets in `at` do not line up: {error}") from None
    sizes = {dim: size for one in places.values() for dim, size in one.labels.sizes.items()}
    if not all(sizes.values()):
        raise ValueError("`at` has no places")
    if times is not None and set(times.labels.dims) & set(sizes):
        raise ValueError(
            "the times and the places in `at` need dimensions of their own; "
            "`wiener` takes single points in space and time"
        )
    if set(sizes) <= set(data.dims):
        return {dim: sizes[dim] for dim in data.dims if dim in sizes}
    return sizes
