"""Refusing, before any work, what this machine cannot hold."""

import contextlib
import os
from pathlib import Path


def memory() -> float:
    """The bytes that this process may use: its machine's, its container's, or its own limit."""
    try:
        most: float = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        return 64e9  # Windows does not say
    with contextlib.suppress(OSError, ValueError):
        most = min(most, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    import resource

    own = resource.getrlimit(resource.RLIMIT_AS)[0]
    return most if own == resource.RLIM_INFINITY else min(most, own)


def require_memory(needed: float, what: str, remedy: str) -> None:
    # Small requests are the commonest, and need not ask the system.
    if needed > 2**28 and needed > memory():
        raise ValueError(
            f"{what} would need {needed / 1e9:,.1f} GB of memory, and there is "
            f"{memory() / 1e9:,.1f} GB; {remedy}"
        )
