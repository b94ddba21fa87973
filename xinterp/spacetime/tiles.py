"""Cutting a cube into overlapping tiles, by its shape and its positions alone.

Each dimension is cut into spans, and a tile is one span of each. It is fitted by itself. Across an
overlap one tile's weight falls smoothly as the other's rises, so there is no seam; beyond it lies a
halo that is read but not answered for.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.spacetime.sites import levelled

#: About how many values a tile holds, without its overlaps. This bounds a task's memory.
VALUES = 2**21
SHORTEST_WINDOW, _LONGEST_WINDOW, _MOST_CELLS = 96, 2048, 2**16
#: A remainder of up to this share of a tile is spread over the others, sooner than get its own.
_SLACK = 0.25
#: In rows of cells or in time steps, on each side of a cut.
BLEND, _HALO = 4, 2
#: How many observed cells are read for each new place.
_CONDITIONING_CELLS = 32


class Span(NamedTuple):
    """Part of one dimension: what a tile reads, and how much its answer counts at each."""

    members: Integers
    weight: Floats
    #: With new places, those that the tile answers for. The weights are then theirs.
    targets: Integers | None = None

    @classmethod
    def whole(cls, members: Integers) -> "Span":
        return cls(members, np.ones(len(members)))

    @property
    def written(self) -> Integers:
        return self.members if self.targets is None else self.targets


def cell_limit(steps: int) -> int:
    """About the most cells that a tile should have."""
    return min(VALUES // min(steps, SHORTEST_WINDOW), _MOST_CELLS)


def windows(steps: int, cells: int) -> list[Span]:
    """The spans in time, for tiles of so many cells."""
    longest = np.clip(VALUES // cells, SHORTEST_WINDOW, _LONGEST_WINDOW)
    return stretches(np.arange(steps), _parts(steps / longest), closed=False)


def grid_parts(shape: Sequence[int], limit: int) -> list[int]:
    """Into how many parts each dimension is cut, for the nearest thing to square tiles."""
    parts, room = [1] * len(shape), float(limit)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        parts[axis] = _parts(shape[axis] / room ** (1 / (len(shape) - done)))
        room /= shape[axis] / parts[axis]
    return parts


def stretches(order: Integers, parts: int, closed: bool) -> list[Span]:
    """Equal parts of a line of indexes, or of a ring. The direction of the line does not matter."""
    count, margin, spans = len(order), BLEND + _HALO, []
    if parts == 1:
        return [Span.whole(order)]
    for part in range(parts):
        start, end = part * count / parts, (part + 1) * count / parts
        along = np.arange(math.floor(start - margin), math.ceil(end + margin))
        along = along if closed else along[(along >= 0) & (along < count)]
        begun, ended = (_ramp((along + 0.5 - cut) / (2 * BLEND) + 0.5) for cut in (start, end))
        is_first, is_last = (not closed and part == edge for edge in (0, parts - 1))
        spans.append(
            Span(order[along % count], np.maximum(begun, is_first) - ended * (not is_last))
        )
    return spans


def regions(points: Floats, spherical: bool, limit: int) -> list[Span]:
    """Cut scattered cells into regions. Cells with no position get regions of their own."""
    known = np.isfinite(points).all(axis=1)
    placed, lost = np.flatnonzero(known), np.flatnonzero(~known)
    found = list(_halve(Span.whole(placed), points, spherical, limit)) if len(placed) else []
    return found + [Span.whole(lost[first : first + limit]) for first in range(0, len(lost), limit)]


def regions_for(places: Floats, points: Floats, spherical: bool, steps: int) -> list[Span]:
    """Cut new `places` into regions, each with the observed cells that lie around it."""
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    tree, count = KDTree(points[known]), min(_CONDITIONING_CELLS, len(known))
    limit = cell_limit(steps) // int(np.clip(len(known) / len(places), 1, count))
    found = []
    for span in regions(places, spherical, max(limit, 256)):
        conditioning = known
        # A small network is best fitted whole.
        if len(known) > 16 * _CONDITIONING_CELLS:
            around = tree.query(np.nan_to_num(places[span.members]), count)[1]
            conditioning = known[np.unique(around)]
        found.append(Span(conditioning, span.weight, span.members))
    return found


def overlapping_groups(points: Floats, size: int) -> Iterator[Span]:
    """Small groups of nearby points, whose weights at each point sum to one."""

    def halved(span: Span) -> Iterator[Span]:
        count = len(span.members)
        if count <= size:
            yield span
            return
        local = points[span.members]
        along = local[:, local.std(axis=0).argmax()]
        place = np.argsort(np.argsort(along, kind="stable")) - (count - 1) / 2
        overlap = 0.6 * count**0.5  # a little over half a row on each side of the cut
        rising = _ramp(place / overlap / 2 + 0.5)
        for inside, share in (rising < 1, 1 - rising), (rising > 0, rising):
            yield from halved(Span(span.members[inside], (span.weight * share)[inside]))

    return halved(Span.whole(np.arange(len(points))))


def _halve(span: Span, points: Floats, spherical: bool, limit: int) -> Iterator[Span]:
    """Cut across the widest direction. The date line and the poles are nowhere special."""
    count = len(span.members)
    parts = math.ceil(count / (limit + 4 * (BLEND + _HALO) * limit**0.5))
    if parts == 1:
        yield span
        return
    local = levelled(points[span.members], spherical)
    widths = local.std(axis=0) * 0.99 ** np.arange(local.shape[1])  # no ties on a square
    along: Array = np.round(local[:, widths.argmax()] / (widths.max() or 1.0), 6)
    row = min(count**-0.5, 0.02)  # the share of the cells in one row across
    reach = np.array([-BLEND - _HALO, -BLEND, BLEND, BLEND + _HALO]) * row
    first, low, high, last = np.quantile(along, parts // 2 / parts + reach)
    if not along.min() < first <= low < high <= last < along.max():  # many cells in one place
        along = np.argsort(np.argsort(along, kind="stable")) / count
        first, low, high, last = 0.5 + reach
    rising = _ramp((along - low) / (high - low))
    for inside, share in (along <= last, 1 - rising), (along >= first, rising):
        half = Span(span.members[inside], (span.weight * share)[inside])
        if half.weight.any():
            yield from _halve(half, points, spherical, limit)


def _parts(ratio: float) -> int:
    return max(math.ceil(ratio - _SLACK), 1)


def _ramp(x: Floats) -> Floats:
    x = np.clip(x, 0, 1)
    return np.asarray(x * x * (3 - 2 * x))
