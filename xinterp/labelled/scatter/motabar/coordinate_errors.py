"""Reading MOTABAR's errors in the coordinates."""

from typing import Any

import numpy as np
import xarray as xr

from xinterp.field.geometry import EARTH_RADIUS
from xinterp.labelled.execution.blocks import Input
from xinterp.labelled.inputs import arguments, units
from xinterp.labelled.scatter import matrices
from xinterp.labelled.scatter.frame import ScatteredData
from xinterp.labelled.scatter.options import MotabarOptions
from xinterp.scattered.interface import PositionErrors


def read(
    points: ScatteredData, options: MotabarOptions
) -> tuple[int, PositionErrors[Input] | None]:
    """The number of draws of the positions, and what they are drawn from."""
    where, data, dims = points.places, points.data, tuple(points.dims)
    noises = where.by_name(options.coord_noise, "coord_noise")
    ensembles = where.by_name(options.coord_draws, "coord_draws")
    deviations, roots, positions, sizes = {}, {}, {}, set()
    for name, given in noises.items():
        i = where.names.index(name)
        if np.ndim(given) == 2 and not set(getattr(given, "dims", [None])) <= set(data.dims):
            covariance, core = matrices.read(data, points.dims, given, "coord_noise")
            wanted, unit = where.axes[name].units, units.split(given)[1]
            squared = wanted and f"({units.of_differences(wanted)})^2"
            covariance = units.converted(covariance, unit, squared, "coord_noise", difference=True)
            variances, axes = np.linalg.eigh(covariance.values)
            root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
            roots[i] = Input(xr.Variable(core, root), core)
        else:
            deviations[i] = Input(_deviation(points, name, given), dims)
    for name, given in ensembles.items():
        ensemble = arguments.positions(data, given, "coord_draws")
        if "draw" in data.dims or not {"draw"} < set(ensemble.dims) <= {"draw", *data.dims}:
            raise ValueError(f"`coord_draws` must lie on a 'draw' dimension and on {list(dims)}")
        sizes.add(ensemble.sizes["draw"])
        numbers = where.axes[name].numbers(ensemble.variable)
        positions[where.names.index(name)] = Input(numbers, (*dims, "draw"))
    if len(sizes) > 1 or 0 in sizes:
        raise ValueError(f"`coord_draws` needs equally many draws of each coordinate, not {sizes}")
    if not (noises or ensembles):
        return 0, None
    count = sizes.pop() if sizes else options.coord_samples
    return count, PositionErrors(deviations, roots, positions)


def _deviation(points: ScatteredData, name: str, given: Any) -> xr.Variable:
    """In the coordinate's own units. For longitude and latitude it may be given as a length."""
    where, data = points.places, points.data
    if where.is_duration(name, data, given):
        given = where.axes[name].distance(given, "coord_noise")
    if not (where.space.spherical and name in where.names[:2]):
        return arguments.parameter(data, given, "coord_noise", unit=where.axes[name].units)
    named = data[given] if isinstance(given, str) and given in data.coords else given
    unit = arguments.measured(named, "km", "coord_noise")[1]
    if unit is None or not units.convertible(unit, "km"):
        return arguments.parameter(data, given, "coord_noise", unit="degree")
    arc = arguments.parameter(data, given, "coord_noise", unit="km") * (180 / np.pi / EARTH_RADIUS)
    latitude = where.positions[where.names[1]].variable
    return arc if name == where.names[1] else arc / np.cos(np.radians(latitude))
