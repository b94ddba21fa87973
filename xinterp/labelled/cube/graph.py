"""The Dask graph that takes regular blocks to overlapping tiles and back.

Blocks are cut into the pieces that each tile needs, and a tile's answer into the pieces that each
block needs, so that no task holds more than about one tile. Both cuts depend on the data's shape
and positions alone, which makes the result the same for any chunks.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.basics.status import Status
from xinterp.labelled.execution import allocator
from xinterp.spacetime import reports, tiles
from xinterp.spacetime.members.alone import Clock
from xinterp.spacetime.solve import Answer, Request, Tile, solve
from xinterp.spacetime.tiles import Span

Index = tuple[int, ...]


@dataclass(frozen=True)
class _Overlap:
    """What a span and a block have in common, along time or over the cells."""

    block: Index
    in_block: Integers
    in_span: Integers
    weight: Floats

    @classmethod
    def all(cls, span: Span, shape: Index, sides: Index) -> Iterator["_Overlap"]:
        blocks, within = np.divmod(np.unravel_index(span.members, shape), np.array(sides)[:, None])
        names = np.ravel_multi_index(tuple(blocks), shape)
        for name in np.unique(names):
            own = np.flatnonzero(names == name)
            block = blocks[:, own[0]]
            extent = np.minimum(sides, shape - block * sides)
            flat = np.ravel_multi_index(tuple(within[:, own]), tuple(extent))
            yield cls(
                tuple(block.tolist()),
                np.asarray(flat, np.int32),
                own.astype(np.int32),
                span.weight[own],
            )


@dataclass(frozen=True)
class Plan:
    """The tiles, and the blocks in which the data are held."""

    points: Floats
    tiling: tiles.Tiling
    #: A block's extent in time, and then along each dimension of the cells.
    block: Index

    @classmethod
    def of(cls, points: Floats, spherical: bool, steps: int, shape: Index) -> "Plan":
        tiling = tiles.Tiling.of(points, spherical, steps)
        return cls(points, tiling, (tiling.stride, *_sides(shape, tiles.VALUES // tiling.stride)))


def fit(value: Any, noise: Any, plan: Plan, clock: Clock, request: Request) -> tuple[Any, Any]:
    """Lazy mean and variance as (2, batches, time, cells), and (report, batches, cells).

    `value` and `noise` are Dask arrays of (batches, time, cells), each with any number of axes.
    """
    points, tiling, sides = plan.points, plan.tiling, plan.block[1:]
    batch_rank = value.ndim - len(plan.block)
    steps, shape = value.shape[batch_rank], value.shape[batch_rank + 1 :]
    value = value.rechunk((1,) * batch_rank + plan.block)
    inputs = [value] if noise is None else [value, noise.rechunk(value.chunks)]
    climate = _climate(inputs, batch_rank) if len(tiling.windows) > 1 else None
    token = tokenize(inputs, points, vars(clock), request, tiles.VALUES)
    tasks = _Tasks(token)

    in_time = [list(_Overlap.all(own, (steps,), (tiling.stride,))) for own in tiling.windows]
    in_space = [list(_Overlap.all(own, shape, sides)) for own in tiling.regions]
    for batch in np.ndindex(value.shape[:batch_rank]):
        for region, places in zip(tiling.regions, in_space, strict=True):
            where, wanted, usual = points[region.members], region.weight > 0, []
            if climate is not None:
                usual = [
                    tasks.add(
                        "cut", partial(_cut_cells, own), (climate.name, 0, *batch, *own.block)
                    )
                    for own in places
                ]
            for window, times in zip(tiling.windows, in_time, strict=True):
                pairs = list(itertools.product(times, places))
                pieces = [
                    [
                        tasks.add("cut", partial(_cut, *pair), _key(own, batch, pair))
                        for pair in pairs
                    ]
                    for own in inputs
                ]
                own_clock = replace(clock, times=clock.times[window.members])
                job = partial(_solve, request, where, own_clock, wanted, window.weight, pairs)
                answer = tasks.add("spacetime", job, pieces, usual)
                tasks.hand_out(answer, batch, times, places, window.weight.sum())

    dtype = np.float32 if value.dtype == np.float32 else np.float64
    sources = inputs if climate is None else [*inputs, climate]
    return tasks.arrays(sources, batch_rank, dtype)


class _Tasks:
    def __init__(self, token: str) -> None:
        self._token = token
        self._graph: dict[Any, Any] = {}
        #: For each block of the results, its pieces and where they go.
        self._fields: dict[Index, list[tuple[Any, Any]]] = {}
        self._reports: dict[Index, list[tuple[Any, Any]]] = {}

    def add(self, kind: str, function: Callable[..., Any], *arguments: Any) -> Any:
        key = f"{kind}-{self._token}", len(self._graph)
        self._graph[key] = (function, *arguments)
        return key

    def hand_out(
        self, answer: Any, batch: Index, times: list[_Overlap], places: list[_Overlap], steps: float
    ) -> None:
        for place in (own for own in places if own.weight.any()):
            piece = self.add("report", partial(_report_piece, place), answer)
            self._reports.setdefault((*batch, *place.block), []).append((piece, (place, steps)))
            for time in (own for own in times if own.weight.any()):
                piece = self.add("share", partial(_field_piece, time, place), answer)
                block = (*batch, *time.block, *place.block)
                self._fields.setdefault(block, []).append((piece, (time, place)))

    def arrays(self, sources: list[Any], batch_rank: int, dtype: type) -> tuple[Any, Any]:
        chunks = sources[0].chunks
        tiled = HighLevelGraph.from_collections(f"spacetime-{self._token}", self._graph, sources)
        of_cells = (len(reports.NAMES),), *chunks[:batch_rank], *chunks[batch_rank + 1 :]
        blend = partial(_blend, dtype, batch_rank)
        return (
            self._array("blend", tiled, self._fields, ((2,), *chunks), blend, dtype),
            self._array("gather", tiled, self._reports, of_cells, _gather, float),
        )

    def _array(
        self,
        kind: str,
        tiled: HighLevelGraph,
        pieces: dict[Index, list[tuple[Any, Any]]],
        chunks: tuple[Index, ...],
        join: Callable[..., Array],
        dtype: type,
    ) -> Any:
        name, layer = f"{kind}-{self._token}", dict[Any, Any]()
        for block, own in pieces.items():
            shape = tuple(along[at] for along, at in zip(chunks, (0, *block), strict=True))
            keys, places = map(list, zip(*own, strict=True))
            layer[name, 0, *block] = partial(join, shape, places), keys
        needs = {**tiled.dependencies, name: {f"spacetime-{self._token}"}}
        graph = HighLevelGraph({**tiled.layers, name: layer}, needs)
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def _sides(shape: Index, cells: int) -> Index:
    """Those of the nearest thing to a square block of so many cells."""
    sides = [1] * len(shape)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        room = math.ceil((cells / math.prod(sides)) ** (1 / (len(shape) - done)))
        sides[axis] = math.ceil(shape[axis] / math.ceil(shape[axis] / room))
    return tuple(sides)


def _key(array: Any, batch: Index, pair: tuple[_Overlap, _Overlap]) -> tuple[Any, ...]:
    return array.name, *batch, *pair[0].block, *pair[1].block


def _climate(inputs: list[Any], axis: int) -> Any:
    """Each cell's mean and variance over the whole record; NaN if it has no observation."""
    chunks = list(inputs[0].chunks)
    chunks[axis] = (1,) * len(chunks[axis])
    sums = da.map_blocks(
        partial(_sums, axis), *inputs, new_axis=0, chunks=((3,), *chunks), dtype=float
    ).sum(axis + 1)
    return sums.map_blocks(_moments, chunks=((2,), *sums.chunks[1:]), dtype=float)


