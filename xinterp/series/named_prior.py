"""One Gaussian Markov prior of the caller's choice: `curvature`, `brownian` or `matern`.

    y(t) = f(t) + x(t)'β + e(t),    e ~ N(0, noise²)
    (f, f')(t + h) = A(h) (f, f')(t) + N(0, scale Q(h))

A and Q are the prior's, in `models.priors`, and x holds any cycles and covariates. Hyperparameters
maximise the restricted likelihood, which a Kalman filter gives in O(n) (Durbin and Koopman 2012).
Under the curvature prior it is tilted by scale^(1/4), as in Skilling's eq. 37.
"""

from functools import partial

import numpy as np

from xinterp.basics.arrays import Array, Floats
from xinterp.series import auto
from xinterp.series.composite import named_model
from xinterp.series.composite.batch import CellBatch
from xinterp.series.cycles.periods import Periods
from xinterp.series.data.inputs import Inputs, Results
from xinterp.series.data.problem import Request, floats
from xinterp.series.fitting import refits
from xinterp.series.fitting.fit import Given
from xinterp.series.fitting.results import fit_and_report
from xinterp.series.models.model import Cycle, SeriesModel
from xinterp.series.models.priors import MarkovPrior


@np.errstate(all="ignore")  # cells that cannot be fitted are computed too, then blanked
def solve(
    prior: MarkovPrior,
    periods: Periods,
    request: Request,
    flexibility: Floats | None = None,
    amplitude: Floats | None = None,
    length: Floats | None = None,
    **data: Array,
) -> Results:
    """Fit the arrays that `Inputs` names. The two-state filter does what it can of that."""
    inputs, has_one = Inputs(**data), periods.named and not periods.several
    model = SeriesModel(prior, Cycle(periods.named[0], periods.harmonics) if has_one else None)
    scale = flexibility if amplitude is None else amplitude * np.abs(amplitude)
    given = Given(
        *(None if a is None else floats(a[0] * np.ones(inputs.cells)) for a in (scale, length))
    )
    if inputs.is_plain and not periods.several:
        return fit_and_report(model, given, inputs.problem(request))
    covariates = auto.filled_covariates(periods, inputs)

    def fit(request: Request, inputs: Inputs) -> Results:
        # This answers for cells with too few points, and gives the others a first guess.
        results = fit_and_report(model, given, inputs.problem(request))
        plain = Given(results["flexibility"].copy(), results["length"].copy())
        fit_cell = partial(named_model.fit, prior, periods, given, plain)
        CellBatch.of(request, inputs, covariates).refit(fit_cell, results)
        return results

    if request.derivatives < 2:
        return fit(request, inputs)
    return refits.differentiated(fit, request, inputs)
