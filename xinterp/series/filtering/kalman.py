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
    lanes,
    load,
    log,
    prefetch,
    scratch,
    split_exponent,
    sqrt,
    store,
    where,
)
from xinterp.series.models import priors
from xinterp.series.models.priors import Covariance, Matrix, Prior

# Variances that stand in for a flat prior, relative to that of one step and one error. A wider
# one for the slope would cost more in rounding, when the first knots nearly repeat, than in bias.
FLAT_VALUE = 1e30
FLAT_SLOPE = 1e13
# Products are summed over this many rows at once, in registers.
_STRIP = 16


class Packed(NamedTuple):
    """Each cell's `counts` observations, at the top of (row, cell) tables."""

    steps: Floats
    texture: Floats | None
    variances: Floats
    counts: Floats
    data: Floats


class Belief(NamedTuple):
    covariance: Covariance
    volume: Lanes


class Gain(NamedTuple):
    """What one observation does to the mean of the state."""

    matrix: Matrix
    innovation_variance: Lanes
    innovation_precision: Lanes
    distrust: Lanes
    slope: Lanes


@inline
def _begin(prior: Prior, scale: Lanes, length: Lanes, noise: Lanes) -> tuple[Belief, Lanes]:
    """The belief before any data, and the factor that takes the flat priors out of a product."""
    value_precision, slope_precision = priors.precision(prior, scale, length)
    flat_value, flat_slope = lanes(value_precision) < 1e-300, lanes(slope_precision) < 1e-300
    value = where(flat_value, FLAT_VALUE * (scale + noise), 1.0 / value_precision)
    slope = where(flat_slope, FLAT_SLOPE * (scale + noise), 1.0 / slope_precision)
    flat = where(flat_value, value, 1.0) * where(flat_slope, slope, 1.0)
    return Belief(Covariance(value, lanes(0.0), slope), value * slope), 1.0 / flat


@inline
def _advance(
    belief: Belief, matrix: Matrix, gained: Covariance, error: Lanes
) -> tuple[Belief, Gain]:
    """Move over one step and observe the value, with an error of variance `error`."""
    moved = priors.sandwich(matrix, belief.covariance)
    shrink = priors.determinant(matrix)
    volume = shrink * shrink * belief.volume + priors.volume(gained)
    volume += priors.mixed_volume(moved, gained)
    value, cross, slope = priors.add(moved, 1.0, gained)

    total = value + error
    inverse = 1.0 / total
    distrust = error * inverse
    covariance = Covariance(value * distrust, cross * distrust, slope * distrust + volume * inverse)
    gain = Gain(matrix, total, inverse, distrust, cross * inverse)
    return Belief(covariance, volume * distrust), gain


