"""Running a NumPy solver over every cell: in threads if the data are in memory, else in Dask."""

import itertools
import math
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask
import dask.system
import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xinterp import parallel
from xinterp.arrays import Array
from xinterp.labelled import allocator, chunks

# Far more than a target's outputs take, because each costs a small solve.
_BYTES_PER_POINT = 512

#: Takes and returns arrays whose last axis runs over cells; in an input it may have length 1.
Solver = Callable[..., Mapping[str, Array]]


class Input(NamedTuple):
    """`core` are the dimensions that the solver sees whole. An absent one gets length 1."""

    variable: xr.Variable
    core: tuple[Hashable, ...]


class Output(NamedTuple):
    core: Mapping[Hashable, int]
    dtype: DTypeLike


def cell_sizes(inputs: Iterable[Input]) -> dict[Hashable, int]:
    """The dimensions that are not core to the inputs that have them, in order of appearance."""
    return {dim: size for v, core in inputs for dim, size in v.sizes.items() if dim not in core}


def cell_numbers(inputs: Collection[Input]) -> Input:
    """A number for each cell that depends neither on chunks nor on the order of dimensions."""
    cells, lazy = cell_sizes(inputs), [v for v, _ in inputs if v.chunks is not None]
    numbers, stride = xr.Variable((), 0), 1
    for dim in sorted(cells, key=str):
        along = xr.Variable((dim,), stride * np.arange(cells[dim]))
        if lazy:  # so that the graph holds the axes and not their product
            along = along.chunk({dim: chunks.plan(cells, lazy, 8)[dim]})
        numbers, stride = numbers + along, stride * cells[dim]
    return Input(numbers, ())


def map_cells(
    solver: Solver,
    inputs: Mapping[str, Input],
    outputs: Mapping[str, Output],
    batch: int,
    points: Collection[Hashable] = (),
) -> dict[str, xr.Variable]:
    """Call `solver` on up to `batch` cells at a time. The first input has every cell.

    Dask may also split the dimensions `points`. The solver gets a whole block of them, as the
    first axes of every input, and every output has them.
    """
    sizes = cell_sizes(inputs.values())
    cells = {dim: size for dim, size in sizes.items() if dim not in points}
    loops = cells | {dim: sizes[dim] for dim in points}
    shapes = {
        name: (tuple(out.core.values()), np.dtype(out.dtype)) for name, out in outputs.items()
    }
    ranks = {name: len(core) for name, (_, core) in inputs.items()}
    job = _Job(solver, ranks, shapes, batch, len(points))
    lazy = [variable for variable, _ in inputs.values() if variable.chunks is not None]
    arrays = [_cells_then_core(variable, loops, core) for variable, core in inputs.values()]
    if lazy:
        for variable, core in inputs.values():
            chunks.warn_if_too_large(variable, core)
        results = _in_dask(job, arrays, loops, lazy)
    else:
        with parallel.using(threads()):
            results = job.run(arrays)
    pairs = zip(outputs.items(), results, strict=True)
    return {name: xr.Variable((*loops, *out.core), data) for (name, out), data in pairs}


def threads() -> int:
    """How many threads in-memory work may use. It follows Dask's settings."""
    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    return int(dask.config.get("num_workers", None) or dask.system.cpu_count())


@dataclass(frozen=True)
class _Job:
    """A solver wrapped as a generalised ufunc: cells first, then points, then core dimensions."""

    solver: Solver
    core_ranks: dict[str, int]
    outputs: dict[str, tuple[tuple[int, ...], np.dtype[Any]]]
    batch: int
    point_rank: int

    __name__ = "binterp"  # what Dask calls its tasks

    def __call__(self, *arrays: Array) -> Any:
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
            place: tuple[Any, ...] = (..., *slab)
            for name, result in results.items():
                piece = result[place]
                piece[...] = solved[name][..., : math.prod(extent)].reshape(piece.shape)

        allocator.keep_freed_memory()
        parallel.each(work, list(_slabs(shape, self.batch)))
        return [_rotate(result, len(shape)) for result in results.values()]


