"""From a core whose dates share errors to one with independent dates and a random shift."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import integrate, linalg

from xinterp.basics.arrays import Floats
from xinterp.cores.core import Core, CorrelatedAges, Durations, SharedShift
from xinterp.cores.measurements import Date
from xinterp.cores.shared.linear import LinearCore, LinearDate

#: A curve's errors are taken to decorrelate linearly over this many times their own size: it is
#: known more coarsely where it is known less well. That is 75 years in much of IntCal20.
_CURVE_RANGE = 5
#: Sharing the curve's error is ignored where it would add less than this to a date's variance.
_NEGLIGIBLE = 0.2
#: Years of independent error left to an age whose error is wholly shared.
_RESOLUTION = 0.1


class Separation(NamedTuple):
    """A core with independent dates, which begin with those of the original."""

    core: Core
    #: What to add to its log evidence.
    evidence: float
    #: For each original date, how far its reservoir offset lies above the stated one.
    offsets: Floats


def separate(core: Core, durations: Durations, correlated: CorrelatedAges) -> Separation:
    """Add the lead-210 ages and the durations as dates, and take out the errors that are shared."""
    count, errors = len(core.dates), np.sqrt(correlated.covariance.diagonal())
    added = [
        Date(age, error, None, outlier_prior=0, is_counted=True)
        for age, error in zip(correlated.ages, errors, strict=True)
    ]
    shared = linalg.block_diag(_shared_covariance(core.dates), correlated.covariance)
    core, unchanged = core.with_dates(added, correlated.depths), np.zeros(count)
    core = replace(core, lead_depth=correlated.depths.max(initial=-np.inf))
    linear = [LinearDate.of(date) for date in core.dates]
    if np.isnan([date.mean for date in linear]).all():
        return Separation(core, 0.0, unchanged)
    if sum(date.curve is not None for date in core.dates) > 1:
        first_pass = LinearCore.of(core, linear, shared, durations).fit_hyperparameters()
        ages = np.interp(core.depths, first_pass.nodes, first_pass.fit().mean)
        weights = _curve_weights(core.dates, ages)
        dates = [d._replace(curve_weight=w) for d, w in zip(core.dates, weights, strict=True)]
        linear = [
            LinearDate.of(date) if date.curve_weight > 1 else before
            for date, before in zip(dates, linear, strict=True)
        ]
        core = replace(core, dates=dates)
    if not (shared.any() or durations.years.size):
        return Separation(core, 0.0, unchanged)

    model = LinearCore.of(core, linear, shared, durations).fit_hyperparameters()
    marginal = model.fit()
    conditional = model.given_shared_errors(marginal, len(durations.years)).fit()
    variances, directions = linalg.eigh(marginal.covariance - conditional.covariance)
    kept = variances >= min(_RESOLUTION**2, variances[-1])
    shift = SharedShift(model.nodes, directions[:, kept] * np.sqrt(variances[kept].clip(0)))

    gains = np.array([date.gain for date in linear])
    offsets = shared @ (gains * marginal.weights[: len(gains)])
    dates = [_independent(*each) for each in zip(core.dates, linear, offsets, strict=True)]
    ends = np.unique(durations.depths)
    ages = np.maximum.accumulate(np.interp(ends, model.nodes, marginal.mean))
    counted = [Date(age, _RESOLUTION, None, outlier_prior=0, is_counted=True) for age in ages]
    core = replace(core, dates=dates, shift=shift).with_dates(counted, ends)
    offsets = np.where([date.reservoir is not None for date in dates], offsets, 0)[:count]
    return Separation(core, marginal.evidence - conditional.evidence, offsets)


def _shared_covariance(dates: list[Date]) -> Floats:
    """The covariance C of the errors that dates share through a reservoir or a count."""
    names = np.array([date.reservoir for date in dates], object)
    reservoir = np.array([date.reservoir_error for date in dates])
    counting = np.array([(d.error**2 - d.reservoir_error**2) * d.is_counted for d in dates])
    in_one_reservoir = names[:, None] == names
    return in_one_reservoir * np.outer(reservoir, reservoir) + np.minimum.outer(counting, counting)


def _independent(date: Date, linear: LinearDate, offset: float) -> Date:
    """The date once its shared error is known to be `offset`."""
    if date.is_fixed or not (date.is_counted or date.reservoir_error) or np.isnan(linear.mean):
        return date
    # What a shift of the ages cannot express stays with the date.
    shared = date.reservoir_error**2 * (1 - min(linear.nonlinearity, 1))
    error = 0 if date.is_counted else np.sqrt(max(date.error**2 - shared, 0))
    return date._replace(age=date.age - offset, error=max(error, _RESOLUTION))


def _curve_weights(dates: list[Date], ages: Floats) -> Floats:
    """For dates at about these calendar `ages`, each one's row sum of the curve's correlation."""
    weights, rows_on = np.ones(len(dates)), defaultdict(list)
    for row, date in enumerate(dates):
        # In the bomb peak the curve is far steeper than it is uncertain.
        if date.curve is not None and not date.limit and date.age > 0:
            rows_on[date.curve.name].append(row)
    for rows in rows_on.values():
        curve = dates[rows[0]].curve
        assert curve is not None
        per_year = 1 / (_CURVE_RANGE * np.maximum(curve.error, 1))
        ranges = integrate.cumulative_trapezoid(per_year, curve.cal_bp, initial=0)
        place, error = (np.interp(ages[rows], curve.cal_bp, y) for y in (ranges, curve.error))
        sums = np.maximum(1 - abs(place[:, None] - place), 0).sum(axis=1)
        measurement = np.array([dates[i].error ** 2 - dates[i].reservoir_error ** 2 for i in rows])
        matters = (sums - 1) * error**2 > _NEGLIGIBLE * (measurement + error**2)
        weights[rows] = np.where(matters, sums, 1)
    return weights
