"""Several priors fitted to each cell, and averaged by their evidence: the quick part of `auto`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats, Mask
from xinterp.basics.status import Status
from xinterp.kernels.blending import blend
from xinterp.series.data.inputs import Results
from xinterp.series.data.observations import Series
from xinterp.series.data.problem import Problem
from xinterp.series.fitting import cycles, robust
from xinterp.series.fitting.fit import Given, SeriesFit
from xinterp.series.fitting.fit import fit as fit_model
from xinterp.series.fitting.members import MEMBERS, fit_members
from xinterp.series.models import priors
from xinterp.series.models.model import Cycle, SeriesModel
from xinterp.series.smoothing.simulation import normals

#: The member that answers for cells with too few points or none off a line.
_PLAIN = MEMBERS.index("curvature")
_NEGLIGIBLE_WEIGHT = 1e-4
#: A cycle is allowed for when in doubt, but reported only with this much more log evidence.
_CLEAR = 6.0


class Mixture(NamedTuple):
    results: Results
    #: On the knots: the values that are no outliers, if robust; and the cycle, if any has it.
    inliers: Floats | None
    cycle: Floats
    #: That of the best prior whose roughness is the same throughout.
    even_evidence: Floats


def fit(problem: Problem, cycle: Cycle | None) -> Mixture:
    """Slopes come from the members that have one.

    Leave-one-out comes from the even members, since the others' roughness has seen each value.
    """
    request, series, cost = problem.request, problem.series, np.zeros(1)
    results: Results = {}
    inliers = None
    if request.robust:
        series, probability = robust.discount_outliers(
            series, lambda trial: _fit_for_outliers(problem, trial, cycle), request.robust
        )
        inliers = np.where(probability < 0.5, series.value, np.nan)
        results = problem.report_at_samples({"outlier_probability": probability})
        cost = -robust.log_prior(probability, request.robust)
    screened = problem.screen(series, detrend=False).independent()
    cycle, guess, steady = cycles.find(screened, cycle)
    cost = cost + (guess.size > 0)

    members = fit_members(screened, cycle, guess, steady)
    evidences = np.array([member.fit.evidence - member.extra_cost for member in members])
    even, smooth = np.array([(member.is_even, member.is_smooth) for member in members]).T
    weights, evidence = _weigh(evidences)
    chosen = _choose(problem, weights) if request.draws else None
    results |= problem.report(
        _mix(lambda i: members[i].curves(problem, np.flatnonzero(weights[i])), weights, chosen)
    )
    if request.derivatives:
        among_smooth = _weigh(evidences, smooth)[0]
        results |= problem.report(_mix(lambda i: members[i].slopes(problem), among_smooth))
    if request.leave_one_out:
        among_even = _weigh(evidences, even)[0]
        results |= problem.report_at_samples(
            _mix(lambda i: members[i].left_out(problem), among_even)
        )

    plain, size = members[_PLAIN].fit, guess.size
    if cycle is not None:
        among_even = _weigh(evidences, even)[0][even]
        support = [cycles.support(member.fit.posterior) for member in members if member.is_even]
        clear = np.sum(among_even * support, axis=0, where=among_even > 0) > _CLEAR
        size = np.where(clear | cycle.named, size, 0)
    noises = np.array([member.fit.hyperparameters.noise * member.inflation for member in members])
    status = plain.status | Status.CONFLICTING_DUPLICATES.where(screened.conflicts)
    results |= {
        "evidence": evidence - cost,
        # The members stand in for one another's maxima, so a second one is no cause for alarm.
        "status": status & ~Status.MULTIPLE_MAXIMA.value,
        "noise": np.sqrt(np.sum(weights * noises, axis=0, where=weights > 0)),
        "weight": np.where(plain.failed, np.nan, weights),
        "cycle_amplitude": np.where(plain.failed, np.nan, size),
    }
    return Mixture(results, inliers, guess.curve, np.fmax.reduce(evidences[even]) - cost)


def _fit_for_outliers(problem: Problem, series: Series, cycle: Cycle | None) -> SeriesFit:
    cycle, guess, _ = cycles.find(problem.screen(series, detrend=False), cycle)
    data = problem.screen(series, detrend=True)
    return fit_model(SeriesModel(priors.Curvature(), cycle), data, Given(), guess.shortcut(data))


def _weigh(evidences: Floats, among: Mask | bool = True) -> tuple[Floats, Floats]:
    """Posterior probabilities (member, cell) from equal prior ones, and the mixture's evidence."""
    evidences = np.where(among, evidences.T, -np.inf).T.copy()
    unfit = ~np.isfinite(evidences[_PLAIN])
    evidences[~np.isfinite(evidences) | unfit] = -np.inf
    evidences[_PLAIN, unfit] = 0
    total = np.logaddexp.reduce(evidences)
    weights = np.exp(evidences - total)
    weights[weights < _NEGLIGIBLE_WEIGHT] = 0
    return weights / weights.sum(axis=0), np.where(unfit, np.nan, total - np.log(len(weights)))


def _mix(
    member: Callable[[int], dict[str, Floats]], weights: Floats, chosen: Array | None = None
) -> dict[str, Floats]:
    """Blend the members' first two arrays, a mean and its variance. A draw has one member."""
    mixed: dict[str, Floats] = {}
    shares = np.where(weights > 0, weights / weights.cumsum(axis=0), 0)
    for index in np.flatnonzero(weights.any(axis=1)):
        curves = member(int(index))
        if not mixed:
            mixed = curves
            continue
        mean, variance, *_ = curves
        blend(mixed[mean], mixed[variance], curves[mean], curves[variance], shares[index])
        if chosen is not None:
            np.copyto(mixed["draws"], curves["draws"], where=(chosen == index)[:, None])
    return mixed


def _choose(problem: Problem, weights: Floats) -> Array:
    """A member for each (draw, cell), by a race of exponential variables."""
    assert problem.streams is not None
    pairs = normals(
        problem.request.seed, problem.streams, 2, (2, problem.request.draws, len(weights))
    )
    return np.asarray(np.argmax(weights / (pairs**2).sum(axis=0), axis=1))
