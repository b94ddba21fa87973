"""Cutting a cube into overlapping tiles, by its positions and its length alone.

Each tile is fitted by itself. Across an overlap one tile's weight falls smoothly as the other's
rises, so there is no seam; beyond it lies a halo that is read but not answered for.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.spacetime.sites import levelled

#: About how many values a tile holds, without its overlaps. This bounds a task's memory.
VALUES = 2**21
_SHORTEST_WINDOW, _LONGEST_WINDOW, _MOST_CELLS = 128, 2048, 2**16
#: In rows of cells or in time steps, on each side of a cut.
_BLEND, _HALO = 5, 3


class Span(NamedTuple):
    """Some cells, or some times, and how much a tile's answer counts at each."""

    members: Integers
    weight: Floats


class Tiling(NamedTuple):
    """A tile is one region in one window."""

    regions: list[Span]
    windows: list[Span]
    #: The steps from the start of one window to the start of the next.
    stride: int

    @classmethod
    def of(cls, points: Floats, spherical: bool, steps: int) -> "Tiling":
        """Cells whose points are not finite get regions of their own."""
        limit = min(VALUES // min(steps, _SHORTEST_WINDOW), _MOST_CELLS)
        known = np.isfinite(points).all(axis=1)
        placed, lost = np.flatnonzero(known), np.flatnonzero(~known)
        whole = Span(placed, np.ones(len(placed)))
        regions = list(_halve(whole, points, spherical, limit)) if len(placed) else []
        for first in range(0, len(lost), limit):
            regions.append(Span(own := lost[first : first + limit], np.ones(len(own))))
        longest = np.clip(VALUES // len(points), _SHORTEST_WINDOW, _LONGEST_WINDOW)
        stride = math.ceil(steps / math.ceil(steps / longest))
        return cls(regions, [_window(at, stride, steps) for at in range(0, steps, stride)], stride)


def _halve(span: Span, points: Floats, spherical: bool, limit: int) -> Iterator[Span]:
    """Cut across the widest direction. The date line and the poles are nowhere special."""
    count = len(span.members)
    parts = math.ceil(count / (limit + 4 * (_BLEND + _HALO) * limit**0.5))
    if parts == 1:
        yield span
        return
    local = levelled(points[span.members], spherical)
    widths = local.std(axis=0) * 0.99 ** np.arange(local.shape[1])  # no ties on a square
    along: Array = np.round(local[:, widths.argmax()] / (widths.max() or 1.0), 6)
    row = min(count**-0.5, 0.02)  # the share of the cells in one row across
    reach = np.array([-_BLEND - _HALO, -_BLEND, _BLEND, _BLEND + _HALO]) * row
    first, low, high, last = np.quantile(along, parts // 2 / parts + reach)
    if not along.min() < first <= low < high <= last < along.max():  # many cells in one place
        along = np.argsort(np.argsort(along, kind="stable")) / count
        first, low, high, last = 0.5 + reach
    rising = _ramp((along - low) / (high - low))
    for inside, share in (along <= last, 1 - rising), (along >= first, rising):
        half = Span(span.members[inside], (span.weight * share)[inside])
        if half.weight.any():
            yield from _halve(half, points, spherical, limit)


def _window(start: int, stride: int, steps: int) -> Span:
    end, margin = start + stride, _BLEND + _HALO
    times = np.arange(max(start - margin, 0), min(end + margin, steps))
    begun, ended = (_ramp((times - cut + 0.5) / (2 * _BLEND) + 0.5) for cut in (start, end))
    return Span(times, (begun if start else np.ones(len(times))) - (ended if end < steps else 0))


def _ramp(x: Floats) -> Floats:
    x = np.clip(x, 0, 1)
    return np.asarray(x * x * (3 - 2 * x))
