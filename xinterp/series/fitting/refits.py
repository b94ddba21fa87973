"""Results that any solver can give if it is run on other targets, or on part of the data."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.series.data.inputs import Inputs, Results
from xinterp.series.data.problem import Request

Solver = Callable[[Request, Inputs], Results]

#: A prime, so that a fold seldom takes the same phase out of every cycle.
FOLDS = 11
#: The step of a central difference, as a share of the mean spacing.
_TINY_STEP = 1e-3


def left_out(solve: Solver, request: Request, inputs: Inputs) -> dict[str, Floats]:
    """Each observation predicted by a whole new fit, to all but every eleventh observation.

    Nothing that the fit reads off the data has then seen the value that it predicts.
    """
    value, cells = inputs.value, inputs.cells
    order = np.broadcast_to(np.argsort(inputs.position, axis=0, kind="stable"), value.shape)
    present, fold = np.isfinite(value), np.empty(value.shape, int)
    np.put_along_axis(fold, order, np.take_along_axis(present, order, 0).cumsum(0) % FOLDS, 0)
    bare = Request(robust=request.robust, warp=request.warp)
    mean, variance = np.full((2, *value.shape), np.nan)
    for number in np.unique(fold[present]):
        hidden = present & (fold == number)
        rest = np.where(hidden, np.nan, value)
        fit = solve(bare, replace(inputs, value=rest, target=None, target_intervals=None))
        noise = fit["noise"][:cells] if inputs.noise is None else inputs.noise
        spread = fit["variance"][:, :cells] + noise**2
        np.copyto(mean, fit["mean"][:, :cells], where=hidden & ~np.isnan(spread))
        np.copyto(variance, spread, where=hidden)
    return {"loo_mean": mean, "loo_variance": variance}


def differentiated(solve: Solver, request: Request, inputs: Inputs) -> Results:
    """With the mean's derivatives, from a solver that gives the slope of its smooth part.

    A rough process has no slope, but its mean has. The variance of the derivative is the smooth
    part's, taken about the slope of the whole mean. The second derivative is the smooth part's.
    """
    target = inputs.position if inputs.target is None else inputs.target
    position = np.where(np.isfinite(inputs.position), inputs.position, np.nan)
    step = _TINY_STEP * (np.fmax.reduce(position) - np.fmin.reduce(position)) / len(position)
    places = np.array([target + shift * step for shift in (0, -1, 1)])
    around = replace(inputs, target=np.concatenate(places))
    results = solve(replace(request, derivatives=1), around)

    thirds = {
        name: np.split(results[name][..., : inputs.cells], 3, axis=-2)
        for name in results.keys() & {"mean", "variance", "d1", "d1_variance", "draws"}
    }

    def slope(curve: list[Floats]) -> Floats:
        left, right = ((curve[k] - curve[0]) / (places[k] - places[0]) for k in (1, 2))
        return np.where(np.isnan(left), right, np.where(np.isnan(right), left, (left + right) / 2))

    results |= {name: parts[0] for name, parts in thirds.items()}
    first = slope(thirds["mean"])
    variance = results["d1_variance"] + (first - results["d1"]) ** 2
    return results | {"d1": first, "d1_variance": variance, "d2": slope(thirds["d1"])}
