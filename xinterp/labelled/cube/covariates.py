"""Covariates, from their own grid and times to those of the fit. All of it stays lazy."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Floats
from xinterp.labelled.inputs import arguments, globe, timing
from xinterp.labelled.inputs.axes import Axis

_MOST = 12


class Wanted(NamedTuple):
    """The positions along one coordinate at which a covariate is needed."""

    axis: Axis
    numbers: xr.Variable
    is_longitude: bool = False


def by_name(given: object, data: xr.DataArray) -> dict[Hashable, xr.DataArray]:
    if isinstance(given, xr.Dataset):
        given = list(given.data_vars.values())
    items = [] if given is None else given if isinstance(given, list | tuple) else [given]
    if len(items) > _MOST:
        raise ValueError(f"`covariates` takes at most {_MOST} variables, not {len(items)}")
    found: dict[Hashable, xr.DataArray] = {}
    for number, item in enumerate(items):
        array = (
            item
            if isinstance(item, xr.DataArray)
            else arguments.coordinate(data, item, "covariates")
        )
        name = f"covariate {number}" if array.name is None or array.name in found else array.name
        if array.dtype.kind not in "iufb" or "flag_meanings" in array.attrs:
            raise TypeError(
                f"the covariate {name!r} must be a quantity, not classes or {array.dtype}"
            )
        found[name] = array = arguments.values(array)
        if array.chunks is None and not np.isfinite(array.values).any():
            raise ValueError(f"the covariate {name!r} has no values")
    return found


def resampled(
    name: Hashable, covariate: xr.DataArray, like: xr.DataArray, wanted: Mapping[Hashable, Wanted]
) -> xr.Variable:
    """The covariate on the dimensions of `like`.

    Along those in `wanted` it is interpolated linearly. Along any other its labels must match.
    """
    what = f"the covariate {name!r}"
    labelled = [
        d
        for d in covariate.dims
        if d in wanted and timing.time_of(covariate, d) in covariate.coords
    ]
    if foreign := [dim for dim in covariate.dims if dim not in (*labelled, *like.dims)]:
        raise ValueError(
            f"{what} has the dimensions {foreign}, which the targets lack; rename them to some of "
            f"{list(dict.fromkeys([*wanted, *like.dims]))}, or give it in `at` for new places"
        )
    covariate = arguments.aligned(like, covariate, "covariates", exclude=labelled)
    for key in set(covariate.coords) & set(like.coords) & set(wanted) - set(covariate.dims):
        ours, theirs = like[key].variable, covariate[key].variable
        is_position = ours.dims == theirs.dims and not set(ours.dims) & set(labelled)
        if is_position and ours.dtype.kind == "f" and not np.allclose(ours, theirs, equal_nan=True):
            raise ValueError(f"{what} has another {key!r} than the data; put it in their order")
    values = covariate.variable.to_base_variable().astype(float)
    for dim in labelled:
        axis, numbers, is_longitude = wanted[dim]
        labels = arguments.positions(covariate, timing.time_of(covariate, dim), "covariates")
        other = Axis.of(axis.name, labels.variable)
        if (other.kind, other.calendar) != (axis.kind, axis.calendar):
            raise ValueError(
                f"{what} has {other.calendar or other.kind}s along {dim!r} where the data have "
                f"{axis.calendar or axis.kind}s; convert it"
            )
        known = axis.numbers(axis.in_own_units(labels, "covariates")).values
        values = _interpolated(values, dim, known, numbers, is_longitude, what)
    return values


def _interpolated(
    values: xr.Variable,
    dim: Hashable,
    known: Floats,
    wanted: xr.Variable,
    is_longitude: bool,
    what: str,
) -> xr.Variable:
    """A gap on one side gives the other side's value. The ends reach one step further, as the
    cells of a coarse grid do."""
    if wanted.dims == (dim,) and np.array_equal(known, wanted.values):
        return values
    places = wanted.values
    if is_longitude:
        known = globe.unwrapped(known)
        middle = (np.nanmin(known) + np.nanmax(known)) / 2
        places = (places - middle + 180) % 360 - 180 + middle
    known, order = np.unique(known, return_index=True)
    known, order = known[np.isfinite(known)], order[np.isfinite(known)]
    step = np.diff(known).max(initial=0) + 1e-9 * np.abs(known).max(initial=0)
    if not len(known) or (places < known[0] - step).any() or (places > known[-1] + step).any():
        raise ValueError(
            f"{what} does not cover the data along {dim!r}; give one that does, or cut the data"
        )
    place = np.interp(np.nan_to_num(places, nan=known[0]), known, np.arange(len(known)))
    below, above = (
        values.isel({dim: xr.Variable(wanted.dims, order[side(place).astype(int)])})
        for side in (np.floor, np.ceil)
    )
    between = below + (above - below) * xr.Variable(wanted.dims, place % 1)
    return between.fillna(below).fillna(above)
