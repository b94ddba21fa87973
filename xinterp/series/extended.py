"""The entry point for a single prior with several cycles, covariates or intervals."""

from functools import partial

import numpy as np

from xinterp.basics.arrays import Array, Floats
from xinterp.series import auto, refitting
from xinterp.series import solve as plain
from xinterp.series.composite import single
from xinterp.series.composite.batch import Batch
from xinterp.series.cycles.periods import Periods
from xinterp.series.data.inputs import Inputs
from xinterp.series.data.problem import Request
from xinterp.series.fitting.fit import Given
from xinterp.series.models.model import Cycle, Model
from xinterp.series.models.priors import Prior


@np.errstate(all="ignore")  # cells that cannot be fitted are computed too, then blanked
def solve(
    prior: Prior,
    periods: Periods,
    request: Request,
    flexibility: Floats | None = None,
    amplitude: Floats | None = None,
    length: Floats | None = None,
    **data: Array,
) -> dict[str, Array]:
    """Fit the arrays that `Inputs` names. The two-state filter does what it can of that."""
    inputs, has_one = Inputs(**data), periods.named and not periods.several
    model = Model(prior, Cycle(periods.named[0], periods.harmonics) if has_one else None)
    if inputs.is_plain and not periods.several:
        return plain.solve(model, request, flexibility, amplitude, length, **data)

    scale = flexibility if amplitude is None else amplitude**2
    given = Given(*(None if a is None else a[0] * np.ones(inputs.cells) for a in (scale, length)))
    drivers = auto.drivers(periods, inputs)

    def fit(request: Request, inputs: Inputs) -> dict[str, Array]:
        # This answers for cells with too few points, and gives the others a first guess.
        results = plain.solve(model, request, flexibility, amplitude, length, **inputs.plain)
        guess = Given(results["flexibility"].copy(), results["length"].copy())
        recipe = partial(single.fit, prior, periods, given, guess)
        Batch.of(request, inputs, drivers).refit(recipe, results)
        return results

    if request.derivatives < 2:
        return fit(request, inputs)
    return refitting.differentiated(fit, request, inputs)
