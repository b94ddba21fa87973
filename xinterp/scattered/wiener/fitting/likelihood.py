"""One sample's restricted likelihood, set up to be evaluated many times.

For a large sample it is Vecchia's (1988): a product of each observation's density given a few
neighbours that come earlier in the order from coarse to fine.
"""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.scattered.neighbours import Neighbourhoods, Survey
from xinterp.scattered.samples import PointSample
from xinterp.scattered.wiener import solvers
from xinterp.scattered.wiener.covariances import SpatialCovariance, reshaped
from xinterp.scattered.wiener.model import Hyperparameters, KrigingModel
from xinterp.scattered.wiener.solvers.local import EARLIER
from xinterp.scattered.wiener.trends import Misfit, TrendBasis, TrendFit

#: Larger samples are searched on about `_TERMS` terms of Vecchia's likelihood.
LARGEST_EXACT, _TERMS = 500, 3000


class _VecchiaTerms(NamedTuple):
    """Some observations, each with its earlier neighbours, as rows of the part that they need."""

    covariance: SpatialCovariance
    part: PointSample
    columns: Floats
    rows: Integers
    found: Neighbourhoods


class RestrictedLikelihood:
    """If `thinned`, a large sample counts only as far as it covers its region."""

    def __init__(self, model: KrigingModel, sample: PointSample, thinned: bool) -> None:
        self.model, self.sample, self.thinned = model, sample, thinned
        detrended = TrendBasis.of(sample, model.terms).detrended(sample)
        regressors, self.residuals = detrended.regressors, detrended.residuals
        self._size, self._columns = regressors.shape[1], np.hstack([regressors, self.residuals])
        self.leaves_points_out = False
        self._terms: _VecchiaTerms | None = None

    def adapt(self, hyperparameters: Hyperparameters) -> bool:
        """Find the neighbours that suit these lengths. Says whether they have changed."""
        if len(self.sample) <= LARGEST_EXACT:
            return False
        covariance = self.model.covariance(self.sample, hyperparameters)
        if self._terms is not None and not reshaped(self._terms.covariance, covariance):
            return False
        survey = self._survey(covariance)
        size = len(self.sample)
        if self.thinned:
            size = min(max(survey.covering(self.sample.space.size), 2 * LARGEST_EXACT), size)
        self.leaves_points_out = size < len(self.sample)
        rows = survey.order[_ranks(size)]
        members = np.vstack([np.empty((EARLIER, len(rows)), np.intp), rows])

        def keep(chosen: Integers, found: Neighbourhoods) -> None:
            members[:-1, chosen] = found.rows

        survey.in_sequence(rows, EARLIER, 1024, keep)
        needed = np.unique(members[members >= 0])
        members = np.where(members < 0, -1, np.searchsorted(needed, members))
        found = Neighbourhoods(members[:-1], (members[:-1] >= 0).astype(float))
        part = self.sample.take(needed)
        self._terms = _VecchiaTerms(covariance, part, self._columns[needed], members[-1], found)
        return True

    def misfit(self, hyperparameters: Hyperparameters) -> Misfit:
        white, variance = self._innovations(hyperparameters, None)
        return TrendFit.of(white, np.log(variance).sum(), self._size).misfit

    def forecasts(
        self, hyperparameters: Hyperparameters, ranked_by: Hyperparameters
    ) -> tuple[Floats, Floats]:
        """The errors and variances of the observations that cover the region, each predicted from
        those that rank before it."""
        order, kept = None, slice(None)
        if self._terms is None:
            survey = self._survey(self.model.covariance(self.sample, ranked_by))
            order = survey.order
            kept = slice(max(survey.covering(self.sample.space.size), len(order) // 3))
        white, variance = self._innovations(hyperparameters, order)
        coefficients = TrendFit.of(white, 0.0, self._size).coefficients
        scores = white[:, self._size] - white[:, : self._size] @ coefficients[:, 0]
        return (scores * np.sqrt(variance))[kept], variance[kept]

    def _survey(self, covariance: SpatialCovariance) -> Survey:
        return Survey(covariance.metric(covariance.sites(self.sample.position, self.sample.points)))

    def _innovations(
        self, hyperparameters: Hyperparameters, order: Integers | None
    ) -> tuple[Floats, Floats]:
        """The columns' standardised errors given the earlier observations, and their variances."""
        covariance, terms = self.model.covariance(self.sample, hyperparameters), self._terms
        part = self.sample if terms is None else terms.part
        sites, errors = covariance.sites(part.position, part.points), part.errors
        if errors is None:
            errors = np.full(len(part), hyperparameters.get("noise", 0.0) ** 2)
        if terms is None:
            full = solvers.FullSolver(covariance, sites, errors, order)
            return full.whiten(self._columns)[0], full.factor.diagonal() ** 2
        local = solvers.LocalSolver(covariance, sites, errors, EARLIER)
        predictions, variance = local.condition(terms.columns, terms.rows, terms.found)
        return (terms.columns[terms.rows] - predictions) / np.sqrt(variance[:, None]), variance


def _ranks(size: int) -> Integers:
    """All of the first ranks, then ever fewer, so that each scale has about as many."""
    if size <= _TERMS:
        return np.arange(size)
    whole = _TERMS / 2
    for _ in range(8):
        whole = _TERMS / (1 + np.log(size / whole))
    rest = np.geomspace(int(whole), size - 1, _TERMS - int(whole))
    return np.unique(np.r_[: int(whole), rest.astype(np.intp)])
