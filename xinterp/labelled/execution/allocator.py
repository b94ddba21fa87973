"""Stopping glibc from unmapping each batch's tables, only to fault them in again for the next."""

import contextlib
import ctypes
import functools
import os

import numpy as np

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from mallopt(3)


@functools.cache
def keep_freed_memory() -> None:
    # Left to itself, glibc keeps twice the largest block that it has freed, up to 32 MiB.
    np.empty(31 * 2**20, np.uint8)
    # Dask's workers switch that off. Blocks as large as a chunk still go back at once.
    if "MALLOC_TRIM_THRESHOLD_" in os.environ:
        with contextlib.suppress(AttributeError, OSError, TypeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_MMAP_THRESHOLD, 2**23)
            mallopt(_TRIM_THRESHOLD, 2**26)
