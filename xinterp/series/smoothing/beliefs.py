"""What some of the data say about a state, as a Gaussian in homogeneous coordinates.

As in Skilling's determinant recursion (eqs. 16 to 31), a flat prior and an exact observation are
then ordinary values rather than limits, and no variance is found by subtraction.
"""

from typing import NamedTuple

from xinterp.kernels.compiling import inline
from xinterp.kernels.lanes import Lanes, lanes
from xinterp.series.models import priors
from xinterp.series.models.priors import Entry, Matrix, StateCovariance


class Spread(NamedTuple):
    """The covariance is `matrix / weight`, and its determinant is `volume / weight`."""

    weight: Lanes
    matrix: StateCovariance
    volume: Lanes


class Centre(NamedTuple):
    """The mean is (value, slope) / weight; the precision times the mean is the pulls / volume."""

    value: Lanes
    slope: Lanes
    value_pull: Lanes
    slope_pull: Lanes


@inline
def _adjugate(matrix: Matrix) -> Matrix:
    a, b, c, d = matrix
    return Matrix(d, 0.0 - b, 0.0 - c, a)


@inline
def _transpose(matrix: Matrix) -> Matrix:
    a, b, c, d = matrix
    return Matrix(a, c, b, d)


@inline
def _widen(spread: Spread, gained: StateCovariance) -> Spread:
    volume = spread.volume + priors.mixed_volume(spread.matrix, gained)
    volume += spread.weight * priors.volume(gained)
    return Spread(spread.weight, priors.add(spread.matrix, spread.weight, gained), volume)


@inline
def _widen_centre(centre: Centre, gained: StateCovariance) -> Centre:
    value, slope, value_pull, slope_pull = centre
    value_pull += gained.slope * value - gained.cross * slope
    slope_pull += gained.value * slope - gained.cross * value
    return Centre(value, slope, value_pull, slope_pull)


@inline
def step_forward(spread: Spread, matrix: Matrix, gained: StateCovariance) -> Spread:
    shrink = priors.determinant(matrix)
    moved = priors.sandwich(matrix, spread.matrix)
    return _widen(Spread(spread.weight, moved, shrink * shrink * spread.volume), gained)


@inline
def step_centre_forward(centre: Centre, matrix: Matrix, gained: StateCovariance) -> Centre:
    shrink = priors.determinant(matrix)
    value, slope = priors.apply(matrix, centre.value, centre.slope)
    pulls = priors.apply(_transpose(_adjugate(matrix)), centre.value_pull, centre.slope_pull)
    return _widen_centre(Centre(value, slope, shrink * pulls[0], shrink * pulls[1]), gained)


@inline
def step_back(spread: Spread, matrix: Matrix, gained: StateCovariance) -> Spread:
    shrink = priors.determinant(matrix)
    weight, wider, volume = _widen(spread, gained)
    return Spread(shrink * shrink * weight, priors.sandwich(_adjugate(matrix), wider), volume)


@inline
def step_centre_back(centre: Centre, matrix: Matrix, gained: StateCovariance) -> Centre:
    shrink = priors.determinant(matrix)
    wider = _widen_centre(centre, gained)
    value, slope = priors.apply(_adjugate(matrix), wider.value, wider.slope)
    pulls = priors.apply(_transpose(matrix), wider.value_pull, wider.slope_pull)
    return Centre(shrink * value, shrink * slope, pulls[0], pulls[1])


@inline
def observe(spread: Spread, present: Lanes, error: Lanes) -> tuple[Spread, Lanes, Lanes]:
    """The spread after an observation, and the shares of the old message and of the datum.

    `present` is 1, or 0 where there is no observation.
    """
    old, new = present * error + (1.0 - present), present
    value, cross, slope = spread.matrix
    weight, volume = old * spread.weight + new * value, old * spread.volume
    slope = old * slope + new * spread.volume
    # Only ratios matter. This keeps the numbers near 1.
    rescale = 1.0 / (weight + volume + slope)
    old, new = old * rescale, new * rescale
    matrix = StateCovariance(old * value, old * cross, slope * rescale)
    return Spread(weight * rescale, matrix, volume * rescale), old, new


@inline
def observe_centre(centre: Centre, before: Spread, old: Lanes, new: Lanes, datum: Lanes) -> Centre:
    datum *= new
    return Centre(
        old * centre.value + before.matrix.value * datum,
        old * centre.slope + before.matrix.cross * datum + new * centre.slope_pull,
        old * centre.value_pull + before.volume * datum,
        old * centre.slope_pull,
    )


@inline
def combine(left: Spread, right: Spread) -> tuple[Lanes, Lanes, Lanes]:
    """The inverse weight of the product of two messages, and its two variances."""
    weight = left.weight * right.volume + right.weight * left.volume
    inverse = 1.0 / (weight + priors.mixed_volume(left.matrix, right.matrix))
    value = left.matrix.value * right.volume + right.matrix.value * left.volume
    slope = left.matrix.slope * right.volume + right.matrix.slope * left.volume
    return inverse, value * inverse, slope * inverse


@inline
def share(
    spread: Spread, centre: Centre, other: Spread, pull: Centre
) -> tuple[Lanes, Lanes, Lanes]:
    """One message's part in the product's value and slope, and in the force on the slope."""
    value, cross, slope = spread.matrix
    return (
        centre.value * other.volume + value * pull.value_pull + cross * pull.slope_pull,
        centre.slope * other.volume + cross * pull.value_pull + slope * pull.slope_pull,
        value * pull.slope - cross * pull.value + spread.weight * pull.slope_pull,
    )


@inline
def start(value_precision: Entry, slope_precision: Entry) -> Spread:
    matrix = StateCovariance(lanes(slope_precision), lanes(0.0), lanes(value_precision))
    return Spread(lanes(value_precision * slope_precision), matrix, lanes(1.0))
