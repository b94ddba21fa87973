"""Estimating a covariate where it is missing, by kriging it from the observations that have it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.scattered.interface import FREE, Moments
from xinterp.scattered.samples import PointSample, TargetPoints
from xinterp.scattered.wiener.field import KrigedField
from xinterp.scattered.wiener.fitting.likelihood import RestrictedLikelihood
from xinterp.scattered.wiener.fitting.search import LikelihoodSearch
from xinterp.scattered.wiener.fitting.selection import PLAIN
from xinterp.scattered.wiener.model import KrigingModel
from xinterp.scattered.wiener.parameters import MapParameters
from xinterp.scattered.wiener.trends import TrendBasis, TrendTerms

_ORDINARY_KRIGING = KrigingModel(TrendTerms(0), None)


class CompletedSample(NamedTuple):
    """A sample whose covariates have no gaps."""

    sample: PointSample
    #: The kriging variance (observation, covariate); None if none had to be estimated.
    variance: Floats | None

    @classmethod
    def of(cls, sample: PointSample) -> "CompletedSample":
        if not np.isnan(sample.covariates).any():
            return cls(sample, None)
        columns = range(sample.covariates.shape[1])
        mean, variance = _filled(sample, sample.position, sample.covariates, columns)
        return cls(replace(sample, covariates=mean), variance)

    def field(
        self, model: KrigingModel, parameters: MapParameters, cell: int | None = None
    ) -> KrigedField:
        """The field of one `cell`, or of all.

        An observation with an estimated covariate counts for less, by the slope times its error.
        That differs from cell to cell, so such cells must be taken one at a time.
        """
        sample = self.sample if cell is None else self.sample.cells([cell])
        if self.variance is None:
            return KrigedField(model, sample, parameters)
        trend = TrendBasis.of(sample, model.terms)
        slopes = trend.slopes(trend.detrended(sample).coefficients)[:, 0]
        return KrigedField(model, sample, parameters, self.variance @ slopes**2)


def completed_targets(
    sample: PointSample, targets: TargetPoints, terms: TrendTerms
) -> TargetPoints:
    """The targets with each missing quantity kriged. A missing class stays NaN."""
    if not np.isnan(targets.covariates).any():
        return targets
    mean, variance = _filled(sample, targets.position, targets.covariates, terms.quantities)
    return targets._replace(covariates=mean, covariate_variance=variance)


def _filled(
    sample: PointSample, position: Floats, covariates: Floats, columns: Sequence[int]
) -> Moments[Floats]:
    filled = Moments(covariates.copy(), np.zeros(covariates.shape))
    for column in columns:
        rows = np.flatnonzero(np.isnan(covariates[:, column]))
        if rows.size:
            mean, variance = _kriged(sample, column, position[rows])
            filled.mean[rows, column], filled.variance[rows, column] = mean, variance
    return filled


def _kriged(sample: PointSample, column: int, position: Floats) -> tuple[Floats, Floats]:
    """One covariate's mean and variance at some positions, by ordinary kriging."""
    values = sample.covariates[:, [column]]
    known = replace(sample, values=values, covariates=values[:, :0], error_variance=None)
    known = known.take(np.flatnonzero(np.isfinite(values[:, 0]))).without_copies()
    if len(known) < 3 or not np.ptp(known.values):
        # With no values at all this is a constant, which the trend then leaves out.
        mean = known.values.sum(axis=0) / max(len(known), 1)
        return mean, ((known.values - mean) ** 2).sum(axis=0)
    given = MapParameters(PLAIN, further_lengths=(FREE,) * sample.space.further)
    likelihood = RestrictedLikelihood(_ORDINARY_KRIGING, known, declustered=True)
    best = LikelihoodSearch([likelihood], with_prior=True).maximise(given, {}).parameters
    targets = TargetPoints(np.arange(len(position)), position, position[:, :0], position[:, :0])
    mean, variance = KrigedField(_ORDINARY_KRIGING, known, best).predict(targets)
    return mean[:, 0], variance[:, 0] + best.noise**2