@np.errstate(over="ignore", invalid="ignore")
def _sums(axis: int, value: Array, noise: Any = 0.0) -> Floats:
    known = np.isfinite(value) & np.isfinite(noise)
    value = np.where(known, value, 0).astype(float)
    return np.array([own.sum(axis, keepdims=True) for own in (known, value, value * value)])


@np.errstate(all="ignore")
def _moments(sums: Floats) -> Floats:
    mean = sums[1] / sums[0]
    return np.array([mean, np.maximum(sums[2] / sums[0] - mean**2, 0)])


def _cut(time: _Overlap, place: _Overlap, block: Array) -> Array:
    """As (cell, time). The leading axes of length 1 are batches."""
    steps = block.shape[-len(place.block) - 1]
    piece = block.reshape(steps, -1)[time.in_block][:, place.in_block].T
    return _nothing(piece.shape) if np.isnan(piece).all() else piece


def _nothing(shape: Index) -> Floats:
    """NaN that takes no memory, so that a cluster does not spill land to disk."""
    return np.broadcast_to(np.nan, shape)


def _cut_cells(place: _Overlap, block: Floats) -> Floats:
    return block.reshape(len(block), -1)[:, place.in_block]


def _solve(
    request: Request,
    points: Floats,
    clock: Clock,
    wanted: Mask,
    time_weight: Floats,
    pairs: list[tuple[_Overlap, _Overlap]],
    pieces: list[list[Array]],
    usual: list[Floats],
) -> Answer:
    allocator.keep_freed_memory()
    arrays = np.empty((len(pieces), len(wanted), len(time_weight)))
    for array, own in zip(arrays, pieces, strict=True):
        for (time, place), piece in zip(pairs, own, strict=True):
            array[place.in_span, time.in_span[0] : time.in_span[-1] + 1] = piece
    climate = np.full((2, len(points)), np.nan)
    for (_, place), piece in zip(pairs, usual, strict=False):  # the first time's pairs
        climate[:, place.in_span] = piece
    noise = arrays[1] if len(arrays) > 1 else None
    return solve(Tile(arrays[0], noise, points, clock, climate, wanted, time_weight), request)


def _field_piece(time: _Overlap, place: _Overlap, answer: Answer) -> Floats:
    if (answer.report[reports.STATUS, place.in_span] == Status.NO_DATA.value).all():
        return _nothing((2, len(place.weight), len(time.weight)))
    weight = np.outer(place.weight, time.weight)
    own = answer.moments[:, place.in_span, time.in_span[0] : time.in_span[-1] + 1]
    own[:, weight == 0] = 0  # the halo has no answer
    own *= weight
    return own


def _report_piece(place: _Overlap, answer: Answer) -> Floats:
    return answer.report[:, place.in_span]


def _blend(
    dtype: type,
    batch_rank: int,
    shape: Index,
    places: Sequence[tuple[_Overlap, _Overlap]],
    pieces: list[Floats],
) -> Array:
    total = np.zeros((2, math.prod(shape[batch_rank + 2 :]), shape[batch_rank + 1]))
    for (time, place), piece in zip(places, pieces, strict=True):
        total[:, place.in_block, time.in_block[0] : time.in_block[-1] + 1] += piece
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(total.swapaxes(1, 2), dtype).reshape(shape)


def _gather(shape: Index, places: Sequence[tuple[_Overlap, float]], pieces: list[Floats]) -> Floats:
    parts = [
        reports.Part(place.in_block, place.weight, steps, piece)
        for (place, steps), piece in zip(places, pieces, strict=True)
    ]
    return reports.merge(parts, math.prod(shape[1:])).reshape(shape)
