"""Feeding a block of cells to a solver, a cache-sized batch at a time."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from types import EllipsisType

import numpy as np

from xinterp.basics.arrays import Array
from xinterp.kernels import parallel
from xinterp.labelled.execution import allocator

#: Takes and returns arrays whose last axis runs over cells; in an input it may have length 1.
Solver = Callable[..., Mapping[str, Array]]


@dataclass(frozen=True)
class BatchedSolver:
    """A solver wrapped as a generalised ufunc: cells first, then points, then core dimensions."""

    solver: Solver
    core_ranks: dict[str, int]
    outputs: dict[str, tuple[tuple[int, ...], np.dtype[np.generic]]]
    batch: int
    point_rank: int

    __name__ = "binterp"  # what Dask calls its tasks

    def __call__(self, *arrays: Array) -> Array | tuple[Array, ...]:
        results = self.run(list(arrays))
        return tuple(results) if len(results) > 1 else results[0]

    def run(self, arrays: list[Array]) -> list[Array]:
        ranks = [self.point_rank + rank for rank in self.core_ranks.values()]
        arrays = [_rotate(np.asarray(a), rank) for a, rank in zip(arrays, ranks, strict=True)]
        shape = np.broadcast_shapes(*(a.shape[r:] for a, r in zip(arrays, ranks, strict=True)))
        points = np.broadcast_shapes(*(array.shape[: self.point_rank] for array in arrays))
        arrays[0] = np.broadcast_to(arrays[0], (*arrays[0].shape[: ranks[0]], *shape))
        results = {
            name: np.empty((*points, *core, *shape), dtype)
            for name, (core, dtype) in self.outputs.items()
        }

        def work(slab: tuple[slice, ...]) -> None:
            extent = tuple(part.stop - part.start for part in slab)
            pieces = (_cut(array, slab, extent) for array in arrays)
            solved = self.solver(**dict(zip(self.core_ranks, pieces, strict=True)))
            place: tuple[EllipsisType | slice, ...] = (..., *slab)
            for name, result in results.items():
                piece = result[place]
                piece[...] = solved[name][..., : math.prod(extent)].reshape(piece.shape)

        allocator.keep_freed_memory()
        parallel.each(work, list(_slabs(shape, self.batch)))
        return [_rotate(result, len(shape)) for result in results.values()]


def _rotate(array: Array, count: int) -> Array:
    """Move the last `count` axes to the front."""
    return array.transpose([(axis - count) % array.ndim for axis in range(array.ndim)])


def _cut(array: Array, slab: tuple[slice, ...], extent: tuple[int, ...]) -> Array:
    """One batch of an input, as (*core, cell)."""
    rank = array.ndim - len(slab)
    core, sizes = array.shape[:rank], array.shape[rank:]
    if math.prod(sizes) == 1:
        return array.reshape(*core, 1)
    parts = (part if size > 1 else slice(1) for part, size in zip(slab, sizes, strict=True))
    piece = array[(..., *parts)]
    return np.broadcast_to(piece, (*core, *extent)).reshape(*core, math.prod(extent))


def _slabs(shape: tuple[int, ...], most: int) -> Iterator[tuple[slice, ...]]:
    ranges = []
    for size in reversed(shape):
        step = max(min(most, size), 1)
        ranges.append([slice(start, min(start + step, size)) for start in range(0, size, step)])
        most //= step
    return itertools.product(*reversed(ranges))
