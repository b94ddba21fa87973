"""What a fitted model predicts on the knots: the curve, its draws, and left-out observations."""

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.series.data import warps
from xinterp.series.data.problem import Problem, blank
from xinterp.series.data.results import PosteriorCurve, SeriesEstimate
from xinterp.series.fitting.fit import SeriesFit
from xinterp.series.smoothing.simulation import normals


def curve(
    problem: Problem, fit: SeriesFit, moments: tuple[Floats, Floats] | None = None
) -> PosteriorCurve:
    """The curve, with the derivatives and draws requested. Known `moments` spare the smoother."""
    request, posterior = problem.request, fit.posterior
    chain_rule = None
    if request.warp is not None and request.derivatives:
        first, second = warps.derivatives(request.warp, problem.series.position)
        chain_rule = first * problem.warp_sign, second * problem.warp_sign
    means, variances = moments or posterior.moments(request.derivatives, chain_rule)
    if fit.perfect.any():
        variances[..., fit.perfect] = 0
    draws = None
    if request.draws:
        draws = posterior.draw(*_shocks(problem, posterior.model.regressors))
        np.copyto(draws, means[0], where=fit.perfect)
    slope = SeriesEstimate(means[1], variances[1]) if len(means) > 1 else None
    found = PosteriorCurve(means[0], variances[0], draws, slope, *means[2:])
    blank(found.arrays(), fit.failed)
    if posterior.observations.summary.distinct.min() < 3:
        _settle_sparse_cells(fit, found)
    return found


def left_out(problem: Problem, fit: SeriesFit) -> SeriesEstimate:
    """Each observation predicted from all the others, with the noise in its variance."""
    mean, variance = fit.posterior.leave_one_out()
    factor = fit.hyperparameters.noise if problem.series.free_noise else 1
    variance = np.where(fit.perfect, 0, variance) + factor * problem.series.error
    blank((mean, variance), fit.failed | (fit.posterior.observations.summary.distinct < 3))
    return SeriesEstimate(mean, variance)


def _shocks(problem: Problem, regressors: int) -> tuple[Floats, Floats]:
    """The random numbers for `SeriesPosterior.draw`."""
    request, streams = problem.request, problem.streams
    assert streams is not None
    along = normals(request.seed, streams, 0, (3, request.draws, len(problem.series.value)))
    return problem.knots.sort(along), normals(request.seed, streams, 1, (regressors, request.draws))


def _settle_sparse_cells(fit: SeriesFit, curve: PosteriorCurve) -> None:
    """With one or two positions, report only what the data fix without the missing parameters."""
    posterior = fit.posterior
    series, distinct = posterior.series, posterior.observations.summary.distinct
    lone = (distinct == 1) & (fit.undetermined | posterior.model.ignores_lines)
    sparse = np.flatnonzero((lone | fit.undetermined) & ~fit.failed)
    if not sparse.size:
        return
    position, value, error = (
        np.broadcast_to(array, series.value.shape)[:, sparse]
        for array in (series.position, series.value, series.error)
    )
    weight = np.where(np.isfinite(value), 1 / np.maximum(error, 1e-150), 0)
    mean, variance = np.full((2, *value.shape), np.nan)
    for end in np.fmin, np.fmax:
        here = position == end.reduce(np.where(np.isfinite(value), position, np.nan))
        total = (weight * here).sum(axis=0)
        np.copyto(mean, np.nansum(weight * here * value, axis=0) / total, where=here)
        if not series.free_noise:
            np.copyto(variance, np.where(total < 1e150, 1 / total, 0), where=here)
    blank(curve.arrays(), lone)
    errors = curve.draws, None if curve.slope is None else curve.slope.variance
    blank((array for array in (curve.variance, *errors) if array is not None), fit.undetermined)
    curve.variance[:, sparse] = variance
    curve.mean[:, sparse] = np.where(lone[sparse], mean, curve.mean[:, sparse])
