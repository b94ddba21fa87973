"""Stopping glibc from unmapping each batch's tables, only to fault them in again for the next."""

import functools

import numpy as np


@functools.cache
def keep_freed_memory() -> None:
    """This sets nothing: glibc keeps twice the largest block that it has freed, up to 32 MiB."""
    np.empty(31 * 2**20, np.uint8)
