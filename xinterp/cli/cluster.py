"""Where a command computes: in threads, on a cluster of its own, or on the user's."""

import contextlib
import logging
import os
import sys
import time
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click
import dask
import xarray as xr
from dask.callbacks import Callback
from dask.core import get_dependencies
from dask.delayed import Delayed
from dask.diagnostics.progress import ProgressBar
from dask.optimization import cull

from xinterp.basics import limits
from xinterp.cli import reports
from xinterp.labelled.execution import allocator, blocks, chunks

if TYPE_CHECKING:
    from distributed import Client
else:
    Client = object  # distributed is optional, and slow to import

_SECONDS_BETWEEN_LINES = 5
#: Dask has glibc return all freed memory at once, which makes a fit several times slower.
_ALLOCATOR = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**26,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**23,
}
#: Dask's 0.6 would leave too little of a small worker for the fit of a tile.
_EARLY_SPILLING = {"distributed.worker.memory.target": 0.25}
#: Each open file would keep up to 64 MiB that Dask cannot see or spill, of chunks read only once.
_SMALL_FILE_CACHES = "import netCDF4\nnetCDF4.set_chunk_cache(2**22)\n"


@dataclass(frozen=True)
class Computing:
    """In threads, unless there is a `scheduler`'s address or a number of `workers` to start."""

    scheduler: str | None
    workers: int | None
    memory_limit: str

    def enough_for(self, datasets: Iterable[xr.Dataset], dims: Sequence[Hashable]) -> "Computing":
        """With workers, if threads would have to hold too much to gather `dims`."""
        variables = (variable for data in datasets for variable in data.variables.values())
        held = sum(chunks.held_at_once(variable, dims) for variable in variables)
        is_too_much = held > limits.memory() / 6
        return replace(self, workers=self.workers or (blocks.threads() if is_too_much else None))

    def connected(self) -> contextlib.AbstractContextManager[Client | None]:
        """A client, or None for threads."""
        if self.scheduler is None and self.workers is None:
            return contextlib.nullcontext()
        return _connected(self.scheduler, self.workers, self.memory_limit)


@contextlib.contextmanager
def _connected(scheduler: str | None, workers: int | None, memory: str) -> Iterator[Client]:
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
            stack.enter_context(dask.config.set(_ALLOCATOR | _EARLY_SPILLING))
            address = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    memory_limit=memory,
                    preload=[_SMALL_FILE_CACHES, allocator.__name__],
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
def halted_on_failure(client: Client | None) -> Iterator[None]:
    """So that no worker writes on after the draft is removed."""
    try:
        yield
    except Exception:
        if client is not None:
            with contextlib.suppress(Exception):
                (client.cluster or client).close()
        raise


def compute(client: Client | None, lazy: Any, milestones: bool = False) -> Any:
    """Compute, with a progress bar on a terminal, and with `milestones` in a log."""
    if not dask.is_dask_collection(lazy):
        return lazy
    if client is None:
        in_log = _Milestones() if milestones else contextlib.nullcontext()
        with ProgressBar(out=sys.stderr) if sys.stderr.isatty() else in_log:
            return lazy.compute()
    if isinstance(lazy, Delayed):
        return _write_on_cluster(client, lazy, milestones)
    persisted = client.persist(lazy)
    if sys.stderr.isatty():
        import distributed

        with contextlib.redirect_stdout(sys.stderr):
            distributed.progress(persisted, notebook=False)
    return persisted.compute()


def _write_on_cluster(client: Client, writing: Delayed, milestones: bool) -> Any:
    """Write a file chunk by chunk, and have the cluster forget each chunk once it is written.

    Asked for the whole file, it would write one variable at a time and spill the others. And if it
    remembered the finished chunks, the loss of a worker would have them all fitted again.
    """
    import distributed

    graph = dict(writing.__dask_graph__())
    chunks, joins = _last_chunks(graph, writing.key)
    futures = client.get(cull(graph, chunks)[0], chunks, sync=False)
    log, is_terminal = _ProgressLog(), sys.stderr.isatty()
    finished = distributed.as_completed(futures, with_results=True)
    bar = click.progressbar(finished, len(chunks), file=sys.stderr)
    with bar if is_terminal else contextlib.nullcontext(finished) as followed:
        for count, (future, result) in enumerate(followed, start=1):
            joins[future.key] = result
            future.release()
            if milestones and not is_terminal:
                log.note(count, len(chunks))
    return client.get(joins, writing.key)


def _last_chunks(graph: dict[Any, Any], last: Any) -> tuple[list[Any], dict[Any, Any]]:
    """The keys of the chunks that the task `last` waits for, and the tasks that join them."""
    pieces, joins = list[Any](), {last: graph[last]}
    for key in get_dependencies(graph, last):
        if len(needed := get_dependencies(graph, key)) > 1:
            joins[key] = graph[key]
            pieces += needed
        else:
            pieces.append(key)
    return pieces, joins


class _ProgressLog:
    """Progress for a log file, in which a bar would be no use."""

    def __init__(self) -> None:
        self._told, self._when = 0, time.monotonic()

    def note(self, finished: int, total: int) -> None:
        percent = finished * 100 // total
        is_due = percent == 100 or time.monotonic() - self._when > _SECONDS_BETWEEN_LINES
        if is_due and percent > self._told:
            self._told, self._when = percent, time.monotonic()
            reports.tell(f"{percent}% done")


class _Milestones(Callback):
    """Logs the progress of Dask's local scheduler."""

    def _start_state(self, graph: object, state: dict[str, Any]) -> None:
        self._log, self._total = _ProgressLog(), len(state["ready"]) + len(state["waiting"])

    def _posttask(
        self, key: object, result: object, graph: object, state: dict[str, Any], _: object
    ) -> None:
        self._log.note(len(state["finished"]), self._total)
