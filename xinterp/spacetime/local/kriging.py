"""Simple kriging of many targets at once, each from its own neighbours.

Each target has a lane. Tables are (group of targets, point, quantity, lane), and the last point
is the target itself.
"""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.kernels.compiling import inline, kernel
from xinterp.kernels.lanes import (
    WIDTH,
    Lanes,
    aligned,
    lanes,
    load,
    maximum,
    sqrt,
    store,
    where,
)
from xinterp.spacetime.local.covariance import Covariance, between
from xinterp.spacetime.local.neighbours import Entries

#: The variance of a neighbour that is not there.
_ABSENT = 1e30
_VALUE, _ERROR, _SCALE = range(3)
_TIME, _X, _Y = range(3)


class Geometry(NamedTuple):
    #: (cell, axis): positions, and then the cells' loadings on the leading patterns.
    points: Floats
    spatial_axes: int
    times: Floats

    def around(self, targets: Entries, neighbours: Entries) -> "Geometry":
        """With a table in place of the points."""
        table = _table(neighbours, _X + self.points.shape[1])
        _gather_places(self.points, self.times, *targets, *neighbours, table)
        return self._replace(points=table)


class Field(NamedTuple):
    """Residuals, as (cell, time)."""

    value: Floats
    #: The variance of known errors; or an empty array.
    error: Floats
    #: A residual's scatter is the product of these two.
    cell_scale: Floats
    scene_scale: Floats
    #: The logarithm of the first, against the usual one.
    log_scale: Floats

    @classmethod
    def of(cls, value: Floats, error: Floats | None, of_cell: Floats, of_scene: Floats) -> "Field":
        log_scale = np.log(of_cell) - np.log(of_cell).mean()
        error = np.zeros((0, 0)) if error is None else error
        return cls(value, error, of_cell, of_scene, log_scale)

    def around(self, targets: Entries, neighbours: Entries) -> Floats:
        table = _table(neighbours, 3)
        _gather_values(*self, targets.cell, *neighbours, table)
        return table


