"""Fitting patterns beside a residual that is itself smooth in space.

Least squares would spend the patterns on each day's weather, which kriging finds anyway. So the
mean residual of the cells around is taken off each value first, and the patterns are left with
what neighbours cannot tell.
"""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.kernels.compiling import inline, kernel
from xinterp.spacetime.members.patterns import Patterns
from xinterp.spacetime.members.sample import Sample


class _Sweeps(NamedTuple):
    """How many over the plain values, and then over those less their surroundings."""

    without_maps: tuple[int, int]
    with_new_maps: tuple[int, int]
    with_new_values: tuple[int, int]


_THOROUGH, _BRISK = _Sweeps((2, 3), (2, 5), (1, 3)), _Sweeps((2, 2), (2, 2), (0, 3))


class Backfitter:
    def __init__(self, sample: Sample) -> None:
        self._sample, self._counted = sample, sample.present.astype(float)
        self._sweeps = _THOROUGH if sample.is_small else _BRISK
        self._usual_error = 0.0 if sample.error is None else np.median(sample.error)
        self._around = np.ascontiguousarray(sample.surroundings.nearest[:, 1:])
        # Made once, and small where no digit is missed: memory costs more than the arithmetic.
        self._sharp = np.empty(sample.value.shape)
        small: Array = np.empty((3, *self._sharp.shape), np.float32)
        self._share, self._residual, self._squares = small[0], small[1], small[2]
        _shares(sample.present.astype(np.float32), self._around, self._share)

    def grow(self, start: Patterns | None, rank: int) -> Patterns:
        """Patterns of a higher rank than `start`."""
        found = Patterns.blank(self._sharp.shape) if start is None else start
        if rank > found.rank:
            found = found.widened(self._left(found, self.weight(found)), rank)
        return self._fit(
            found, *(self._sweeps.with_new_maps if rank else self._sweeps.without_maps)
        )

    def refit(self, start: Patterns) -> Patterns:
        """Carry on from a fit to most of the same observations."""
        return self._fit(start, *self._sweeps.with_new_values)

    def sharpened(self, found: Patterns, weight: Floats) -> Floats:
        """The values less the mean residual around each, until the next call."""
        value, residual = self._sample.value, self._left(found, weight)
        _sharpen(value, residual, self._around, self._share, self._sharp, self._squares)
        return self._sharp

    def weight(self, found: Patterns) -> Floats:
        """What each value counts for: less, if its known error is unusually large."""
        if self._sample.error is None:
            return self._counted
        usual = np.maximum(np.outer(found.cells.spread, found.scenes.spread), self._usual_error)
        return self._counted / np.maximum(self._sample.error / usual, 1)

    def _left(self, found: Patterns, weight: Floats) -> Array:
        for block, mean in found.means():
            _subtract(self._sample.value[block], mean, weight[block], self._residual[block])
        return self._residual

    def _fit(self, found: Patterns, plain: int, sharp: int) -> Patterns:
        value, counts = self._sample.value, self._sample.counts
        for sweep in range(1, plain + 1):
            found = self._sweep(found, value, weight := self.weight(found))
            if sweep < plain:
                residual = self._left(found, weight)
                found = found.respread(np.square(residual, out=self._squares), counts)
        for _ in range(sharp):
            sharpened = self.sharpened(found, weight := self.weight(found))
            found = self._sweep(found.respread(self._squares, counts), sharpened, weight)
        return found

    def _sweep(self, found: Patterns, value: Floats, weight: Floats) -> Patterns:
        return found.swept(value if weight is self._counted else weight * value, weight)


@inline
def _sum_rows(value: Array, rows: Integers, total: Array) -> None:
    for time in range(len(total)):
        total[time] = 0
    for at in range(0, len(rows) - 3, 4):  # four at a time, to store the total less often
        a, b, c, d = value[rows[at]], value[rows[at + 1]], value[rows[at + 2]], value[rows[at + 3]]
        for time in range(len(total)):
            total[time] += (a[time] + b[time]) + (c[time] + d[time])
    for at in range(len(rows) // 4 * 4, len(rows)):
        for time in range(len(total)):
            total[time] += value[rows[at], time]


@kernel
def _shares(present: Array, around: Integers, out: Array) -> None:
    """One over the number of observations at and around each observation."""
    for cell in range(len(present)):
        _sum_rows(present, around[cell], out[cell])
        for time in range(present.shape[1]):
            out[cell, time] = present[cell, time] / (1 + out[cell, time])


@kernel
def _subtract(value: Floats, mean: Floats, weight: Floats, out: Array) -> None:
    for cell in range(len(value)):
        for time in range(value.shape[1]):
            out[cell, time] = weight[cell, time] * (value[cell, time] - mean[cell, time])


@kernel
def _sharpen(
    value: Floats, residual: Array, around: Integers, share: Array, sharp: Floats, squares: Array
) -> None:
    total = np.empty(value.shape[1], np.float32)
    for cell in range(len(value)):
        _sum_rows(residual, around[cell], total)
        for time in range(len(total)):
            smooth = share[cell, time] * total[time]
            sharp[cell, time] = value[cell, time] - smooth
            rest = residual[cell, time] - smooth
            squares[cell, time] = rest * rest
