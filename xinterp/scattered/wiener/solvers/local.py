"""Simple kriging in a moving neighbourhood."""

from functools import cached_property

import numpy as np
from scipy import sparse

from xinterp.basics.arrays import Floats, Integers
from xinterp.kernels.lanes import WIDTH, padded
from xinterp.scattered.interface import Moments
from xinterp.scattered.neighbours import MaximinTree, Neighbourhoods, Search, collected
from xinterp.scattered.samples import diagonal, select
from xinterp.scattered.wiener.covariances import NotPositiveDefinite, SpatialCovariance, triangle
from xinterp.scattered.wiener.solvers.full import FLOOR, FullSolver
from xinterp.scattered.wiener.solvers.sets import LocalSystems, combine, gather, solve_systems

#: The error variance of a neighbour that is absent, which gives it no weight.
_IGNORED = 1e200
#: In maximin order, more earlier neighbours than this add little to the likelihood.
EARLIER = 20
#: How many exact observations `largest_miss` tries.
_TRIED = 2000
#: The mean over a box takes at most this many observations.
_LARGEST_UNION = 2048


class LocalSolver:
    """Predicts from `count` neighbours. Its likelihood is Vecchia's: points from earlier ones."""

    def __init__(
        self, covariance: SpatialCovariance, sites: Floats, error_variance: Floats, count: int
    ) -> None:
        self.covariance, self.sites, self.count = covariance, sites, count
        self.error_variance = error_variance
        # Each site with its error variance. The last row, -1, stands for an absent neighbour.
        self._table = np.vstack([np.c_[sites, diagonal(error_variance)], np.r_[sites[0], _IGNORED]])
        holds_matrices = covariance.kernel_structures is None or error_variance.ndim == 2
        self.batch = WIDTH * max((2**13 // count**2 if holds_matrices else 2**11 // count) | 1, 3)

    @cached_property
    def tree(self) -> MaximinTree:
        return MaximinTree(self.covariance.metric(self.sites))

    @cached_property
    def _pooled(self) -> "tuple[LocalSolver, sparse.csr_array] | None":
        """If sites repeat: a solver with one mean at each, and the matrix that takes the means."""
        if self.tree.separations[-1] > 0 or self.error_variance.ndim == 2:
            return None
        sites, place = np.unique(self.sites, axis=0, return_inverse=True)
        if len(sites) == len(self.sites):
            return None
        precision = 1 / (self.error_variance + 1e-280)
        total = np.bincount(place, precision)
        means = sparse.csr_array((precision / total[place], (place, np.arange(len(place)))))
        return LocalSolver(self.covariance, sites, 1 / total, min(self.count, len(sites))), means

    def predict(self, columns: Floats, targets: Floats) -> Moments[Floats]:
        if self._pooled is not None:
            return self._pooled[0].predict(self._pooled[1] @ columns, targets)
        predictions, variance = np.empty((len(targets), columns.shape[1])), np.empty(len(targets))

        def visitor(chosen: Integers, near: Neighbourhoods) -> None:
            weights, variance[chosen] = self.weights(near, targets[chosen])
            predictions[chosen] = _combine(weights, near.rows, columns)

        search = self.tree.around(self.covariance.metric(targets), self.count)
        search(self.batch, visitor)
        return Moments(predictions, variance)

    def average(self, columns: Floats, nodes: Floats, weights: Floats) -> Moments[Floats]:
        """Each set is kriged from the neighbours of all its nodes."""
        if self._pooled is not None:
            return self._pooled[0].average(self._pooled[1] @ columns, nodes, weights)
        flat = nodes.reshape(-1, nodes.shape[-1])
        count = min(self.count, max(_LARGEST_UNION // nodes.shape[1], 1))
        search = self.tree.around(self.covariance.metric(flat), count)
        members = collected(search, count, len(flat)).rows.T
        predictions, variance = np.empty((len(nodes), columns.shape[1])), np.empty(len(nodes))
        for i, rows in enumerate(map(np.unique, members.reshape(len(nodes), -1))):
            errors = select(self.error_variance, rows)
            full, row = FullSolver(self.covariance, self.sites[rows], errors), slice(i, i + 1)
            predictions[row], variance[row] = full.average(columns[rows], nodes[row], weights[row])
        return Moments(predictions, variance)

    def leave_one_out(self, columns: Floats) -> Moments[Floats]:
        search = self.tree.around(self.tree.points, self.count, skipped=np.arange(len(columns)))
        return self._condition_all(columns, search)

    def whiten(self, columns: Floats) -> tuple[Floats, float]:
        # Where they can be nearly all the points, the result should be nearly exact.
        count = self.count if 2 * self.count > len(columns) else min(self.count, EARLIER)
        search = self.tree.in_sequence(np.arange(len(columns)), count)
        mean, variance = self._condition_all(columns, search)
        return (columns - mean) / np.sqrt(variance[:, None]), np.log(variance).sum()

    def _condition_all(self, columns: Floats, search: Search) -> Moments[Floats]:
        mean, variance = np.empty(columns.shape), np.empty(len(columns))

        def visitor(rows: Integers, near: Neighbourhoods) -> None:
            mean[rows], variance[rows] = self.condition(columns, rows, near)

        search(self.batch, visitor)
        return Moments(mean, variance)

    def largest_miss(self, columns: Floats, exact: Integers) -> Floats:
        """Tries only those that lie closest to others, which are the hardest to pass through."""
        tried = exact[np.argsort(self.tree.ranks[exact])[-_TRIED:]]
        misses = self.predict(columns, self.sites[tried])[0] - columns[tried]
        return np.asarray(np.abs(misses).max(axis=0))

    def condition(self, columns: Floats, rows: Integers, near: Neighbourhoods) -> Moments[Floats]:
        """Krige the observed `rows` from their neighbours. The variance includes their error."""
        weights, variance = self.weights(near, self.sites[rows], rows)
        return Moments(_combine(weights, near.rows, columns), variance)

    def weights(
        self, near: Neighbourhoods, targets: Floats, observed: Integers | None = None
    ) -> tuple[Floats, Floats]:
        """Kriging weights (neighbour, target) and variances, of the field or of rows `observed`."""
        size, count = len(near.rows) + 1, len(targets)
        last = np.full(count, -1) if observed is None else observed
        members = padded(np.vstack([near.rows, last]))
        table = np.empty((self._table.shape[1], *members.shape))
        gather(self._table, members, table)
        sites, errors = table[:-1], table[-1]
        sites[:, -1] = padded(targets.T)
        structures, matrices = self.covariance.kernel_structures, np.zeros((1, 1))
        rows, columns = triangle(size)
        if structures is None:
            structures = np.empty((0, 3))
            matrices = np.ascontiguousarray(self.covariance.within(sites))
            sill = matrices[rows == columns].max(axis=0)
        else:
            sill = np.full(members.shape[1], structures[:, 1].sum())
        floor = max(size, 100) * FLOOR * sill + 1e-300
        if self.error_variance.ndim == 2:
            shared = (members[rows] >= 0) & (members[columns] >= 0) & (rows != columns)[:, None]
            matrices = matrices + shared * self.error_variance[members[rows], members[columns]]
        errors += floor
        if observed is None:
            errors[-1] = 0
        systems = LocalSystems(structures, sites, matrices, errors, padded(near.taper), floor)
        weights, (variance, least_pivot) = np.empty(members.shape), np.empty((2, len(floor)))
        solve_systems(systems, weights, variance, least_pivot)
        if not (least_pivot > -1e9 * floor).all():
            raise NotPositiveDefinite
        return weights[:-1, :count], np.maximum(variance, 0 if observed is None else floor)[:count]


def _combine(weights: Floats, rows: Integers, columns: Floats) -> Floats:
    predictions = np.zeros((rows.shape[1], columns.shape[1]))
    weights, columns = np.ascontiguousarray(weights), np.ascontiguousarray(columns)
    combine(weights, rows, columns, predictions)
    return predictions
