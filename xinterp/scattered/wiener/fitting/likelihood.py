"""One sample's restricted likelihood, set up to be evaluated many times.

For a large sample it is Vecchia's (1988): a product of each observation's density given a few
neighbours that come earlier in the maximin order.
"""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.scattered.neighbours import Neighbourhoods, collected
from xinterp.scattered.samples import PointSample
from xinterp.scattered.wiener import solvers
from xinterp.scattered.wiener.covariances import SpatialCovariance, changes_neighbours
from xinterp.scattered.wiener.held_out import maximin_tree
from xinterp.scattered.wiener.model import KrigingModel
from xinterp.scattered.wiener.parameters import MapParameters
from xinterp.scattered.wiener.solvers.local import EARLIER
from xinterp.scattered.wiener.trends import LikelihoodTerms, TrendBasis, TrendFit

#: Larger samples are searched on about `_TERMS` terms of Vecchia's likelihood.
LARGEST_EXACT, _TERMS = 500, 3000


class _VecchiaTerms(NamedTuple):
    """Some observations `rows` and their earlier neighbours, as rows of `part` of the sample."""

    covariance: SpatialCovariance
    part: PointSample
    columns: Floats
    rows: Integers
    near: Neighbourhoods


class RestrictedLikelihood:
    """If `declustered`, a large sample leaves out the points that crowd into lines and clusters."""

    def __init__(self, model: KrigingModel, sample: PointSample, declustered: bool) -> None:
        self.model, self.sample, self.declustered = model, sample, declustered
        detrended = TrendBasis.of(sample, model.terms).detrended(sample)
        regressors, self.residuals = detrended.regressors, detrended.residuals
        self._size, self._columns = regressors.shape[1], np.hstack([regressors, self.residuals])
        self.leaves_points_out = False
        self._vecchia: _VecchiaTerms | None = None

    def update_neighbours(self, parameters: MapParameters) -> bool:
        """Find the neighbours that suit these lengths. Says whether they have changed."""
        if len(self.sample) <= LARGEST_EXACT:
            return False
        covariance, old = self.model.covariance(self.sample, parameters), self._vecchia
        if old is not None and not changes_neighbours(old.covariance, covariance):
            return False
        tree, size = maximin_tree(self.sample, covariance), len(self.sample)
        if self.declustered:
            size = min(max(tree.covering(self.sample.space.size), 2 * LARGEST_EXACT), size)
        self.leaves_points_out = size < len(self.sample)
        rows = tree.order[_ranks(size)]
        earlier = collected(tree.in_sequence(rows, EARLIER), EARLIER, len(rows))
        members = np.vstack([earlier.rows, rows])
        needed = np.unique(members[members >= 0])
        members = np.where(members < 0, -1, np.searchsorted(needed, members))
        near = Neighbourhoods(members[:-1], (members[:-1] >= 0).astype(float))
        part = self.sample.take(needed)
        self._vecchia = _VecchiaTerms(covariance, part, self._columns[needed], members[-1], near)
        return True

    def likelihood_terms(self, parameters: MapParameters) -> LikelihoodTerms:
        white, variance = self._innovations(parameters, None)
        return TrendFit.of(white, np.log(variance).sum(), self._size).likelihood_terms

    def forecast_errors(
        self, parameters: MapParameters, ordered_by: MapParameters
    ) -> tuple[Floats, Floats]:
        """The errors and variances of the observations that cover the region, each predicted from
        those that rank before it."""
        order, kept = None, slice(None)
        if self._vecchia is None:
            tree = maximin_tree(self.sample, self.model.covariance(self.sample, ordered_by))
            order = tree.order
            kept = slice(max(tree.covering(self.sample.space.size), len(order) // 3))
        white, variance = self._innovations(parameters, order)
        coefficients = TrendFit.of(white, 0.0, self._size).coefficients
        scores = white[:, self._size] - white[:, : self._size] @ coefficients[:, 0]
        return (scores * np.sqrt(variance))[kept], variance[kept]

    def _innovations(
        self, parameters: MapParameters, order: Integers | None
    ) -> tuple[Floats, Floats]:
        """The columns' standardised errors given the earlier observations, and their variances."""
        covariance, terms = self.model.covariance(self.sample, parameters), self._vecchia
        part = self.sample if terms is None else terms.part
        sites = covariance.sites(part.position, part.points)
        error_variance = part.variance_given(parameters.noise)
        if terms is None:
            full = solvers.FullSolver(covariance, sites, error_variance, order)
            return full.whiten(self._columns)[0], full.factor.diagonal() ** 2
        local = solvers.LocalSolver(covariance, sites, error_variance, EARLIER)
        predictions, variance = local.condition(terms.columns, terms.rows, terms.near)
        return (terms.columns[terms.rows] - predictions) / np.sqrt(variance[:, None]), variance


def _ranks(size: int) -> Integers:
    """The ranks whose terms count: all of the first, then ever fewer, alike for each scale."""
    if size <= _TERMS:
        return np.arange(size)
    whole = _TERMS / 2
    for _ in range(8):
        whole = _TERMS / (1 + np.log(size / whole))
    rest = np.geomspace(int(whole), size - 1, _TERMS - int(whole))
    return np.unique(np.r_[: int(whole), rest.astype(np.intp)])
