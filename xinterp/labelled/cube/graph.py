"""The Dask graph: chunks are cut, tiles are solved, and their answers are blended into blocks.

    chunks of the inputs -> cut -> solve -> split -> pick -> blend -> blocks of a result

Each block depends on the tiles that reach it and on nothing else, so a selection costs only those.
"""

import itertools
import operator
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.typing import Key
from numpy.typing import DTypeLike

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.field.simulation import FIELDS
from xinterp.labelled.cube import routing
from xinterp.labelled.cube import tile as tiled
from xinterp.labelled.cube.gathering import CubeInputs, TileSource, cut
from xinterp.labelled.cube.plan import Plan
from xinterp.labelled.cube.routing import Index, Route
from xinterp.labelled.cube.tile import TileAnswer
from xinterp.labelled.execution import allocator
from xinterp.labelled.execution.chunks import Overlap
from xinterp.labelled.scales.scale import Scale
from xinterp.spacetime import reports
from xinterp.spacetime.clock import Clock
from xinterp.spacetime.problem import CubeRequest

#: From a tile's answer to a piece for each block that it reaches; and from pieces to a block.
Split = Callable[[Sequence[Route], TileAnswer], Sequence[object]]
Join = Callable[..., object]


class TiledFit:
    """The lazy fit of all tiles. Its results lie on (field or draw, batches, time, cells)."""

    def __init__(
        self,
        inputs: CubeInputs[da.Array],
        plan: Plan,
        clock: Clock,
        request: CubeRequest,
        scale: Scale,
    ) -> None:
        sources = [*inputs.read(), *inputs.written()]
        self._plan, self._batches = plan, inputs.value.shape[: -len(plan.shape)]
        self._token = tokenize(
            sources, bool(inputs.climate), plan.columns, plan.new_columns, plan.block, clock.times,
            clock.timed, clock.year, request, scale, inputs.noise is None, inputs.wanted is None,
        )  # fmt: skip
        self._name = f"spacetime-{self._token}"
        self._routes = [
            [Route.of(span, size, block) for span in spans]
            for spans, size, block in zip(plan.spans, plan.shape, plan.block, strict=True)
        ]
        self._tiles = list(np.ndindex(*self._batches, *map(len, plan.spans)))
        layer = self._tasks(inputs, clock, partial(_solve, request, scale, plan.shape[1:]))
        self._graph = HighLevelGraph.from_collections(self._name, layer, sources)  # type: ignore[arg-type]

    def fields(self, count: int, dtype: DTypeLike) -> da.Array:
        split = partial(routing.split, partial(TileAnswer.fields, count=count), dtype)
        return self._blended("blend", split, partial(routing.blended, dtype), count, dtype)

    def outlier_probability(self, dtype: DTypeLike) -> da.Array:
        split = partial(routing.split, TileAnswer.outliers, dtype)
        return self._blended("outliers", split, partial(routing.blended, dtype), 1, dtype)[0]

    def draws(self, count: int, seed: int, dtype: DTypeLike) -> da.Array:
        """Each block makes its own draws, in a step that Dask fuses with whatever uses them. So
        none wait in memory for a neighbouring tile, or for the observations."""
        sources = self._blended("sources", routing.split_for_draws, routing.BlockSources, 1, object)
        numbers = da.from_array(np.arange(count), FIELDS)
        draw = partial(routing.BlockSources.draws, seed=seed, dtype=dtype)
        axes, meta = tuple(range(sources.ndim)), np.empty((0,) * sources.ndim, dtype)
        drawn: da.Array = da.blockwise(
            draw, axes, sources, axes, numbers, axes[:1], meta=meta, token="draws",
            align_arrays=False, adjust_chunks={0: numbers.chunks[0]},
        )  # fmt: skip
        return drawn

    def report(self, by_window: bool) -> da.Array:
        """(row, window, batches, cells), with one window for them all unless `by_window`."""
        name, rank = f"report{by_window:d}-{self._token}", len(self._batches)
        layer: dict[Key, object] = {}
        blocks: dict[Index, list[Key]] = {}
        for tile in self._tiles:
            window, *routes = self._routes_of(tile)
            for place in itertools.product(*(range(len(route.blocks)) for route in routes)):
                key: Key = f"part-{name}", *tile, *place
                part = partial(routing.report_part, routes, place, float(window.weight.sum()))
                layer[key] = part, (self._name, *tile)
                block = (route.blocks[at] for route, at in zip(routes, place, strict=True))
                blocks.setdefault((0, by_window * tile[rank], *tile[:rank], *block), []).append(key)
        windows = (1,) * (len(self._plan.spans[0]) if by_window else 1)
        chunks = (len(reports.Row),), windows, *self._chunks[:rank], *self._chunks[rank + 1 :]
        return self._array(name, layer, blocks, chunks, routing.merged, float)

    def _tasks(
        self, inputs: CubeInputs[da.Array], clock: Clock, solve: Callable[..., TileAnswer]
    ) -> dict[Key, object]:
        plan, rank, read = self._plan, len(self._batches), len(inputs.read())
        sources = [*inputs.read(), *inputs.written()]
        shapes = inputs.holding([np.empty(0)] * len(sources))
        overlaps = [
            [
                [
                    Overlap.all(span.members if number < read else span.written, chunks)
                    for span in spans
                ]
                for spans, chunks in zip(plan.spans, source.chunks[rank:], strict=True)
            ]
            for number, source in enumerate(sources)
        ]
        layer: dict[Key, object] = {}
        cut_name = f"cut-{self._token}"
        for tile in self._tiles:
            spans = [along[at] for along, at in zip(plan.spans, tile[rank:], strict=True)]
            used = [[along[at] for along, at in zip(o, tile[rank:], strict=True)] for o in overlaps]
            pieces: list[list[Key]] = []
            for source, along in zip(sources, used, strict=True):
                batch = [
                    at * (size > 1) for at, size in zip(tile[:rank], source.shape, strict=False)
                ]
                pieces.append([])
                for place in itertools.product(*along):
                    pieces[-1].append(key := (cut_name, len(layer)))
                    chunk = source.name, *batch, *(overlap.chunk for overlap in place)
                    layer[key] = _Cut(place), chunk
            columns = [_within(plan.columns, [span.members for span in spans[1:]])]
            if plan.new_columns is not None:
                columns.append(_within(plan.new_columns, [span.written for span in spans[1:]]))
            origin = TileSource(spans, columns, plan.embedding, clock, shapes, used)
            layer[self._name, *tile] = partial(solve, origin, tile[:rank]), pieces
        return layer

    def _blended(
        self, kind: str, split: Split, join: Join, count: int, dtype: DTypeLike
    ) -> da.Array:
        """An array of `count` fields: `split` cuts each tile's answer, and `join` makes a block."""
        name, rank = f"{kind}-{tokenize(self._token, np.dtype(dtype).str)}", len(self._batches)
        layer: dict[Key, object] = {}
        blocks: dict[Index, list[Key]] = {}
        for tile in self._tiles:
            routes = self._routes_of(tile)
            pieces: Key = f"split-{name}", *tile
            layer[pieces] = partial(split, routes), (self._name, *tile)
            for place, block in enumerate(itertools.product(*(route.blocks for route in routes))):
                key: Key = f"pick-{name}", *tile, place
                layer[key] = operator.itemgetter(place), pieces
                blocks.setdefault((0, *tile[:rank], *block), []).append(key)
        return self._array(name, layer, blocks, ((count,), *self._chunks), join, dtype)

    def _array(
        self,
        name: str,
        layer: dict[Key, object],
        blocks: dict[Index, list[Key]],
        chunks: tuple[Index, ...],
        join: Join,
        dtype: DTypeLike,
    ) -> da.Array:
        for block, keys in blocks.items():
            shape = tuple(along[at] for along, at in zip(chunks, block, strict=True))
            layer[name, *block] = partial(join, shape), keys
        needs = {**self._graph.dependencies, name: {self._name}}
        graph = HighLevelGraph({**self._graph.layers, name: layer}, needs)
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))

    def _routes_of(self, tile: Index) -> list[Route]:
        return [
            along[at] for along, at in zip(self._routes, tile[len(self._batches) :], strict=True)
        ]

    @cached_property
    def _chunks(self) -> tuple[Index, ...]:
        sides = (1,) * len(self._batches) + self._plan.block
        return da.core.normalize_chunks(sides, (*self._batches, *self._plan.shape))


class _Cut:
    """Lighter than a partial, of which a large graph would have a million."""

    __slots__ = ("overlaps",)

    def __init__(self, overlaps: Sequence[Overlap]) -> None:
        self.overlaps = overlaps

    def __call__(self, block: Array) -> Array:
        return cut(block, self.overlaps)


def _within(columns: Sequence[Floats], members: Sequence[Integers]) -> list[Floats]:
    return [
        column[
            np.ix_(
                *(along if n > 1 else [0] for along, n in zip(members, column.shape, strict=True))
            )
        ]
        for column in columns
    ]


def _solve(
    request: CubeRequest,
    scale: Scale,
    shape: Index,
    source: TileSource,
    batch: Index,
    pieces: list[list[Array]],
) -> TileAnswer:
    allocator.keep_freed_memory()
    allocator.release_if_tight()
    tile, (window, *regions) = source.tile(pieces), source.spans
    cells = np.ravel_multi_index(np.ix_(*(span.written for span in regions)), shape).ravel()
    cells = np.r_[np.zeros(len(tile.value) - len(cells), int), cells]
    answer = tiled.answer(tile, request, scale, tiled.Address(batch, cells, window.members))
    allocator.release_if_tight()
    return answer
