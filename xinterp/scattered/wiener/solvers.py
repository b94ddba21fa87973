"""Lewis's estimator for a field of mean zero: from all observations, or from the nearest."""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from xinterp.basics.arrays import Floats, Integers
from xinterp.kernels import parallel, products
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import WIDTH, lanes, load, maximum, minimum, padded, scratch, sqrt, store
from xinterp.scattered import neighbours
from xinterp.scattered.samples import variances
from xinterp.scattered.wiener.covariances import Covariance, NotPositiveDefinite, triangle

#: A full solve holds two matrices of this size squared: 1.6 GB.
LARGEST_FULL = 10_000
MOST_NEIGHBOURS = 256
_LARGEST_UNASKED, _NEIGHBOURS = 2500, 32
# A smooth covariance is singular to rounding. An error of this relative variance, for each
# observation in the solve, silences the directions that rounding has ruined and spares the rest.
_FLOOR = 1e-14
_IGNORED = 1e200

#: For each point, its predictions (point, column) and their variance.
Predictions = tuple[Floats, Floats]


class Solver(Protocol):
    """`columns` are (observation, column)."""

    def whiten(self, columns: Floats) -> tuple[Floats, float]:
        """The columns with independent unit errors, and the log determinant of the covariance."""

    def predict(self, columns: Floats, targets: Floats) -> Predictions: ...

    def leave_one_out(self, columns: Floats) -> Predictions:
        """Each observation from the others. The variance includes its error."""


class Full:
    def __init__(self, covariance: Covariance, sites: Floats, errors: Floats) -> None:
        self.covariance, self.sites = covariance, sites
        for floor in max(len(sites), 100) * _FLOOR, 1e-8:
            matrix = covariance.between(sites, sites)
            diagonal = np.einsum("ii->i", matrix)
            diagonal *= 1 + floor
            diagonal += 1e-30 * diagonal.max()
            if errors.ndim == 1:
                diagonal += errors
            else:
                matrix += errors
            self.factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
            if not failed and np.isfinite(self.factor[-1, -1]):
                return
        raise NotPositiveDefinite

    @cached_property
    def _inverse_factor(self) -> Floats:
        return np.ascontiguousarray(lapack.dtrtri(self.factor, lower=True)[0])

    def _solve(self, columns: Floats) -> Floats:
        return np.asarray(linalg.cho_solve((self.factor, True), columns, check_finite=False))

    def whiten(self, columns: Floats) -> tuple[Floats, float]:
        white = linalg.solve_triangular(self.factor, columns, lower=True, check_finite=False)
        return white, 2 * np.log(self.factor.diagonal()).sum()

    def predict(self, columns: Floats, targets: Floats) -> Predictions:
        weights, variance = self._solve(columns), self.covariance.variance(targets)
        predictions = np.empty((len(targets), columns.shape[1]))
        inverse = self._inverse_factor

        def work(start: int) -> None:
            part = slice(start, start + 512)
            cross = self.covariance.between(self.sites, targets[part])
            predictions[part], explained = products.combine(weights, inverse, cross)
            variance[part] -= explained

        parallel.each(work, range(0, len(targets), 512))
        if (variance < -1e-3 * np.abs(self.factor[0, 0]) ** 2).any():
            raise NotPositiveDefinite
        return predictions, np.maximum(variance, 0)

    def leave_one_out(self, columns: Floats) -> Predictions:
        variance = 1 / np.einsum("ij,ij->j", self._inverse_factor, self._inverse_factor)
        return columns - variance[:, None] * self._solve(columns), variance


