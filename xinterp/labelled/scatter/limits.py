"""Refusing work that could not finish."""

import math

from xinterp.labelled.scatter.frame import ScatteredData

#: In operations that each take about a nanosecond: a day on one core.
_MOST_WORK = 1e14
_TARGETS_A_CHUNK = 2**18


def check_work(points: ScatteredData, once: float, each: float, remedy: str) -> None:
    """Raise if a map's operations, `once` and then `each` for every target, are too many.

    Maps may share their solves, so only one is counted, and of lazy work only one chunk.
    """
    lazy = points.data.chunks is not None
    work = once + each * min(points.target_count, _TARGETS_A_CHUNK if lazy else math.inf)
    if work > _MOST_WORK:
        raise ValueError(
            f"a map of {points.size:,} points and {points.target_count:,} targets would take "
            f"{work / _MOST_WORK:,.1f} times the limit, which is about a day's work; {remedy}"
        )
