"""The likelihood under a power-law prior and equal errors, in fewer steps than the filter's.

The main job spends most of its time on this case. Multiply the state's covariance, and its
determinant, by the determinant of the data's covariance so far. The results are the coefficients
of one polynomial: a step shifts it, and an observation adds its low terms to its high ones. No
term is negative, so nothing cancels. This is Skilling's recursion (eqs. 16 to 31), run forward.

Both kernels take and give what `kalman.filter_data` does, and are tested against it.
"""

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import inline, kernel
from xinterp.kernels.lanes import (
    WIDTH,
    Lanes,
    any_of,
    lanes,
    load,
    log,
    maximum,
    prefetch,
    split_exponent,
    store,
    two_to_the,
    where,
)
from xinterp.series.filtering.kalman import FLAT_SLOPE, FLAT_VALUE, Packed, load_count, logarithm

# Beside the other, a noise or a scale this small is as good as zero.
_NEGLIGIBLE = 1e-60
# Coefficients are rescaled above this, which leaves room for what one row can add.
_LARGEST = 1e100


@kernel
def curvature(packed: Packed, trials: Floats, log_determinant: Floats, gram: Floats) -> None:
    """In units of that determinant, the polynomial is det + V h + C h² + S h³ / 3 + h⁴ / 12.

    V, C and S are the value's variance, its covariance with the slope, and the slope's variance.
    """
    steps, _, variances, counts, data = packed
    for cell in range(0, trials.shape[2], WIDTH):
        count, rows = load_count(counts, cell, len(data))
        for trial in range(trials.shape[1]):
            scale, noise = _load_ratio(trials, variances, trial, cell)
            flat_value, flat_slope = FLAT_VALUE * (1.0 + noise), FLAT_SLOPE * (1.0 + noise)
            a0, a1, a2 = lanes(1.0), 1.0 / flat_slope, lanes(0.0)
            a3, a4 = 1.0 / (3.0 * flat_value), 1.0 / (12.0 * flat_value * flat_slope)
            trust = 1.0 / (12.0 * noise)
            value = slope = total = exponent = lanes(0.0)
            for row in range(rows):
                if trial == 0:
                    prefetch(steps, (row, cell))
                    prefetch(data, (row, cell))
                step, observed = load(steps, (row, cell)), load(data, (row, cell))
                a0, a1, a2, a3 = _shift(a0, a1, a2, a3, a4, step)
                inside, before = row < count, a4
                a4 = where(inside, a4 + trust * a1, a4)
                a3 += (4.0 * trust) * a0
                innovation = observed - (value + step * slope)
                share = innovation / a4
                residual = share * before
                value, slope = observed - residual, slope + (trust * a2) * share
                total = where(inside, total + residual * innovation, total)
                if any_of(a4 > _LARGEST):
                    carry = split_exponent(a4)[1]
                    factor, exponent = two_to_the(0.0 - carry), exponent + carry
                    a0, a1, a2 = a0 * factor, a1 * factor, a2 * factor
                    a3, a4 = a3 * factor, a4 * factor
            units = count * log(noise) + (count - 2.0) * log(scale)
            store(log_determinant, (trial, cell), logarithm(12.0 * a4, exponent) + units)
            store(gram, (0, 0, trial, cell), total / (scale * noise))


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


@kernel
def brownian(packed: Packed, trials: Floats, log_determinant: Floats, gram: Floats) -> None:
    """The polynomial is V + h."""
    steps, _, variances, counts, data = packed
    for cell in range(0, trials.shape[2], WIDTH):
        count, rows = load_count(counts, cell, len(data))
        for trial in range(trials.shape[1]):
            scale, noise = _load_ratio(trials, variances, trial, cell)
            a0, a1, trust = lanes(1.0), lanes(0.0), 1.0 / noise
            value = total = exponent = lanes(0.0)
            for row in range(rows):
                if trial == 0:
                    prefetch(steps, (row, cell))
                    prefetch(data, (row, cell))
                observed = load(data, (row, cell))
                a0 += load(steps, (row, cell)) * a1
                inside, before = row < count, a1
                a1 = where(inside, a1 + trust * a0, a1)
                innovation = observed - value
                residual = innovation * (before / a1)
                value = observed - residual
                total = where(inside, total + residual * innovation, total)
                if any_of(a1 > _LARGEST):
                    carry = split_exponent(a1)[1]
                    factor, exponent = two_to_the(0.0 - carry), exponent + carry
                    a0, a1 = a0 * factor, a1 * factor
            units = count * log(noise) + (count - 1.0) * log(scale)
            store(log_determinant, (trial, cell), logarithm(a1, exponent) + units)
            store(gram, (0, 0, trial, cell), total / (scale * noise))


@inline
def _load_ratio(trials: Floats, variances: Floats, trial: int, cell: int) -> tuple[Lanes, Lanes]:
    """The scale, and the errors' variance in units of it."""
    error = load(trials, (2, trial, cell)) * load(variances, (0, cell))
    scale = maximum(load(trials, (0, trial, cell)), _NEGLIGIBLE * error)
    return scale, maximum(error / scale, lanes(_NEGLIGIBLE))