class Local:
    """Predicts from `count` neighbours. Its likelihood is Vecchia's: points from earlier ones."""

    def __init__(self, covariance: Covariance, sites: Floats, errors: Floats, count: int) -> None:
        self.covariance, self.sites, self.errors, self.count = covariance, sites, errors, count
        self._axes = np.ascontiguousarray(sites.T)
        self.batch = WIDTH * max(2**13 // count**2 | 1, 3)

    @cached_property
    def _tree(self) -> neighbours.KDTree:
        return neighbours.tree(self.covariance.metric(self.sites))

    def predict(self, columns: Floats, targets: Floats) -> Predictions:
        predictions, variance = np.empty((len(targets), columns.shape[1])), np.empty(len(targets))

        def visitor(chosen: Integers, found: Integers) -> None:
            weights, variance[chosen] = self.weights(found, targets[chosen])
            predictions[chosen] = _combine(weights, found, columns)

        neighbours.visit(
            self._tree, self.covariance.metric(targets), self.count, self.batch, visitor
        )
        return predictions, variance

    def leave_one_out(self, columns: Floats) -> Predictions:
        predictions, variance = np.empty_like(columns), np.empty(len(columns))

        def visitor(own: Integers, found: Integers) -> None:
            found = neighbours.without_self(own, found)
            predictions[own], variance[own] = self.condition(columns, own, found)

        neighbours.visit(self._tree, self._tree.data, self.count + 1, self.batch, visitor)
        return predictions, variance

    def whiten(self, columns: Floats) -> tuple[Floats, float]:
        white, variance = np.empty_like(columns), np.empty(len(columns))

        def visitor(own: Integers, found: Integers) -> None:
            predictions, variance[own] = self.condition(columns, own, found)
            white[own] = (columns[own] - predictions) / np.sqrt(variance[own, None])

        self.in_sequence(visitor)
        return white, np.log(variance).sum()

    def in_sequence(self, visitor: neighbours.Visitor, share: int | None = None) -> None:
        """Visit points with those of their neighbours that come earlier; -1 stands for the rest.

        With a `share`, visit only so many of each generation of points.
        """
        order, points = neighbours.shuffled(len(self.sites)), self.covariance.metric(self.sites)
        start, end = 0, self.count + 1
        while start < len(order):

            def translate(chosen: Integers, found: Integers, start: int = start) -> None:
                found = neighbours.without_self(start + chosen, found)
                visitor(order[start + chosen], np.where(found < start + chosen, order[found], -1))

            among = neighbours.tree(points[order[:end]])
            neighbours.visit(
                among, among.data[start:][:share], self.count + 1, self.batch, translate
            )
            start, end = end, end + end // 4 + 1

    def condition(self, columns: Floats, own: Integers, found: Integers) -> Predictions:
        weights, variance = self.weights(found, self.sites[own], own)
        return _combine(weights, found, columns), variance

    def weights(self, found: Integers, targets: Floats, own: Integers | None = None) -> Predictions:
        """Weights (neighbour, target) and variances, for the field or for observations `own`."""
        size, count = len(found) + 1, len(targets)
        members = padded(np.vstack([found, np.full(count, -1) if own is None else own]))
        sets = self._axes.take(members, axis=1)
        sets[:, -1] = padded(targets.T)
        matrices, (rows, columns) = self.covariance.within(sets), triangle(size)
        diagonal = np.flatnonzero(rows == columns)
        floor = max(size, 100) * _FLOOR * matrices[diagonal].max(axis=0) + 1e-300
        if self.errors.ndim == 2:
            shared = (members[rows] >= 0) & (members[columns] >= 0) & (rows != columns)[:, None]
            matrices += shared * self.errors[members[rows], members[columns]]
        errors = np.where(members < 0, _IGNORED, variances(self.errors)[members] + floor)
        if own is None:
            errors[-1] = 0
        matrices[diagonal] += errors
        weights, pivots = np.empty(members.shape), np.empty((2, members.shape[1]))
        _factor_and_solve(matrices, floor, weights, pivots)
        if not (pivots[1] > -1e9 * floor).all():
            raise NotPositiveDefinite
        return weights[:-1, :count], np.maximum(pivots[0], 0 if own is None else floor)[:count]


def solver(covariance: Covariance, sites: Floats, errors: Floats, count: int | None) -> Solver:
    """The solver that takes `count` neighbours, or with None what suits the size."""
    if len(sites) <= (_LARGEST_UNASKED if count is None else count):
        return Full(covariance, sites, errors)
    return Local(covariance, sites, errors, count or _NEIGHBOURS)


def _combine(weights: Floats, found: Integers, columns: Floats) -> Floats:
    size, count = found.shape
    parts = weights.T.ravel(), np.maximum(found, 0).T.ravel(), size * np.arange(count + 1)
    return np.asarray(sparse.csr_array(parts, (count, len(columns))) @ columns)


@kernel
def _factor_and_solve(matrices: Floats, floor: Floats, weights: Floats, pivots: Floats) -> None:
    """Regress each set's last member on the others. `pivots` gets the last and the least."""
    size = len(weights)
    factor = scratch(1, len(matrices))[0]  # with the reciprocals of the diagonal
    for first in range(0, matrices.shape[1], WIDTH):
        pivot = least = lanes(np.inf)
        for i in range(size):
            row = i * (i + 1) // 2
            for j in range(i + 1):
                other = j * (j + 1) // 2
                entry = load(matrices, (row + j, first))
                for k in range(j):
                    entry -= load(factor, (row + k, 0)) * load(factor, (other + k, 0))
                if j < i:
                    store(factor, (row + j, 0), entry * load(factor, (other + j, 0)))
                else:
                    pivot, least = entry, minimum(least, entry)
                    store(factor, (row + i, 0), 1.0 / sqrt(maximum(pivot, load(floor, (first,)))))
        store(pivots, (0, first), pivot)
        store(pivots, (1, first), least)

        last = size * (size - 1) // 2
        for i in range(size - 2, -1, -1):
            row = i * (i + 1) // 2
            weight = load(factor, (last + i, 0)) * load(factor, (row + i, 0))
            store(weights, (i, first), weight)
            for k in range(i):
                rest = load(factor, (last + k, 0)) - weight * load(factor, (row + k, 0))
                store(factor, (last + k, 0), rest)
