"""The two-filter smoother: the posterior at every knot in O(n).

One sweep collects what the data on the left say about each knot, another what the data on the
right say, and their product is the posterior. These messages are Gaussians in homogeneous
coordinates, as in Skilling's determinant recursion (eqs. 16 to 31): a flat prior and an exact
observation are then ordinary values rather than limits, and no variance is found by subtraction.
"""

from typing import NamedTuple

from xinterp.arrays import Floats
from xinterp.compiled import inline, kernel
from xinterp.lanes import WIDTH, Lanes, is_finite, lanes, load, prefetch, scratch, store, where
from xinterp.series import priors
from xinterp.series.priors import Covariance, Matrix, Prior


class Spread(NamedTuple):
    """The covariance is `matrix / weight`, and its determinant is `volume / weight`."""

    weight: Lanes
    matrix: Covariance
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
def _widen(spread: Spread, gained: Covariance) -> Spread:
    volume = spread.volume + priors.mixed_volume(spread.matrix, gained)
    volume += spread.weight * priors.volume(gained)
    return Spread(spread.weight, priors.add(spread.matrix, spread.weight, gained), volume)


@inline
def _widen_centre(centre: Centre, gained: Covariance) -> Centre:
    value, slope, value_pull, slope_pull = centre
    value_pull += gained.slope * value - gained.cross * slope
    slope_pull += gained.value * slope - gained.cross * value
    return Centre(value, slope, value_pull, slope_pull)


@inline
def _step_forward(spread: Spread, matrix: Matrix, gained: Covariance) -> Spread:
    shrink = priors.determinant(matrix)
    moved = priors.sandwich(matrix, spread.matrix)
    return _widen(Spread(spread.weight, moved, shrink * shrink * spread.volume), gained)


@inline
def _step_centre_forward(centre: Centre, matrix: Matrix, gained: Covariance) -> Centre:
    shrink = priors.determinant(matrix)
    value, slope = priors.apply(matrix, centre.value, centre.slope)
    pulls = priors.apply(_transpose(_adjugate(matrix)), centre.value_pull, centre.slope_pull)
    return _widen_centre(Centre(value, slope, shrink * pulls[0], shrink * pulls[1]), gained)


@inline
def _step_back(spread: Spread, matrix: Matrix, gained: Covariance) -> Spread:
    shrink = priors.determinant(matrix)
    weight, wider, volume = _widen(spread, gained)
    return Spread(shrink * shrink * weight, priors.sandwich(_adjugate(matrix), wider), volume)


@inline
def _step_centre_back(centre: Centre, matrix: Matrix, gained: Covariance) -> Centre:
    shrink = priors.determinant(matrix)
    wider = _widen_centre(centre, gained)
    value, slope = priors.apply(_adjugate(matrix), wider.value, wider.slope)
    pulls = priors.apply(_transpose(matrix), wider.value_pull, wider.slope_pull)
    return Centre(shrink * value, shrink * slope, pulls[0], pulls[1])


@inline
def _observe(spread: Spread, present: Lanes, error: Lanes) -> tuple[Spread, Lanes, Lanes]:
    """The spread after an observation, and the shares of the old message and of the datum."""
    old, new = where(present, error, 1.0), where(present, 1.0, 0.0)
    value, cross, slope = spread.matrix
    weight, volume = old * spread.weight + new * value, old * spread.volume
    slope = old * slope + new * spread.volume
    # Only ratios matter. This keeps the numbers near 1.
    rescale = 1.0 / (weight + volume + slope)
    old, new = old * rescale, new * rescale
    matrix = Covariance(old * value, old * cross, slope * rescale)
    return Spread(weight * rescale, matrix, volume * rescale), old, new


@inline
def _observe_centre(centre: Centre, before: Spread, old: Lanes, new: Lanes, datum: Lanes) -> Centre:
    datum *= new
    return Centre(
        old * centre.value + before.matrix.value * datum,
        old * centre.slope + before.matrix.cross * datum + new * centre.slope_pull,
        old * centre.value_pull + before.volume * datum,
        old * centre.slope_pull,
    )


@inline
def _combine(left: Spread, right: Spread) -> tuple[Lanes, Lanes, Lanes]:
    """The inverse weight of the product of two messages, and its two variances."""
    weight = left.weight * right.volume + right.weight * left.volume
    inverse = 1.0 / (weight + priors.mixed_volume(left.matrix, right.matrix))
    value = left.matrix.value * right.volume + right.matrix.value * left.volume
    slope = left.matrix.slope * right.volume + right.matrix.slope * left.volume
    return inverse, value * inverse, slope * inverse


@inline
def _share(own: Spread, centre: Centre, other: Spread, pull: Centre) -> tuple[Lanes, Lanes, Lanes]:
    """One message's part in the product's value and slope, and in the force on the slope."""
    value, cross, slope = own.matrix
    return (
        centre.value * other.volume + value * pull.value_pull + cross * pull.slope_pull,
        centre.slope * other.volume + cross * pull.value_pull + slope * pull.slope_pull,
        value * pull.slope - cross * pull.value + own.weight * pull.slope_pull,
    )


@inline
def _start(value_precision: Lanes, slope_precision: Lanes) -> Spread:
    matrix = Covariance(lanes(slope_precision), lanes(0.0), lanes(value_precision))
    return Spread(lanes(value_precision * slope_precision), matrix, lanes(1.0))


