"""The two-filter smoother: the posterior at every knot in O(n).

One sweep collects what the data on the left say about each knot, another what the data on the
right say, and their product is the posterior.
"""

from collections.abc import Callable
from typing import NamedTuple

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
from xinterp.series.smoothing import messages
from xinterp.series.smoothing.messages import MessageCovariance, MessageMean

_CACHED_LANES = 2**12  # half a megabyte


class SmootherData(NamedTuple):
    """What the smoother reads along the knots, as (row, cell) arrays. Missing data are NaN."""

    steps: Floats
    #: Any factors on the prior's (scale | length) over each step.
    roughness: Floats | None
    errors: Floats
    data: Floats
    #: (column, row, cell): further columns to smooth. None compiles to less than an empty array.
    others: Floats | None

    def map(self, function: Callable[[Floats], Floats]) -> "SmootherData":
        steps, errors, data = map(function, (self.steps, self.errors, self.data))
        roughness, others = (a if a is None else function(a) for a in (self.roughness, self.others))
        return SmootherData(steps, roughness, errors, data, others)


class Smoothed(NamedTuple):
    """Means (order, column, row, cell) and variances (order, row, cell), by order of derivative.

    Order 2 is the mean of the white noise that drives the slope, per unit of its intensity.
    """

    means: Floats
    variances: Floats


@inline
def _save(table: Floats, row: int, at: int, four: tuple[Lanes, Lanes, Lanes, Lanes]) -> None:
    put(table, (row, at), four[0])
    put(table, (row, at + 1), four[1])
    put(table, (row, at + 2), four[2])
    put(table, (row, at + 3), four[3])


@inline
def _mean_at(table: Floats, row: int, at: int) -> MessageMean:
    return MessageMean(
        take(table, (row, at)),
        take(table, (row, at + 1)),
        take(table, (row, at + 2)),
        take(table, (row, at + 3)),
    )


@inline
def _covariance_at(table: Floats, row: int) -> MessageCovariance:
    weight, value, cross, slope = _mean_at(table, row, 0)
    return MessageCovariance(weight, StateCovariance(value, cross, slope), take(table, (row, 4)))


@inline
def _save_covariance(table: Floats, row: int, covariance: MessageCovariance) -> None:
    value, cross, slope = covariance.matrix
    _save(table, row, 0, (covariance.weight, value, cross, slope))
    put(table, (row, 4), covariance.volume)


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
    given: SmootherData,
    hyperparameters: Floats,
    units: Floats,
    leave_out: bool,
    smoothed: Smoothed,
) -> None:
    """Smooth the data and the other columns with the same gains.

    This writes as many orders of derivative as `smoothed` has room for. With `leave_out`, each
    row ignores its own datum.

    `units` is (step | variance | origin, cell). The hyperparameters and errors are in those units,
    and the data are smoothed about that origin. Converting here saves passes over memory.

    The messages from the left are kept for one block of rows, so that they stay in the cache. On
    the way back each earlier block is swept again, from the message that first entered it.
    """
    (steps, roughness, errors, data, others), (means, variances) = given, smoothed
    size, (rows, cells) = 1 if others is None else means.shape[1], data.shape
    width = 5 + 4 * size  # a covariance, then a mean for each column
    height = _CACHED_LANES // width + 16
    last = (rows - 1) // height
    saved, entries = scratch(height if last else rows, width), scratch(last + 1, width)
    current = scratch(size, 8)  # each column's mean from the left, then from the right
    for cell in range(0, cells, WIDTH):
        scale, length = load(hyperparameters, (0, cell)), load(hyperparameters, (1, cell))
        noise = load(hyperparameters, (2, cell))
        per_step, variance = 1.0 / load(units, (0, cell)), load(units, (1, cell))
        origin = load(units, (2, cell))
        value_precision, slope_precision = priors.precision(prior, scale, length)
        clear(entries)
        clear(current)
        _save_covariance(entries, 0, messages.start(value_precision, slope_precision))
        right = messages.start(0.0, 0.0)

        for visit in range(2 * last + 1):
            block = last - abs(visit - last)
            first, end = block * height, (block + 1) * height if block < last else rows
            covariance = _covariance_at(entries, block)
            for i in range(size):
                _save(current, i, 0, _mean_at(entries, block, 5 + 4 * i))
            for row in range(first, end):
                step = per_step * load(steps, (row, cell))
                matrix, gained = priors.move(prior, step, roughness, (row, cell), scale, length)
                datum, present = _datum(data, origin, row, cell)
                prefetch(data, (row, cell))
                prefetch(steps, (row, cell))
                prefetch(variances, (0, row, cell))
                left = messages.step_forward(covariance, matrix, gained)
                error = noise * load(errors, (row, cell))
                covariance, old, new = messages.observe(left, present, error)
                _save_covariance(saved, row - first, left if leave_out else covariance)
                for i in range(size):
                    prefetch(means, (0, i, row, cell))
                    before = messages.step_mean_forward(_mean_at(current, i, 0), matrix, gained)
                    observed = _column(datum, others, i, row, cell)
                    after = messages.observe_mean(before, left, old, new, observed)
                    _save(current, i, 0, after)
                    _save(saved, row - first, 5 + 4 * i, before if leave_out else after)
            if visit < last:
                _save_covariance(entries, block + 1, covariance)
                for i in range(size):
                    _save(entries, block + 1, 5 + 4 * i, _mean_at(current, i, 0))
                continue

            for row in range(end - 1, first - 1, -1):
                left = _covariance_at(saved, row - first)
                inverse, value_variance, slope_variance = messages.combine(left, right)
                store(variances, (0, row, cell), variance * value_variance)
                if len(variances) > 1:
                    store(variances, (1, row, cell), variance * slope_variance)

                step = per_step * load(steps, (row, cell))
                matrix, gained = priors.move(prior, step, roughness, (row, cell), scale, length)
                datum, present = _datum(data, origin, row, cell)
                error = noise * load(errors, (row, cell))
                covariance, old, new = messages.observe(right, present, error)
                for i in range(size):
                    behind = _mean_at(saved, row - first, 5 + 4 * i)
                    ahead = _mean_at(current, i, 4)
                    from_left = messages.share(left, behind, right, ahead)
                    from_right = messages.share(right, ahead, left, behind)
                    mean = (from_left[0] + from_right[0]) * inverse
                    store(means, (0, i, row, cell), mean + origin if i == 0 else mean)
                    if len(means) > 1:
                        store(means, (1, i, row, cell), (from_left[1] + from_right[1]) * inverse)
                    if len(means) > 2:
                        store(means, (2, i, row, cell), (from_left[2] - from_right[2]) * inverse)
                    observed = _column(datum, others, i, row, cell)
                    after = messages.observe_mean(ahead, right, old, new, observed)
                    _save(current, i, 4, messages.step_mean_back(after, matrix, gained))
                right = messages.step_back(covariance, matrix, gained)
