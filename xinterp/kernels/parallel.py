"""Threads for in-memory work. Inside a thread or a Dask task, everything runs in turn."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

_threads = ContextVar("threads", default=1)


@contextlib.contextmanager
def using(threads: int) -> Iterator[None]:
    token = _threads.set(threads)
    try:
        yield
    finally:
        _threads.reset(token)


def each(work: Callable[[Item], None], items: Sequence[Item]) -> None:
    if min(_threads.get(), len(items)) < 2:
        for item in items:
            work(item)
        return
    pool = ThreadPoolExecutor(_threads.get(), initializer=_threads.set, initargs=(1,))
    try:
        list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
