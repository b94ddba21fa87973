"""A core as a Gaussian process, with each date linearised about its calibrated age.

    age(z) = a + b z + roughness * (Brownian motion + integrated Brownian motion)

A hiatus adds a step, and a boundary a bend. The roughness is the most probable one, and dates that
the others contradict are given less weight.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from xinterp.basics.arrays import Floats
from xinterp.cores.core import Core, Durations
from xinterp.cores.measurements import OUTLIER_SHARE, Date

#: The roughnesses tried, their prior's log sd, and the Brownian motion's relative size. A roughness
#: of 1, in units of the core's years and length, is near the memory model's usual one.
_ROUGHNESSES, _ROUGHNESS_SD, _BROWNIAN = np.geomspace(0.03, 4, 8), 1.0, 0.1
_REWEIGHTINGS, _GRID = 3, 256
#: A curve's trend is taken over so many years to either side.
_TREND = 1000


class LinearDate(NamedTuple):
    """A date's calibrated age, by statistical linear regression on its measured one."""

    #: NaN for a limit, or a date off its curve.
    mean: float
    variance: float
    #: Calendar years for each year of an offset: by the curve's trend, and at this very date. Only
    #: the first is a shift, since gains that follow the wiggles would seem to reveal the offset.
    gain: float = 1.0
    local_gain: float = 1.0
    #: The curve's variance about its trend here, as a share of the date's.
    nonlinearity: float = 0.0

    @classmethod
    def of(cls, date: Date) -> "LinearDate":
        if date.limit or date.curve is None:
            return cls(np.nan if date.limit else date.age, date.error**2)
        ages = np.linspace(*date.bracket(), _GRID)
        weights = date._replace(outlier_prior=0).likelihoods(ages)[0]
        if not np.count_nonzero(weights > 1e-30) > 1:
            return cls(np.nan, date.error**2)
        expected, curve_error, _ = date.expected(ages)
        (variance, covariance), (_, on_curve) = np.cov(ages, expected, aweights=weights, ddof=0)
        mean = np.average(ages, weights=weights)
        total = date.error**2 + np.average(curve_error**2, weights=weights)
        local_gain = covariance / total
        around = np.clip(mean + np.linspace(-_TREND, _TREND, _GRID), 0, None)
        slope = np.polyfit(around, date.expected(around)[0], 1)[0] if min(date.age, mean) > 0 else 0
        gain = 1 / slope if slope > 0 else local_gain or 1.0  # the bomb peak has no trend
        wiggles = on_curve - 2 * covariance / gain + variance / gain**2
        return cls(mean, variance, gain, local_gain, max(wiggles, 0) / total)


class LinearFit(NamedTuple):
    """The posterior of the ages at the nodes."""

    mean: Floats
    covariance: Floats
    #: The inverse of the observations' covariance, times the observations.
    weights: Floats
    evidence: float


