"""One side of a factorisation with gaps: the coefficients of every cell, or of every scene.

Given the other side, each unit's coefficients are a Bayesian linear regression on its own
observations. The prior is the units' common mean and covariance.
"""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import WIDTH, aligned, load, store

#: So that the units' normal equations stay in the cache.
_UNITS_AT_ONCE = 1024
_SMALLEST = 1e-10


class Factors(NamedTuple):
    """The Gaussian posterior of each unit's coefficients, in single precision.

    Row 0 is the level or the offset, which multiplies a one on the other side.
    """

    mean: Array  # (coefficient, unit)
    covariance: Array  # (entry of the lower triangle, unit)
    #: This side's factor of the residual variance.
    variance: Floats

    @classmethod
    def of(cls, mean: Array, variance: Floats) -> "Factors":
        """Coefficients with no uncertainty."""
        covariance = np.zeros((len(mean) * (len(mean) + 1) // 2, mean.shape[1]), np.float32)
        return cls(np.ascontiguousarray(mean, np.float32), covariance, variance)

    @property
    def design(self) -> Array:
        """What the other side's coefficients multiply."""
        return np.vstack([np.ones_like(self.mean[:1]), self.mean[1:]])

    @property
    def blocks(self) -> list[slice]:
        count = len(self.variance)
        return [slice(i, min(i + _UNITS_AT_ONCE, count)) for i in range(0, count, _UNITS_AT_ONCE)]

    def prior(self) -> Floats:
        """The covariance of the coefficients over the units."""
        size, count = self.mean.shape
        lower = np.zeros((size, size))
        lower[np.tri(size, dtype=bool)] = self.covariance.mean(axis=1)
        centred = self.mean - self.mean.mean(axis=1, keepdims=True, dtype=float)
        prior = centred @ centred.T / count + lower + np.tril(lower, -1).T
        return np.asarray(prior + np.diag(1e-6 * prior.diagonal() + _SMALLEST))

    def products(self, block: slice, scale: Array, uncertain: bool) -> Array:
        """The expected lower triangle of `design` times itself, then `design` times row 0."""
        out = np.empty((len(self.covariance) + len(self.mean), block.stop - block.start), "f4")
        scale, share = scale.astype(np.float32), np.float32(uncertain)
        _products(self.mean, self.covariance, block.start, scale, share, out)
        return out

    def updated(self, weighted: Array, weight: Array, other: "Factors") -> "Factors":
        """The posterior given the `other` side. The units are the rows of the two arrays: the
        values times their weights, and the weights."""
        size, count = self.mean.shape
        precision, entries = np.linalg.inv(self.prior()), len(self.covariance)
        prior = np.r_[precision[np.tri(size, dtype=bool)], precision @ self.mean.mean(axis=1)]
        seen = (other.design / other.variance.astype(np.float32)) @ weighted.T
        out = np.empty((entries + size, count), np.float32)
        table, products = aligned(len(out) + size + 1, WIDTH), None
        for rows in self.blocks:
            sums: Array | int = 0
            for block in other.blocks:
                if products is None or len(other.blocks) > 1:
                    products = other.products(block, 1 / other.variance[block], True)
                sums = products @ weight[rows, block].T + sums
            assert not isinstance(sums, int)
            sums[entries:] = seen[:, rows] - sums[entries:]
            _solve(sums, 1 / self.variance[rows], prior, table, out, rows.start)
        return Factors(out[entries:], out[:entries], self.variance)


@kernel
def _products(
    mean: Array, covariance: Array, first: int, scale: Array, uncertain: np.float32, out: Array
) -> None:
    size, ones, entry = len(mean), np.empty(len(scale), np.float32), 0
    for unit in range(len(scale)):
        ones[unit] = 1
    for i in range(size):
        row = mean[i, first:] if i else ones
        for j in range(i + 1):
            column, spread = mean[j, first:], covariance[entry, first:]
            product, share = out[entry if j else len(covariance) + i], uncertain * np.float32(i > 0)
            for unit in range(len(scale)):
                product[unit] = scale[unit] * (row[unit] * column[unit] + share * spread[unit])
            if j == 0:
                for unit in range(len(scale)):
                    out[entry, unit] = scale[unit] * row[unit]
            entry += 1


@kernel
def _solve(
    systems: Array, scale: Floats, prior: Floats, table: Floats, out: Array, offset: int
) -> None:
    """Each column, times `scale` and plus `prior`, is a lower triangle and a right-hand side.
    Write the inverse and the solution to `out`, by the sweep operator (Goodnight 1979)."""
    size, pivots = len(table) - len(systems) - 1, table[len(systems) :]
    for first in range(0, systems.shape[1], WIDTH):
        used = min(WIDTH, systems.shape[1] - first)
        for entry in range(len(systems)):
            source, factors, row_of_table = systems[entry, first:], scale[first:], table[entry]
            for lane in range(used):
                row_of_table[lane] = source[lane] * factors[lane] + prior[entry]
            for lane in range(used, WIDTH):
                row_of_table[lane] = prior[entry]
        for k in range(size):
            for i in range(size + 1):
                entry = max(i, k) * (max(i, k) + 1) // 2 + min(i, k)
                store(pivots, (i, 0), load(table, (entry, 0)))
            inverse = 1.0 / load(pivots, (k, 0))
            for i in range(size + 1):
                factor, row = load(pivots, (i, 0)) * inverse, i * (i + 1) // 2
                for j in range(min(i + 1, size)):
                    swept = load(table, (row + j, 0)) - factor * load(pivots, (j, 0))
                    store(table, (row + j, 0), swept)
            for i in range(size + 1):
                entry = max(i, k) * (max(i, k) + 1) // 2 + min(i, k)
                store(table, (entry, 0), load(pivots, (i, 0)) * inverse)
            store(table, (k * (k + 3) // 2, 0), 0.0 - inverse)
        for entry in range(len(systems)):
            sign = -1.0 if entry < len(systems) - size else 1.0
            result, row_of_table = out[entry, offset + first :], table[entry]
            for lane in range(used):
                result[lane] = sign * row_of_table[lane]
