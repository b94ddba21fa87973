"""Which dimensions of an array are its cells, and where each cell lies."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Floats
from xinterp.field.geometry import Space
from xinterp.labelled.execution import chunks
from xinterp.labelled.inputs.positions import is_plain_grid, usual_positions
from xinterp.labelled.inputs.timing import time_of
from xinterp.labelled.scatter.places import Places, is_latitude, is_longitude, named

FEWEST_TIMES = 4
_SAMPLED = 300


class NoCube(ValueError):
    """The call is sound, but the data give a joint fit nothing to work with."""


@dataclass(frozen=True)
class Cells:
    dims: list[Hashable]
    places: Places
    #: For each coordinate, its numbers on `dims`, with length one where it does not vary.
    columns: list[Floats]
    embedding: "Embedding"
    #: The units of a distance between points.
    units: str | None
    #: The coordinates that the points were made from.
    positions: dict[str, xr.DataArray]

    @staticmethod
    def spanned(data: xr.DataArray, dim: Hashable, coords: object) -> list[Hashable]:
        """The dimensions along which the positions vary."""
        found = {d for position in _positions(data, dim, coords).values() for d in position.dims}
        return [d for d in data.dims if d in found]

    @classmethod
    def of(cls, data: xr.DataArray, dim: Hashable, coords: object) -> "Cells":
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

        positions = {name: loaded(position) for name, position in positions.items()}
        places = Places.of(data, list(sizes), positions, None)
        columns = [
            axis.numbers(places.positions[name].variable).set_dims(list(sizes)).values
            for name, axis in places.axes.items()
        ]
        embedding = Embedding.of(columns, places.space)
        if embedding is None:
            raise NoCube("the positions in `coords` are all missing or all the same" + remedy)
        return cls(
            list(sizes), places, columns, embedding, places.units(places.names[0]), positions
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(column.shape for column in self.columns))


@dataclass(frozen=True)
class Embedding:
    """Takes positions to points between which distance is straight, a tile at a time."""

    space: Space
    #: Further axes have units of their own, and are scaled to the horizontal spacing.
    scales: Floats

    @classmethod
    def of(cls, columns: Sequence[Floats], space: Space) -> "Embedding | None":
        """None if the positions tell no two cells apart."""
        shape = np.broadcast_shapes(*(column.shape for column in columns))
        # An even sample of a large grid tells as much as all of it.
        every = [size // _SAMPLED + 1 if len(shape) > 1 else 1 for size in shape]
        sample = [column[tuple(slice(None, None, n) for n in every)] for column in columns]
        points = cls(space, np.ones(1)).points(sample)
        points = points[np.isfinite(points).all(axis=1)]
        if not len(points) or not np.ptp(points, axis=0).any():
            return None
        if not space.further:
            return cls(space, np.ones(1))
        flat = _step(points[:, : space.embedded]) / max(every)
        further = [_step(axis[:, None]) / flat for axis in points.T[space.embedded :]]
        return cls(space, np.r_[np.ones(space.embedded), further])

    def points(self, columns: Sequence[Floats]) -> Floats:
        """(cell, axis); NaN where a position is missing."""
        positions = np.column_stack([column.ravel() for column in np.broadcast_arrays(*columns)])
        known = np.isfinite(positions).all(axis=1)
        found = self.space.embed(positions[known]) / self.scales
        points = np.full((len(positions), found.shape[1]), np.nan)
        points[known] = found
        return points


def with_positions(dataset: xr.Dataset, dim: Hashable | None) -> xr.Dataset:
    """With longitude and latitude as coordinates, where a file did not declare them so."""
    return dataset.set_coords(
        name
        for name, data in dataset.data_vars.items()
        if dim not in data.dims and (is_longitude(data) or is_latitude(data))
    )


def _positions(data: xr.DataArray, dim: Hashable, coords: object) -> dict[str, xr.DataArray]:
    """The positions that `coords` names; else the usual ones; else a grid's rows and columns."""
    if coords is None:
        coords, others = usual_positions(data, dim), [d for d in data.dims if d != dim]
        if not coords and is_plain_grid(data, others):
            coords = others[::-1]
    return named(data, coords, "coords")


def loaded(position: xr.DataArray) -> xr.DataArray:
    """The tiles depend on the positions, so those are read at once, and nothing else is."""
    scheduler = None if chunks.on_a_cluster() else "synchronous"
    variable = position.variable.to_base_variable().compute(scheduler=scheduler)
    return xr.DataArray(variable, name=position.name)


def _step(axes: Floats) -> float:
    """The spacing that these points would have on a regular line or grid."""
    distinct = len(np.unique(axes, axis=0)) ** (1 / min(axes.shape[1], 2))
    return float(np.ptp(axes, axis=0).max() / max(distinct - 1, 1)) or 1.0
