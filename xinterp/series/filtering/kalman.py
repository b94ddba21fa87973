"""The forward Kalman filter, which gives the likelihood in O(n).

The filter carries the determinant of the state's covariance beside the covariance. Its updates
then never subtract two large numbers, so it keeps its digits however stiff the prior, however
close the knots, and when it starts from a nearly flat prior.
"""

from typing import NamedTuple

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import inline, kernel
from xinterp.kernels.lanes import (
    LOG_2,
    WIDTH,
    Lanes,
    any_of,
    lanes,
    load,
    log,
    matched,
    normaliser,
    prefetch,
    put,
    scratch,
    store,
    take,
    take_one,
    varies,
    where,
)
from xinterp.series.filtering.regression import FilterSums
from xinterp.series.filtering.trials import FloatFormat, PackedData, load_count, load_trial
from xinterp.series.models import priors
from xinterp.series.models.priors import Entry, MarkovPrior, Matrix, StateCovariance

# The rows of `filter_data`'s table, after the four of the covariance. A mean takes two, and the
# sums for a level are those of level times level, and of level times data.
_PRODUCT, _EXPONENT, _SCALE, _NOISE, _SQUARES, _MEAN, _, _LEVEL, _, _LEVEL_SUMS, _ = range(4, 15)


class Filtered(NamedTuple):
    """The state's covariance given the data so far, and its determinant."""

    covariance: StateCovariance
    volume: Lanes


class Gain(NamedTuple):
    """What one observation does to the mean of the state."""

    matrix: Matrix
    innovation_variance: Lanes
    innovation_precision: Lanes
    #: The error's share of the innovation's variance: 1 less the Kalman gain for the value.
    error_share: Lanes
    #: The Kalman gain for the slope.
    slope: Lanes


@inline
def begin(
    prior: MarkovPrior, scale: Lanes, length: Lanes, noise: Lanes, floats: FloatFormat
) -> tuple[Filtered, Lanes]:
    """The covariance before any data, and the factor that takes flat priors out of a product."""
    value_precision, slope_precision = priors.precision(prior, scale, length)
    flat_value, flat_slope = lanes(value_precision) < 1e-300, lanes(slope_precision) < 1e-300
    value = where(flat_value, floats.flat_value * (scale + noise), 1.0 / value_precision)
    slope = where(flat_slope, floats.flat_slope * (scale + noise), 1.0 / slope_precision)
    flat = where(flat_value, value, 1.0) * where(flat_slope, slope, 1.0)
    return Filtered(StateCovariance(value, lanes(0.0), slope), value * slope), 1.0 / flat


@inline
def update_covariance(
    filtered: Filtered, matrix: Matrix, gained: StateCovariance, scale: Entry, error: Lanes
) -> tuple[Filtered, Gain]:
    """Move over one step, gaining `scale` times a covariance, and observe the value."""
    moved = priors.sandwich(matrix, filtered.covariance)
    shrink = priors.determinant(matrix)
    volume = scale * (scale * priors.volume(gained) + priors.mixed_volume(moved, gained))
    volume += shrink * shrink * filtered.volume
    value, cross, slope = priors.add(moved, scale, gained)

    total = value + error
    inverse = 1.0 / total
    error_share = error * inverse
    covariance = StateCovariance(
        value * error_share, cross * error_share, slope * error_share + volume * inverse
    )
    gain = Gain(matrix, total, inverse, error_share, cross * inverse)
    return Filtered(covariance, volume * error_share), gain


@inline
def update_mean(
    gain: Gain, value: Lanes, slope: Lanes, observed: Entry
) -> tuple[Lanes, Lanes, Lanes]:
    """The state's new value and slope, and the innovation."""
    value, slope = priors.apply(gain.matrix, value, slope)
    innovation = observed - value
    return observed - gain.error_share * innovation, slope + gain.slope * innovation, innovation


