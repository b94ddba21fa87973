"""Reading `at_intervals`: the boxes over which block kriging averages, or the targets' support."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from xinterp.labelled.inputs.options import Distances
from xinterp.labelled.inputs.targets import AxisTargets
from xinterp.labelled.scatter.frame import ScatteredData
from xinterp.labelled.scatter.options import WienerOptions

Ends = tuple[xr.Variable, xr.Variable]


def read(points: ScatteredData, options: WienerOptions) -> tuple[xr.Variable, ...]:
    """The steps from each target to its box's low ends, then to its high ends."""
    given = _by_name(points, options)
    if not given:
        return ()
    if points.at is None:
        raise ValueError("`at_intervals` needs targets; pass them as `at`")
    for name in "draws", "bounds", "transform", "circular":
        if getattr(options, name):
            raise ValueError(
                f"`at_intervals` cannot be had with `{name}`; take `draws` on a finer grid, and "
                "average those"
            )
    ends: list[Ends] = []
    for i, name in enumerate(points.places.names):
        low = high = xr.Variable((), 0.0)
        if name in given:
            is_longitude = points.places.space.spherical and i == 0
            low, high = _ends(points, name, given[name], options.at, is_longitude)
        if points.places.space.spherical and i == 1:
            latitude = points.at[name].numbers
            low, high = ((latitude + end).clip(-90, 90) - latitude for end in (low, high))
        ends.append((low, high))
    return tuple(pair[side] for side in (0, 1) for pair in ends)


def cell_methods(points: ScatteredData, options: WienerOptions) -> str:
    """The CF attribute that says along which coordinates the result is a mean."""
    return "".join(f"{name}: " for name in _by_name(points, options)) + "mean"


def _by_name(points: ScatteredData, options: WienerOptions) -> dict[str, Distances]:
    given, places = options.at_intervals, points.places
    if given is True:
        return dict.fromkeys(places.names[: places.space.horizontal], True)
    named = places.by_name(None if given is False else given, "at_intervals")
    return {name: size for name, size in named.items() if size is not False}


def _ends(
    points: ScatteredData, name: str, given: Distances, at: object, is_longitude: bool
) -> Ends:
    """The steps to the ends along one coordinate, from True, a width, bounds or their name."""
    assert points.at is not None
    targets = points.at[name]
    axis, centre = points.places.axes[name], targets.numbers
    lent = at.variables if isinstance(at, xr.Dataset) else {}
    if given is True:
        described = lent[name].attrs | lent[name].encoding if name in lent else {}
        if described.get("bounds") not in lent:
            return _halfway(name, centre, is_longitude)
        given = described["bounds"]
    if isinstance(given, str) and isinstance(at, xr.Dataset) and given in lent:
        given = at[given]
    if not isinstance(given, Mapping) and np.ndim(given) == 0:
        half = xr.Variable((), axis.distance(given, "at_intervals") / 2)
        return -half, half
    if not isinstance(given, xr.DataArray) and np.shape(given) == (*centre.shape, 2):
        given = xr.DataArray(given, dims=(*centre.dims, "\0end"))
    sides = [dim for dim in getattr(given, "dims", ()) if dim not in centre.dims]
    if len(sides) != 1 or dict(given.sizes) != {**centre.sizes, sides[0]: 2}:
        raise ValueError(
            f"`at_intervals` needs for {name!r} a width, or the two ends of each of its targets"
        )
    if "units" not in given.attrs:  # as in CF, bounds are in the units of their coordinate
        given = given.assign_attrs({k: v for k, v in targets.labels.attrs.items() if k == "units"})
    steps = AxisTargets.of(given, axis, points.data, points.dims, name).numbers - centre
    if is_longitude:
        steps = steps.where(abs(steps) <= 180, (steps + 180) % 360 - 180)
    return steps.min(sides, skipna=False), steps.max(sides, skipna=False)


def _halfway(name: str, centre: xr.Variable, is_longitude: bool) -> Ends:
    """The steps to halfway between the points of a grid's axis."""
    steps = np.diff(centre.values) if centre.ndim == 1 else np.empty(0)
    if is_longitude:
        steps = (steps + 180) % 360 - 180
    if not (steps.size and ((steps > 0).all() or (steps < 0).all())):
        raise ValueError(
            f"the targets of {name!r} are no axis of a grid, so `at_intervals` cannot find their "
            f"cells; give a width, as at_intervals={{{name!r}: 0.5}}, or their bounds"
        )
    sides = np.array([-np.r_[steps[0], steps], np.r_[steps, steps[-1]]]) / 2
    return xr.Variable(centre.dims, sides.min(axis=0)), xr.Variable(centre.dims, sides.max(axis=0))
