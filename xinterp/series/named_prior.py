"""One Gaussian Markov prior of the caller's choice: `curvature`, `brownian` or `matern`.

    y(t) = f(t) + x(t)'β + e(t),    e ~ N(0, noise²)
    (f, f')(t + h) = A(h) (f, f')(t) + N(0, scale Q(h))

A and Q are the prior's, in `models.priors`, and x holds any cycles and covariates. Hyperparameters
maximise the restricted likelihood, which a Kalman filter gives in O(n) (Durbin and Koopman 2012).
Under the curvature prior it is tilted by scale^(1/4), as in Skilling's eq. 37.
"""

from functools import partial

import numpy as np

from xinterp.series import auto
from xinterp.series.composite import named_model
from xinterp.series.composite.batch import CellBatch
from xinterp.series.cycles.periods import Periods
from xinterp.series.data.inputs import Inputs
from xinterp.series.data.observations import Series
from xinterp.series.data.problem import Problem, Request, floats
from xinterp.series.data.results import PriorParameters, SeriesResult
from xinterp.series.fitting import prediction, refits, robust
from xinterp.series.fitting.fit import FixedHyperparameters, SeriesFit, fit_model
from xinterp.series.models.model import Cycle, SeriesModel
from xinterp.series.models.priors import MarkovPrior


@np.errstate(all="ignore")  # cells that cannot be fitted are computed too, then blanked
def solve(
    prior: MarkovPrior, periods: Periods, request: Request, inputs: Inputs
) -> SeriesResult[PriorParameters]:
    """Fit a batch of cells. Several cycles, covariates or intervals need the composite."""
    has_one_cycle = periods.named and not periods.several
    cycle = Cycle(periods.named[0], periods.harmonics) if has_one_cycle else None
    model, fixed = SeriesModel(prior, cycle), _fixed_hyperparameters(inputs)
    if inputs.is_plain and not periods.several:
        return _solve_two_state(model, fixed, inputs.problem(request))
    covariates = auto.filled_covariates(periods, inputs)

    def solve_composite(request: Request, inputs: Inputs) -> SeriesResult[PriorParameters]:
        # This answers for cells with too few points, and gives the others a first guess.
        result = _solve_two_state(model, fixed, inputs.problem(request))
        fit_cell = partial(named_model.fit, prior, periods, fixed, result.parameters.map(np.copy))
        CellBatch.of(request, inputs, covariates).refit(fit_cell, result)
        return result

    if request.derivatives < 2:
        return solve_composite(request, inputs)
    return refits.differentiated(solve_composite, request, inputs)


def _fixed_hyperparameters(inputs: Inputs) -> FixedHyperparameters:
    amplitude = inputs.amplitude
    # A negative amplitude keeps its sign, so that its cell is flagged.
    scale = inputs.flexibility if amplitude is None else amplitude * np.abs(amplitude)
    scale, length = (
        None if given is None else floats(given[0] * np.ones(inputs.cells))
        for given in (scale, inputs.length)
    )
    return FixedHyperparameters(scale, length)


def _solve_two_state(
    model: SeriesModel, fixed: FixedHyperparameters, problem: Problem
) -> SeriesResult[PriorParameters]:
    request, series = problem.request, problem.series

    def fit_series(series: Series) -> SeriesFit:
        return fit_model(model, problem.screen(series, model.ignores_lines), fixed)

    outliers, penalty = None, np.zeros(1)
    if request.robust:
        series, outliers = robust.discount_outliers(series, fit_series, request.robust)
        outliers = problem.at_samples(outliers)
        penalty = -robust.log_prior(outliers, request.robust)
    fit = fit_series(series)
    scale, length, noise = fit.hyperparameters
    left_out = prediction.left_out(problem, fit) if request.leave_one_out else None
    return SeriesResult(
        curve=prediction.curve(problem, fit).map(problem.at_targets),
        noise=np.sqrt(noise),
        parameters=PriorParameters(scale, np.sqrt(scale), length),
        evidence=fit.evidence - penalty,
        status=fit.status,
        left_out=left_out and left_out.map(problem.at_samples),
        outlier_probability=outliers,
    )
