"""The solve from each target's neighbours."""

from functools import cached_property

import numpy as np
from scipy import sparse

from xinterp.basics.arrays import Floats, Integers
from xinterp.kernels.lanes import WIDTH, padded
from xinterp.scattered.neighbours import Neighbourhoods, Survey
from xinterp.scattered.samples import variances
from xinterp.scattered.wiener.covariances import NotPositiveDefinite, SpatialCovariance, triangle
from xinterp.scattered.wiener.solvers.full import FLOOR, FullSolver, Predictions
from xinterp.scattered.wiener.solvers.sets import combine, gather, regress

_IGNORED = 1e200
#: From coarse to fine, more earlier neighbours than this add little to the likelihood.
EARLIER = 20
#: How many exact observations `largest_miss` tries.
_TRIED = 2000
#: The mean over a cell takes at most this many observations.
_LARGEST_UNION = 2048


class LocalSolver:
    """Predicts from `count` neighbours. Its likelihood is Vecchia's: points from earlier ones."""

    def __init__(
        self, covariance: SpatialCovariance, sites: Floats, errors: Floats, count: int
    ) -> None:
        self.covariance, self.sites, self.errors, self.count = covariance, sites, errors, count
        # The last row, -1, stands for a member that is absent.
        self._table = np.vstack([np.c_[sites, variances(errors)], np.r_[sites[0], _IGNORED]])
        whole = covariance.compiled is None or errors.ndim == 2  # whether matrices pass by NumPy
        self.batch = WIDTH * max((2**13 // count**2 if whole else 2**11 // count) | 1, 3)

    @cached_property
    def survey(self) -> Survey:
        return Survey(self.covariance.metric(self.sites))

    @cached_property
    def _pooled(self) -> "tuple[LocalSolver, sparse.csr_array] | None":
        """The same with one mean for the repeats at each site, and what takes those means."""
        if self.survey.gaps[-1] > 0 or self.errors.ndim == 2:
            return None
        sites, place = np.unique(self.sites, axis=0, return_inverse=True)
        if len(sites) == len(self.sites):
            return None
        precision = 1 / (self.errors + 1e-280)
        total = np.bincount(place, precision)
        means = sparse.csr_array((precision / total[place], (place, np.arange(len(place)))))
        return LocalSolver(self.covariance, sites, 1 / total, min(self.count, len(sites))), means

    def predict(self, columns: Floats, targets: Floats) -> Predictions:
        if self._pooled is not None:
            return self._pooled[0].predict(self._pooled[1] @ columns, targets)
        predictions, variance = np.empty((len(targets), columns.shape[1])), np.empty(len(targets))

        def visitor(chosen: Integers, found: Neighbourhoods) -> None:
            weights, variance[chosen] = self.weights(found, targets[chosen])
            predictions[chosen] = _combine(weights, found.rows, columns)

        self.survey.around(self.covariance.metric(targets), self.count, self.batch, visitor)
        return predictions, variance

    def average(self, columns: Floats, nodes: Floats, shares: Floats) -> Predictions:
        """Each set from the neighbours of all its nodes."""
        if self._pooled is not None:
            return self._pooled[0].average(self._pooled[1] @ columns, nodes, shares)
        flat = nodes.reshape(-1, nodes.shape[-1])
        count = min(self.count, max(_LARGEST_UNION // nodes.shape[1], 1))
        near = np.empty((len(flat), count), np.intp)

        def visitor(chosen: Integers, found: Neighbourhoods) -> None:
            near[chosen] = found.rows.T

        self.survey.around(self.covariance.metric(flat), count, self.batch, visitor)
        predictions, variance = np.empty((len(nodes), columns.shape[1])), np.empty(len(nodes))
        for i, rows in enumerate(map(np.unique, near.reshape(len(nodes), -1))):
            errors = self.errors[rows] if self.errors.ndim == 1 else self.errors[np.ix_(rows, rows)]
            full, row = FullSolver(self.covariance, self.sites[rows], errors), slice(i, i + 1)
            predictions[row], variance[row] = full.average(columns[rows], nodes[row], shares[row])
        return predictions, variance

    def leave_one_out(self, columns: Floats) -> Predictions:
        predictions, variance = np.empty(columns.shape), np.empty(len(columns))

        def visitor(rows: Integers, found: Neighbourhoods) -> None:
            predictions[rows], variance[rows] = self.condition(columns, rows, found)

        everyone = np.arange(len(columns))
        self.survey.around(self.survey.points, self.count, self.batch, visitor, skipped=everyone)
        return predictions, variance

    def whiten(self, columns: Floats) -> tuple[Floats, float]:
        white, variance = np.empty(columns.shape), np.empty(len(columns))

        def visitor(rows: Integers, found: Neighbourhoods) -> None:
            predictions, variance[rows] = self.condition(columns, rows, found)
            white[rows] = (columns[rows] - predictions) / np.sqrt(variance[rows, None])

        # Where they can be nearly all the points, the result should be nearly exact.
        count = self.count if 2 * self.count > len(columns) else min(self.count, EARLIER)
        self.survey.in_sequence(np.arange(len(columns)), count, self.batch, visitor)
        return white, np.log(variance).sum()

    def largest_miss(self, columns: Floats, exact: Integers) -> Floats:
        """Among those that lie closest to others, which are the hardest to pass through."""
        tried = exact[np.argsort(self.survey.ranks[exact])[-_TRIED:]]
        misses = self.predict(columns, self.sites[tried])[0] - columns[tried]
        return np.asarray(np.abs(misses).max(axis=0))

    def condition(self, columns: Floats, observed: Integers, found: Neighbourhoods) -> Predictions:
        """The rows `observed`, each from its neighbours. The variance has its error."""
        weights, variance = self.weights(found, self.sites[observed], observed)
        return _combine(weights, found.rows, columns), variance

    def weights(
        self, found: Neighbourhoods, targets: Floats, observed: Integers | None = None
    ) -> Predictions:
        """Weights (neighbour, target) and variances, for the field or for the rows `observed`."""
        size, count = len(found.rows) + 1, len(targets)
        members = padded(
            np.vstack([found.rows, np.full(count, -1) if observed is None else observed])
        )
        sets = np.empty((self._table.shape[1], *members.shape))
        gather(self._table, members, sets)
        sets, errors = sets[:-1], sets[-1]
        sets[:, -1] = padded(targets.T)
        parts, matrices, (rows, columns) = (
            self.covariance.compiled,
            np.zeros((1, 1)),
            triangle(size),
        )
        if parts is None:
            parts, matrices = np.empty((0, 3)), np.ascontiguousarray(self.covariance.within(sets))
            largest = matrices[rows == columns].max(axis=0)
        else:
            largest = np.full(members.shape[1], parts[:, 1].sum())
        floor = max(size, 100) * FLOOR * largest + 1e-300
        if self.errors.ndim == 2:
            shared = (members[rows] >= 0) & (members[columns] >= 0) & (rows != columns)[:, None]
            matrices = matrices + shared * self.errors[members[rows], members[columns]]
        errors += floor
        if observed is None:
            errors[-1] = 0
        weights, pivots = np.empty(members.shape), np.empty((2, members.shape[1]))
        regress(parts, sets, matrices, errors, padded(found.presence), floor, weights, pivots)
        if not (pivots[1] > -1e9 * floor).all():
            raise NotPositiveDefinite
        return weights[:-1, :count], np.maximum(pivots[0], 0 if observed is None else floor)[:count]


def _combine(weights: Floats, rows: Integers, columns: Floats) -> Floats:
    predictions = np.zeros((rows.shape[1], columns.shape[1]))
    weights, columns = np.ascontiguousarray(weights), np.ascontiguousarray(columns)
    combine(weights, rows, columns, predictions)
    return predictions
