"""Choosing Dask chunks for work that needs the whole of one dimension."""

import math
import sys
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import dask
import numpy as np
import xarray as xr
from dask.utils import format_bytes, parse_bytes

from xinterp.basics import limits
from xinterp.basics.arrays import AnyArray, Integers

Chunks = dict[Hashable, tuple[int, ...]]
Selection = slice | Integers


class Overlap(NamedTuple):
    """What a chunk has in common with a span of indexes, along one dimension."""

    chunk: int
    in_chunk: Selection
    in_span: Selection
    length: int

    @classmethod
    def all(cls, members: Integers, chunks: Sequence[int]) -> list["Overlap"]:
        """The overlap of the span `members` with each chunk that it reaches."""
        if sum(chunks) == 1:  # the array is the same all along this dimension
            return [cls(0, slice(None), slice(None), 1)]
        starts = np.r_[0, np.cumsum(chunks)]
        chunk = np.searchsorted(starts, members, side="right") - 1
        order = np.argsort(chunk, kind="stable")
        return [
            cls(
                at := int(chunk[rows[0]]),
                _sliced(members[rows] - starts[at]),
                _sliced(rows),
                len(rows),
            )
            for rows in np.split(order, np.flatnonzero(np.diff(chunk[order])) + 1)
        ]


def _sliced(index: Integers) -> Selection:
    """The index as a slice if that is possible, which is far quicker."""
    if (np.diff(index) == 1).all():
        return slice(int(index[0]), int(index[-1]) + 1)
    return index


def preferred_bytes() -> int:
    """The size of a chunk that Dask's settings ask for."""
    return parse_bytes(dask.config.get("array.chunk-size"))


def plan(
    cells: Mapping[Hashable, int], inputs: Sequence[xr.Variable], bytes_per_cell: int
) -> Chunks:
    """Split the inputs' chunks until a task's inputs and outputs fit Dask's chunk size.

    Chunks never grow across cells, so no task waits for much more input than it needs.
    """
    room = max(preferred_bytes() // max(bytes_per_cell, 1), 1)
    chunks: Chunks = {}
    for dim in reversed(list(cells)):
        existing = (v.chunksizes[dim] for v in inputs if dim in v.chunksizes and v.sizes[dim] > 1)
        largest = max(*next(existing, (cells[dim],)), 1)
        step = math.ceil(largest / math.ceil(largest / room))
        # All alike but the last, as Zarr needs.
        chunks[dim] = tuple(min(step, cells[dim] - at) for at in range(0, cells[dim], step)) or (0,)
        room = max(room // step, 1)
    return chunks


def gathered(array: AnyArray, wanted: tuple[tuple[int, ...], ...]) -> AnyArray:
    """Rechunk. Small chunks are first joined, because a shuffle pays for every pair of chunks."""
    room = preferred_bytes() // 6
    together = room // max(math.prod(array.chunksize) * array.itemsize, 1)
    for axis, (old, new) in enumerate(zip(array.chunks, wanted, strict=True)):
        if (
            len(new) == 1
            and len(old) > together > 1
            and math.prod(map(len, wanted)) > array.npartitions / len(old)
        ):
            joined = tuple(sum(old[at : at + together]) for at in range(0, len(old), together))
            array = array.rechunk({axis: joined}, method="tasks")
            return array.map_blocks(_as_it_is, meta=array._meta).rechunk(wanted)
    return array.rechunk(wanted)


def _as_it_is(block: AnyArray) -> AnyArray:
    """Stands between two rechunks, which Dask would otherwise merge."""
    return block


def held_at_once(variable: xr.Variable, whole: Sequence[Hashable]) -> int:
    """The bytes that Dask's local scheduler must hold to gather the dimensions `whole`."""
    if all(len(variable.chunksizes.get(dim, ())) < 2 for dim in whole):
        return 0
    extents = (
        sum(sizes) if dim in whole else max(sizes) for dim, sizes in variable.chunksizes.items()
    )
    return int(math.prod(extents) * variable.dtype.itemsize)


def warn_if_too_large(variable: xr.Variable, whole: Sequence[Hashable]) -> None:
    held = held_at_once(variable, whole)
    if held > limits.memory() / 3 and not on_a_cluster():
        warnings.warn(
            f"the data are chunked along {list(whole)}, so Dask's local scheduler must hold "
            f"{format_bytes(held)} in memory before it can fit one cell. Start a "
            "dask.distributed.Client first, which rechunks through disk; or open the data with "
            "smaller chunks along the other dimensions; or use the `xinterp fit` command",
            stacklevel=2,
        )


def on_a_cluster() -> bool:
    distributed = sys.modules.get("distributed")
    try:
        return distributed is not None and distributed.default_client() is not None
    except ValueError:
        return False
