"""The memory that this process may use, and the refusal of work that would need more."""

import contextlib
from pathlib import Path

#: Where Linux's control groups, in their versions 2 and 1, keep a limit on memory.
_GROUP_LIMITS = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def memory() -> float:
    """The bytes that this process may use: its machine's, its container's, or its own limit."""
    import psutil

    limits = [psutil.virtual_memory().total, *_control_group_limits(Path("/"))]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return float(min(limit for limit in limits if limit > 0))


def _control_group_limits(root: Path) -> list[int]:
    """The memory limits that a container or a batch job sets, on this process's groups or above."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    limits = []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        for controller in set(controllers.split(",")) & set(_GROUP_LIMITS):
            for folder in Path(group[1:]), *Path(group[1:]).parents:
                path = root / "sys/fs/cgroup" / controller / folder / _GROUP_LIMITS[controller]
                with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                    limits.append(int(path.read_text()))
    return limits


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Raise an error that names `what` and the `remedy`, unless `needed` bytes fit in memory."""
    # Small requests are the commonest, and need not ask the system.
    if needed > 2**28 and needed > memory():
        raise ValueError(
            f"{what} would need {needed / 1e9:,.1f} GB of memory, and there is "
            f"{memory() / 1e9:,.1f} GB; {remedy}"
        )
