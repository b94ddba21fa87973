"""Simple kriging of many targets at once, each from its own neighbours and in its own lane.

It is in single precision, which doubles the lanes. A small floor on the nugget keeps that safe.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.field.kriging import factorise, row_start
from xinterp.kernels.compiling import inline, kernel
from xinterp.kernels.lanes import WIDTH, Lanes, aligned, maximum, put, sqrt, take, where
from xinterp.spacetime.members.kriging.covariance import SpaceTimeCovariance, between
from xinterp.spacetime.sample import Targets

_LANES = 2 * WIDTH
#: The variance of a neighbour that is not there.
_ABSENT = 1e15
#: The least nugget, as a share of the sill.
_FLOOR = 2e-6
#: What a neighbour at another time counts for, in telling how rough the target's own scene is.
_OTHER_SCENES = 0.2
#: What is gathered of each neighbour. The quantities from `_SCALE` on are its cell's.
_VALUE, _ERROR, _TIME, _SCALE, _LOG_SCALE, _X, _Y = range(7)


class ResidualField(NamedTuple):
    """What is kriged, and where it lies."""

    #: (cell, time)
    value: Array
    #: The variance of known errors; or an empty array.
    error: Floats
    #: (cell, quantity): the scale, its logarithm against the usual one, the position, and then the
    #: loadings on the leading patterns. A residual's standard deviation is its cell's scale times
    #: its scene's.
    cells: Array
    spatial_axes: int
    scene_scale: Array
    times: Array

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
        cells = np.column_stack([scales[0], log_scale - log_scale.mean(), points]).astype("f4")
        return cls(value, error, cells, spatial_axes, scales[1].astype("f4"), times.astype("f4"))


class Kriging(NamedTuple):
    """(covariance, target) arrays."""

    #: The prediction less the target's own value, which in a gap counts as zero.
    mean: Floats
    #: Without the nugget.
    variance: Floats
    #: The neighbours' mean square innovation, which the covariance expects to be 1.
    mean_square: Floats


def krige(
    field: ResidualField,
    targets: Targets,
    rows: Integers,
    covariances: Sequence[SpaceTimeCovariance],
) -> Kriging:
    """Krige those `rows` of the targets, under each covariance."""
    points, quantities = targets.neighbours.cell.shape[1] + 1, _SCALE + field.cells.shape[1]
    out = np.empty((len(covariances), 3, len(rows) + -len(rows) % _LANES), np.float32)
    gathered, moved = aligned(2, points, quantities, WIDTH).view(np.float32)
    system = aligned((points + 1) * (points + 2) // 2, WIDTH).view(np.float32)
    places = *targets.at, *targets.neighbours, rows
    _krige(field, places, np.array(covariances), (gathered, moved, system), out)
    return Kriging(*out[..., : len(rows)].astype(float).swapaxes(0, 1))


@kernel
def _krige(
    field: ResidualField,
    places: tuple[Integers, ...],
    covariances: Floats,
    work: tuple[Array, Array, Array],
    out: Array,
) -> None:
    gathered, moved, system = work
    count = len(gathered) - 1
    target, values = row_start(count), row_start(count + 1)
    cells = np.empty(_LANES, np.uint32)
    for first in range(0, out.shape[2], _LANES):
        _gather(field, places, first, cells, gathered)
        for trial in range(len(covariances)):
            p = covariances[trial]
            c = SpaceTimeCovariance(
                p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7], p[8],
                p[9], p[10], p[11], p[12], p[13], p[14], p[15], p[16], p[17],
            )  # fmt: skip
            sill = c.smooth + c.rough + c.cell + c.scene + c.offset
            _covariances(gathered, field.spatial_axes, c, moved, system)
            scale = take(gathered, (count, _SCALE, 0))
            zero = gain = where(scale > 0.0, 0.0, 0.0)
            for i in range(count + 1):
                error, size = take(gathered, (i, _ERROR, 0)), take(gathered, (i, _SCALE, 0))
                gain = _exp(c.local_share * take(gathered, (i, _LOG_SCALE, 0)))
                nugget = gain * gain * c.nugget + (gain / size) * (gain / size) * error
                put(system, (row_start(i) + i, 0), sill * (1 + _FLOOR) + nugget)
                put(system, (values + i, 0), gain / size * take(gathered, (i, _VALUE, 0)))
            factorise(system, count, count + 2, _FLOOR * sill)

            mean, variance, squares, found = zero, zero + sill, zero + 1.0, zero + 1.0
            for k in range(count):
                weight, innovation = take(system, (target + k, 0)), take(system, (values + k, 0))
                mean += weight * innovation
                variance -= weight * weight
                lag = take(gathered, (k, _TIME, 0)) - take(gathered, (count, _TIME, 0))
                relevance = where(lag * lag > 0.0, _OTHER_SCENES, 1.0)
                squares += relevance * innovation * innovation
                found += where(take(gathered, (k, _ERROR, 0)) < _ABSENT, relevance, 0.0)
            scale /= gain
            put(out, (trial, 0, first), scale * mean - take(gathered, (count, _VALUE, 0)))
            put(out, (trial, 1, first), maximum(variance, _FLOOR * sill) * scale * scale)
            put(out, (trial, 2, first), squares / found)


@inline
def _gather(
    field: ResidualField, places: tuple[Integers, ...], first: int, cells: Integers, out: Array
) -> None:
    """Fill `out` (point, quantity, lane) with the neighbours, and then the target. `cells` is work
    space. Indexes are unsigned, which spares a test for counting from the end."""
    target_cells, target_times, neighbour_cells, neighbour_times, rows = places
    count = neighbour_cells.shape[1]
    for slot in range(np.uintp(count + 1)):
        point = out[slot]
        for lane in range(np.uintp(_LANES)):
            row = np.uintp(rows[min(first + int(lane), len(rows) - 1)])
            if slot < count and neighbour_cells[row, slot] >= 0:
                cell = np.uintp(neighbour_cells[row, slot])
                time = np.uintp(neighbour_times[row, slot])
                error = min(field.error[cell, time], _ABSENT / 2) if field.error.size else 0.0
            else:
                cell, time = np.uintp(target_cells[row]), np.uintp(target_times[row])
                error = _ABSENT if slot < count else 0.0
            point[_VALUE, lane], point[_ERROR, lane] = field.value[cell, time], error
            point[_TIME, lane], cells[lane] = field.times[time], cell
            point[_SCALE, lane] = field.cells[cell, 0] * field.scene_scale[time]
        for column in range(np.uintp(1), np.uintp(field.cells.shape[1])):
            quantity = point[column + np.uintp(_SCALE)]
            for lane in range(np.uintp(_LANES)):
                quantity[lane] = field.cells[cells[lane], column]


@inline
def _covariances(
    places: Array, spatial_axes: int, c: SpaceTimeCovariance, moved: Array, system: Array
) -> None:
    """Fill `system` below its diagonal."""
    for i in range(len(places)):
        y = take(places, (i, _Y, 0))
        put(moved, (i, _X, 0), take(places, (i, _X, 0)) + c.shear * y)
        put(moved, (i, _Y, 0), c.stretch * y)
        for axis in range(_Y + 1, places.shape[1]):
            factor = 1.0 if axis < _X + spatial_axes else c.contrast
            put(moved, (i, axis, 0), take(places, (i, axis, 0)) * factor)
        # Short loops, one after another, so that what each needs stays in registers.
        row = row_start(i)
        for j in range(i):
            rest = take(moved, (i, _Y + 1, 0)) - take(moved, (j, _Y + 1, 0))
            rest *= rest
            for axis in range(_Y + 2, places.shape[1]):
                step = take(moved, (i, axis, 0)) - take(moved, (j, axis, 0))
                rest += step * step
            put(system, (row + j, 0), rest)
        for j in range(i):
            lag = take(places, (i, _TIME, 0)) - take(places, (j, _TIME, 0))
            x = take(moved, (i, _X, 0)) - take(moved, (j, _X, 0))
            y = take(moved, (i, _Y, 0)) - take(moved, (j, _Y, 0))
            rest = take(system, (row + j, 0))
            square = rest + x * x + y * y
            x, y = x - c.drift_x * lag, y - c.drift_y * lag
            put(system, (row + j, 0), between(c, square, rest + x * x + y * y, lag))


@inline
def _exp(x: Lanes) -> Lanes:
    """Near enough to the exponential for a scale, and positive."""
    root = 0.25 * x + sqrt(1.0 + 0.0625 * x * x)
    root *= root
    return root * root
