"""From the chunks of the inputs to one tile, whatever those chunks are.

Each chunk is cut into the pieces that tiles need, so that no task holds more than about one tile.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Generic, TypeVar

import numpy as np

from xinterp.basics.arrays import Array, Floats
from xinterp.labelled.cube.cells import Embedding
from xinterp.labelled.execution.chunks import Overlap, Selection
from xinterp.spacetime.clock import Clock
from xinterp.spacetime.problem import Tile
from xinterp.spacetime.tiles import Span

Item = TypeVar("Item")


@dataclass(frozen=True)
class CubeInputs(Generic[Item]):
    """Arrays on (batches, time, cells), with length one along what they do not vary in."""

    value: Item
    noise: Item | None = None
    #: Each cell's mean and variance over the whole record.
    climate: Sequence[Item] = ()
    covariates: Sequence[Item] = ()
    #: These lie on the result's cells: the new places, if there are any.
    wanted: Item | None = None
    new_covariates: Sequence[Item] = ()

    def read(self) -> list[Item]:
        optional = [] if self.noise is None else [self.noise]
        return [self.value, *optional, *self.climate, *self.covariates]

    def written(self) -> list[Item]:
        return ([] if self.wanted is None else [self.wanted]) + list(self.new_covariates)

    def holding(self, arrays: Sequence[Array]) -> "CubeInputs[Array]":
        """The same inputs as `arrays`, which are in the order of `read` and then of `written`."""
        rest = iter(arrays)

        def several(items: Sequence[Item]) -> list[Array]:
            return [next(rest) for _ in items]

        return CubeInputs(
            next(rest),
            None if self.noise is None else next(rest),
            several(self.climate),
            several(self.covariates),
            None if self.wanted is None else next(rest),
            several(self.new_covariates),
        )


def cut(block: Array, overlaps: Sequence[Overlap]) -> Array:
    """A tile's piece of a chunk. `overlaps` are for the last axes; the others are dropped."""
    piece = block[_crossed([overlap.in_chunk for overlap in overlaps], block.shape)]
    if piece.dtype.kind == "f" and np.isnan(piece.flat[0]) and np.isnan(piece).all():
        # NaN that takes no memory, so that a cluster does not spill land to disk.
        return np.broadcast_to(piece.dtype.type(np.nan), piece.shape)
    return np.array(piece)


@dataclass(frozen=True)
class TileSource:
    """All that makes a tile, but for its data."""

    #: In time, and then along each dimension of the cells.
    spans: Sequence[Span]
    #: The positions of the cells, and of the new places.
    columns: Sequence[Sequence[Floats]]
    embedding: Embedding
    clock: Clock
    #: Which inputs there are, and for each its overlaps along every dimension.
    inputs: CubeInputs[Array]
    overlaps: Sequence[Sequence[Sequence[Overlap]]]

    def tile(self, pieces: Sequence[Sequence[Array]]) -> Tile:
        window, *regions = self.spans
        count = len(self.inputs.read())
        shapes = [len(span.members) for span in regions], [len(span.written) for span in regions]
        arrays = [
            _joined(parts, overlaps, shapes[number >= count])
            for number, (parts, overlaps) in enumerate(zip(pieces, self.overlaps, strict=True))
        ]
        given, steps = self.inputs.holding(arrays), len(window.members)
        wanted = reduce(np.multiply.outer, [span.weight for span in regions]).ravel() > 0
        tile = Tile(
            value=given.value,
            points=np.vstack([self.embedding.points(columns) for columns in self.columns]),
            clock=replace(self.clock, times=self.clock.times[window.members]),
            wanted=wanted if given.wanted is None else wanted & given.wanted[:, 0],
            time_weight=window.weight,
            noise=None
            if given.noise is None
            else np.broadcast_to(given.noise, (len(given.value), steps)),
            covariates=given.covariates,
            climate=np.hstack(given.climate).T if given.climate else None,
            fills_unobserved=given.wanted is not None,
        )
        return tile if regions[0].targets is None else _with_new_places(tile, given.new_covariates)


def _with_new_places(tile: Tile, covariates: Sequence[Array]) -> Tile:
    """The tile with the new places as further cells, which were never observed."""
    count, steps = len(tile.wanted), tile.value.shape[1]

    def longer(array: Array) -> Array:
        return np.vstack([array, np.full((count, array.shape[1]), np.nan, array.dtype)])

    def both(parts: Sequence[Array]) -> Iterator[Array]:
        width = max(part.shape[1] for part in parts)
        return (np.broadcast_to(part, (len(part), width)) for part in parts)

    return tile._replace(
        value=longer(tile.value),
        wanted=np.r_[np.zeros(len(tile.value), bool), tile.wanted],
        noise=None if tile.noise is None else longer(tile.noise[:, :steps]),
        covariates=[
            np.vstack(list(both(p))) for p in zip(tile.covariates, covariates, strict=True)
        ],
        fills_unobserved=True,
    )


def _joined(
    pieces: Sequence[Array], overlaps: Sequence[Sequence[Overlap]], cells: list[int]
) -> Array:
    """The pieces as one (cell, time) array."""
    shape = [sum(overlap.length for overlap in along) for along in overlaps]
    whole = pieces[0]
    if len(pieces) > 1 or any(not isinstance(along[0].in_span, slice) for along in overlaps):
        whole = np.empty(shape, whole.dtype)
        for piece, place in zip(pieces, itertools.product(*overlaps), strict=True):
            whole[_crossed([overlap.in_span for overlap in place], shape)] = piece
    return np.broadcast_to(whole, (shape[0], *cells)).reshape(shape[0], -1).T.copy()


def _crossed(selections: Sequence[Selection], shape: Sequence[int]) -> tuple[Selection | int, ...]:
    """An index that takes each selection along its own axis."""
    leading = (0,) * (len(shape) - len(selections))
    if all(isinstance(selection, slice) for selection in selections):
        return *leading, *selections
    ranges = (np.arange(n)[one] for one, n in zip(selections, shape[len(leading) :], strict=True))
    return *leading, *np.ix_(*ranges)
