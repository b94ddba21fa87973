"""Running a NumPy solver over every cell: in threads if the data are in memory, else in Dask."""

import math
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import dask
import dask.system
import dask.threaded
import numpy as np
import xarray as xr
from dask.callbacks import Callback
from numpy.typing import DTypeLike

from xinterp.basics import limits
from xinterp.basics.arrays import AnyArray
from xinterp.kernels import parallel
from xinterp.labelled.execution import chunks
from xinterp.labelled.execution.batches import BatchedSolver, Solver

# Far more than a target's outputs take, because each costs a small solve.
_BYTES_PER_POINT = 512
_COPIES = 3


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
    job = BatchedSolver(solver, ranks, shapes, batch, len(points))
    lazy = [variable for variable, _ in inputs.values() if variable.chunks is not None]
    _require_room(outputs, cells, {dim: sizes[dim] for dim in points}, batch, bool(lazy))
    arrays = [_cells_then_core(variable, loops, core) for variable, core in inputs.values()]
    if lazy:
        for variable, core in inputs.values():
            chunks.warn_if_too_large(variable, core)
        results = _in_dask(job, arrays, loops, lazy)
    else:
        with parallel.using(threads(), _watched if Callback.active else None):
            results = job.run(arrays)
    pairs = zip(outputs.items(), results, strict=True)
    return {name: xr.Variable((*loops, *out.core), data) for (name, out), data in pairs}


def _require_room(
    outputs: Mapping[str, Output],
    cells: Mapping[Hashable, int],
    points: Mapping[Hashable, int],
    batch: int,
    lazy: bool,
) -> None:
    """Dask splits cells and points as finely as it must, so a lazy result needs room for one."""
    count, places = (1, 1) if lazy else (math.prod(cells.values()), math.prod(points.values()))
    numbers = {name: places * math.prod(out.core.values()) for name, out in outputs.items()}
    result = count * sum(
        numbers[name] * np.dtype(out.dtype).itemsize for name, out in outputs.items()
    )
    # A solver holds a few arrays of the size of its outputs, in double precision.
    working = _COPIES * 8 * min(batch, count) * sum(numbers.values())
    draws = "`draws`, or fewer " if any("draw" in out.core for out in outputs.values()) else ""
    split = "" if lazy or count * places == 1 else "; or .chunk() the data, to work piece by piece"
    what = f"{'each cell of ' * lazy}a result of {count * sum(numbers.values()):,} numbers"
    limits.require_memory(result + working, what, f"ask for fewer {draws}targets in `at`{split}")


def threads() -> int:
    """How many threads in-memory work may use. It follows Dask's settings."""
    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    return int(dask.config.get("num_workers", None) or dask.system.cpu_count())


def _watched(tasks: Sequence[Callable[[], object]], threads: int) -> None:
    """Through Dask's scheduler, so that a progress bar that the user has opened sees them."""
    graph = {("binterp", number): (task,) for number, task in enumerate(tasks)}
    with ThreadPoolExecutor(threads) as pool:  # Dask's shared pool would hang in a forked process
        dask.threaded.get(graph, list(graph), pool=pool)


def _cells_then_core(
    variable: xr.Variable, cells: Iterable[Hashable], core: tuple[Hashable, ...]
) -> AnyArray:
    dims = (*cells, *core)
    present = [dim for dim in dims if dim in variable.dims]
    data = variable.data.transpose(variable.get_axis_num(present))
    return data[tuple(slice(None) if dim in variable.dims else None for dim in dims) or ...]


def _in_dask(
    job: BatchedSolver, arrays: list[AnyArray], cells: dict[Hashable, int], lazy: list[xr.Variable]
) -> list[AnyArray]:
    import dask.array

    rank = len(cells)
    if 0 in cells.values():
        return [
            dask.array.empty((*cells.values(), *core), dtype=t, chunks=-1)
            for core, t in job.outputs.values()
        ]
    planned = _plan(job, arrays, cells, lazy)

    def chunked(array: AnyArray) -> AnyArray:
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

    cores = [core for core, _ in job.outputs.values()]
    inputs = [[f"in{i}_{axis}" for axis in range(n)] for i, n in enumerate(job.core_ranks.values())]
    outputs = [{f"out{i}_{axis}": n for axis, n in enumerate(core)} for i, core in enumerate(cores)]
    sides = (",".join(f"({','.join(core)})" for core in side) for side in (inputs, outputs))
    metas = [np.empty((0,) * (rank + len(core)), dtype) for core, dtype in job.outputs.values()]
    results = dask.array.apply_gufunc(
        job,
        "->".join(sides),
        *map(chunked, arrays),
        output_sizes={name: size for core in outputs for name, size in core.items()},
        meta=tuple(metas) if len(metas) > 1 else metas[0],
    )
    return list(results) if len(metas) > 1 else [results]


def _plan(
    job: BatchedSolver, arrays: list[AnyArray], loops: dict[Hashable, int], lazy: list[xr.Variable]
) -> chunks.Chunks:
    """Chunks for the points, and then for as many cells as fit beside a chunk of points."""
    sizes, across = list(loops.items()), len(loops) - job.point_rank
    points = chunks.plan(dict(sizes[across:]), lazy, _BYTES_PER_POINT)
    written = sum(math.prod(core) * dtype.itemsize for core, dtype in job.outputs.values())
    written *= math.prod(map(max, points.values()))
    varying = [array for array in arrays if math.prod(array.shape[:across]) > 1]
    read = sum(math.prod(array.shape[len(loops) :]) * array.itemsize for array in varying)
    # Twice, because gathering the input and storing the outputs each make a copy.
    return points | chunks.plan(dict(sizes[:across]), lazy, 2 * (read + written))
