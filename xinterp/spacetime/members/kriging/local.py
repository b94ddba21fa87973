"""Simple kriging of many targets at once, each from its own neighbours and in its own lane."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.field.kriging import factorise, row_start
from xinterp.kernels.compiling import inline, kernel
from xinterp.kernels.lanes import WIDTH, Lanes, aligned, lanes, load, maximum, sqrt, store, where
from xinterp.spacetime.members.kriging.covariance import SpaceTimeCovariance, between
from xinterp.spacetime.sample import Targets

#: The variance of a neighbour that is not there.
_ABSENT = 1e30
#: What is gathered of each neighbour. Further axes follow.
_VALUE, _ERROR, _LOG_SCALE, _TIME, _X, _Y = range(6)


class ResidualField(NamedTuple):
    """What is kriged, and where it lies."""

    #: (cell, time)
    value: Array
    #: The variance of known errors; or an empty array.
    error: Floats
    #: A residual's standard deviation is the product of these two.
    cell_scale: Floats
    scene_scale: Floats
    #: The logarithm of the first, against the usual one.
    log_scale: Floats
    #: (cell, axis): positions, and then the cells' loadings on the leading patterns.
    points: Floats
    spatial_axes: int
    times: Floats

    @classmethod
    def of(
        cls,
        value: Array,
        error: Floats | None,
        scales: tuple[Floats, Floats],
        points: Floats,
        spatial_axes: int,
        times: Floats,
    ) -> "ResidualField":
        error, log_scale = np.zeros((0, 0)) if error is None else error, np.log(scales[0])
        return cls(value, error, *scales, log_scale - log_scale.mean(), points, spatial_axes, times)


def krige(
    field: ResidualField,
    targets: Targets,
    rows: Integers,
    covariances: Sequence[SpaceTimeCovariance],
) -> Floats:
    """(covariance, quantity, row): in units of the residuals' scale, the mean, the variance without
    the nugget, and the neighbours' mean square innovation, which the covariance expects to be 1."""
    points, quantities = targets.neighbours.cell.shape[1] + 1, _X + field.points.shape[1]
    out = np.empty((len(covariances), 3, len(rows) + -len(rows) % WIDTH))
    gathered, moved = aligned(2, points, quantities, WIDTH)
    system = aligned((points + 1) * (points + 2) // 2, WIDTH)
    places = *targets.at, *targets.neighbours, rows
    _krige(field, places, np.array(covariances), gathered, moved, system, out)
    return out[..., : len(rows)]


@kernel
def _krige(
    field: ResidualField,
    places: tuple[Integers, ...],
    covariances: Floats,
    gathered: Floats,
    moved: Floats,
    system: Floats,
    out: Floats,
) -> None:
    count = len(gathered) - 1
    target, values = row_start(count), row_start(count + 1)
    for first in range(0, out.shape[2], WIDTH):
        _gather(field, places, first, gathered)
        for trial in range(len(covariances)):
            p = covariances[trial]
            c = SpaceTimeCovariance(
                p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7], p[8],
                p[9], p[10], p[11], p[12], p[13], p[14], p[15], p[16], p[17],
            )  # fmt: skip
            sill = c.smooth + c.rough + c.cell + c.scene + c.offset
            _covariances(gathered, field.spatial_axes, c, moved, system)
            found = gain = lanes(0.0)
            for i in range(count + 1):
                error = load(gathered, (i, _ERROR, 0))
                found += where(error < _ABSENT, 1.0, 0.0)
                gain = _exp(c.private * load(gathered, (i, _LOG_SCALE, 0)))
                store(system, (row_start(i) + i, 0), sill + gain * gain * (c.nugget + error))
                store(system, (values + i, 0), gain * load(gathered, (i, _VALUE, 0)))
            factorise(system, count, count + 2, lanes(1e-12 * sill))

            mean, variance, squares = lanes(0.0), lanes(sill), lanes(1.0)
            for k in range(count):
                weight, innovation = load(system, (target + k, 0)), load(system, (values + k, 0))
                mean += weight * innovation
                variance -= weight * weight
                squares += innovation * innovation
            store(out, (trial, 0, first), mean / gain)
            store(out, (trial, 1, first), maximum(variance, lanes(1e-12 * sill)) / (gain * gain))
            store(out, (trial, 2, first), squares / found)


@inline
def _gather(field: ResidualField, places: tuple[Integers, ...], first: int, out: Floats) -> None:
    """(point, quantity, lane), with the target as the last point. Indexes are unsigned, which
    spares a test for counting from the end."""
    target_cells, target_times, cells, times, rows = places
    count = cells.shape[1]
    for lane in range(np.uintp(WIDTH)):
        row = np.uintp(rows[min(first + int(lane), len(rows) - 1)])
        for slot in range(np.uintp(count + 1)):
            cell, time = np.uintp(target_cells[row]), np.uintp(target_times[row])
            value, error = 0.0, _ABSENT if slot < count else 0.0
            if slot < count and cells[row, slot] >= 0:
                cell, time = np.uintp(cells[row, slot]), np.uintp(times[row, slot])
                scale = 1 / (field.cell_scale[cell] * field.scene_scale[time])
                value = scale * field.value[cell, time]
                error = scale * scale * field.error[cell, time] if field.error.size else 0.0
            out[slot, _VALUE, lane], out[slot, _ERROR, lane] = value, error
            out[slot, _LOG_SCALE, lane] = field.log_scale[cell]
            out[slot, _TIME, lane] = field.times[time]
            for axis in range(np.uintp(field.points.shape[1])):
                out[slot, axis + np.uintp(_X), lane] = field.points[cell, axis]


@inline
def _covariances(
    places: Floats, spatial_axes: int, c: SpaceTimeCovariance, moved: Floats, system: Floats
) -> None:
    """Fill `system` below its diagonal."""
    for i in range(len(places)):
        y = load(places, (i, _Y, 0))
        store(moved, (i, _X, 0), load(places, (i, _X, 0)) + c.shear * y)
        store(moved, (i, _Y, 0), c.stretch * y)
        for axis in range(_Y + 1, places.shape[1]):
            factor = 1.0 if axis < _X + spatial_axes else c.contrast
            store(moved, (i, axis, 0), load(places, (i, axis, 0)) * factor)
        # Short loops, one after another, so that what each needs stays in registers.
        row = row_start(i)
        for j in range(i):
            rest = lanes(0.0)
            for axis in range(_Y + 1, places.shape[1]):
                step = load(moved, (i, axis, 0)) - load(moved, (j, axis, 0))
                rest += step * step
            store(system, (row + j, 0), rest)
        for j in range(i):
            lag = load(places, (i, _TIME, 0)) - load(places, (j, _TIME, 0))
            x = load(moved, (i, _X, 0)) - load(moved, (j, _X, 0))
            y = load(moved, (i, _Y, 0)) - load(moved, (j, _Y, 0))
            rest = load(system, (row + j, 0))
            square = rest + x * x + y * y
            x, y = x - c.drift_x * lag, y - c.drift_y * lag
            store(system, (row + j, 0), between(c, square, rest + x * x + y * y, lag))


@inline
def _exp(x: Lanes) -> Lanes:
    """Near enough to the exponential for a scale, and positive."""
    root = 0.25 * x + sqrt(1.0 + 0.0625 * x * x)
    root *= root
    return root * root
