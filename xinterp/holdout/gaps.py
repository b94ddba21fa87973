"""Hiding observations behind copies of the real gaps. Arrays are (cell, time).

A value hidden alone is far easier to predict than one in a cloud, and one hidden scene says nothing
of a month's outage. So whole gaps are copied: a missing value is drawn at random, and every gap
that passes through its scene is moved to another time, at its full length. The hidden values then
lie as far from their data, in space and in time, as the missing ones do.
"""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Integers, Mask

#: One copy is cut short if it would hide more than this share of the observations.
_LARGEST_COPY = 0.3
#: A gap is long if it lasts this share of the record, and this many steps.
_LONG_SHARE, _LONG_STEPS = 1 / 8, 8
#: The share of short gaps that go to other cells. Gaps that always come back to the same cells, as
#: between orbits, would otherwise only ever hide whole scenes.
_MOVED = 0.25
#: The share of the copies of an outage at a record's end that lie at an end too, and so have data
#: on one side only. There are just two such places, so the others lie anywhere.
_AT_AN_END = 0.5


class Runs(NamedTuple):
    """Runs of consecutive steps, each in one cell."""

    cell: Integers
    start: Integers
    length: Integers

    @classmethod
    def of(cls, chosen: Mask) -> "Runs":
        steps = chosen.shape[1]
        framed = np.zeros((len(chosen), steps + 2), bool)
        framed[:, 1:-1] = chosen
        edges = np.flatnonzero(framed[:, 1:] != framed[:, :-1])
        cell, start = np.divmod(edges[::2], steps + 1)
        return cls(cell, start, edges[1::2] - edges[::2])

    def take(self, chosen: Mask | Integers) -> "Runs":
        return Runs(self.cell[chosen], self.start[chosen], self.length[chosen])

    def through(self, time: int) -> "Runs":
        return self.take(np.flatnonzero((self.start <= time) & (time < self.start + self.length)))

    def entries(self, steps: int) -> Integers:
        """Flat indexes into a (cell, time) array. A run that passes the end wraps around."""
        before = np.cumsum(self.length) - self.length
        times = np.arange(self.length.sum()) + np.repeat(self.start - before, self.length)
        return np.asarray(np.repeat(self.cell * steps, self.length) + times % steps)