def _rotate(array: Array, count: int) -> Array:
    """Move the last `count` axes to the front."""
    return array.transpose(np.roll(np.arange(array.ndim), count))


def _cut(array: Array, slab: tuple[slice, ...], extent: tuple[int, ...]) -> Array:
    """One batch of an input, as (*core, cell)."""
    rank = array.ndim - len(slab)
    core, sizes = array.shape[:rank], array.shape[rank:]
    if math.prod(sizes) == 1:
        return array.reshape(*core, 1)
    piece = array[
        (..., *(part if size > 1 else slice(1) for part, size in zip(slab, sizes, strict=True)))
    ]
    return np.broadcast_to(piece, (*core, *extent)).reshape(*core, math.prod(extent))


def _slabs(shape: tuple[int, ...], most: int) -> Iterator[tuple[slice, ...]]:
    ranges = []
    for size in reversed(shape):
        step = max(min(most, size), 1)
        ranges.append([slice(start, min(start + step, size)) for start in range(0, size, step)])
        most //= step
    return itertools.product(*reversed(ranges))


def _cells_then_core(
    variable: xr.Variable, cells: Iterable[Hashable], core: tuple[Hashable, ...]
) -> Any:
    dims = (*cells, *core)
    data = (
        variable.to_base_variable().transpose(*(dim for dim in dims if dim in variable.dims)).data
    )
    return data[tuple(slice(None) if dim in variable.dims else None for dim in dims) or ...]


def _in_dask(
    job: _Job, arrays: list[Any], cells: dict[Hashable, int], lazy: list[xr.Variable]
) -> list[Any]:
    import dask.array

    rank = len(cells)
    if 0 in cells.values():
        return [
            dask.array.empty((*cells.values(), *core), dtype=t, chunks=-1)
            for core, t in job.outputs.values()
        ]
    across = rank - job.point_rank
    points = dict(list(cells.items())[across:])
    planned = chunks.plan(points, lazy, _BYTES_PER_POINT)
    per_cell = sum(math.prod(core) * dtype.itemsize for core, dtype in job.outputs.values())
    per_cell *= math.prod(max(sizes) for sizes in planned.values())
    per_cell += sum(
        math.prod(a.shape[rank:]) * a.itemsize for a in arrays if math.prod(a.shape[:across]) > 1
    )
    # Twice, because gathering the input and storing the outputs each make a copy.
    planned |= chunks.plan(dict(list(cells.items())[:across]), lazy, 2 * per_cell)

    def chunked(array: Any) -> Any:
        loops = [
            planned[dim] if size > 1 else (1,)
            for dim, size in zip(cells, array.shape, strict=False)
        ]
        wanted = (*loops, *((size,) for size in array.shape[rank:]))
        if isinstance(array, dask.array.Array):
            # Gathered with the core first, the layout that the solver wants.
            order = np.roll(np.arange(array.ndim), array.ndim - rank)
            gathered = chunks.gathered(array.transpose(*order), tuple(wanted[i] for i in order))
            return gathered.transpose(*np.argsort(order))
        return dask.array.from_array(array, wanted)

    inputs = [[f"in{i}_{axis}" for axis in range(n)] for i, n in enumerate(job.core_ranks.values())]
    outputs = [
        {f"out{i}_{axis}": n for axis, n in enumerate(core)}
        for i, (core, _) in enumerate(job.outputs.values())
    ]
    signature = "->".join(
        ",".join(f"({','.join(core)})" for core in side) for side in (inputs, outputs)
    )
    metas = tuple(
        np.empty((0,) * (rank + len(core)), dtype) for core, dtype in job.outputs.values()
    )
    results = dask.array.apply_gufunc(
        job,
        signature,
        *map(chunked, arrays),
        output_sizes={name: size for core in outputs for name, size in core.items()},
        meta=metas if len(metas) > 1 else metas[0],
    )
    return list(results) if len(metas) > 1 else [results]
