"""The order in which the filter meets points and intervals.

An interval holds a *slot* of the state while it is open. Each part of it adds its share of the
mean to that slot, which is read at the interval's end and then cleared for the next.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.series.composite.statespace.model import Basis, Spans

_MOST_PARTS = 32


@dataclass(frozen=True)
class Schedule:
    """The rows of the filter, and which span each one adds to or reads."""

    #: The position of each row, in increasing order.
    position: Floats
    #: The points, and the parts of the intervals, grouped by the span that they belong to.
    parts: Spans
    shares: Floats
    part_rows: Integers
    #: For each span: its first part, the row that reads it, and its slot or -1.
    first_parts: Integers
    rows: Integers
    slots: Integers
    #: For each row, the slot that it adds to, or -1.
    deposits: Integers

    @classmethod
    def of(cls, spans: Spans, finest: float) -> "Schedule":
        count, wide = len(spans.start), np.flatnonzero(spans.width > 0)
        if not wide.size:
            order, none = np.argsort(spans.start, kind="stable"), np.full(count, -1)
            rows, each = _inverse(order), np.arange(count)
            return cls(spans.start[order], spans, np.ones(count), rows, each, rows, none, none)

        edges = _subdivided(np.unique(spans), finest)
        begin, end = np.searchsorted(edges, spans)
        counts = np.maximum(end - begin, 1)
        first_parts, owner = counts.cumsum() - counts, np.repeat(np.arange(count), counts)
        edge = begin[owner] + np.arange(len(owner)) - first_parts[owner]
        parts = Spans(edges[edge], edges[edge + (end > begin)[owner]])
        shares = np.divide(
            parts.width, spans.width[owner], np.ones(len(edge)), where=parts.width > 0
        )
        slots = np.full(count, -1)
        slots[wide] = _allot(spans.take(wide))

        # At one position: add the parts, then read and clear each interval, then open others.
        closing = np.repeat(spans.end[wide], 2)
        position = np.concatenate([parts.end, closing, spans.start[wide]])
        cleared = np.column_stack([np.full(len(wide), -1), slots[wide]]).ravel()
        deposits = np.concatenate([slots[owner], cleared, np.full(len(wide), -1)])
        order = np.argsort(position, kind="stable")
        place = _inverse(order)
        rows = place[first_parts]
        rows[wide] = place[len(owner) + 2 * np.arange(len(wide))]
        part_rows = place[: len(owner)]
        return cls(
            position[order], parts, shares, part_rows, first_parts, rows, slots, deposits[order]
        )

    def average(self, basis: Basis) -> Floats:
        """The functions' means (span, function)."""
        values = basis(self.parts.middle, self.parts.width)
        if len(values) == len(self.rows):
            return values
        return np.add.reduceat(values * self.shares[:, None], self.first_parts, axis=0)


def overlap(spans: Spans) -> int:
    """The most intervals that are open at once."""
    start, end = (np.sort(side[spans.width > 0]) for side in spans)
    closed = np.searchsorted(end, start, side="right")
    return int(np.max(np.arange(1, len(start) + 1) - closed, initial=0))


def _inverse(order: Integers) -> Integers:
    inverse = np.empty_like(order)
    inverse[order] = np.arange(len(order))
    return inverse


def _subdivided(edges: Floats, finest: float) -> Floats:
    counts = np.clip(np.ceil(np.diff(edges) / finest - 0.01), 1, _MOST_PARTS).astype(int)
    ticks = np.concatenate([[0], counts.cumsum()])
    return np.unique(np.interp(np.arange(ticks[-1] + 1), ticks, edges))


def _allot(spans: Spans) -> Integers:
    """A slot for each interval, using as few as will do."""
    slots = np.empty(len(spans.start), int)
    held: list[tuple[float, int]] = []
    for index in np.argsort(spans.start, kind="stable").tolist():
        free = held and held[0][0] <= spans.start[index]
        slots[index] = slot = heapq.heappop(held)[1] if free else len(held)
        heapq.heappush(held, (spans.end[index], slot))
    return slots
