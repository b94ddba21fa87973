"""From each tile's answer to the blocks of the result that it reaches."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.labelled.cube.tile import DrawSource, TileAnswer
from xinterp.spacetime import reports
from xinterp.spacetime.blending import Piece, blend
from xinterp.spacetime.neighbours import Entries
from xinterp.spacetime.tiles import Span

Index = tuple[int, ...]
#: Gives some of a tile's places, and (place, field) values there.
Product = Callable[[TileAnswer], tuple[Entries, Array]]


@dataclass(frozen=True)
class Route:
    """Where a span's answers go, along one dimension."""

    #: The blocks that it reaches.
    blocks: list[int]
    #: For each of the span's places: which of those, where in it, that block's length, the weight.
    block: Integers
    offset: Integers
    length: Integers
    weight: Floats

    @classmethod
    def of(cls, span: Span, size: int, side: int) -> "Route":
        block, index = np.divmod(span.written, side)
        blocks = np.unique(block[span.weight > 0])
        place = np.searchsorted(blocks, block).clip(0, len(blocks) - 1)
        return cls(
            blocks.tolist(), place, index, np.minimum(size - block * side, side), span.weight
        )


class _CellRoutes(NamedTuple):
    """Where the answers of a tile's cells go: its routes in space combined, in flat indexes."""

    block: Integers
    offset: Integers
    size: Integers
    weight: Floats

    @classmethod
    def of(cls, routes: Sequence[Route]) -> "_CellRoutes":
        block, index, size, weight = np.zeros(1, int), np.zeros(1, int), np.ones(1, int), np.ones(1)
        for route in routes:
            block = (block[:, None] * len(route.blocks) + route.block).ravel()
            index = (index[:, None] * route.length + route.offset).ravel()
            size, weight = (
                np.outer(size, route.length).ravel(),
                np.outer(weight, route.weight).ravel(),
            )
        return cls(block, index, size, weight)


class _Share(NamedTuple):
    """The rows of a tile's answer that one block takes, their flat indexes there, and weights."""

    rows: Integers
    places: Integers
    weight: Floats


def _shares(routes: Sequence[Route], answer: TileAnswer, at: Entries) -> list[_Share]:
    """The share of each block that the tile reaches."""
    window, cells = routes[0], _CellRoutes.of(routes[1:])
    cell = at.cell - (answer.report.shape[1] - len(cells.block))  # new places come last
    weight = cells.weight[cell] * window.weight[at.time]
    regions = math.prod(len(route.blocks) for route in routes[1:])
    reached = regions * len(window.blocks)
    block = np.where(weight > 0, window.block[at.time] * regions + cells.block[cell], reached)
    index = window.offset[at.time] * cells.size[cell] + cells.offset[cell]
    order = np.argsort(block.astype(np.min_scalar_type(reached)), kind="stable")
    rows = np.split(order, np.cumsum(np.bincount(block, minlength=reached))[:reached])[:reached]
    return [_Share(some, index[some], weight[some]) for some in rows]


def split(
    product: Product, dtype: DTypeLike, routes: Sequence[Route], answer: TileAnswer
) -> list[Piece]:
    at, values = product(answer)
    with np.errstate(over="ignore"):
        values = values.astype(dtype, copy=False)
    return [
        Piece(places, weight, values.take(rows, axis=0))
        for rows, places, weight in _shares(routes, answer, at)
    ]


def blended(dtype: DTypeLike, shape: Index, pieces: Iterable[Piece]) -> Array:
    return blend(pieces, shape[0], math.prod(shape[1:]), dtype).reshape(shape)


def split_for_draws(
    routes: Sequence[Route], answer: TileAnswer
) -> list[tuple[Integers, Floats, DrawSource]]:
    at = answer.estimates.at
    in_time = np.argsort(at.time.astype(np.uint16), kind="stable")
    return [
        (places, weight, answer.source_of_draws(in_time[rows]))
        for rows, places, weight in _shares(routes, answer, at.take(in_time))
    ]


class BlockSources(NamedTuple):
    shape: Index
    #: From each tile that reaches the block: its places there, its weights, and its source.
    parts: list[tuple[Integers, Floats, DrawSource]]

    @np.errstate(over="ignore")
    def draws(self, numbers: Integers, seed: int, dtype: DTypeLike) -> Array:
        pieces = (
            Piece(places, weight, source.draws(seed, numbers[0], dtype))
            for places, weight, source in self.parts
            if len(places)
        )
        return blended(dtype, (len(numbers), *self.shape[1:]), pieces)


def report_part(
    routes: Sequence[Route], place: Index, steps: float, answer: TileAnswer
) -> reports.ReportPart:
    cells = _CellRoutes.of(routes)
    block = np.ravel_multi_index(place, [len(route.blocks) for route in routes])
    rows = np.flatnonzero((cells.block == block) & (cells.weight > 0))
    report = answer.report[:, -len(cells.block) :][:, rows]
    return reports.ReportPart(cells.offset[rows], cells.weight[rows], steps, report)


def merged(shape: Index, parts: list[reports.ReportPart]) -> Floats:
    return reports.merge(parts, math.prod(shape[1:])).reshape(shape)
