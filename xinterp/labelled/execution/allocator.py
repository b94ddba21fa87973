"""Having glibc keep freed memory while that saves time, and give it back when a worker is full."""

import contextlib
import ctypes
import functools
import sys

import numpy as np
import psutil

#: The share of its limit at which a Dask worker starts to spill.
_TIGHT = 0.6


@functools.cache
def keep_freed_memory() -> None:
    """Else each batch's tables are unmapped, only to be faulted in again for the next. This sets
    nothing: glibc keeps twice the largest block that it has freed, up to 32 MiB."""
    np.empty(31 * 2**20, np.uint8)


def release_if_tight() -> None:
    """Small pieces that a worker has spilled leave holes in its heap, which glibc keeps. Dask
    counts those as used, and would pause the worker for ever."""
    # There may be no `distributed`, no worker or no glibc.
    with contextlib.suppress(KeyError, ValueError, AttributeError, OSError, TypeError):
        limit = sys.modules["distributed"].get_worker().memory_manager.memory_limit
        if limit and psutil.Process().memory_info().rss > _TIGHT * limit:
            ctypes.CDLL(None).malloc_trim(0)
