"""Samples and targets, merged into one increasing sequence of knots for each cell."""

from dataclasses import dataclass

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers, Mask


@dataclass(frozen=True)
class Knots:
    """Where each sample and target stands. To the smoother a target is a missing sample.

    Arrays are (row, cell), with one cell where all share their positions.
    """

    #: Increasing and finite: a knot with no position repeats a neighbour's.
    position: Floats
    #: Which knots have no position, or None if all have one.
    nowhere: Mask | None
    #: For each knot, its row in the samples followed by the targets. None if they are in order.
    source: Integers | None
    samples: int

    @classmethod
    def merge(cls, position: Floats, target: Floats | None) -> "Knots":
        samples = len(position)
        if target is not None:
            cells = max(position.shape[1], target.shape[1])
            position = np.concatenate([_widen(position, cells), _widen(target, cells)])
        finite = np.isfinite(position)
        complete = finite.all()
        if not complete:
            position = np.where(finite, position, np.nan)
        source = None
        filled = position if complete else np.fmax.accumulate(position)
        if (position[1:] < filled[:-1]).any():
            source = np.argsort(position, axis=0, kind="stable")
            position = _gather(position, source)
            filled = position if complete else np.fmax.accumulate(position)
        if complete:
            return cls(position, None, source, samples)
        first = np.nan_to_num(np.fmin.reduce(position))
        return cls(np.fmax(filled, first), np.isnan(position), source, samples)

    def place(self, array: Floats, fill: float) -> Floats:
        """Move an array from the samples to the knots, with `fill` at the targets."""
        extra = len(self.position) - len(array)
        if extra:
            array = np.concatenate([array, np.full((extra, array.shape[1]), fill)])
        return self.sort(array)

    def sort(self, array: Array) -> Array:
        """Move an array from the samples followed by the targets to the knots."""
        return array if self.source is None else _gather(array, self.source)

    def at_samples(self, array: Array) -> Array:
        """An array's values at the samples, in their original order."""
        return self._pick(array, slice(self.samples))

    def at_targets(self, array: Array, separate: bool) -> Array:
        """An array's values at the targets, which are the samples unless `separate`."""
        return self._pick(array, slice(self.samples, None) if separate else slice(None))

    def _pick(self, array: Array, rows: slice) -> Array:
        if self.nowhere is not None:
            array = np.where(self.nowhere, np.nan, array)
        if self.source is None:
            return array[..., rows, :]
        knot = np.empty_like(self.source)
        np.put_along_axis(knot, self.source, np.arange(len(knot))[:, None], axis=0)
        return _gather(array, knot[rows])

    def neighbours(self, present: Mask) -> tuple[Floats, Floats]:
        """How far each knot is from the observation before it and the one after it."""
        before = np.maximum.accumulate(np.where(present, self.position, -np.inf))
        after = np.minimum.accumulate(np.where(present, self.position, np.inf)[::-1])[::-1]
        return self.position - before, after - self.position


def _widen(array: Array, cells: int) -> Array:
    return np.broadcast_to(array, (len(array), cells))


def _gather(array: Array, rows: Integers) -> Array:
    if rows.shape[1] == 1:
        return array.take(rows[:, 0], axis=-2)
    *leading, _, cells = array.shape
    flat = rows if cells == 1 else rows * cells + np.arange(cells)
    return array.reshape(*leading, -1).take(flat, axis=-1)
