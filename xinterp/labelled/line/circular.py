"""A 1-D solver applied to angles: two fits, one for each component, joined into one result."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from xinterp.basics.arrays import Floats
from xinterp.labelled.scales import angles
from xinterp.labelled.scales.angles import CircularFrame
from xinterp.series.data.inputs import Inputs
from xinterp.series.data.results import (
    ArrayTree,
    AutoParameters,
    PosteriorCurve,
    PriorParameters,
    SeriesEstimate,
    SeriesResult,
)


def solve(
    solver: Callable[[Inputs], SeriesResult[ArrayTree]],
    inputs: Inputs,
    turn: float,
    hyperparameters: tuple[str, ...],
) -> SeriesResult[ArrayTree]:
    """Fit angles with this full `turn`, in which NaN alone marks the missing.

    The `hyperparameters`, which are fields of `Inputs`, must reproduce the fit if they are passed
    back. So those that were fitted are pooled over the components, which are then fitted again.
    """
    frame = CircularFrame(turn, *angles.statistics(inputs.value, turn, (0,)))
    along, across = map(solver, _components(frame, inputs))
    result = _pooled(frame, along, across)
    if free := [name for name in hyperparameters if getattr(inputs, name) is None]:
        fitted = {"noise": result.noise, **vars(result.parameters)}
        fixed = replace(inputs, **{name: fitted[name][None] for name in free})
        along, across = map(solver, _components(frame, fixed))

    dtype, left_out = np.result_type(inputs.value, "f4"), None
    if along.left_out and across.left_out:
        left_out = _angle(frame, along.left_out, across.left_out, dtype)
    return replace(result, curve=_curve(frame, along.curve, across.curve, dtype), left_out=left_out)


def _components(frame: CircularFrame, inputs: Inputs) -> list[Inputs]:
    """The inputs for each component, with its part of any hyperparameter that was given."""

    def scaled(given: Floats | None, factor: Floats) -> Floats | None:
        return None if given is None else given * factor

    sizes = frame.component_deviations(np.ones((1, 1)))
    return [
        replace(
            inputs,
            value=value,
            noise=scaled(inputs.noise, sizes[index]),
            amplitude=scaled(inputs.amplitude, sizes[index]),
            flexibility=scaled(inputs.flexibility, sizes[index] ** 2),
            # The components' draws must be independent.
            stream=None if inputs.stream is None else inputs.stream + index * 2**48,
        )
        for index, value in enumerate(frame.components(inputs.value))
    ]


def _pooled(
    frame: CircularFrame, along: SeriesResult[ArrayTree], across: SeriesResult[ArrayTree]
) -> SeriesResult[ArrayTree]:
    """All of an angle's result but its curves.

    What cannot be pooled is that of the component across, which is the angle if that varies little.
    """

    def averaged(first: Floats, second: Floats) -> Floats:
        average = frame.share * first + (1 - frame.share) * second
        return np.where(np.isnan(average), second, average)

    first, second = along.parameters, across.parameters
    parameters = second
    if isinstance(first, PriorParameters) and isinstance(second, PriorParameters):
        parameters = PriorParameters(
            (first.flexibility + second.flexibility) * frame.radian**2,
            frame.deviation(first.amplitude, second.amplitude),
            averaged(first.length, second.length),
        )
    elif isinstance(first, AutoParameters) and isinstance(second, AutoParameters):
        stronger = first.cycle_amplitude > second.cycle_amplitude
        parameters = replace(
            second,
            cycle_amplitude=frame.deviation(first.cycle_amplitude, second.cycle_amplitude),
            cycle_period=np.where(stronger, first.cycle_period, second.cycle_period),
        )
    weight, outliers = across.weight, across.outlier_probability
    if weight is not None and along.weight is not None:
        weight = averaged(along.weight, weight)
    if outliers is not None and along.outlier_probability is not None:
        outliers = np.maximum(along.outlier_probability, outliers)
    return replace(
        across,
        noise=frame.deviation(along.noise, across.noise),
        parameters=parameters,
        evidence=along.evidence + across.evidence,
        status=along.status | across.status,
        outlier_probability=outliers,
        weight=weight,
    )


def _angle(
    frame: CircularFrame, along: SeriesEstimate, across: SeriesEstimate, dtype: DTypeLike
) -> SeriesEstimate:
    return SeriesEstimate(
        frame.angle(along.mean, across.mean, dtype),
        frame.variance(along.mean, across.mean, along.variance + across.variance),
        None if along.draws is None else frame.angle(along.draws, across.draws, dtype),
    )


def _curve(
    frame: CircularFrame, along: PosteriorCurve, across: PosteriorCurve, dtype: DTypeLike
) -> PosteriorCurve:
    """The angle is the imaginary part of log(along + i across), which gives its derivatives."""
    angle, slope, second = _angle(frame, along, across, dtype), None, None
    if along.slope and across.slope:
        point = along.mean + 1j * across.mean
        rate = (along.slope.mean + 1j * across.slope.mean) / point
        variance = (along.slope.variance + across.slope.variance) / np.abs(point) ** 2
        slope = SeriesEstimate(frame.radian * rate.imag, frame.radian**2 * variance)
        if along.second_derivative is not None and across.second_derivative is not None:
            bend = (along.second_derivative + 1j * across.second_derivative) / point
            second = frame.radian * (bend - rate**2).imag
    return PosteriorCurve(angle.mean, angle.variance, angle.draws, slope, second)
