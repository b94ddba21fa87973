"""The smoother's messages: what the data on one side of a knot say about its state.

A message is a Gaussian in homogeneous coordinates, kept in both moment and information form.
As in Skilling's determinant recursion (eqs. 16 to 31), a flat prior and an exact observation are
then ordinary values rather than limits, and no variance is found by subtraction.
"""

from typing import NamedTuple

from xinterp.kernels.compiling import inline
from xinterp.kernels.lanes import Lanes, lanes
from xinterp.series.models import priors
from xinterp.series.models.priors import Entry, Matrix, StateCovariance


class MessageCovariance(NamedTuple):
    """The covariance is `matrix / weight`, and its determinant is `volume / weight`."""

    weight: Lanes
    matrix: StateCovariance
    volume: Lanes


class MessageMean(NamedTuple):
    """The mean is (value, slope) / weight, and the information vector is the infos / volume."""

    value: Lanes
    slope: Lanes
    value_info: Lanes
    slope_info: Lanes


@inline
def _adjugate(matrix: Matrix) -> Matrix:
    a, b, c, d = matrix
    return Matrix(d, 0.0 - b, 0.0 - c, a)


@inline
def _transpose(matrix: Matrix) -> Matrix:
    a, b, c, d = matrix
    return Matrix(a, c, b, d)


@inline
def _widen(message: MessageCovariance, gained: StateCovariance) -> MessageCovariance:
    volume = message.volume + priors.mixed_volume(message.matrix, gained)
    volume += message.weight * priors.volume(gained)
    return MessageCovariance(
        message.weight, priors.add(message.matrix, message.weight, gained), volume
    )


@inline
def _widen_mean(mean: MessageMean, gained: StateCovariance) -> MessageMean:
    value, slope, value_info, slope_info = mean
    value_info += gained.slope * value - gained.cross * slope
    slope_info += gained.value * slope - gained.cross * value
    return MessageMean(value, slope, value_info, slope_info)


@inline
def step_forward(
    message: MessageCovariance, matrix: Matrix, gained: StateCovariance
) -> MessageCovariance:
    shrink = priors.determinant(matrix)
    moved = priors.sandwich(matrix, message.matrix)
    return _widen(
        MessageCovariance(message.weight, moved, shrink * shrink * message.volume), gained
    )


@inline
def step_mean_forward(mean: MessageMean, matrix: Matrix, gained: StateCovariance) -> MessageMean:
    shrink = priors.determinant(matrix)
    value, slope = priors.apply(matrix, mean.value, mean.slope)
    info = priors.apply(_transpose(_adjugate(matrix)), mean.value_info, mean.slope_info)
    return _widen_mean(MessageMean(value, slope, shrink * info[0], shrink * info[1]), gained)


@inline
def step_back(
    message: MessageCovariance, matrix: Matrix, gained: StateCovariance
) -> MessageCovariance:
    shrink = priors.determinant(matrix)
    weight, wider, volume = _widen(message, gained)
    return MessageCovariance(
        shrink * shrink * weight, priors.sandwich(_adjugate(matrix), wider), volume
    )


@inline
def step_mean_back(mean: MessageMean, matrix: Matrix, gained: StateCovariance) -> MessageMean:
    shrink = priors.determinant(matrix)
    wider = _widen_mean(mean, gained)
    value, slope = priors.apply(_adjugate(matrix), wider.value, wider.slope)
    info = priors.apply(_transpose(matrix), wider.value_info, wider.slope_info)
    return MessageMean(shrink * value, shrink * slope, info[0], info[1])


@inline
def observe(
    message: MessageCovariance, present: Lanes, error: Lanes
) -> tuple[MessageCovariance, Lanes, Lanes]:
    """The covariance after an observation, and the shares of the old message and of the datum.

    `present` is 1, or 0 where there is no observation.
    """
    old, new = present * error + (1.0 - present), present
    value, cross, slope = message.matrix
    weight, volume = old * message.weight + new * value, old * message.volume
    slope = old * slope + new * message.volume
    # Only ratios matter. This keeps the numbers near 1.
    rescale = 1.0 / (weight + volume + slope)
    old, new = old * rescale, new * rescale
    matrix = StateCovariance(old * value, old * cross, slope * rescale)
    return MessageCovariance(weight * rescale, matrix, volume * rescale), old, new


@inline
def observe_mean(
    mean: MessageMean, before: MessageCovariance, old: Lanes, new: Lanes, datum: Lanes
) -> MessageMean:
    datum *= new
    return MessageMean(
        old * mean.value + before.matrix.value * datum,
        old * mean.slope + before.matrix.cross * datum + new * mean.slope_info,
        old * mean.value_info + before.volume * datum,
        old * mean.slope_info,
    )


@inline
def combine(left: MessageCovariance, right: MessageCovariance) -> tuple[Lanes, Lanes, Lanes]:
    """The inverse weight of the product of two messages, and its two variances."""
    weight = left.weight * right.volume + right.weight * left.volume
    inverse = 1.0 / (weight + priors.mixed_volume(left.matrix, right.matrix))
    value = left.matrix.value * right.volume + right.matrix.value * left.volume
    slope = left.matrix.slope * right.volume + right.matrix.slope * left.volume
    return inverse, value * inverse, slope * inverse


@inline
def share(
    message: MessageCovariance, mean: MessageMean, other: MessageCovariance, other_mean: MessageMean
) -> tuple[Lanes, Lanes, Lanes]:
    """One message's part in the product's value and slope, and in the slope's driving noise."""
    value, cross, slope = message.matrix
    other_value, other_slope, value_info, slope_info = other_mean
    return (
        mean.value * other.volume + value * value_info + cross * slope_info,
        mean.slope * other.volume + cross * value_info + slope * slope_info,
        value * other_slope - cross * other_value + message.weight * slope_info,
    )


@inline
def start(value_precision: Entry, slope_precision: Entry) -> MessageCovariance:
    """The message before any data. A precision of zero is a flat prior."""
    matrix = StateCovariance(lanes(slope_precision), lanes(0.0), lanes(value_precision))
    return MessageCovariance(lanes(value_precision * slope_precision), matrix, lanes(1.0))
