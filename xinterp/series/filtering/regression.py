"""Integrating out the regressors' coefficients, from the sums that the filter leaves."""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import WIDTH, lanes, load, maximum, padded, put, scratch, store, take


class CoefficientPosterior(NamedTuple):
    """The regressors' posterior and what is left of the data, for each (trial, cell)."""

    #: The two terms of -2 log likelihood: a log determinant, and the residual sum of squares.
    log_determinant: Floats
    squares: Floats
    #: (regressor, component): the coefficients are `root @ (score + standard normals)`.
    root: Floats
    score: Floats

    @property
    def coefficients(self) -> Floats:
        return np.asarray((self.root * self.score).sum(axis=1))

    def effective_parameters(self, precision: Floats) -> Floats:
        """How many of the coefficients with a proper prior the data determine."""
        return np.asarray(((precision > 0) - precision * (self.root**2).sum(axis=1)).sum(axis=0))


class FilterSums(NamedTuple):
    """The filter's sufficient statistics for each (trial, cell), with C the data's covariance."""

    log_determinant: Floats
    #: The lower triangle of X' C^-1 X, with the data as the last column.
    gram: Floats

    def without_first(self) -> "FilterSums":
        """The sums as if the first regressor had not been there."""
        return FilterSums(self.log_determinant, self.gram[1:, 1:])

    def regress(self, precision: Floats) -> CoefficientPosterior:
        """Integrate out coefficients whose priors have this `precision`, 0 for a flat one."""
        size, _, *shape = self.gram.shape
        if size == 1:
            empty = np.empty((0, 0, *shape))
            return CoefficientPosterior(
                self.log_determinant, self.gram[0, 0], empty, empty.reshape(0, *shape)
            )
        precision = np.broadcast_to(precision, (size - 1, *shape))
        gram = padded(self.gram.reshape(size, size, -1))
        pivots, factor = np.empty(gram.shape[1:]), np.empty_like(gram)
        _eliminate(gram, padded(precision.reshape(size - 1, -1)), pivots, factor)
        count = self.log_determinant.size
        pivots = pivots[:, :count].reshape(size, *shape)
        factor = factor[..., :count].reshape(size, size, *shape)
        deviations = np.sqrt(pivots[:-1])
        volume = np.log(pivots[:-1] / np.where(precision > 0, precision, 1)).sum(axis=0)
        root = factor[:-1, :-1].swapaxes(0, 1) / deviations
        return CoefficientPosterior(
            self.log_determinant + volume, pivots[-1], root, factor[:-1, -1] * deviations
        )


@kernel
def _eliminate(gram: Floats, precision: Floats, pivots: Floats, factor: Floats) -> None:
    """Factor gram + precision as L diag(pivots) L'.

    `factor` gets the inverse of L, except in its last column, which gets the last row of L.
    """
    size = len(gram)
    work, inverse = scratch(size, size), scratch(size, size)
    for cell in range(0, gram.shape[2], WIDTH):
        for i in range(size):
            for j in range(size):
                put(work, (i, j), load(gram, (i, j, cell)) if j <= i else lanes(0.0))
                put(inverse, (i, j), lanes(i == j))
        for k in range(size):
            # Rounding can take a pivot below zero where the earlier columns explain this one.
            pivot = maximum(take(work, (k, k)), 1e-15 * load(gram, (k, k, cell)) + 1e-300)
            if k < size - 1:
                pivot += load(precision, (k, cell))
            store(pivots, (k, cell), pivot)
            reciprocal = 1.0 / pivot
            for i in range(k + 1, size):
                multiple = take(work, (i, k)) * reciprocal
                for j in range(k + 1, i + 1):
                    put(work, (i, j), take(work, (i, j)) - multiple * take(work, (j, k)))
                for j in range(k + 1):
                    reduced = take(inverse, (i, j)) - multiple * take(inverse, (k, j))
                    put(inverse, (i, j), reduced)
            for j in range(size - 1):
                store(factor, (k, j, cell), take(inverse, (k, j)))
            store(factor, (k, size - 1, cell), take(work, (size - 1, k)) * reciprocal)
