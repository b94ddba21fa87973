"""Where a command computes: in threads, on a cluster of its own, or on the user's."""

import contextlib
import logging
import os
import sys
from collections.abc import Iterator
from typing import Any

import dask
import xarray as xr
from dask.core import get_dependencies
from dask.delayed import Delayed
from dask.diagnostics.progress import ProgressBar
from dask.optimization import cull

from xinterp.basics import limits
from xinterp.labelled.execution import blocks, chunks

#: Dask has glibc return all freed memory at once, which makes a fit several times slower.
_ALLOCATOR = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**26,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**23,
}
#: Each open file would keep up to 64 MiB that Dask cannot see or spill, of chunks read only once.
_SMALL_FILE_CACHES = "import netCDF4\nnetCDF4.set_chunk_cache(2**22)\n"


def needed(data: xr.Dataset, dim: str) -> int | None:
    """A number of workers, if threads would have to hold too much to gather `dim`."""
    held = sum(chunks.held_at_once(variable, [dim]) for variable in data.variables.values())
    return blocks.threads() if held > limits.memory() / 6 else None


@contextlib.contextmanager
def connected(scheduler: str | None, workers: int | None, memory: str) -> Iterator[Any]:
    """A client, or None for threads."""
    if scheduler is None and workers is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "this needs a Dask cluster; install xinterp's `distributed` extra"
        ) from None
    with contextlib.ExitStack() as stack:
        # A failure is reported once, by the command.
        logging.disable(logging.CRITICAL)
        stack.callback(logging.disable, logging.NOTSET)
        address: Any = scheduler
        if scheduler is None:
            # After an interrupt the tracker frees the workers' semaphores, and need not say so.
            os.environ.setdefault("PYTHONWARNINGS", "ignore:::multiprocessing.resource_tracker")
            stack.enter_context(dask.config.set(_ALLOCATOR))
            address = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    memory_limit=memory,
                    preload=[_SMALL_FILE_CACHES],
                    host="127.0.0.1",
                    # Even with no dashboard, the scheduler serves HTTP at this address.
                    dashboard_address="127.0.0.1:0",
                    worker_dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL + 1,
                )
            )
        yield stack.enter_context(distributed.Client(address))


@contextlib.contextmanager
def halted_on_failure(client: Any) -> Iterator[None]:
    """So that no worker writes on after the draft is removed."""
    try:
        yield
    except Exception:
        if client is not None:
            with contextlib.suppress(Exception):
                (client.cluster or client).close()
        raise


def compute(client: Any, lazy: Any) -> Any:
    """Compute, with a progress bar on a terminal."""
    if not dask.is_dask_collection(lazy):
        return lazy
    if client is None:
        with ProgressBar(out=sys.stderr) if sys.stderr.isatty() else contextlib.nullcontext():
            return lazy.compute()
    if not isinstance(lazy, Delayed):
        return _followed(client.persist(lazy)).compute()
    # Asked for the whole file, a cluster writes one variable at a time, and spills the others.
    graph = dict(lazy.__dask_graph__())
    pieces, joins = _last_chunks(graph, lazy.key)
    written = _followed(client.get(cull(graph, pieces)[0], pieces, sync=False))
    client.gather(written)
    return client.get(joins | dict(zip(pieces, written, strict=True)), lazy.key)


def _last_chunks(graph: dict[Any, Any], last: Any) -> tuple[list[Any], dict[Any, Any]]:
    """The keys of the chunks that the task `last` waits for, and the tasks that join them."""
    pieces, joins = list[Any](), {last: graph[last]}
    for key in get_dependencies(graph, last):
        if len(own := get_dependencies(graph, key)) > 1:
            joins[key] = graph[key]
            pieces += own
        else:
            pieces.append(key)
    return pieces, joins


def _followed(futures: Any) -> Any:
    import distributed

    if sys.stderr.isatty():
        with contextlib.redirect_stdout(sys.stderr):
            distributed.progress(futures, notebook=False)
    return futures
