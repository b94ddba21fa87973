"""What other variables account for, by slopes that all cells share. Arrays are (cell, time)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.spacetime.problem import Estimates

#: A covariate's steps before and after have slopes too, which average its noise or allow for delay.
_LAGS = -1, 0, 1
#: With fewer values for each slope where all covariates were measured, their filled ones count too.
_ENOUGH = 30


class Explained(NamedTuple):
    """The part of each value that the covariates account for."""

    mean: Floats
    #: The variance that comes of filling the covariates' own gaps.
    variance: Floats

    @classmethod
    def of(cls, value: Floats, covariates: Sequence[Floats]) -> "Explained":
        """Each covariate is a mean and a variance. Slopes are fitted to departures from each cell's
        mean, so that a covariate may be biased."""
        steps = np.arange(value.shape[1])
        moved = [one[..., (steps + lag).clip(0, steps[-1])] for one in covariates for lag in _LAGS]
        means, variances = np.swapaxes(moved, 0, 1)
        used = np.isfinite(value) & (variances == 0).all(axis=0)
        used = used if used.sum() >= _ENOUGH * len(means) else np.isfinite(value)
        weight = np.where(used.any(axis=1, keepdims=True), used, True)
        centres = np.nansum(means * weight, 2, keepdims=True) / weight.sum(axis=1, keepdims=True)
        departures = np.nan_to_num(means - centres)
        design = departures[:, used]
        normal = design @ design.T
        normal += np.diag(1e-9 * normal.diagonal() + 1e-300)
        slopes = np.linalg.solve(normal, design @ value[used])
        variance = np.tensordot(slopes**2, np.nan_to_num(variances), 1)
        return cls(np.tensordot(slopes, departures, 1), variance)

    def take(self, cells: Integers) -> "Explained":
        return Explained(self.mean[cells], self.variance[cells])

    def is_too_rough(self, value: Floats) -> Mask:
        """Where the covariates' own errors would outweigh all that they leave of a value."""
        rest, used = value - self.mean, np.isfinite(value) & (self.variance == 0)
        counts = used.sum(axis=1, keepdims=True)
        rest = np.where(used, rest, 0)
        rest -= rest.sum(axis=1, keepdims=True) / np.maximum(counts, 1)
        freedom = np.maximum(counts - 1, 0).sum()
        return self.variance > (np.sum(rest[used] ** 2) / freedom if freedom else np.inf)


def combined(plain: Estimates, helped: Estimates, shape: tuple[int, ...]) -> Estimates:
    """The fits without and with covariates, of which the second may lack some places. Each counts
    by its precision squared, since their errors go together and the better should prevail."""
    row_of = np.full(shape, -1)
    row_of[plain.at] = np.arange(len(plain.mean))
    rows = row_of[helped.at]
    mean, variance, noise = (field.copy() for field in (plain.mean, plain.variance, plain.noise))
    ours, theirs = variance[rows] + noise[rows], helped.variance + helped.noise
    share = (ours / np.hypot(ours, theirs)) ** 2
    mean[rows] += share * (helped.mean - mean[rows])
    noise[rows] = np.minimum(noise[rows], helped.noise)
    variance[rows] = np.maximum(ours + share * (theirs - ours) - noise[rows], 0)
    return plain._replace(mean=mean, variance=variance, noise=noise)