def krige(places: Geometry, values: Floats, covariance: Covariance) -> Floats:
    """Three rows, for whole groups of targets: the mean, the variance with the nugget, and the
    neighbours' mean square where the covariance expects 1."""
    out, (points, quantities) = np.empty((3, len(values) * WIDTH)), places.points.shape[1:3]
    lower = aligned((points + 2) * (points + 3) // 2, WIDTH)
    lower[:] = 0
    moved = aligned(points, quantities, WIDTH)
    _krige(places.points, places.spatial_axes, values, covariance, moved, lower, out)
    return out


def _table(neighbours: Entries, quantities: int) -> Floats:
    targets, count = neighbours.cell.shape
    table = aligned(-(-targets // WIDTH), count + 1, quantities, WIDTH)
    table[-1:] = 0  # it may have lanes to spare
    return table


@kernel
def _gather_places(
    points: Floats,
    clock: Floats,
    target_cells: Integers,
    target_times: Integers,
    cells: Integers,
    times: Integers,
    table: Floats,
) -> None:
    count = cells.shape[1]
    for target in range(len(cells)):
        group, lane = np.uintp(target // WIDTH), np.uintp(target % WIDTH)
        for slot in range(np.uintp(count + 1)):
            cell, time = np.uintp(target_cells[target]), np.uintp(target_times[target])
            if slot < count and cells[target, slot] >= 0:
                cell, time = np.uintp(cells[target, slot]), np.uintp(times[target, slot])
            table[group, slot, _TIME, lane] = clock[time]
            for axis in range(np.uintp(points.shape[1])):
                table[group, slot, axis + np.uintp(_X), lane] = points[cell, axis]


@kernel
def _gather_values(
    value: Floats,
    error: Floats,
    cell_scale: Floats,
    scene_scale: Floats,
    log_scale: Floats,
    target_cells: Integers,
    cells: Integers,
    times: Integers,
    table: Floats,
) -> None:
    count = np.uintp(cells.shape[1])
    for target in range(len(cells)):
        group, lane = np.uintp(target // WIDTH), np.uintp(target % WIDTH)
        for slot in range(count):
            there = cells[target, slot] >= 0
            cell, time = np.uintp(max(cells[target, slot], 0)), np.uintp(times[target, slot])
            scale = 1 / (cell_scale[cell] * scene_scale[time])
            known = scale * scale * error[cell, time] if error.size else 0.0
            table[group, slot, _VALUE, lane] = scale * value[cell, time] if there else 0.0
            table[group, slot, _ERROR, lane] = known if there else _ABSENT
            table[group, slot, _SCALE, lane] = log_scale[cell]
        table[group, count, _VALUE, lane] = table[group, count, _ERROR, lane] = 0.0
        table[group, count, _SCALE, lane] = log_scale[target_cells[target]]


@inline
def _exp(x: Lanes) -> Lanes:
    """Near enough to the exponential for a scale, and positive."""
    root = 0.25 * x + sqrt(1.0 + 0.0625 * x * x)
    root *= root
    return root * root


@inline
def _row(index: int) -> int:
    """Where a row of a packed lower triangle starts."""
    return index * (index + 1) // 2


@inline
def _covariances(
    places: Floats, spatial_axes: int, c: Covariance, points: Floats, lower: Floats
) -> None:
    """Fill `lower` below its diagonal."""
    for i in range(len(places)):
        y = load(places, (i, _Y, 0))
        store(points, (i, _X, 0), load(places, (i, _X, 0)) + c.shear * y)
        store(points, (i, _Y, 0), c.stretch * y)
        for axis in range(_Y + 1, places.shape[1]):
            own = load(places, (i, axis, 0)) * (1.0 if axis < _X + spatial_axes else c.contrast)
            store(points, (i, axis, 0), own)
        # Short loops, one after another, so that what each needs stays in registers.
        row = _row(i)
        for j in range(i):
            rest = lanes(0.0)
            for axis in range(_Y + 1, places.shape[1]):
                step = load(points, (i, axis, 0)) - load(points, (j, axis, 0))
                rest += step * step
            store(lower, (row + j, 0), rest)
        for j in range(i):
            lag = load(places, (i, _TIME, 0)) - load(places, (j, _TIME, 0))
            x = load(points, (i, _X, 0)) - load(points, (j, _X, 0))
            y = load(points, (i, _Y, 0)) - load(points, (j, _Y, 0))
            rest = load(lower, (row + j, 0))
            square = rest + x * x + y * y
            x, y = x - c.drift_x * lag, y - c.drift_y * lag
            store(lower, (row + j, 0), between(c, square, rest + x * x + y * y, lag))


@inline
def _factor(lower: Floats, count: int, least: float) -> None:
    """Cholesky's factor of the first `count` columns, in two more rows than that."""
    for j in range(count):
        own = _row(j)
        pivot = load(lower, (own + j, 0))
        for k in range(j):
            pivot -= load(lower, (own + k, 0)) * load(lower, (own + k, 0))
        inverse = 1.0 / sqrt(maximum(pivot, lanes(least)))
        for i in range(j + 1, count + 2, 2):  # two rows at a time, to load row j half as often
            first, second = _row(i), _row(i + 1)
            upper, under = load(lower, (first + j, 0)), load(lower, (second + j, 0))
            for k in range(j):
                shared = load(lower, (own + k, 0))
                upper -= shared * load(lower, (first + k, 0))
                under -= shared * load(lower, (second + k, 0))
            store(lower, (first + j, 0), upper * inverse)
            store(lower, (second + j, 0), under * inverse)


@kernel
def _krige(
    places: Floats,
    spatial_axes: int,
    values: Floats,
    c: Covariance,
    points: Floats,
    lower: Floats,
    out: Floats,
) -> None:
    """The factor whitens two further rows: the covariances with the target, and the values."""
    count = places.shape[1] - 1
    shared = c.smooth + c.rough + c.cell + c.scene
    for group in range(len(places)):
        _covariances(places[group], spatial_axes, c, points, lower)
        found = gain = lanes(0.0)
        for i in range(count + 1):
            error = load(values, (group, i, _ERROR, 0))
            found += where(error < _ABSENT, 1.0, 0.0)
            gain = _exp(c.private * load(values, (group, i, _SCALE, 0)))
            store(lower, (_row(i) + i, 0), shared + gain * gain * (c.nugget + error))
            store(lower, (_row(count + 1) + i, 0), gain * load(values, (group, i, _VALUE, 0)))
        _factor(lower, count, 1e-12 * shared)

        mean, variance, energy = lanes(0.0), lanes(shared), lanes(1.0)
        for k in range(count):
            weight, white = load(lower, (_row(count) + k, 0)), load(lower, (_row(count + 1) + k, 0))
            mean += weight * white
            variance -= weight * weight
            energy += white * white
        store(out, (0, group * WIDTH), mean / gain)
        store(out, (1, group * WIDTH), maximum(variance, lanes(0.0)) / (gain * gain) + c.nugget)
        store(out, (2, group * WIDTH), energy / found)
