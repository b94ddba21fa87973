"""Simple kriging from all observations, by one Cholesky factorisation."""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from xinterp.basics.arrays import Floats, Integers
from xinterp.kernels import parallel, products
from xinterp.scattered import neighbours
from xinterp.scattered.interface import Moments
from xinterp.scattered.wiener.covariances import NotPositiveDefinite, SpatialCovariance

# A smooth covariance is singular to rounding. An error of this relative variance, for each
# observation in the solve, silences the directions that rounding has ruined and spares the rest.
FLOOR = 1e-14
_TILE = 500
#: A variance may be too large by this share of the least that any observation has, given the
#: earlier ones.
_NEGLIGIBLE = 1e-7


class FullSolver:
    """Takes the observations in `order`. In maximin order, `predict` can skip most late ones."""

    def __init__(
        self,
        covariance: SpatialCovariance,
        sites: Floats,
        error_variance: Floats,
        order: Integers | None = None,
    ) -> None:
        self._order: Integers | slice = slice(None) if order is None else order
        self.covariance, self.sites = covariance, sites[self._order]
        errors = error_variance[self._order]
        for floor in max(len(sites), 100) * FLOOR, 1e-8:
            matrix = covariance.between(self.sites, self.sites)
            diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
            self._jitter = floor * diagonal + 1e-30 * diagonal.max()
            diagonal += self._jitter
            if errors.ndim == 1:
                diagonal += errors
            else:
                matrix += errors[:, self._order]
            # Upper and column by column for LAPACK is lower and row by row for the kernels.
            self._upper, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
            self.factor = self._upper.T
            if not failed and np.isfinite(self.factor[-1, -1]):
                return
        raise NotPositiveDefinite

    def whiten(self, columns: Floats) -> tuple[Floats, float]:
        """The rows come out in this solver's order."""
        white = lapack.dtrtrs(self._upper, columns[self._order], trans=1)[0]
        return white, 2 * np.log(self.factor.diagonal()).sum()

    def predict(self, columns: Floats, targets: Floats) -> Moments[Floats]:
        weights, variance = self._solve(columns), self.covariance.variance(targets)
        predictions = np.empty((len(targets), columns.shape[1]))
        inverse, negligible = self.inverse_factor, _NEGLIGIBLE * self.factor.diagonal().min() ** 2

        def work(tile: Integers) -> None:
            cross = self.covariance.between(self.sites, targets[tile])
            predictions[tile] = blas.dgemm(1, cross.T, weights)
            variance[tile] -= products.squared_lengths(inverse, cross, negligible)

        parallel.each(work, neighbours.tiles(self.covariance.metric(targets), _TILE))
        return Moments(predictions, self._checked(variance))

    def average(self, columns: Floats, nodes: Floats, weights: Floats) -> Moments[Floats]:
        cross, variance = np.empty((len(nodes), len(self.sites))), np.empty(len(nodes))
        for i, (sites, weight) in enumerate(zip(nodes, weights, strict=True)):
            cross[i] = weight @ self.covariance.between(sites, self.sites)
            variance[i] = weight @ self.covariance.between(sites, sites) @ weight
        white = lapack.dtrtrs(self._upper, cross.T, trans=1)[0]
        variance -= (white**2).sum(axis=0)
        return Moments(white.T @ self.whiten(columns)[0], self._checked(variance))

    def leave_one_out(self, columns: Floats) -> Moments[Floats]:
        variance = 1 / np.einsum("ij,ij->j", self.inverse_factor, self.inverse_factor)
        errors = variance[:, None] * self._solve(columns)
        return Moments(columns - self._restored(errors), self._restored(variance))

    def largest_miss(self, columns: Floats, exact: Integers) -> Floats:
        misses = self._restored(self._jitter[:, None] * self._solve(columns))
        return np.asarray(np.abs(misses[exact]).max(axis=0))

    @cached_property
    def inverse_factor(self) -> Floats:
        return np.asarray(lapack.dtrtri(self._upper)[0].T)

    def _solve(self, columns: Floats) -> Floats:
        return np.asarray(lapack.dpotrs(self._upper, columns[self._order])[0])

    def _restored(self, ordered: Floats) -> Floats:
        restored = np.empty(ordered.shape)
        restored[self._order] = ordered
        return restored

    def _checked(self, variance: Floats) -> Floats:
        if (variance < -1e-3 * self.factor[0, 0] ** 2).any():
            raise NotPositiveDefinite
        return np.maximum(variance, 0)
