"""Having glibc keep freed memory while that saves time, and give it back when a worker is full."""

import contextlib
import ctypes
import functools
import sys
from typing import TYPE_CHECKING

import numpy as np
import psutil

if TYPE_CHECKING:
    from distributed import Worker

#: The share of its limit at which a Dask worker starts to spill.
_TIGHT = 0.6
_MILLISECONDS_APART = 1000


@functools.cache
def keep_freed_memory() -> None:
    """Have glibc keep freed memory, so that each batch's tables need not be faulted in anew.

    This changes no setting: glibc keeps twice the largest block that it has freed, up to 32 MiB.
    """
    np.empty(31 * 2**20, np.uint8)


def release_if_tight(worker: "Worker | None" = None) -> None:
    """Give freed memory back to the system, if this is a Dask worker that is nearly full.

    Small pieces that a worker has spilled leave holes in its heap, which glibc keeps. Dask counts
    those as used, and would pause the worker for ever.
    """
    # There may be no `distributed`, no worker or no glibc.
    with contextlib.suppress(KeyError, ValueError, AttributeError, OSError, TypeError):
        limit = (worker or sys.modules["distributed"].get_worker()).memory_manager.memory_limit
        if limit and psutil.Process().memory_info().rss > _TIGHT * limit:
            ctypes.CDLL(None).malloc_trim(0)


def dask_setup(worker: "Worker") -> None:
    """As a worker's preload, this module also helps one that is paused, and so runs no task."""
    from tornado.ioloop import PeriodicCallback

    release = functools.partial(release_if_tight, worker)
    worker.periodic_callbacks["xinterp"] = PeriodicCallback(release, _MILLISECONDS_APART)