@kernel
def filter_data(
    prior: MarkovPrior,
    packed: PackedData,
    trials: Floats,
    sums: FilterSums,
    floats: FloatFormat,
    level: bool | None,
) -> None:
    """`augmented.filter_columns` for the data alone, or with a `level` as the only regressor.

    Neighbouring trials of one length share each row's transition, which is half of the work.
    """
    steps, roughness, variances, counts, data = packed
    (log_determinant, gram), size = sums, trials.shape[1]
    states = scratch(_LEVEL_SUMS + 2, size + 1, floats.sample)
    for cell in range(0, trials.shape[2], WIDTH):
        count, rows = load_count(counts, cell)
        end = 0
        while end < size:
            first, length, end = end, load(trials, (1, end, cell)), end + 1
            while end < size and not any_of(load(trials, (1, end, cell)) != length):
                end += 1
            for trial in range(first, end + 1):  # an odd one out gets a twin
                scale, _, noise = load_trial(trials, trial - (trial == end), cell)
                _reset(states, trial, begin(prior, scale, length, noise, floats), scale, noise)

            for row in range(rows):
                if first == 0:
                    prefetch(steps, (row, cell))
                    prefetch(data, (row, cell))
                step = load(steps, (row, cell))
                matrix, gained = priors.move(
                    prior, step, roughness, (row, cell), lanes(1.0), length
                )
                error, observed = load(variances, (row, cell)), load(data, (row, cell))
                weight = where(row < count, 1.0, 0.0)
                drift = matrix.value_from_value - 1.0
                shared = matched(states, _Row(matrix, gained, error, observed, weight, drift))
                for trial in range(first, end, 8 // states.itemsize):
                    _step(states, trial, shared, level is not None)

            for trial in range(first, end):
                total = log(take_one(states, (_PRODUCT, trial)))
                total += LOG_2 * take_one(states, (_EXPONENT, trial))
                store(log_determinant, (trial, cell), total)
                last = len(gram) - 1
                store(gram, (last, last, trial, cell), take_one(states, (_SQUARES, trial)))
                for i in range(2 * last):
                    store(gram, (i, 0, trial, cell), take_one(states, (_LEVEL_SUMS + i, trial)))


class _Row(NamedTuple):
    """What all the trials of one length share at a row."""

    matrix: Matrix
    gained: StateCovariance
    error: Lanes
    observed: Lanes
    #: 1, or 0 below a cell's last observation.
    weight: Lanes
    #: What the step adds to a value of 1, which single precision would lose in the matrix.
    drift: Entry


@inline
def _reset(
    states: Floats, trial: int, start: tuple[Filtered, Lanes], scale: Lanes, noise: Lanes
) -> None:
    for row in range(len(states)):
        put(states, (row, trial), lanes(-1.0 if row == _LEVEL else 0.0))
    _save_covariance(states, trial, start[0], True)
    put(states, (_PRODUCT, trial), start[1])
    put(states, (_SCALE, trial), scale)
    put(states, (_NOISE, trial), noise)


@inline
def _save_covariance(states: Floats, trial: int, filtered: Filtered, has_slope: bool) -> None:
    put(states, (0, trial), filtered.covariance.value)
    if has_slope:
        put(states, (1, trial), filtered.covariance.cross)
        put(states, (2, trial), filtered.covariance.slope)
        put(states, (3, trial), filtered.volume)


@inline
def _step(states: Floats, trial: int, row: _Row, has_level: bool) -> None:
    """Take one column of states over a row. What a prior leaves idle is not kept."""
    has_slope, spare = varies(row.matrix.value_from_slope), 1.0 - row.weight
    spread = StateCovariance(
        take(states, (0, trial)), take(states, (1, trial)), take(states, (2, trial))
    )
    filtered = Filtered(spread, take(states, (3, trial)))
    error = take(states, (_NOISE, trial)) * row.error + spare
    filtered, gain = update_covariance(
        filtered, row.matrix, row.gained, take(states, (_SCALE, trial)), error
    )
    _save_covariance(states, trial, filtered, has_slope)

    product = take(states, (_PRODUCT, trial)) * (row.weight * gain.innovation_variance + spare)
    factor, carry = normaliser(product)
    put(states, (_PRODUCT, trial), product * factor)
    _add(states, _EXPONENT, trial, carry)

    precision = row.weight * gain.innovation_precision
    value, slope = take(states, (_MEAN, trial)), take(states, (_MEAN + 1, trial))
    value, slope, innovation = update_mean(gain, value, slope, row.observed)
    put(states, (_MEAN, trial), value)
    if has_slope:
        put(states, (_MEAN + 1, trial), slope)
    _add(states, _SQUARES, trial, precision * innovation * innovation)
    if has_level:
        # The level's mean is kept less 1, so that it keeps its digits as it settles there.
        value, slope = take(states, (_LEVEL, trial)), take(states, (_LEVEL + 1, trial))
        value, slope, of_level = update_mean(gain, value, slope, 0.0 - row.drift)
        put(states, (_LEVEL, trial), value + row.drift)
        if has_slope:
            put(states, (_LEVEL + 1, trial), slope + row.matrix.slope_from_value)
        _add(states, _LEVEL_SUMS, trial, precision * of_level * of_level)
        _add(states, _LEVEL_SUMS + 1, trial, precision * of_level * innovation)


@inline
def _add(states: Floats, row: int, trial: int, term: Lanes) -> None:
    put(states, (row, trial), take(states, (row, trial)) + term)
