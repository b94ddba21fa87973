"""The Kalman filter run on regressors as well as on the data."""

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import inline, kernel
from xinterp.kernels.lanes import (
    LOG_2,
    WIDTH,
    clear,
    lanes,
    load,
    log,
    normaliser,
    prefetch,
    put,
    scratch,
    sqrt,
    store,
    take,
    where,
)
from xinterp.series.filtering.kalman import begin, update_covariance, update_mean
from xinterp.series.filtering.regression import FilterSums
from xinterp.series.filtering.trials import FloatFormat, PackedData, load_count, load_trial
from xinterp.series.models import priors
from xinterp.series.models.priors import MarkovPrior

# Products are summed over this many rows at once, in registers.
_STRIP = 16


@kernel
def filter_columns(
    prior: MarkovPrior,
    packed: PackedData,
    trials: Floats,
    sums: FilterSums,
    floats: FloatFormat,
    regressors: Floats,
) -> None:
    """Whiten regressors and data with the same gains (de Jong's augmented filter).

    `trials` is (scale | length | noise, trial, cell). For each, this writes the `sums`: the log
    determinant of the data's covariance C, and X' C^-1 X, with the data as X's last column.
    """
    steps, roughness, variances, counts, data = packed
    (log_determinant, gram), size = sums, len(regressors) + 1
    state, products, whitened = scratch(2, size), scratch(size, size), scratch(size, _STRIP)
    for cell in range(0, trials.shape[2], WIDTH):
        count, rows = load_count(counts, cell)
        for trial in range(trials.shape[1]):
            scale, length, noise = load_trial(trials, trial, cell)
            filtered, product = begin(prior, scale, length, noise, floats)
            exponent = lanes(0.0)
            clear(state)
            clear(products)
            for row in range(rows):
                error = noise * load(variances, (row, cell))
                step = load(steps, (row, cell))
                matrix, gained = priors.move(prior, step, roughness, (row, cell), scale, length)
                filtered, gain = update_covariance(
                    filtered, matrix, gained, 1.0, error + where(row < count, 0.0, 1.0)
                )
                product *= where(row < count, gain.innovation_variance, 1.0)
                factor, carry = normaliser(product)
                product, exponent = product * factor, exponent + carry
                weight = where(row < count, sqrt(gain.innovation_precision), 0.0)
                for i in range(size):
                    value, slope = take(state, (0, i)), take(state, (1, i))
                    if i < len(regressors):
                        prefetch(regressors, (i, row, cell))
                        observed = load(regressors, (i, row, cell))
                    else:
                        prefetch(data, (row, cell))
                        observed = load(data, (row, cell))
                    value, slope, innovation = update_mean(gain, value, slope, observed)
                    put(state, (0, i), value)
                    put(state, (1, i), slope)
                    put(whitened, (i, row % _STRIP), weight * innovation)
                if row % _STRIP == _STRIP - 1 or row == rows - 1:
                    _add_products(products, whitened, row % _STRIP + 1)
            store(log_determinant, (trial, cell), log(product) + LOG_2 * exponent)
            for i in range(size):
                for j in range(i + 1):
                    store(gram, (i, j, trial, cell), take(products, (i, j)))


@inline
def _add_products(sums: Floats, whitened: Floats, rows: int) -> None:
    for i in range(len(sums)):
        for j in range(i + 1):
            total = take(sums, (i, j))
            for row in range(rows):
                total += take(whitened, (i, row)) * take(whitened, (j, row))
            put(sums, (i, j), total)
