"""Estimating a covariate where it is missing, by kriging it from the observations that have it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.scattered.interface import Moments
from xinterp.scattered.samples import PointSample, TargetPoints
from xinterp.scattered.wiener.field import KrigedField
from xinterp.scattered.wiener.fitting.likelihood import RestrictedLikelihood
from xinterp.scattered.wiener.fitting.search import LikelihoodSearch
from xinterp.scattered.wiener.fitting.selection import PLAIN
from xinterp.scattered.wiener.model import Hyperparameters, KrigingModel, further_length
from xinterp.scattered.wiener.trends import TrendBasis, TrendTerms

_ORDINARY_KRIGING = KrigingModel(TrendTerms(0), None)


class CompletedSample(NamedTuple):
    """A sample whose covariates have no gaps."""

    sample: PointSample
    #: (observation, covariate); None if none had to be estimated.
    variance: Floats | None

    @classmethod
    def of(cls, sample: PointSample) -> "CompletedSample":
        if not np.isnan(sample.covariates).any():
            return cls(sample, None)
        columns = range(sample.covariates.shape[1])
        mean, variance = _filled(sample, sample.position, sample.covariates, columns)
        return cls(replace(sample, covariates=mean), variance)

    def field(
        self, model: KrigingModel, hyperparameters: Hyperparameters, cells: Sequence[int]
    ) -> KrigedField:
        """An observation with an estimated covariate counts for less, by the slope times its error.

        That differs from cell to cell, so these must then be taken one at a time.
        """
        sample = (
            self.sample if len(cells) == self.sample.values.shape[1] else self.sample.cells(cells)
        )
        if self.variance is None:
            return KrigedField(model, sample, hyperparameters)
        trend = TrendBasis.of(sample, model.terms)
        slopes = trend.slopes(trend.detrended(sample).coefficients)[:, 0]
        return KrigedField(model, sample, hyperparameters, self.variance @ slopes**2)


def completed_targets(
    sample: PointSample, targets: TargetPoints, terms: TrendTerms
) -> TargetPoints:
    """Quantities are estimated, with their variances. A missing class stays NaN."""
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
    values = sample.covariates[:, [column]]
    known = replace(sample, values=values, covariates=values[:, :0], errors=None)
    known = known.take(np.flatnonzero(np.isfinite(values[:, 0]))).independent()
    if len(known) < 3 or not np.ptp(known.values):
        # With no values at all this is a constant, which the trend then leaves out.
        mean = known.values.sum(axis=0) / max(len(known), 1)
        return mean, ((known.values - mean) ** 2).sum(axis=0)
    names = ["amplitude", "noise", "length", *map(further_length, range(sample.space.further))]
    likelihood = RestrictedLikelihood(_ORDINARY_KRIGING, known, thinned=True)
    best = LikelihoodSearch([likelihood], names, with_prior=True).maximise(
        {"covariance": PLAIN}, {}
    )
    targets = TargetPoints(np.arange(len(position)), position, position[:, :0], position[:, :0])
    mean, variance = KrigedField(_ORDINARY_KRIGING, known, best.hyperparameters).predict(targets)
    return mean[:, 0], variance[:, 0] + best.hyperparameters["noise"] ** 2
