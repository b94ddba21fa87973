"""`max_gap`: which values lie in a gap that is too long to fill.

As in xarray's `interpolate_na`, a gap runs from one observation to the next, and at either end of
a record from the outermost observation to that end.
"""

from collections.abc import Hashable

import dask.array
import numpy as np
import xarray as xr

from xinterp.basics.arrays import Floats, Mask
from xinterp.labelled.inputs.axes import Axis
from xinterp.labelled.inputs.options import Distance


def too_long(
    observed: xr.Variable, positions: xr.DataArray, dim: Hashable, max_gap: Distance
) -> xr.Variable:
    axis = Axis.of(str(positions.name), positions.variable)
    limit, times = axis.distance(max_gap, "max_gap"), axis.numbers(positions.variable)
    axis.warn_if_in_steps(max_gap, "max_gap", positions.variable)
    observed = observed.transpose(..., dim)
    if observed.chunks is None and times.chunks is None:
        spread = times.set_dims(observed.dims).data
        return observed.copy(data=_too_long(observed.data, spread, limit))

    lazy = dask.array.asarray(observed.data)
    last, reach = lazy.ndim - 1, _steps_within(times, limit)
    blocks = lazy.rechunk({last: -1}) if reach is None else lazy
    times = times.chunk({name: blocks.chunks[observed.get_axis_num(name)] for name in times.dims})
    spread = dask.array.broadcast_to(times.set_dims(observed.dims).data, lazy.shape, blocks.chunks)
    # A chunk needs only so many steps of its neighbours, and not the whole record.
    is_open = dask.array.map_overlap(
        _too_long, blocks, spread, depth={last: reach or 0}, limit=limit, meta=lazy._meta
    )
    return xr.Variable(observed.dims, is_open.rechunk(lazy.chunks))


def _steps_within(times: xr.Variable, limit: float) -> int | None:
    """A number of steps that always spans more than `limit`; None if it takes the whole record."""
    if times.ndim > 1 or times.chunks is not None:
        return None
    numbers = times.values * np.sign(times.values[-1] - times.values[0])
    if not (np.diff(numbers) > 0).all():
        return None
    first_beyond = np.searchsorted(numbers, numbers + limit, "right")
    steps = int((first_beyond - np.arange(len(numbers))).max()) + 1
    return steps if steps < len(numbers) else None


def _too_long(observed: Mask, times: Floats, limit: float) -> Mask:
    """`too_long` along the last axis of plain arrays, whose times may be in any order."""
    if not (times[..., 1:] >= times[..., :-1]).all():
        order = np.argsort(times, axis=-1, kind="stable")
        in_order = np.take_along_axis(observed, order, -1), np.take_along_axis(times, order, -1)
        is_too_long = _too_long_in_order(*in_order, limit)
        return np.take_along_axis(is_too_long, np.argsort(order, axis=-1), -1)
    return _too_long_in_order(observed, times, limit)


def _too_long_in_order(observed: Mask, times: Floats, limit: float) -> Mask:
    first, last = times[..., :1], np.fmax.reduce(times, axis=-1, keepdims=True, initial=-np.inf)
    before = np.fmax.accumulate(np.where(observed, times, first), axis=-1)
    after = np.fmin.accumulate(np.where(observed, times, last)[..., ::-1], axis=-1)[..., ::-1]
    slack = 4 * np.finfo(float).eps * np.maximum(abs(first), abs(last))  # exactly the limit stays
    return np.asarray(after - before > limit + slack)
