"""The two-filter smoother: the posterior at every knot in O(n).

One sweep collects what the data on the left say about each knot, another what the data on the
right say, and their product is the posterior.
"""

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import inline, kernel
from xinterp.kernels.lanes import (
    WIDTH,
    Lanes,
    clear,
    is_finite,
    load,
    prefetch,
    put,
    scratch,
    store,
    take,
    where,
)
from xinterp.series.models import priors
from xinterp.series.models.priors import MarkovPrior, StateCovariance
from xinterp.series.smoothing import beliefs
from xinterp.series.smoothing.beliefs import Centre, Spread

_CACHED_LANES = 2**12  # half a megabyte


@inline
def _save(table: Floats, row: int, at: int, four: tuple[Lanes, Lanes, Lanes, Lanes]) -> None:
    put(table, (row, at), four[0])
    put(table, (row, at + 1), four[1])
    put(table, (row, at + 2), four[2])
    put(table, (row, at + 3), four[3])


@inline
def _centre_at(table: Floats, row: int, at: int) -> Centre:
    return Centre(
        take(table, (row, at)),
        take(table, (row, at + 1)),
        take(table, (row, at + 2)),
        take(table, (row, at + 3)),
    )


@inline
def _spread_at(table: Floats, row: int) -> Spread:
    weight, value, cross, slope = _centre_at(table, row, 0)
    return Spread(weight, StateCovariance(value, cross, slope), take(table, (row, 4)))


@inline
def _save_spread(table: Floats, row: int, spread: Spread) -> None:
    value, cross, slope = spread.matrix
    _save(table, row, 0, (spread.weight, value, cross, slope))
    put(table, (row, 4), spread.volume)


@inline
def _datum(data: Floats, origin: Lanes, row: int, cell: int) -> tuple[Lanes, Lanes]:
    """A value less the origin and 1, or two zeros where it is missing."""
    value = load(data, (row, cell))
    return where(is_finite(value), value, origin) - origin, where(is_finite(value), 1.0, 0.0)


@inline
def _column(datum: Lanes, others: Floats | None, column: int, row: int, cell: int) -> Lanes:
    if others is None or column == 0:
        return datum
    return load(others, (column - 1, row, cell))


@kernel
def smooth_columns(
    prior: MarkovPrior,
    steps: Floats,
    roughness: Floats | None,
    errors: Floats,
    data: Floats,
    others: Floats | None,
    hyperparameters: Floats,
    units: Floats,
    leave_out: bool,
    means: Floats,
    variances: Floats,
) -> None:
    """Smooth the data and the columns `others` with the same gains, skipping the data's NaN.

    Writes `means` (order, column, row, cell) and `variances` (order, row, cell) for as many
    derivative orders as they have room for. Order 2 is the posterior mean of the white noise
    that drives the slope, per unit of its intensity. With `leave_out`, each row ignores its own
    datum.

    `units` is (step | variance | origin, cell). The hyperparameters and errors are in those units,
    and the data are smoothed about that origin. Converting here saves passes over memory.

    The messages from the left are kept for one block of rows, so that they stay in the cache. On
    the way back each earlier block is swept again, from the message that first entered it.
    """
    size, (rows, cells) = 1 if others is None else 1 + len(others), data.shape
    width = 5 + 4 * size  # a spread, then a centre for each column
    height = _CACHED_LANES // width + 16
    last = (rows - 1) // height
    messages, entries = scratch(height if last else rows, width), scratch(last + 1, width)
    centres = scratch(size, 8)  # from the left, then from the right
    for cell in range(0, cells, WIDTH):
        scale, length = load(hyperparameters, (0, cell)), load(hyperparameters, (1, cell))
        noise = load(hyperparameters, (2, cell))
        per_step, variance = 1.0 / load(units, (0, cell)), load(units, (1, cell))
        origin = load(units, (2, cell))
        value_precision, slope_precision = priors.precision(prior, scale, length)
        clear(entries)
        clear(centres)
        _save_spread(entries, 0, beliefs.start(value_precision, slope_precision))
        right = beliefs.start(0.0, 0.0)

        for visit in range(2 * last + 1):
            block = last - abs(visit - last)
            first, end = block * height, (block + 1) * height if block < last else rows
            spread = _spread_at(entries, block)
            for i in range(size):
                _save(centres, i, 0, _centre_at(entries, block, 5 + 4 * i))
            for row in range(first, end):
                step = per_step * load(steps, (row, cell))
                matrix, gained = priors.move(prior, step, roughness, (row, cell), scale, length)
                datum, present = _datum(data, origin, row, cell)
                prefetch(data, (row, cell))
                prefetch(steps, (row, cell))
                prefetch(variances, (0, row, cell))
                left = beliefs.step_forward(spread, matrix, gained)
                spread, old, new = beliefs.observe(left, present, noise * load(errors, (row, cell)))
                _save_spread(messages, row - first, left if leave_out else spread)
                for i in range(size):
                    prefetch(means, (0, i, row, cell))
                    before = beliefs.step_centre_forward(_centre_at(centres, i, 0), matrix, gained)
                    observed = _column(datum, others, i, row, cell)
                    after = beliefs.observe_centre(before, left, old, new, observed)
                    _save(centres, i, 0, after)
                    _save(messages, row - first, 5 + 4 * i, before if leave_out else after)
            if visit < last:
                _save_spread(entries, block + 1, spread)
                for i in range(size):
                    _save(entries, block + 1, 5 + 4 * i, _centre_at(centres, i, 0))
                continue

            for row in range(end - 1, first - 1, -1):
                left = _spread_at(messages, row - first)
                inverse, value_variance, slope_variance = beliefs.combine(left, right)
                store(variances, (0, row, cell), variance * value_variance)
                if len(variances) > 1:
                    store(variances, (1, row, cell), variance * slope_variance)

                step = per_step * load(steps, (row, cell))
                matrix, gained = priors.move(prior, step, roughness, (row, cell), scale, length)
                datum, present = _datum(data, origin, row, cell)
                spread, old, new = beliefs.observe(
                    right, present, noise * load(errors, (row, cell))
                )
                for i in range(size):
                    behind = _centre_at(messages, row - first, 5 + 4 * i)
                    ahead = _centre_at(centres, i, 4)
                    from_left = beliefs.share(left, behind, right, ahead)
                    from_right = beliefs.share(right, ahead, left, behind)
                    mean = (from_left[0] + from_right[0]) * inverse
                    store(means, (0, i, row, cell), mean + origin if i == 0 else mean)
                    if len(means) > 1:
                        store(means, (1, i, row, cell), (from_left[1] + from_right[1]) * inverse)
                    if len(means) > 2:
                        store(means, (2, i, row, cell), (from_left[2] - from_right[2]) * inverse)
                    observed = _column(datum, others, i, row, cell)
                    after = beliefs.observe_centre(ahead, right, old, new, observed)
                    _save(centres, i, 4, beliefs.step_centre_back(after, matrix, gained))
                right = beliefs.step_back(spread, matrix, gained)