@dataclass(frozen=True)
class LinearCore:
    """The Gaussian process. Its observations are the calibrated dates, and then the durations."""

    #: The depths of the dates and of the durations' ends, in order.
    nodes: Floats
    #: (observation, node)
    design: Floats
    #: The observations. The dates have had `origin` subtracted.
    values: Floats
    origin: float
    independent_variance: Floats
    shared_covariance: Floats
    outlier_prior: Floats
    #: The prior covariance of the ages is the first plus roughness² times the second.
    trend_covariance: Floats
    rough_covariance: Floats
    roughness: float = 1.0

    @classmethod
    def of(
        cls, core: Core, linear: list[LinearDate], shared: Floats, durations: Durations
    ) -> "LinearCore":
        """`shared` is the covariance of the dates' measured ages. Unusable dates get no weight."""
        nodes = np.union1d(core.depths, durations.depths)
        means, variances, gains, local_gains, _ = np.array(linear).T
        is_used = ~np.isnan(means)
        origin = float(np.mean(means[is_used]))
        years = max(np.ptp(means[is_used]), durations.years.sum(), np.median(variances) ** 0.5, 1)
        independent = variances + shared.diagonal() * gains * (gains - 2 * local_gains)
        shared = shared * np.outer(gains, gains) * np.outer(is_used, is_used)
        top, bottom = durations.depths[..., None] == nodes
        counted = core.depths[[date.is_counted for date in core.dates]]
        priors = [OUTLIER_SHARE if d.outlier_prior is None else d.outlier_prior for d in core.dates]
        return cls(
            nodes,
            np.vstack([(core.depths[:, None] == nodes) & is_used[:, None], 1.0 * bottom - top]),
            np.r_[np.nan_to_num(means - origin), durations.years],
            origin,
            np.r_[np.maximum(independent, 0), durations.errors**2],
            np.pad(shared, (0, len(top))),
            np.r_[np.where(variances > 0, priors, 0), np.zeros(len(top))],
            *_prior(core, nodes, np.union1d(counted, durations.depths), years),
        )

    @cached_property
    def _observed_priors(self) -> tuple[Floats, Floats]:
        design = self.design
        return design @ self.trend_covariance @ design.T, design @ self.rough_covariance @ design.T

    def _factor(self, roughness: float) -> tuple[Floats, Floats, float]:
        """The observations' Cholesky factor, their weights and their log density."""
        trend, rough = self._observed_priors
        covariance = trend + roughness**2 * rough + self.shared_covariance
        jitter = 1e-6 + 1e-13 * covariance.diagonal().max()
        factor = linalg.cholesky(covariance + np.diag(self.independent_variance + jitter), True)
        weights = linalg.cho_solve((factor, True), self.values)
        misfit = self.values @ weights + len(weights) * np.log(2 * np.pi)
        return factor, weights, float(-misfit / 2 - np.log(factor.diagonal()).sum())

    def fit_hyperparameters(self) -> "LinearCore":
        """A copy with the most probable roughness, and with wider errors for the outliers."""
        model, stated = self, self.independent_variance
        for _ in range(_REWEIGHTINGS):
            logs = np.array([model._factor(roughness)[2] for roughness in _ROUGHNESSES])
            best = _ROUGHNESSES[np.argmax(logs - (np.log(_ROUGHNESSES) / _ROUGHNESS_SD) ** 2 / 2)]
            factor, weights, _ = model._factor(best)
            # Each observation as predicted from all the others (Rasmussen and Williams, eq. 5.12).
            precision = linalg.cho_solve((factor, True), np.eye(len(factor))).diagonal()
            residual, extra = weights / precision, model.independent_variance - stated
            sd = np.sqrt(np.maximum(1 / precision - extra, 1e-6))
            good = (1 - self.outlier_prior) * stats.norm.pdf(residual, scale=sd)
            outlier = self.outlier_prior * stats.cauchy.pdf(residual, scale=4 * sd)
            probability = outlier / (good + outlier + 1e-300)
            widened = stated + np.maximum(2 * probability - 1, 0) * (4 * residual) ** 2
            model = replace(model, roughness=best, independent_variance=widened)
        return model

    def fit(self) -> LinearFit:
        prior = self.trend_covariance + self.roughness**2 * self.rough_covariance
        factor, weights, evidence = self._factor(self.roughness)
        cross = self.design @ prior
        explained = linalg.solve_triangular(factor, cross, lower=True)
        mean = self.origin + weights @ cross
        return LinearFit(mean, prior - explained.T @ explained, weights, evidence)

    def given_shared_errors(self, fit: LinearFit, durations: int) -> "LinearCore":
        """A copy with the shared errors known, and each end of a duration a date with no error."""
        dates = len(self.values) - durations
        ends = np.count_nonzero(self.design[dates:], axis=0) > 0
        values = self.values - self.shared_covariance @ fit.weights
        return replace(
            self,
            design=np.vstack([self.design[:dates], np.eye(len(ends))[ends]]),
            values=np.r_[values[:dates], fit.mean[ends] - self.origin],
            independent_variance=np.r_[self.independent_variance[:dates], np.zeros(ends.sum())],
            shared_covariance=np.zeros((dates + ends.sum(),) * 2),
        )


def _prior(core: Core, nodes: Floats, counted: Floats, years: float) -> tuple[Floats, Floats]:
    """The covariance of the line with its steps and bends, and that of the rest at roughness 1."""
    place = (nodes - nodes[0]) / np.ptp(nodes)
    breaks = np.r_[core.hiatuses, core.boundaries][:, None]
    steps, bends = nodes > core.hiatuses[:, None], np.maximum(nodes - breaks, 0) / np.ptp(nodes)
    # Between counted depths any rate is allowed. A thick interval's count is the less certain, so
    # a pull toward smoothness would shorten it more than it lengthened the thin ones.
    lengths = np.diff(counted)[:, None]
    ramps = np.clip((nodes - counted[:-1, None]) / lengths, 0, 1) * np.sqrt(lengths / np.ptp(nodes))
    basis = np.vstack([np.full(len(nodes), 3.0), 3 * (place - 0.5), steps, bends, ramps])
    upper, lower = np.minimum.outer(place, place), np.maximum.outer(place, place)
    rough = _BROWNIAN**2 * upper + upper**2 * (3 * lower - upper) / 6
    return years**2 * basis.T @ basis, years**2 * rough