@inline
def _save(table: Floats, row: int, at: int, four: tuple[Lanes, Lanes, Lanes, Lanes]) -> None:
    store(table, (row, at, 0), four[0])
    store(table, (row, at + 1, 0), four[1])
    store(table, (row, at + 2, 0), four[2])
    store(table, (row, at + 3, 0), four[3])


@inline
def _centre_at(table: Floats, row: int, at: int) -> Centre:
    return Centre(
        load(table, (row, at, 0)),
        load(table, (row, at + 1, 0)),
        load(table, (row, at + 2, 0)),
        load(table, (row, at + 3, 0)),
    )


@inline
def _datum(
    data: Floats, origin: Lanes, others: Floats | None, at: tuple[int, int, int], present: Lanes
) -> Lanes:
    """The value at (column, row, cell), or 0 where the data are missing."""
    column, row, cell = at
    if others is None or column == 0:
        return where(present, load(data, (row, cell)), origin) - origin
    return where(present, load(others, (column - 1, row, cell)), 0.0)


@kernel
def smooth_columns(
    prior: Prior,
    steps: Floats,
    texture: Floats | None,
    errors: Floats,
    data: Floats,
    others: Floats | None,
    hyperparameters: Floats,
    units: Floats,
    leave_out: bool,
    messages: Floats,
    means: Floats,
    variances: Floats,
) -> None:
    """Smooth the data and the columns `others` with the same gains, skipping the data's NaN.

    Writes `means` (order, column, row, cell) and `variances` (order, row, cell) for as many
    derivative orders as they have room for. Order 2 is the posterior mean of the white noise
    that drives the slope, per unit of its intensity. With `leave_out`, each row ignores its own
    datum. `messages` is room for the forward sweep: (row, 5 + 4 * column, lane).

    `units` is (step | variance | origin, cell). The hyperparameters and errors are in those units,
    and the data are smoothed about that origin. Converting here saves passes over memory.
    """
    size, (rows, cells) = 1 if others is None else 1 + len(others), data.shape
    centres = scratch(size, 4)
    for cell in range(0, cells, WIDTH):
        scale, length = load(hyperparameters, (0, cell)), load(hyperparameters, (1, cell))
        noise = load(hyperparameters, (2, cell))
        per_step, variance = 1.0 / load(units, (0, cell)), load(units, (1, cell))
        origin = load(units, (2, cell))

        value_precision, slope_precision = priors.precision(prior, scale, length)
        spread = _start(value_precision, slope_precision)
        centres.fill(0.0)
        for row in range(rows):
            step = per_step * load(steps, (row, cell))
            matrix, gained = priors.move(prior, step, texture, (row, cell), scale, length)
            present = is_finite(load(data, (row, cell)))
            prefetch(data, (row, cell))
            prefetch(steps, (row, cell))
            prefetch(variances, (0, row, cell))
            left = _step_forward(spread, matrix, gained)
            spread, old, new = _observe(left, present, noise * load(errors, (row, cell)))
            kept = left if leave_out else spread
            value, cross, slope = kept.matrix
            _save(messages, row, 0, (kept.weight, value, cross, slope))
            store(messages, (row, 4, 0), kept.volume)
            for i in range(size):
                prefetch(means, (0, i, row, cell))
                before = _step_centre_forward(_centre_at(centres, i, 0), matrix, gained)
                datum = _datum(data, origin, others, (i, row, cell), present)
                after = _observe_centre(before, left, old, new, datum)
                _save(centres, i, 0, after)
                _save(messages, row, 5 + 4 * i, before if leave_out else after)

        right = _start(0.0, 0.0)
        centres.fill(0.0)
        for row in range(rows - 1, -1, -1):
            weight, value, cross, slope = _centre_at(messages, row, 0)
            left = Spread(weight, Covariance(value, cross, slope), load(messages, (row, 4, 0)))
            inverse, value_variance, slope_variance = _combine(left, right)
            store(variances, (0, row, cell), variance * value_variance)
            if len(variances) > 1:
                store(variances, (1, row, cell), variance * slope_variance)

            step = per_step * load(steps, (row, cell))
            matrix, gained = priors.move(prior, step, texture, (row, cell), scale, length)
            present = is_finite(load(data, (row, cell)))
            spread, old, new = _observe(right, present, noise * load(errors, (row, cell)))
            for i in range(size):
                behind, ahead = _centre_at(messages, row, 5 + 4 * i), _centre_at(centres, i, 0)
                from_left = _share(left, behind, right, ahead)
                from_right = _share(right, ahead, left, behind)
                level = origin if i == 0 else lanes(0.0)
                store(means, (0, i, row, cell), level + (from_left[0] + from_right[0]) * inverse)
                if len(means) > 1:
                    store(means, (1, i, row, cell), (from_left[1] + from_right[1]) * inverse)
                if len(means) > 2:
                    store(means, (2, i, row, cell), (from_left[2] - from_right[2]) * inverse)
                datum = _datum(data, origin, others, (i, row, cell), present)
                after = _observe_centre(ahead, right, old, new, datum)
                _save(centres, i, 0, _step_centre_back(after, matrix, gained))
            right = _step_back(spread, matrix, gained)
