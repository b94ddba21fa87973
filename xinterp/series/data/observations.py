"""Each cell's observations, packed to the top of a table and scaled to units of their own."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import (
    WIDTH,
    aligned,
    lanes,
    load,
    maximum,
    minimum,
    prefetch,
    sqrt,
    store,
    store_below,
    where,
)


class Series(NamedTuple):
    """The data on the knots, as (row, cell) arrays whose axes may have length 1."""

    position: Floats
    #: The position on the axis where the prior is uniform.
    warped: Floats
    #: Not finite where there is no observation.
    value: Floats
    #: The errors' variance, which with `free_noise` is known only up to a factor.
    error: Floats
    free_noise: bool
    #: Factors on the prior's (scale | length) over the step into each knot, if they vary.
    roughness: Floats | None = None


class CellSummary(NamedTuple):
    """Statistics of each cell's observations, in the data's own units and on the warped axis."""

    points: Floats
    #: The number of distinct positions, and the longest and shortest distance between them.
    distinct: Floats
    span: Floats
    closest: Floats
    mean_position: Floats
    mean_value: Floats
    #: The sum of squared distances from `mean_position`.
    position_squares: Floats
    #: The slope of the least-squares line, or 0 for a prior that does not ignore lines.
    slope: Floats
    #: Mean square and largest magnitude of the values, less their mean and `slope`.
    variance: Floats
    largest: Floats


@dataclass(frozen=True)
class Observations:
    """The observations as the likelihood reads them, with the gaps closed up.

    They are divided by `step_unit` and `value_unit`, so that the mean step and the residuals'
    standard deviation are both 1.
    """

    #: (observation, cell): the step into each, its value less the cell's mean or line, and its
    #: error's variance.
    steps: Floats
    residuals: Floats
    errors: Floats
    #: (knot, cell): which knots hold the observations.
    present: Mask
    summary: CellSummary
    step_unit: Floats
    value_unit: Floats
    roughness: Floats | None = None
    #: Packed regressors by what they are, kept for the next prior that needs them.
    regressors: dict[Hashable, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, series: Series, detrend: bool) -> "Observations":
        present = np.isfinite(series.value)
        steps, residuals = pack(series.warped, present), pack(series.value, present)
        table = np.empty((len(CellSummary._fields) + 2, present.shape[1]))
        _standardise(steps, residuals, present, detrend, table)
        errors = series.error if len(series.error) == 1 else pack(series.error, present)
        if not series.free_noise:
            errors = errors / table[-1] ** 2
        summary, (step_unit, value_unit) = CellSummary(*table[:-2]), table[-2:]
        roughness = None if series.roughness is None else pack(series.roughness, present, fill=1.0)
        return cls(steps, residuals, errors, present, summary, step_unit, value_unit, roughness)

    @property
    def cells(self) -> int:
        return self.present.shape[1]

    def over_errors(self, function: np.ufunc, errors: Floats) -> Floats:
        """The sum or the maximum, over each cell's observations, of an array shaped as `errors`."""
        count = self.summary.points
        if len(errors) == 1:
            return errors[0] * (count if function is np.add else np.ones_like(count))
        inside = np.arange(len(errors))[:, None] < count
        return np.asarray(function.reduce(errors, axis=0, where=inside, initial=0))


def take_cells(array: Array, cells: Integers | None) -> Array:
    """Some cells of an array, unless all share it. None stands for every cell."""
    return array if cells is None or array.shape[-1] == 1 else array.take(cells, axis=-1)


def pack(array: Floats, present: Mask, fill: float = 0.0) -> Floats:
    """Move each cell's present rows of (..., row, cell) to the top, with `fill` below them."""
    packed = aligned(*array.shape[:-2], *present.shape)
    for index in np.ndindex(array.shape[:-2]):
        if present.shape[1] == 1:  # the kernel would write each value once for every lane
            kept = array[index].compress(present[:, 0], axis=0)
            packed[index][: len(kept)], packed[index][len(kept) :] = kept, fill
        else:
            _pack(np.ascontiguousarray(array[index]), present, fill, packed[index])
    return packed


@kernel
def _pack(array: Floats, present: Mask, fill: float, packed: Floats) -> None:
    rows, cells = present.shape
    for cell in range(0, cells, WIDTH):
        end = lanes(0.0)
        for row in range(rows):
            prefetch(array, (row, cell))
            prefetch(packed, (row, cell))
            kept = load(present, (row, cell))
            value = where(kept > 0.0, load(array, (row, cell)), fill)
            store(packed, (row, cell), lanes(fill))
            store_below(packed, (0, cell), end, value)
            end += kept


@kernel
def _standardise(
    positions: Floats, values: Floats, present: Mask, detrend: bool, table: Floats
) -> None:
    """Turn positions into steps and values into residuals, and fill the table of summaries."""
    rows, cells = values.shape
    for cell in range(0, cells, WIDTH):
        count = lanes(0.0)
        for row in range(rows):
            count += load(present, (row, cell))
        share = 1.0 / maximum(count, lanes(1.0))
        # Sums are taken from the first point, so that a far origin costs no digits.
        x0, y0 = load(positions, (0, cell)), load(values, (0, cell))
        sum_x = sum_y = span = lanes(0.0)
        distinct, closest = minimum(count, lanes(1.0)), lanes(np.inf)
        for row in range(rows):
            x = where(row < count, load(positions, (row, cell)) - x0, span)
            prefetch(positions, (row, cell))
            prefetch(values, (row, cell))
            sum_x += where(row < count, x, 0.0)
            sum_y += where(row < count, load(values, (row, cell)) - y0, 0.0)
            distinct += where(span < x, 1.0, 0.0)
            closest = where(span < x, minimum(closest, x - span), closest)
            span = x
        mean_x, mean_y = sum_x * share, sum_y * share

        xx = xy = lanes(0.0)
        for row in range(rows):
            x = where(row < count, load(positions, (row, cell)) - x0 - mean_x, 0.0)
            xx += x * x
            xy += x * (load(values, (row, cell)) - y0 - mean_y)
        slope = where(xx > 0.0, xy / xx, 0.0) if detrend else lanes(0.0)

        squares = largest = lanes(0.0)
        for row in range(rows):
            line = mean_y + slope * (load(positions, (row, cell)) - x0 - mean_x)
            residual = where(row < count, load(values, (row, cell)) - y0 - line, 0.0)
            squares += residual * residual
            largest = maximum(largest, residual * residual)
            store(values, (row, cell), residual)

        step_unit = where(span > 0.0, span / (distinct - 1.0), 1.0)
        value_unit = where(squares > 0.0, sqrt(squares * share), 1.0)
        per_step, per_value, previous = 1.0 / step_unit, 1.0 / value_unit, x0
        for row in range(rows):
            x = where(row < count, load(positions, (row, cell)), previous)
            store(positions, (row, cell), (x - previous) * per_step)
            store(values, (row, cell), load(values, (row, cell)) * per_value)
            previous = x

        summary = count, distinct, span, closest, x0 + mean_x, y0 + mean_y, xx, slope
        for i, entry in enumerate(
            (*summary, squares * share, sqrt(largest), step_unit, value_unit)
        ):
            store(table, (i, cell), entry)
