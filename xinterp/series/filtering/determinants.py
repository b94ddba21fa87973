"""The likelihood under the curvature prior and equal errors, in fewer steps than the filter's.

`curvature` spends most of its time on this case. Multiply the state's covariance, and its
determinant, by the determinant of the data's covariance so far. The results are the coefficients
of one polynomial: a step shifts it, and an observation adds its low terms to its high ones. No
term is negative, so nothing cancels. This is Skilling's recursion (eqs. 16 to 31), run forward.

The kernel takes and gives what `kalman.filter_data` does, and is tested against it.
"""

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import inline, kernel
from xinterp.kernels.lanes import (
    LOG_2,
    WIDTH,
    Lanes,
    lanes,
    load,
    log,
    matched,
    maximum,
    minimum,
    normaliser,
    prefetch,
    put,
    scratch,
    store,
    take,
    take_one,
    where,
)
from xinterp.series.filtering.regression import FilterSums
from xinterp.series.filtering.trials import FloatFormat, PackedData, load_count

# The rows of the table of states, after the five coefficients. The last is 1 / (12 noise).
_VALUE, _SLOPE, _SQUARES, _EXPONENT, _PRECISION = range(5, 10)
# A trial stays in registers for so many rows, which is too few for it to overflow.
_STRIP = 4


@kernel
def curvature(packed: PackedData, trials: Floats, sums: FilterSums, floats: FloatFormat) -> None:
    """Write each trial's `sums`.

    In units of the data's determinant, the polynomial is det + V h + C h² + S h³ / 3 + h⁴ / 12.
    V, C and S are the value's variance, its covariance with the slope, and the slope's variance.
    """
    (steps, _, variances, counts, data), (log_determinant, gram) = packed, sums
    size, like = trials.shape[1], floats.sample
    states, strip = scratch(10, size + 1, like), scratch(3, 2 * _STRIP, like)
    for cell in range(0, trials.shape[2], WIDTH):
        count, rows = load_count(counts, cell)
        for column in range(size + 1):
            trial = column - (column == size)  # an odd one out gets a twin
            error = load(trials, (2, trial, cell)) * load(variances, (0, cell))
            scale = maximum(load(trials, (0, trial, cell)), 1e-60 * error)
            noise = maximum(error / scale, lanes(floats.negligible))
            flat = _begin(states, column, noise, floats)
            units = count * log(noise) + (count - 2.0) * log(scale) - log(flat)
            store(log_determinant, (trial, cell), units)
            store(gram, (0, 0, trial, cell), scale * noise)

        for first in range(0, rows, _STRIP):
            for k in range(_STRIP):
                at = first + k if first + k < rows else first, cell
                prefetch(steps, at)
                prefetch(data, at)
                step, observed = load(steps, at), load(data, at)
                weight = where(first + k < count, 1.0, 0.0)
                put(strip, (0, 2 * k), matched(strip, weight * step))
                put(strip, (1, 2 * k), matched(strip, weight * observed))
                put(strip, (2, 2 * k), matched(strip, weight))
            for column in range(0, size, 8 // states.itemsize):
                _sweep(states, column, strip)

        for trial in range(size):
            total = log(12.0 * take_one(states, (4, trial)))
            total += LOG_2 * take_one(states, (_EXPONENT, trial))
            store(log_determinant, (trial, cell), load(log_determinant, (trial, cell)) + total)
            squares = take_one(states, (_SQUARES, trial)) / load(gram, (0, 0, trial, cell))
            store(gram, (0, 0, trial, cell), squares)


@inline
def _begin(states: Floats, column: int, noise: Lanes, floats: FloatFormat) -> Lanes:
    """Write the state before any data, and return the factor that centres it in a float's range."""
    value, slope = floats.flat_value * (1.0 + noise), floats.flat_slope * (1.0 + noise)
    size = minimum(noise, lanes(1.0))  # with little noise, the first strip would overflow
    for row in range(_PRECISION):
        put(states, (row, column), lanes(0.0))
    put(states, (0, column), size * slope)
    put(states, (1, column), size)
    put(states, (3, column), size * slope / (3.0 * value))
    put(states, (4, column), size / (12.0 * value))
    put(states, (_PRECISION, column), 1.0 / (12.0 * noise))
    return size * slope


@inline
def _sweep(states: Floats, column: int, strip: Floats) -> None:
    """Take one column of states over a strip of rows. A row with no weight changes no sum."""
    a0, a1, a2 = take(states, (0, column)), take(states, (1, column)), take(states, (2, column))
    a3, a4 = take(states, (3, column)), take(states, (4, column))
    value, slope = take(states, (_VALUE, column)), take(states, (_SLOPE, column))
    squares = take(states, (_SQUARES, column))
    for k in range(0, 2 * _STRIP, 2):
        step, observed, weight = take(strip, (0, k)), take(strip, (1, k)), take(strip, (2, k))
        a0, a1, a2, a3 = _shift(a0, a1, a2, a3, a4, step)
        precision, before = weight * take(states, (_PRECISION, column)), a4
        a4 += precision * a1
        a3 += (4.0 * precision) * a0
        innovation = observed - weight * (value + step * slope)
        share = innovation / a4
        residual = share * before
        value, slope = observed - residual, slope + (precision * a2) * share
        squares += residual * innovation
    factor, carry = normaliser(a4)
    put(states, (0, column), a0 * factor)
    put(states, (1, column), a1 * factor)
    put(states, (2, column), a2 * factor)
    put(states, (3, column), a3 * factor)
    put(states, (4, column), a4 * factor)
    put(states, (_VALUE, column), value)
    put(states, (_SLOPE, column), slope)
    put(states, (_SQUARES, column), squares)
    put(states, (_EXPONENT, column), take(states, (_EXPONENT, column)) + carry)


@inline
def _shift(
    a0: Lanes, a1: Lanes, a2: Lanes, a3: Lanes, a4: Lanes, step: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The coefficients of p(h + step), by repeated synthetic division."""
    a3 += step * a4
    a2 += step * a3
    a1 += step * a2
    a0 += step * a1
    a3 += step * a4
    a2 += step * a3
    a1 += step * a2
    a3 += step * a4
    a2 += step * a3
    return a0, a1, a2, a3 + step * a4
