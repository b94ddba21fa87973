"""One sample's restricted likelihood, set up to be evaluated many times."""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.scattered.neighbours import Found, Survey
from xinterp.scattered.samples import Sample
from xinterp.scattered.wiener import solvers
from xinterp.scattered.wiener.covariances import Covariance, Stationary
from xinterp.scattered.wiener.model import Model, Settings
from xinterp.scattered.wiener.solvers.local import EARLIER
from xinterp.scattered.wiener.trends import Regression, Trend

#: Larger samples are searched on about `_TERMS` terms of Vecchia's likelihood.
LARGEST_EXACT, _TERMS = 500, 3000
#: Neighbours are found again once some direction has been stretched by this much.
_RESHAPED = 2.0


class _Terms(NamedTuple):
    """Some observations, each with its earlier neighbours, as rows of the part that they need."""

    covariance: Covariance
    part: Sample
    columns: Floats
    own: Integers
    found: Found


class Forecasts(NamedTuple):
    """Observations, each predicted from those that rank before it."""

    #: In the input.
    rows: Integers
    #: (observation, cell)
    errors: Floats
    variance: Floats


class Likelihood:
    """If `thinned`, a large sample counts only as far as it covers its region."""

    def __init__(self, model: Model, sample: Sample, thinned: bool) -> None:
        self.model, self.sample, self.thinned = model, sample, thinned
        regressors = Trend.of(sample, model.terms).at(sample.position, sample.covariates)
        values = sample.values - sample.values[0] * (model.terms.degree >= 0)
        self.residuals = values - regressors @ (regressors.T @ values)
        self._size, self._columns = regressors.shape[1], np.hstack([regressors, self.residuals])
        self._terms: _Terms | None = None

    def adapt(self, settings: Settings) -> bool:
        """Find the neighbours that suit these lengths. Says whether they have changed."""
        if len(self.sample) <= LARGEST_EXACT:
            return False
        covariance = self.model.covariance(self.sample, settings)
        if self._terms is not None and not _reshaped(self._terms.covariance, covariance):
            return False
        survey = self._survey(covariance)
        size = len(self.sample)
        if self.thinned:
            size = min(max(survey.covering(self.sample.space.size), 2 * LARGEST_EXACT), size)
        own = survey.order[_ranks(size)]
        members = np.vstack([np.empty((EARLIER, len(own)), np.intp), own])

        def keep(chosen: Integers, found: Found) -> None:
            members[:-1, chosen] = found.rows

        survey.in_sequence(own, EARLIER, 1024, keep)
        needed = np.unique(members[members >= 0])
        members = np.where(members < 0, -1, np.searchsorted(needed, members))
        found = Found(members[:-1], (members[:-1] >= 0).astype(float))
        part = self.sample.take(needed)
        self._terms = _Terms(covariance, part, self._columns[needed], members[-1], found)
        return True

    def regression(self, settings: Settings) -> Regression:
        white, variance = self._whiten(settings, None)
        return Regression.of(white, np.log(variance).sum(), self._size)

    def forecasts(self, settings: Settings, ranked_by: Settings) -> Forecasts:
        """Of the observations that cover the region, for comparing models with equal ranks."""
        order, kept = None, slice(None)
        if self._terms is None:
            survey = self._survey(self.model.covariance(self.sample, ranked_by))
            order, rows = survey.order, self.sample.rows[survey.order]
            kept = slice(max(survey.covering(self.sample.space.size), len(rows) // 3))
        else:
            rows = self._terms.part.rows[self._terms.own]
        white, variance = self._whiten(settings, order)
        coefficients = Regression.of(white, 0.0, self._size).coefficients
        scores = white[:, self._size :] - white[:, : self._size] @ coefficients
        return Forecasts(rows[kept], (scores * np.sqrt(variance[:, None]))[kept], variance[kept])

    def _survey(self, covariance: Covariance) -> Survey:
        return Survey(covariance.metric(covariance.sites(self.sample.position, self.sample.points)))

    def _whiten(self, settings: Settings, order: Integers | None) -> tuple[Floats, Floats]:
        covariance, terms = self.model.covariance(self.sample, settings), self._terms
        part = self.sample if terms is None else terms.part
        sites, errors = covariance.sites(part.position, part.points), part.errors
        if errors is None:
            errors = np.full(len(part), settings.get("noise", 0.0) ** 2)
        if terms is None:
            full = solvers.Full(covariance, sites, errors, order)
            return full.whiten(self._columns)[0], full.factor.diagonal() ** 2
        local = solvers.Local(covariance, sites, errors, EARLIER)
        predictions, variance = local.condition(terms.columns, terms.own, terms.found)
        return (terms.columns[terms.own] - predictions) / np.sqrt(variance[:, None]), variance


def _ranks(size: int) -> Integers:
    """All of the first ranks, then ever fewer, so that each scale has about as many."""
    if size <= _TERMS:
        return np.arange(size)
    whole = _TERMS / 2
    for _ in range(8):
        whole = _TERMS / (1 + np.log(size / whole))
    rest = np.geomspace(int(whole), size - 1, _TERMS - int(whole))
    return np.unique(np.r_[: int(whole), rest.astype(np.intp)])


def _reshaped(old: Covariance, new: Covariance) -> bool:
    if not (isinstance(old, Stationary) and isinstance(new, Stationary)):
        return False
    return bool(np.linalg.cond(np.linalg.solve(old.stretch, new.stretch)) > _RESHAPED)
