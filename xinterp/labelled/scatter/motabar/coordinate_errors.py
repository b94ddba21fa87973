"""Reading MOTABAR's errors in the coordinates."""

from typing import Any

import numpy as np
import xarray as xr

from xinterp.field.geometry import EARTH_RADIUS
from xinterp.labelled.execution.blocks import Input
from xinterp.labelled.inputs import arguments, units
from xinterp.labelled.scatter import matrices
from xinterp.labelled.scatter.frame import Scatter
from xinterp.labelled.scatter.options import MotabarOptions


def read(scatter: Scatter, options: MotabarOptions) -> tuple[int, dict[str, Input]]:
    """The number of draws of the positions, and the solver's inputs for them."""
    where, data, dims = scatter.places, scatter.data, tuple(scatter.dims)
    noises = where.by_name(options.coord_noise, "coord_noise")
    ensembles = where.by_name(options.coord_draws, "coord_draws")
    inputs, sizes = {}, set()
    for name, given in noises.items():
        i = where.names.index(name)
        if np.ndim(given) == 2 and not set(getattr(given, "dims", [None])) <= set(data.dims):
            covariance, core = matrices.read(data, scatter.dims, given, "coord_noise")
            wanted, own = where.axes[name].units, units.split(given)[1]
            squared = wanted and f"({units.of_differences(wanted)})^2"
            covariance = units.converted(covariance, own, squared, "coord_noise", difference=True)
            variances, axes = np.linalg.eigh(covariance.values)
            root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
            inputs[f"root{i}"] = Input(xr.Variable(core, root), core)
        else:
            inputs[f"deviation{i}"] = Input(_deviation(scatter, name, given), dims)
    for name, given in ensembles.items():
        ensemble = arguments.positions(data, given, "coord_draws")
        if "draw" in data.dims or not {"draw"} < set(ensemble.dims) <= {"draw", *data.dims}:
            raise ValueError(f"`coord_draws` must lie on a 'draw' dimension and on {list(dims)}")
        sizes.add(ensemble.sizes["draw"])
        numbers = where.axes[name].numbers(ensemble.variable)
        inputs[f"ensemble{where.names.index(name)}"] = Input(numbers, (*dims, "draw"))
    if len(sizes) > 1 or 0 in sizes:
        raise ValueError(f"`coord_draws` needs equally many draws of each coordinate, not {sizes}")
    return (sizes.pop() if sizes else options.coord_samples * bool(noises)), inputs


def _deviation(scatter: Scatter, name: str, given: Any) -> xr.Variable:
    """In the coordinate's own units. For longitude and latitude it may be given as a length."""
    where, data = scatter.places, scatter.data
    if where.is_duration(name, data, given):
        given = where.axes[name].distance(given, "coord_noise")
    if not (where.space.spherical and name in where.names[:2]):
        return arguments.parameter(data, given, "coord_noise", unit=where.axes[name].units)
    named = data[given] if isinstance(given, str) and given in data.coords else given
    own = arguments.measured(named, "km", "coord_noise")[1]
    if own is None or not units.convertible(own, "km"):
        return arguments.parameter(data, given, "coord_noise", unit="degree")
    arc = arguments.parameter(data, given, "coord_noise", unit="km") * (180 / np.pi / EARTH_RADIUS)
    latitude = where.positions[where.names[1]].variable
    return arc if name == where.names[1] else arc / np.cos(np.radians(latitude))
