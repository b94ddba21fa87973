"""Which tiles a cube is cut into, and in which blocks its result is held.

Both depend on the data's shape and positions alone, which makes the result the same for any chunks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.labelled.cube.cells import Cells, Embedding
from xinterp.labelled.inputs import globe
from xinterp.spacetime import tiles
from xinterp.spacetime.sites import usual_spacing
from xinterp.spacetime.tiles import Span

#: So many cells along each dimension of a grid tell its spacing.
_PATCH = 40


@dataclass(frozen=True)
class Plan:
    #: For time, and then for each dimension of the cells.
    spans: list[list[Span]]
    #: The result's length, and that of its blocks, along the same.
    shape: tuple[int, ...]
    block: tuple[int, ...]
    #: The positions of the cells, and of the new places if there are any.
    columns: Sequence[Floats]
    new_columns: Sequence[Floats] | None
    embedding: Embedding
    #: The usual distance between neighbouring cells of the result.
    spacing: float

    @classmethod
    def of(cls, cells: Cells, steps: int) -> "Plan":
        shape, limit, embedding = cells.shape, tiles.cell_limit(steps), cells.embedding
        if len(shape) == 1:
            spans = [
                tiles.regions(embedding.points(cells.columns), embedding.space.spherical, limit)
            ]
        else:
            spans = []
            for axis, parts in enumerate(tiles.grid_parts(shape, limit)):
                order, closed = _order_along(axis, cells)
                spans.append(tiles.stretches(order, parts, closed))
        spacing = _spacing(cells.columns, embedding)
        return cls._with_windows(spans, (steps, *shape), cells.columns, None, embedding, spacing)

    @classmethod
    def for_places(cls, cells: Cells, steps: int, places: Sequence[Floats]) -> "Plan":
        """The cells and the new `places` are each taken as one dimension."""
        embedding = cells.embedding
        points = embedding.points(places), embedding.points(cells.columns)
        spans = [tiles.regions_for(*points, embedding.space.spherical, steps)]
        old, new = (
            [c.ravel() for c in np.broadcast_arrays(*one)] for one in (cells.columns, places)
        )
        spacing = min(_spacing(places, embedding), _spacing(cells.columns, embedding))
        return cls._with_windows(spans, (steps, len(new[0])), old, new, embedding, spacing)

    @classmethod
    def _with_windows(
        cls,
        spans: list[list[Span]],
        shape: tuple[int, ...],
        columns: Sequence[Floats],
        new_columns: Sequence[Floats] | None,
        embedding: Embedding,
        spacing: float,
    ) -> "Plan":
        cells = math.prod(
            max(max(len(span.members), len(span.written)) for span in along) for along in spans
        )
        spans = [tiles.windows(shape[0], cells), *spans]
        # A block that is a little shorter than a tile needs two of them along each dimension.
        block = tuple(
            size
            if len(along) == 1
            else max(size // len(along) - 2 * tiles.BLEND, size // len(along) // 2, 1)
            for size, along in zip(shape, spans, strict=True)
        )
        return cls(spans, shape, block, columns, new_columns, embedding, spacing)


def _order_along(axis: int, cells: Cells) -> tuple[Integers, bool]:
    """The indexes along one dimension of a grid in order of position, and whether they ring the
    globe. A curvilinear grid is in order as it is."""
    size = cells.shape[axis]
    for number, column in enumerate(cells.columns):
        if column.size == column.shape[axis] == size > 1:
            if number or not cells.embedding.space.spherical:
                return np.argsort(column.ravel(), kind="stable"), False
            longitude = column.ravel() % 360
            if np.diff(np.sort(longitude), append=longitude.min() + 360).max() < 1.5 * 360 / size:
                return np.argsort(longitude, kind="stable"), True
            return np.argsort(globe.unwrapped(longitude), kind="stable"), False
    return np.arange(size), False


def _spacing(columns: Sequence[Floats], embedding: Embedding) -> float:
    """Infinite for a single place."""
    if columns[0].ndim > 1:
        shape = np.broadcast_shapes(*(column.shape for column in columns))
        middle = tuple(slice(max(size - _PATCH, 0) // 2, (size + _PATCH) // 2) for size in shape)
        columns = [np.broadcast_to(column, shape)[middle] for column in columns]
    points = embedding.points(columns)
    points = points[np.isfinite(points).all(axis=1)]
    return usual_spacing(points)[0] if len(points) > 1 else np.inf
