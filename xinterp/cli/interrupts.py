"""Stopping at once on Ctrl-C, on a batch system's SIGTERM, or when the terminal closes.

A KeyboardInterrupt can strike while xarray holds its HDF5 lock, and closing the file then waits
for that lock for ever. So nothing is raised: the handler tidies up and ends the process.
"""

import contextlib
import multiprocessing
import os
import shutil
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_EXIT_STATUS = 130
_REMOVE_AND_EXIT = f"""
import shutil, sys
for folder in sys.argv[1:]:
    shutil.rmtree(folder, ignore_errors=True)
sys.exit({_EXIT_STATUS})
"""

#: The temporary folders that an interrupt must remove.
_folders: list[Path] = []
_messages = ["nothing was written"]


@contextlib.contextmanager
def handled() -> Iterator[None]:
    before = {number: signal.getsignal(number) for number in _SIGNALS}
    try:
        for number, handler in before.items():
            if handler != signal.SIG_IGN:  # as a shell sets for a job in the background
                signal.signal(number, _stop)
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def temporary(folder: Path) -> Iterator[None]:
    """Make `folder`, and remove it at the end of the block or on an interrupt."""
    _folders.append(folder)
    try:
        folder.mkdir()
        yield
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _folders.remove(folder)


@contextlib.contextmanager
def saying(words: str) -> Iterator[None]:
    """Have an interrupt within the block tell the user these `words`."""
    _messages.append(words)
    try:
        yield
    finally:
        _messages.pop()


def ignore() -> None:
    """Ignore interrupts from now on, so that the command runs to its end."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def _stop(*_: object) -> NoReturn:
    ignore()
    try:
        for worker in multiprocessing.active_children():
            worker.kill()
        with contextlib.suppress(OSError):
            os.write(2, f"error: interrupted; {_messages[-1]}\n".encode())
        if os.name == "posix":  # a new program ends the threads that still write Zarr chunks
            os.execl(sys.executable, sys.executable, "-I", "-c", _REMOVE_AND_EXIT, *_folders)
    finally:
        for folder in _folders:
            shutil.rmtree(folder, ignore_errors=True)
        os._exit(_EXIT_STATUS)
