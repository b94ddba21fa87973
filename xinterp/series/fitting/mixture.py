"""Several priors fitted to each cell, and averaged by their evidence: the quick part of `auto`."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.basics.status import Status
from xinterp.kernels.blending import blend
from xinterp.series.data.observations import Series
from xinterp.series.data.problem import Problem
from xinterp.series.data.results import (
    REPORTED_CYCLES,
    AutoParameters,
    SeriesEstimate,
    SeriesResult,
)
from xinterp.series.fitting import robust, steady_cycle
from xinterp.series.fitting.fit import FixedHyperparameters, SeriesFit, fit_model
from xinterp.series.fitting.members import MEMBERS, fit_members
from xinterp.series.models import priors
from xinterp.series.models.model import Cycle, SeriesModel
from xinterp.series.smoothing.simulation import normals

#: The member that answers for cells with too few points or none off a line.
_FALLBACK = MEMBERS.index("curvature")
_NEGLIGIBLE_WEIGHT = 1e-4
#: A cycle that may be there is allowed for, but reported only above this log Bayes factor.
_CLEAR = 6.0

_Estimate = TypeVar("_Estimate", bound=SeriesEstimate)


class Mixture(NamedTuple):
    """The mixture's result, and what `auto` needs to judge whether that is enough."""

    result: SeriesResult[AutoParameters]
    #: (member, cell): the posterior probability of each.
    weight: Floats
    #: On the knots: the values that are no outliers, if robust; and the cycle, if any has it.
    inliers: Floats | None
    cycle: Floats
    #: The log evidence of the best prior whose roughness is the same throughout.
    even_evidence: Floats


def fit(problem: Problem, cycle: Cycle | None) -> Mixture:
    """Discount any outliers, guess the cycle, fit the members, and average their curves."""
    request, series = problem.request, problem.series
    outliers, inliers, penalty = None, None, np.zeros(1)
    if request.robust:
        series, outliers = robust.discount_outliers(
            series, lambda trial: _fit_for_outliers(problem, trial, cycle), request.robust
        )
        inliers = np.where(outliers < 0.5, series.value, np.nan)
        penalty = -robust.log_prior(outliers, request.robust)
    screened = problem.screen(series, detrend=False).independent()
    cycle, guess, about_level = steady_cycle.find(screened, cycle)
    penalty = penalty + (guess.amplitude > 0)

    members = fit_members(screened, cycle, guess, about_level)
    evidences = np.array([member.fit.evidence - member.penalty for member in members])
    even, smooth = np.array([(member.is_even, member.is_smooth) for member in members]).T
    weights, evidence = _weigh(evidences)
    drawn = _draw_members(problem, weights) if request.draws else None
    curve = _mix(lambda k: members[k].curve(problem, np.flatnonzero(weights[k])), weights, drawn)
    if request.derivatives:  # only the smooth members have a slope
        slope = _mix(lambda k: members[k].slope(problem), _weigh(evidences, smooth)[0])
        curve = replace(curve, slope=slope)

    fallback, amplitude = members[_FALLBACK].fit, guess.amplitude
    periods = np.full((REPORTED_CYCLES, len(evidence)), np.nan)
    if cycle is not None:
        among_even = _weigh(evidences, even)[0][even]
        factors = [steady_cycle.log_bayes_factor(m.fit.posterior) for m in members if m.is_even]
        clear = np.sum(among_even * factors, axis=0, where=among_even > 0) > _CLEAR
        amplitude = np.where(clear | cycle.assumed, amplitude, 0)
        periods[0, (amplitude > 0) & ~fallback.failed] = cycle.period
    noises = np.array([member.fit.hyperparameters.noise * member.inflation for member in members])
    status = fallback.status | Status.CONFLICTING_DUPLICATES.where(screened.conflicts)
    result = SeriesResult(
        curve=curve.map(problem.at_targets),
        noise=np.sqrt(np.sum(weights * noises, axis=0, where=weights > 0)),
        parameters=AutoParameters(np.where(fallback.failed, np.nan, amplitude), periods),
        evidence=evidence - penalty,
        # The members stand in for one another's maxima, so a second one is no cause for alarm.
        status=status & ~Status.MULTIPLE_MAXIMA.value,
        outlier_probability=None if outliers is None else problem.at_samples(outliers),
    )
    weights = np.where(fallback.failed, np.nan, weights)
    return Mixture(result, weights, inliers, guess.curve, np.fmax.reduce(evidences[even]) - penalty)


def _fit_for_outliers(problem: Problem, series: Series, cycle: Cycle | None) -> SeriesFit:
    """The one quick fit by which outliers are judged: the curvature prior, with the cycle."""
    cycle, guess, _ = steady_cycle.find(problem.screen(series, detrend=False), cycle)
    data, model = problem.screen(series, detrend=True), SeriesModel(priors.Curvature(), cycle)
    return fit_model(model, data, FixedHyperparameters(), guess.removed_from(data))


def _weigh(evidences: Floats, among: Mask | bool = True) -> tuple[Floats, Floats]:
    """Posterior probabilities (member, cell) from equal prior ones, and the mixture's evidence."""
    evidences = np.where(among, evidences.T, -np.inf).T.copy()
    unfit = ~np.isfinite(evidences[_FALLBACK])
    evidences[~np.isfinite(evidences) | unfit] = -np.inf
    evidences[_FALLBACK, unfit] = 0
    total = np.logaddexp.reduce(evidences)
    weights = np.exp(evidences - total)
    weights[weights < _NEGLIGIBLE_WEIGHT] = 0
    return weights / weights.sum(axis=0), np.where(unfit, np.nan, total - np.log(len(weights)))


def _mix(
    estimate_of: Callable[[int], _Estimate], weights: Floats, drawn: Integers | None = None
) -> _Estimate:
    """The mixture's mean and variance. Each draw is that of the member `drawn` for it.

    Members are computed one at a time, and only those that have weight in some cell.
    """
    shares = np.where(weights > 0, weights / weights.cumsum(axis=0), 0)
    first, *others = np.flatnonzero(weights.any(axis=1)).tolist()
    mixed = estimate_of(first)
    for index in others:
        member = estimate_of(index)
        blend(mixed.mean, mixed.variance, member.mean, member.variance, shares[index])
        if mixed.draws is not None and member.draws is not None:
            np.copyto(mixed.draws, member.draws, where=np.asarray(drawn == index)[:, None])
    return mixed


def _draw_members(problem: Problem, weights: Floats) -> Integers:
    """A member for each (draw, cell), by a race of exponential variables."""
    assert problem.streams is not None
    request = problem.request
    pairs = normals(request.seed, problem.streams, 2, (2, request.draws, len(weights)))
    return np.asarray(np.argmax(weights / (pairs**2).sum(axis=0), axis=1))
