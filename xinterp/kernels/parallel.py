"""Threads for in-memory work. Inside a thread or a Dask task, everything runs in turn."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import Context, ContextVar
from functools import partial
from typing import TypeAlias, TypeVar

Item = TypeVar("Item")
#: Runs tasks on so many threads.
Runner: TypeAlias = Callable[[Sequence[Callable[[], object]], int], None]

_setting: ContextVar[tuple[int, Runner | None]] = ContextVar("threads", default=(1, None))


@contextlib.contextmanager
def using(threads: int, runner: Runner | None = None) -> Iterator[None]:
    token = _setting.set((threads, runner))
    try:
        yield
    finally:
        _setting.reset(token)


def each(work: Callable[[Item], None], items: Sequence[Item]) -> None:
    threads, runner = _setting.get()
    if len(items) < 2 or (threads < 2 and runner is None):
        for item in items:
            work(item)
    else:
        (runner or _in_pool)([partial(Context().run, work, item) for item in items], threads)


def _in_pool(tasks: Sequence[Callable[[], object]], threads: int) -> None:
    pool = ThreadPoolExecutor(threads)
    try:
        list(pool.map(lambda task: task(), tasks))
    finally:
        pool.shutdown(cancel_futures=True)
