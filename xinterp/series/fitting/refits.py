"""Results that any solver can give if it is run on other targets, or on part of the data."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.series.data.inputs import Inputs
from xinterp.series.data.problem import Request
from xinterp.series.data.results import Parameters, SeriesEstimate, SeriesResult

#: A prime, so that a fold seldom takes the same phase out of every cycle.
_FOLDS = 11
#: The step of a central difference, as a share of the mean spacing.
_TINY_STEP = 1e-3


def cross_validated(
    solve: Callable[[Request, Inputs], SeriesResult[Parameters]], request: Request, inputs: Inputs
) -> SeriesEstimate:
    """Each observation predicted by a whole new fit, to all but every eleventh observation.

    Nothing that the fit reads off the data has then seen the value that it predicts.
    """
    value = inputs.value
    order = np.broadcast_to(np.argsort(inputs.position, axis=0, kind="stable"), value.shape)
    present, fold = np.isfinite(value), np.empty(value.shape, int)
    np.put_along_axis(fold, order, np.take_along_axis(present, order, 0).cumsum(0) % _FOLDS, 0)
    bare = Request(robust=request.robust, warp=request.warp)
    mean, variance = np.full((2, *value.shape), np.nan)
    for number in np.unique(fold[present]):
        hidden = present & (fold == number)
        rest = np.where(hidden, np.nan, value)
        fit = solve(bare, replace(inputs, value=rest, target=None, target_intervals=None))
        fit = fit.take(slice(inputs.cells))
        total = fit.curve.variance + (fit.noise if inputs.noise is None else inputs.noise) ** 2
        np.copyto(mean, fit.curve.mean, where=hidden & ~np.isnan(total))
        np.copyto(variance, total, where=hidden)
    return SeriesEstimate(mean, variance)


def differentiated(
    solve: Callable[[Request, Inputs], SeriesResult[Parameters]], request: Request, inputs: Inputs
) -> SeriesResult[Parameters]:
    """Solve just before and after each target too, and take derivatives by central differences.

    A rough process has no slope, but its mean has. The solver gives the slope of the smooth part.
    The slope's variance is that part's, taken about the slope of the whole mean, and the second
    derivative is that part's.
    """
    target = inputs.position if inputs.target is None else inputs.target
    position = np.where(np.isfinite(inputs.position), inputs.position, np.nan)
    step = _TINY_STEP * (np.fmax.reduce(position) - np.fmin.reduce(position)) / len(position)
    places = np.array([target + shift * step for shift in (0, -1, 1)])
    result = solve(replace(request, derivatives=1), replace(inputs, target=np.concatenate(places)))
    around = result.curve.take(slice(inputs.cells))

    def derivative(values: Floats) -> Floats:
        here, behind, ahead = np.split(values, 3)
        left = (behind - here) / (places[1] - places[0])
        right = (ahead - here) / (places[2] - places[0])
        return np.where(np.isnan(left), right, np.where(np.isnan(right), left, (left + right) / 2))

    curve, slope = around.map(lambda array: array[..., : len(target), :]), derivative(around.mean)
    assert around.slope is not None
    assert curve.slope is not None
    variance = curve.slope.variance + (slope - curve.slope.mean) ** 2
    second = derivative(around.slope.mean)
    curve = replace(curve, slope=SeriesEstimate(slope, variance), second_derivative=second)
    return replace(result, curve=curve)
