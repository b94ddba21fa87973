"""What a fit of one model gives: its curves, draws and leave-one-out predictions, by name."""

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.series.data import warps
from xinterp.series.data.inputs import Results
from xinterp.series.data.observations import Series
from xinterp.series.data.problem import Problem, blank
from xinterp.series.fitting import robust
from xinterp.series.fitting.fit import Given, SeriesFit, fit
from xinterp.series.models.model import SeriesModel
from xinterp.series.smoothing.simulation import normals


def fit_and_report(model: SeriesModel, given: Given, problem: Problem) -> Results:
    """Fit one model, robustly if asked, and give every variable of its result."""
    request = problem.request

    def fit_series(series: Series) -> SeriesFit:
        return fit(model, problem.screen(series, model.ignores_lines), given)

    series, results = problem.series, {}
    if request.robust:
        series, probability = robust.discount_outliers(series, fit_series, request.robust)
        results = problem.report_at_samples({"outlier_probability": probability})
    fitted = fit_series(series)
    scale, length, noise = fitted.hyperparameters
    evidence = fitted.evidence
    if request.robust:
        evidence = evidence + robust.log_prior(results["outlier_probability"], request.robust)
    results |= problem.report(curves(problem, fitted))
    if request.leave_one_out:
        results |= problem.report_at_samples(leave_one_out(problem, fitted))
    return results | {
        "evidence": evidence,
        "status": fitted.status,
        "noise": np.sqrt(noise),
        "flexibility": scale,
        "amplitude": np.sqrt(scale),
        "length": length,
    }


def curves(
    problem: Problem, fitted: SeriesFit, moments: tuple[Floats, Floats] | None = None
) -> dict[str, Floats]:
    """Mean and variance on the knots, and the derivatives and draws that were asked for."""
    request, posterior = problem.request, fitted.posterior
    chain = None
    if request.warp is not None and request.derivatives:
        slope, bend = warps.derivatives(request.warp, problem.series.position)
        chain = slope * problem.warp_sign, bend * problem.warp_sign
    means, variances = moments or posterior.moments(request.derivatives, chain)
    centres = dict(zip(("mean", "d1", "d2"), means, strict=False))
    spreads = dict(zip(("variance", "d1_variance"), variances, strict=False))
    if request.draws:
        spreads["draws"] = posterior.draw(*shocks(problem, posterior.model.regressors))
        np.copyto(spreads["draws"], means[0], where=fitted.certain)
    if fitted.certain.any():
        variances[..., fitted.certain] = 0
    blank((centres | spreads).values(), fitted.failed)
    if fitted.posterior.observations.summary.distinct.min() < 3:
        _settle_sparse_cells(fitted, centres, spreads)
    return centres | spreads


def shocks(problem: Problem, regressors: int) -> tuple[Floats, Floats]:
    """The random numbers for `SeriesPosterior.draw`."""
    request, streams = problem.request, problem.streams
    assert streams is not None
    along = normals(request.seed, streams, 0, (3, request.draws, len(problem.series.value)))
    return problem.knots.sort(along), normals(request.seed, streams, 1, (regressors, request.draws))


def leave_one_out(problem: Problem, fitted: SeriesFit) -> dict[str, Floats]:
    mean, variance = fitted.posterior.leave_one_out()
    factor = fitted.hyperparameters.noise if problem.series.free_noise else 1
    variance = np.where(fitted.certain, 0, variance) + factor * problem.series.error
    blank((mean, variance), fitted.failed | (fitted.posterior.observations.summary.distinct < 3))
    return {"loo_mean": mean, "loo_variance": variance}


def _settle_sparse_cells(
    fitted: SeriesFit, centres: dict[str, Floats], spreads: dict[str, Floats]
) -> None:
    """With one or two positions, report only what the data fix without the missing parameters."""
    posterior = fitted.posterior
    series, distinct = posterior.series, posterior.observations.summary.distinct
    lone = (distinct == 1) & (fitted.undetermined | posterior.model.ignores_lines)
    sparse = np.flatnonzero((lone | fitted.undetermined) & ~fitted.failed)
    if not sparse.size:
        return
    position, value, error = (
        np.broadcast_to(a, series.value.shape)[:, sparse]
        for a in (series.position, series.value, series.error)
    )
    weight = np.where(np.isfinite(value), 1 / np.maximum(error, 1e-150), 0)
    mean, variance = np.full((2, *value.shape), np.nan)
    for end in np.fmin, np.fmax:
        here = position == end.reduce(np.where(np.isfinite(value), position, np.nan))
        total = (weight * here).sum(axis=0)
        np.copyto(mean, np.nansum(weight * here * value, axis=0) / total, where=here)
        if not series.free_noise:
            np.copyto(variance, np.where(total < 1e150, 1 / total, 0), where=here)
    blank(spreads.values(), lone | fitted.undetermined)
    blank(centres.values(), lone)
    spreads["variance"][:, sparse] = variance
    centres["mean"][:, sparse] = np.where(lone[sparse], mean, centres["mean"][:, sparse])
