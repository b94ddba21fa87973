"""Which dimensions of an array are its cells, and where each cell lies."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Floats
from xinterp.labelled.execution import chunks
from xinterp.labelled.inputs.description import Description
from xinterp.labelled.inputs.positions import is_plain_grid
from xinterp.labelled.inputs.timing import time_of
from xinterp.labelled.scatter.places import Places, is_latitude, is_longitude, named

FEWEST_TIMES = 4


class NoCube(ValueError):
    """The call is sound, but the data give a joint fit nothing to work with."""


@dataclass(frozen=True)
class Cells:
    dims: list[Hashable]
    #: (cell, axis), in which distance is straight; NaN where a position is missing.
    points: Floats
    spherical: bool
    #: Those of a distance between points.
    units: str | None
    #: The coordinates that the points were made from.
    positions: dict[str, xr.DataArray]

    @staticmethod
    def spanned(data: xr.DataArray, dim: Hashable, coords: Any) -> list[Hashable]:
        """The dimensions along which the positions vary."""
        found = {d for position in _positions(data, dim, coords).values() for d in position.dims}
        return [d for d in data.dims if d in found]

    @classmethod
    def of(cls, data: xr.DataArray, dim: Hashable, coords: Any) -> "Cells":
        remedy = "; `auto` fits each cell alone"
        positions = _positions(data, dim, coords)
        spanned = {other for position in positions.values() for other in position.dims}
        if dim in spanned or not spanned <= set(data.dims):
            raise ValueError(
                f"`coords` must lie on the data's dimensions other than {dim!r}, not on "
                f"{sorted(spanned, key=str)}; `wiener` takes positions that move"
            )
        sizes = {other: size for other, size in data.sizes.items() if other in spanned}
        if not sizes and data.ndim > 1:
            raise NoCube(
                "the cells have no positions: add a longitude and latitude, or name coordinates "
                "in `coords`" + remedy
            )
        if math.prod(sizes.values()) < 2:
            raise NoCube("`spacetime` needs at least two cells" + remedy)
        if data.sizes[dim] < FEWEST_TIMES:
            raise NoCube(
                f"`spacetime` needs at least {FEWEST_TIMES} times along {dim!r}, not "
                f"{data.sizes[dim]}{remedy}, and `wiener` each map"
            )

        if data[time_of(data, dim)].ndim > 1:
            raise NoCube("`spacetime` needs times that all the cells share" + remedy)

        positions = {name: _loaded(position) for name, position in positions.items()}
        places = Places.of(data, list(sizes), positions, None)
        columns = [
            axis.numbers(places.positions[name].variable).set_dims(sizes).values.ravel()
            for name, axis in places.axes.items()
        ]
        known = np.isfinite(columns).all(axis=0)
        found = places.space.embed(np.column_stack(columns)[known])
        if not known.any() or not np.ptp(found, axis=0).any():
            raise NoCube("the positions in `coords` are all missing or all the same" + remedy)
        points = np.full((len(columns[0]), found.shape[1]), np.nan)
        points[known] = _commensurate(found, places.space.embedded)
        return cls(
            list(sizes), points, places.space.spherical, places.units(places.names[0]), positions
        )


def with_positions(dataset: xr.Dataset, dim: Hashable | None) -> xr.Dataset:
    """With longitude and latitude as coordinates, where a file did not declare them so."""
    return dataset.set_coords(
        name
        for name, data in dataset.data_vars.items()
        if dim not in data.dims and (is_longitude(data) or is_latitude(data))
    )


def _positions(data: xr.DataArray, dim: Hashable, coords: Any) -> dict[str, xr.DataArray]:
    """Those that `coords` names; else the usual ones; else the rows and columns of a bare grid."""
    if coords is None:
        coords, others = Description.of(data).positions(dim), [d for d in data.dims if d != dim]
        if not coords and is_plain_grid(data, others):
            coords = others[::-1]
    return named(data, coords, "coords")


def _loaded(position: xr.DataArray) -> xr.DataArray:
    """The tiles depend on the positions, so those are read at once, and nothing else is."""
    scheduler = None if chunks.on_a_cluster() else "synchronous"
    variable = position.variable.to_base_variable().compute(scheduler=scheduler)
    return xr.DataArray(variable, name=position.name)


def _commensurate(points: Floats, horizontal: int) -> Floats:
    """With further axes, which have units of their own, scaled to the horizontal spacing."""
    if points.shape[1] == horizontal:
        return points

    def step(axes: Floats) -> float:
        distinct = len(np.unique(axes, axis=0)) ** (1 / min(axes.shape[1], 2))
        return float(np.ptp(axes, axis=0).max() / max(distinct - 1, 1)) or 1.0

    further = [step(axis[:, None]) for axis in points.T[horizontal:]]
    return points / np.r_[np.ones(horizontal), np.divide(further, step(points[:, :horizontal]))]