class GapCopier:
    """Copies `gaps` onto `observed` values.

    Cells that are near each other should be so in the arrays too, so that a gap keeps its shape
    when it is moved by a multiple of `stride` cells.
    """

    def __init__(self, observed: Mask, gaps: Mask, stride: int = 1) -> None:
        self._observed, self._counts = observed, np.count_nonzero(observed, axis=1)
        self._stride = stride if len(observed) >= stride**2 else 1
        self._total = int(self._counts.sum())
        runs = Runs.of(gaps)
        self._is_empty = np.asarray(~observed.any(axis=0) & gaps.any(axis=0))
        # A gap that lies in empty scenes alone is copied as part of their outage.
        seen = np.r_[0, np.cumsum(~self._is_empty)]
        runs = runs.take(seen[runs.start + runs.length] > seen[runs.start])
        is_long = runs.length >= max(_LONG_SHARE * observed.shape[1], _LONG_STEPS)
        self._short, self._long = runs.take(~is_long), runs.take(is_long)
        self._outages = Runs.of(self._is_empty[None])
        sizes = seen[runs.start + runs.length] - seen[runs.start]
        self._sizes = sizes[~is_long].sum(), sizes[is_long].sum(), gaps[:, self._is_empty].sum()

    def hide(self, share: float, random: np.random.Generator, most_copies: int = 300) -> Mask:
        """Hide about this share of the observations, or fewer if the gaps are small."""
        hidden = np.zeros(self._observed.shape, bool)
        # By square roots, so that the rarer kinds of gap are still tried.
        budgets = share * self._total * np.sqrt(self._sizes) / max(np.sqrt(self._sizes).sum(), 1)
        for kind, budget in zip((self._short, self._long, self._outages), budgets, strict=True):
            count = 0
            for time in _drawn_times(kind, most_copies, random) if budget else ():
                if kind is self._outages:
                    entries = self._copy_outage(time, random)
                elif self._is_empty[time]:
                    continue
                elif kind is self._long:
                    entries = self._copy_long(time, budget, random)
                else:
                    entries = self._copy_short(time, random)
                entries = entries[~hidden.flat[entries]]
                if count and count + len(entries) / 2 > budget:
                    break
                hidden.flat[entries] = True
                count += len(entries)
        return keeping_one(hidden, self._observed)

    def _copy_outage(self, time: int, random: np.random.Generator) -> Integers:
        cells = np.arange(len(self._observed))
        gaps = self._outages.through(time).take(0 * cells)._replace(cell=cells)
        start, length, steps = gaps.start[0], gaps.length[0], len(self._is_empty)
        if start in (0, steps - length) and random.random() < _AT_AN_END:
            seen, length = np.flatnonzero(~self._is_empty), min(length, (steps - length) // 4 + 1)
            start = seen[0] if random.random() < 0.5 else seen[-1] + 1 - length
            return self._observed_in(Runs(cells, start + 0 * cells, length + 0 * cells))
        return self._observed_in(self._moved(gaps, False, random))

    def _copy_short(self, time: int, random: np.random.Generator) -> Integers:
        """Copy the short gaps at `time`, with enough of the long ones to leave a cloud no holes."""
        short, long = self._short.through(time), self._long.through(time)
        start, length = (np.full(len(long.cell), int(np.median(part))) for part in short[1:])
        gaps = Runs(*map(np.concatenate, zip(short, (long.cell, start, length), strict=True)))
        return self._observed_in(self._moved(gaps, random.random() < _MOVED, random))

    def _copy_long(self, time: int, budget: float, random: np.random.Generator) -> Integers:
        """Copy some of the long gaps at `time` to other cells, as their own have few values."""
        (cells, steps), gaps = self._observed.shape, self._long.through(time)
        count = int(np.ceil(min(budget / gaps.length.mean(), len(gaps.cell))))
        gaps = gaps.take(random.integers(len(gaps.cell) - count + 1) + np.arange(count))
        moved = self._moved(gaps, True, random)
        # A long gap on top of another would leave a cell far poorer than the one that it mimics.
        taken = np.bincount(self._observed_in(moved) // steps, minlength=cells)
        is_like = (self._counts - taken)[moved.cell] >= 0.6 * self._counts[gaps.cell]
        return self._observed_in(moved.take(is_like))

    def _moved(self, gaps: Runs, to_other_cells: bool, random: np.random.Generator) -> Runs:
        cells, steps = self._observed.shape
        offset = to_other_cells * self._stride * random.integers(1, max(cells // self._stride, 2))
        first, last = gaps.start.min(), (gaps.start + gaps.length).max()
        if last - first > steps / 2:  # there is little room, so it may wrap around
            first, last = 0, 1
        shift = random.integers(-first, steps - last + 1)
        moved = Runs((gaps.cell + offset) % cells, gaps.start + shift, gaps.length)
        while (
            moved.length.sum() > _LARGEST_COPY * self._total
            and len(self._observed_in(moved)) > _LARGEST_COPY * self._total
            and moved.length.max() > 1
        ):
            moved = moved._replace(length=np.maximum(moved.length * 3 // 4, 1))
        return moved

    def _observed_in(self, runs: Runs) -> Integers:
        entries = runs.entries(self._observed.shape[1])
        return np.asarray(entries[self._observed.ravel()[entries]])


def hide_runs(observed: Mask, share: float, longest: int, random: np.random.Generator) -> Mask:
    """For data with no gaps to copy: runs of up to `longest` steps, in each cell apart."""
    count = int(np.ceil(2 * share * observed.size / (longest + 1)))
    cell, start = (random.integers(size, size=count) for size in observed.shape)
    runs = Runs(cell, start, random.integers(1, longest + 1, count))
    hidden = np.zeros(observed.shape, bool)
    hidden.flat[runs.entries(observed.shape[1])] = True
    return hidden & observed


def keeping_one(hidden: Mask, observed: Mask) -> Mask:
    """`hidden`, but for the cells that would lose all their values."""
    hidden[(hidden == observed).all(axis=1)] = False
    return hidden


def _drawn_times(runs: Runs, total: int, random: np.random.Generator) -> Integers:
    """The times of missing values drawn at random. The first favours the longer gaps, which may be
    few but have the largest errors."""
    chosen = []
    for power, count in (2.0, 1), (1.0, total - 1):
        totals = np.cumsum(runs.length**power)
        chosen += np.searchsorted(totals, totals[-1] * random.random(count), "right").tolist()
    return np.asarray(runs.start[chosen] + random.integers(runs.length[chosen]))
