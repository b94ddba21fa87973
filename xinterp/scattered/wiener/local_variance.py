"""A factor on the kriging variance that follows the region: large in a jet, small in a gyre.

With z the standardised errors of held-out observations, scaled to a mean square of 1, and w
weights that fall to zero at the 32nd nearest of them,

    factor(x) = (sum(w z^2) / sum(w)) ^ (sum(w) / (sum(w) + 3))

which is a local mean square, whose log is drawn toward 0 by a prior worth three errors. In a hole
that is deeper than those of the held-out errors, nothing says that the field stays calm, so the
further variance there is never scaled down.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from xinterp.basics.arrays import Floats, Mask
from xinterp.holdout import widening
from xinterp.scattered.wiener.held_out import HeldOutErrors

_NEAREST, _PRIOR_WEIGHT = 32, 3.0
#: The log score that the factor must gain: for each error, since nearby errors are alike even
#: in a uniform field, and in all.
_GAIN_EACH, _GAIN_IN_ALL = 0.05, 20.0
#: With fewer observations a region could hardly differ from the whole, so the test is spared.
FEWEST_POINTS = 3 * _NEAREST
#: A region of equal values, such as a dry plain, is not certain to stay so.
_LEAST_FACTOR = 0.01
_BATCH = 2**14


@dataclass(frozen=True)
class LocalVariance:
    """The factor for each cell, from its held-out errors at the points of `tree`."""

    tree: KDTree
    #: z^2, as (error, cell), scaled to a mean of 1.
    squares: Floats
    #: Their mean square before that, but at least 1: the discs may be easier than the holes.
    level: Floats
    #: The median of the held-out errors' variances.
    median_variance: float

    @classmethod
    def of(cls, held_out: HeldOutErrors) -> "LocalVariance":
        points, errors, variance = held_out
        squares = errors**2 / variance
        level = np.nanmean(squares, axis=0)
        squares = np.nan_to_num(squares / level, nan=1)
        return cls(KDTree(points), squares, np.fmax(level, 1), float(np.median(variance)))

    def evident(self) -> Mask:
        """For each cell, whether the factor predicts each error clearly better than 1 does."""
        factor = self._at_errors_left_out
        gain = (self.squares - np.log(factor) - self.squares / factor).mean(axis=0) / 2
        return np.asarray(gain > max(_GAIN_EACH, _GAIN_IN_ALL / len(factor)))

    @cached_property
    def at_errors(self) -> Floats:
        return self._widening * self._mean(self.tree.data, self.squares, _NEAREST, _PRIOR_WEIGHT)

    def at(self, points: Floats, variance: Floats) -> Floats:
        """The factor (point, cell), where a measurement would have this kriging `variance`."""
        # It is smooth enough to be interpolated, which is many times quicker.
        factor = self._mean(points, self.at_errors, self.tree.m + 4, 0)
        excess = np.fmax(1 - self.median_variance / variance, 0)[:, None]
        return factor + excess * np.maximum(1 - factor, 0)

    def left_out(self, points: Floats) -> Floats:
        """The factor at the observations, each without its own error."""
        return self._widening * self._mean(points, self.squares, _NEAREST, _PRIOR_WEIGHT, True)

    @cached_property
    def _at_errors_left_out(self) -> Floats:
        return self._mean(self.tree.data, self.squares, _NEAREST, _PRIOR_WEIGHT, leave_out=True)

    @cached_property
    def _widening(self) -> Floats:
        """What makes the band hold: an estimated factor leaves heavier tails than a Gaussian."""
        needed = widening.needed(np.sqrt(self.squares), self._at_errors_left_out)
        each = np.arange(len(needed))
        return self.level * [max(widening.covering(column, each), 1.0) for column in needed.T]

    def _mean(
        self, points: Floats, values: Floats, count: int, prior: float, leave_out: bool = False
    ) -> Floats:
        """The weighted mean of the `count` nearest `values`, shrunk as in the formula above."""
        means = np.empty((len(points), values.shape[1]))
        ranks = np.arange(min(count, self.tree.n)) + 1
        for start in range(0, len(points), _BATCH):
            distance, rows = self.tree.query(points[start : start + _BATCH], ranks)
            weights = 1 + 1e-6 - (distance / (distance[:, -1:] + 1e-300)) ** 2
            if leave_out:
                weights *= distance > 0
            weight = weights.sum(axis=1, keepdims=True) + 1e-300
            total = np.einsum("pk,pkc->pc", weights, values.take(rows, axis=0, mode="clip"))
            mean = np.maximum(total / weight, _LEAST_FACTOR)
            means[start : start + _BATCH] = mean ** (weight / (weight + prior))
        return means
