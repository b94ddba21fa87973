"""Fitting patterns beside a residual that is itself smooth in space.

Least squares would spend the patterns on each day's weather, which kriging finds anyway. So the
mean residual of the cells around is taken off each value first, and the patterns are left with
what neighbours cannot tell.
"""

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.kernels.compiling import kernel
from xinterp.spacetime.members.patterns import Patterns
from xinterp.spacetime.members.sample import Sample

#: Sweeps over the plain values, and then over those less their surroundings.
_PLAIN, _SHARP = 2, 5
#: The same for a fit that starts near its end: one with no maps, or with a few more observations.
_PLAIN_AGAIN, _SHARP_AGAIN = 1, 3


class Backfitter:
    def __init__(self, sample: Sample) -> None:
        self._sample, self._counted = sample, sample.present.astype(float)
        self._usual_error = 0.0 if sample.error is None else np.median(sample.error)
        self._around = np.ascontiguousarray(sample.surroundings.nearest[:, 1:])
        # Made once: fresh memory costs more than the arithmetic on it.
        self._share, self._mean, self._sharp, self._residual = np.empty((4, *sample.value.shape))
        _sum_around(self._counted, self._around, self._share)
        np.divide(self._counted, 1 + self._share, out=self._share)

    def grow(self, start: Patterns | None, rank: int) -> Patterns:
        """Patterns of a higher rank than `start`."""
        value = self._sample.value
        found = Patterns.blank(value.shape) if start is None else start
        if rank > found.rank:
            found = found.widened(value, self.weight(found), rank)
        return self._fit(found, _PLAIN, _SHARP if rank else _SHARP_AGAIN)

    def refit(self, start: Patterns) -> Patterns:
        """Carry on from a fit to most of the same observations."""
        return self._fit(start, _PLAIN_AGAIN, _SHARP_AGAIN)

    def sharpened(self, mean: Floats, weight: Floats) -> Floats:
        """The values less the mean residual around each, until the next call."""
        value = self._sample.value
        _sharpen(value, weight, mean, self._around, self._share, self._sharp, self._residual)
        return self._sharp

    def weight(self, found: Patterns) -> Floats:
        """What each value counts for: less, if its known error is unusually large."""
        if self._sample.error is None:
            return self._counted
        usual = np.maximum(np.outer(found.cells.spread, found.scenes.spread), self._usual_error)
        return self._counted / np.maximum(self._sample.error / usual, 1)

    def _fit(self, found: Patterns, plain: int, sharp: int) -> Patterns:
        value, present = self._sample.value, self._sample.present
        for sweep in range(1, plain + 1):
            found = self._sweep(found, value, weight := self.weight(found))
            if sweep < plain:
                np.subtract(value, found.mean(self._mean), out=self._residual)
                self._residual *= weight
                found = found.respread(self._residual, present)
        for _ in range(sharp):
            sharpened = self.sharpened(found.mean(self._mean), weight := self.weight(found))
            found = self._sweep(found.respread(self._residual, present), sharpened, weight)
        return found

    def _sweep(self, found: Patterns, value: Floats, weight: Floats) -> Patterns:
        return found.swept(value if weight is self._counted else weight * value, weight)


@kernel
def _sum_around(value: Floats, around: Integers, out: Floats) -> None:
    for cell in range(len(value)):
        total = out[cell]
        total[:] = 0
        others = around[cell]
        for at in range(0, len(others) - 3, 4):  # four at a time, to store the total less often
            a, b, c, d = others[at], others[at + 1], others[at + 2], others[at + 3]
            for time in range(len(total)):
                total[time] += (value[a, time] + value[b, time]) + (value[c, time] + value[d, time])
        for other in others[len(others) // 4 * 4 :]:
            for time in range(len(total)):
                total[time] += value[other, time]


@kernel
def _sharpen(
    value: Floats,
    weight: Floats,
    mean: Floats,
    around: Integers,
    share: Floats,
    sharp: Floats,
    residual: Floats,
) -> None:
    for cell in range(len(value)):
        for time in range(value.shape[1]):
            residual[cell, time] = weight[cell, time] * (value[cell, time] - mean[cell, time])
    _sum_around(residual, around, sharp)
    for cell in range(len(value)):
        for time in range(value.shape[1]):
            smooth = share[cell, time] * sharp[cell, time]
            sharp[cell, time] = value[cell, time] - smooth
            residual[cell, time] -= smooth
