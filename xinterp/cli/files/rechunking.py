"""Rechunking an array through a folder of scratch files.

Dask would move a record of whole maps into blocks of a few cells through the workers' memory, all
at once. From these files any worker reads any block by itself, whenever it is wanted. There is one
file for each of the old chunks. It holds that chunk's piece of every block, one after another.
"""

import itertools
import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks
from dask.base import tokenize
from dask.utils import format_bytes

from xinterp.basics.arrays import AnyArray, Array, Mask
from xinterp.cli import cluster, reports
from xinterp.labelled.execution.chunks import Overlap, preferred_bytes

Index = tuple[int, ...]


def is_needed(array: da.Array, block: Index) -> bool:
    """Whether the chunks that one block is cut from would crowd a worker."""
    values = math.prod(map(max, array.chunksize, block))
    return bool(values * array.itemsize > 2 * preferred_bytes() and values > 4 * math.prod(block))


def through_files(
    array: da.Array, block: Index, folder: Path, client: cluster.Client | None
) -> AnyArray:
    """The same values, in chunks of the shape `block`. A `folder` that is whole is used again."""
    # Small chunks are joined first, so that there are few files.
    joined = normalize_chunks(
        "auto", array.shape, preferred_bytes() // 2, array.dtype, previous_chunks=array.chunks
    )
    blocks = normalize_chunks(block, array.shape)
    folder /= tokenize(joined, blocks)
    overlaps = [
        [Overlap.all(span, old) for span in np.split(np.arange(sum(new)), np.cumsum(new)[:-1])]
        for old, new in zip(joined, blocks, strict=True)
    ]
    files = _ScratchFiles(folder, array.dtype, joined, overlaps)
    if not (marker := folder / "whole").exists():
        _make_room(folder, int(array.nbytes))
        array = array.rechunk(joined, method="tasks")
        meta = np.empty((0,) * array.ndim, bool)
        cluster.compute(client, array.map_blocks(files.write, chunks=(1,) * array.ndim, meta=meta))
        marker.touch()
    meta = np.empty((0,) * array.ndim, array.dtype)
    return da.map_blocks(files.read, chunks=blocks, meta=meta)


def _make_room(folder: Path, needed: int) -> None:
    """Empty the folder, and refuse a disk with fewer than `needed` bytes free."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    size, free = format_bytes(needed), shutil.disk_usage(folder).free
    if free < needed:
        raise OSError(
            f"the input's chunks span too many cells, so it must be copied beside the output. That "
            f"takes {size}, and {format_bytes(free)} are free; write to another disk"
        )
    reports.tell(f"rechunking the input, through {size} of scratch files beside the output")


@dataclass(frozen=True)
class _ScratchFiles:
    folder: Path
    dtype: np.dtype[np.generic]
    chunks: Sequence[Index]
    #: Along each axis, for each block, its overlaps with the old chunks.
    overlaps: list[list[list[Overlap]]]

    def write(self, values: Array, block_id: Index) -> Mask:
        """Write one of the old chunks."""
        along = [
            [overlap.in_chunk for overlap in itertools.chain(*axis) if overlap.chunk == chunk]
            for axis, chunk in zip(self.overlaps, block_id, strict=True)
        ]
        with self._path(block_id).open("wb") as file:
            for piece in itertools.product(*along):
                file.write(values[piece].astype(self.dtype, copy=False).tobytes())
        return np.ones((1,) * values.ndim, bool)

    def read(self, block_id: Index) -> Array:
        """Read one of the new blocks."""
        along = [axis[block] for axis, block in zip(self.overlaps, block_id, strict=True)]
        values = np.empty([sum(overlap.length for overlap in axis) for axis in along], self.dtype)
        for piece in itertools.product(*along):
            path = self._path(tuple(overlap.chunk for overlap in piece))
            shape = [overlap.length for overlap in piece]
            part = np.fromfile(path, self.dtype, math.prod(shape), offset=self._offset(piece))
            if part.size < math.prod(shape):
                raise OSError(f"the scratch file {path} is cut short; remove its folder")
            values[tuple(overlap.in_span for overlap in piece)] = part.reshape(shape)
        return values

    def _offset(self, piece: Sequence[Overlap]) -> int:
        """How many bytes its chunk's file holds before this piece."""
        lengths = [overlap.length for overlap in piece]
        sizes = [axis[overlap.chunk] for axis, overlap in zip(self.chunks, piece, strict=True)]
        starts = [
            int(np.arange(size)[one.in_chunk][0]) for size, one in zip(sizes, piece, strict=True)
        ]
        return self.dtype.itemsize * sum(
            math.prod(lengths[:axis]) * start * math.prod(sizes[axis + 1 :])
            for axis, start in enumerate(starts)
        )

    def _path(self, chunk: Index) -> Path:
        return self.folder / ".".join(map(str, chunk))
