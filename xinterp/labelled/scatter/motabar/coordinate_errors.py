"""Reading MOTABAR's errors in the coordinates."""

import numpy as np
import xarray as xr

from xinterp.field.geometry import EARTH_RADIUS
from xinterp.labelled.execution.blocks import Input
from xinterp.labelled.inputs import arguments, units
from xinterp.labelled.scatter import matrices
from xinterp.labelled.scatter.frame import ScatteredData
from xinterp.labelled.scatter.options import MotabarOptions
from xinterp.scattered.motabar.solve import CoordinateError


def read(
    points: ScatteredData, options: MotabarOptions
) -> tuple[int, tuple[CoordinateError[Input], ...]]:
    """The number of draws of the positions, and each coordinate's errors if any has some."""
    places, data, dims = points.places, points.data, tuple(points.dims)
    noises = places.by_name(options.coord_noise, "coord_noise")
    ensembles = places.by_name(options.coord_draws, "coord_draws")
    if not (noises or ensembles):
        return 0, ()
    errors, sizes = dict.fromkeys(places.names, CoordinateError[Input]()), set()
    for name, given in noises.items():
        if np.ndim(given) == 2 and not set(getattr(given, "dims", [None])) <= set(data.dims):
            errors[name] = CoordinateError(root=_root(points, name, given))
        else:
            errors[name] = CoordinateError(Input(_deviation(points, name, given), dims))
    for name, given in ensembles.items():
        ensemble = arguments.positions(data, given, "coord_draws")
        if "draw" in data.dims or not {"draw"} < set(ensemble.dims) <= {"draw", *data.dims}:
            raise ValueError(f"`coord_draws` must lie on a 'draw' dimension and on {list(dims)}")
        sizes.add(ensemble.sizes["draw"])
        numbers = places.axes[name].numbers(ensemble.variable)
        errors[name] = errors[name]._replace(ensemble=Input(numbers, (*dims, "draw")))
    if len(sizes) > 1 or 0 in sizes:
        raise ValueError(f"`coord_draws` needs equally many draws of each coordinate, not {sizes}")
    return sizes.pop() if sizes else options.coord_samples, tuple(errors.values())


def _root(points: ScatteredData, name: str, given: object) -> Input:
    """The symmetric square root of the errors' covariance matrix, in the coordinate's units."""
    covariance, core = matrices.read(points.data, points.dims, given, "coord_noise")
    wanted, unit = points.places.axes[name].units, units.of(given)
    squared = wanted and f"({units.of_differences(wanted)})^2"
    covariance = units.converted(covariance, unit, squared, "coord_noise", difference=True)
    variances, axes = np.linalg.eigh(covariance.values)
    return Input(xr.Variable(core, axes * np.sqrt(np.maximum(variances, 0)) @ axes.T), core)


def _deviation(points: ScatteredData, name: str, given: object) -> xr.Variable:
    """The errors' standard deviation in the coordinate's units. An angle's may be given in km."""
    places, data = points.places, points.data
    if places.is_duration(name, data, given):
        given = places.axes[name].distance(given, "coord_noise")
    if not (places.space.spherical and name in places.names[:2]):
        return arguments.parameter(data, given, "coord_noise", unit=places.axes[name].units)
    named = data[given] if isinstance(given, str) and given in data.coords else given
    unit = arguments.measured(named, "km", "coord_noise")[1]
    if unit is None or not units.convertible(unit, "km"):
        return arguments.parameter(data, given, "coord_noise", unit="degree")
    arc = arguments.parameter(data, given, "coord_noise", unit="km") * (180 / np.pi / EARTH_RADIUS)
    latitude = places.positions[places.names[1]].variable
    return arc if name == places.names[1] else arc / np.cos(np.radians(latitude))