@inline
def _follow(gain: Gain, value: Lanes, slope: Lanes, observed: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The state's new value and slope, and the innovation."""
    value, slope = priors.apply(gain.matrix, value, slope)
    innovation = observed - value
    return observed - gain.distrust * innovation, slope + gain.slope * innovation, innovation


@inline
def _multiply(product: Lanes, exponent: Lanes, factor: Lanes, row: int) -> tuple[Lanes, Lanes]:
    product *= factor
    if row % 4 == 0:
        product, carry = split_exponent(product)
        exponent += carry
    return product, exponent


@kernel
def filter_data(
    prior: Prior,
    packed: Packed,
    trials: Floats,
    log_determinant: Floats,
    gram: Floats,
) -> None:
    """`filter_columns` for the data alone, whose whole state fits in registers."""
    steps, texture, variances, counts, data = packed
    for cell in range(0, trials.shape[2], WIDTH):
        count, rows = load_count(counts, cell, len(data))
        for trial in range(trials.shape[1]):
            scale, length, noise = _load_trial(trials, trial, cell)
            belief, product = _begin(prior, scale, length, noise)
            value = slope = squares = exponent = lanes(0.0)
            for row in range(rows):
                error = noise * load(variances, (row, cell))
                step = load(steps, (row, cell))
                matrix, gained = priors.move(prior, step, texture, (row, cell), scale, length)
                belief, gain = _advance(belief, matrix, gained, error)
                if trial == 0:
                    prefetch(steps, (row, cell))
                    prefetch(data, (row, cell))
                observed = load(data, (row, cell))
                value, slope, innovation = _follow(gain, value, slope, observed)
                inside = row < count
                weighted = innovation * gain.innovation_precision
                squares = where(inside, squares + weighted * innovation, squares)
                factor = where(inside, gain.innovation_variance, 1.0)
                product, exponent = _multiply(product, exponent, factor, row)
            store(log_determinant, (trial, cell), logarithm(product, exponent))
            store(gram, (0, 0, trial, cell), squares)


@kernel
def filter_columns(
    prior: Prior,
    packed: Packed,
    trials: Floats,
    log_determinant: Floats,
    gram: Floats,
    regressors: Floats,
) -> None:
    """Whiten regressors and data with the same gains (de Jong's augmented filter).

    `trials` is (scale | length | noise, trial, cell). For each, this writes the log determinant
    of the data's covariance C, and the lower triangle of X' C^-1 X. The data are X's last column.
    """
    steps, texture, variances, counts, data = packed
    size = len(regressors) + 1
    state, sums, whitened = scratch(2, size), scratch(size, size), scratch(size, _STRIP)
    for cell in range(0, trials.shape[2], WIDTH):
        count, rows = load_count(counts, cell, len(data))
        for trial in range(trials.shape[1]):
            scale, length, noise = _load_trial(trials, trial, cell)
            belief, product = _begin(prior, scale, length, noise)
            exponent = lanes(0.0)
            state.fill(0.0)
            sums.fill(0.0)
            for row in range(rows):
                error = noise * load(variances, (row, cell))
                step = load(steps, (row, cell))
                matrix, gained = priors.move(prior, step, texture, (row, cell), scale, length)
                belief, gain = _advance(belief, matrix, gained, error)
                inside = row < count
                factor = where(inside, gain.innovation_variance, 1.0)
                product, exponent = _multiply(product, exponent, factor, row)
                weight = sqrt(gain.innovation_precision)
                for i in range(size):
                    value, slope = load(state, (0, i, 0)), load(state, (1, i, 0))
                    if i < len(regressors):
                        prefetch(regressors, (i, row, cell))
                        observed = load(regressors, (i, row, cell))
                    else:
                        prefetch(data, (row, cell))
                        observed = load(data, (row, cell))
                    value, slope, innovation = _follow(gain, value, slope, observed)
                    store(state, (0, i, 0), value)
                    store(state, (1, i, 0), slope)
                    store(whitened, (i, row % _STRIP, 0), where(inside, weight * innovation, 0.0))
                if row % _STRIP == _STRIP - 1 or row == rows - 1:
                    _add_products(sums, whitened, row % _STRIP + 1)
            store(log_determinant, (trial, cell), logarithm(product, exponent))
            for i in range(size):
                for j in range(i + 1):
                    store(gram, (i, j, trial, cell), load(sums, (i, j, 0)))


@inline
def _add_products(sums: Floats, whitened: Floats, rows: int) -> None:
    for i in range(len(sums)):
        for j in range(i + 1):
            total = load(sums, (i, j, 0))
            for row in range(rows):
                total += load(whitened, (i, row, 0)) * load(whitened, (j, row, 0))
            store(sums, (i, j, 0), total)


@inline
def load_count(counts: Floats, cell: int, most: int) -> tuple[Lanes, int]:
    """Each lane's number of observations, and how many rows to visit."""
    rows = 0.0
    for lane in range(WIDTH):
        rows = max(rows, counts[min(cell + lane, len(counts) - 1)])
    # An unrolled loop's tail can round differently, so the neighbours must not decide where it is.
    return load(counts, (cell,)), min(4 * ((int(rows) + 3) // 4), most)


@inline
def _load_trial(trials: Floats, trial: int, cell: int) -> tuple[Lanes, Lanes, Lanes]:
    return (
        load(trials, (0, trial, cell)),
        load(trials, (1, trial, cell)),
        load(trials, (2, trial, cell)),
    )


@inline
def logarithm(product: Lanes, exponent: Lanes) -> Lanes:
    # Normalised once more, so that the last bit does not depend on the neighbours' counts.
    mantissa, carry = split_exponent(product)
    return log(mantissa) + LOG_2 * (exponent + carry)
