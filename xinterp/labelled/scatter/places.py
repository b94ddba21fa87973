"""The coordinates of scattered data: which they are, their geometry, and where to evaluate."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.field.geometry import Space
from xinterp.labelled.inputs import arguments, globe, units
from xinterp.labelled.inputs.axes import Axis
from xinterp.labelled.inputs.options import Distances
from xinterp.labelled.inputs.targets import AxisTargets
from xinterp.labelled.scatter.covariates import TrendCovariate


@dataclass(frozen=True)
class Places:
    """The coordinates, in the order of `space`, which puts longitude and latitude first."""

    positions: dict[str, xr.DataArray]
    axes: dict[str, Axis]
    space: Space
    #: The names in the order that the user gave them.
    listed: list[str]

    @classmethod
    def of(
        cls, data: xr.DataArray, dims: list[Hashable], coords: object, geometry: str | None
    ) -> "Places":
        positions = named(data, dims if coords is None else coords, "coords")
        if not positions or not set(dims) <= {dim for p in positions.values() for dim in p.dims}:
            raise ValueError(f"`coords` must name positions that together vary along all of {dims}")
        listed = list(positions)
        pair = globe.pair(positions)
        spherical = geometry == "spherical" or (geometry is None and pair is not None)
        if spherical:
            if len(listed) < 2:
                raise ValueError("a spherical `geometry` needs longitude and latitude in `coords`")
            found = pair or [
                next((name for name in listed if globe.is_angle(kind, name, positions[name])), None)
                for kind in ("longitude", "latitude")
            ]
            rest = (name for name in listed if name not in found)
            first = [name or next(rest) for name in found]
            positions = {name: positions[name] for name in (*first, *listed)}
            globe.check_degrees(positions[first[0]], positions[first[1]], "coords")
        axes = {name: Axis.of(name, position.variable) for name, position in positions.items()}
        leading = list(axes.values())[:2]
        plane = spherical or (len(leading) == 2 and same_units(*leading))
        return cls(positions, axes, Space(len(axes), 1 + plane, spherical), listed)

    @property
    def names(self) -> list[str]:
        return list(self.axes)

    @property
    def further(self) -> list[str]:
        """The coordinates that follow the horizontal ones."""
        return self.names[self.space.horizontal :]

    def numbers(self) -> tuple[xr.Variable, ...]:
        """The positions as floats, with dates in days."""
        return tuple(a.numbers(self.positions[name].variable) for name, a in self.axes.items())

    def units(self, name: str) -> str | None:
        """The units of a distance along a coordinate."""
        return "km" if self.space.spherical and name in self.names[:2] else self.axes[name].units

    def is_duration(self, name: str, data: xr.DataArray, given: object) -> bool:
        """Whether `given` is a duration. Along an axis in metres, "5 m" is not five minutes."""
        unit = self.units(name)
        return (unit is None or units.is_time(unit)) and arguments.is_duration(data, given)

    def anchored(self) -> "Places":
        """A copy with dates that count from the first, even if they are lazy."""
        axes = {name: a.anchored(self.positions[name].variable) for name, a in self.axes.items()}
        return replace(self, axes=axes)

    def by_name(self, given: object, argument: str) -> dict[str, Distances]:
        """A mapping from coordinates, or a sequence in the order of `coords`, without its Nones."""
        given = {} if given is None else given
        if isinstance(given, list | tuple | np.ndarray) and len(given) == len(self.listed):
            given = dict(zip(self.listed, given, strict=True))
        if not isinstance(given, Mapping) or not set(given) <= set(self.listed):
            raise ValueError(
                f"`{argument}` must map some of the coordinates {self.listed} to values"
            )
        return {name: value for name, value in given.items() if value is not None}

    def targets(
        self,
        at: object,
        data: xr.DataArray,
        dims: list[Hashable],
        covariates: Mapping[str, TrendCovariate],
    ) -> dict[str, AxisTargets]:
        """Read `at`, for the coordinates and for the covariates of a trend."""
        wanted = [*self.listed, *(name for name in covariates if name not in self.listed)]
        if isinstance(at, pd.DataFrame):
            at = at.to_xarray()
        if isinstance(at, xr.DataArray) and len(wanted) > 1:
            is_wanted = at.name in wanted and at.name not in at.coords
            at = at.to_dataset(name=at.name if is_wanted else "")
        if isinstance(at, xr.Dataset):
            order = list(at.dims)
            lent = {name: at[name] for name in wanted if name in at.variables}
            at = dict(sorted(lent.items(), key=lambda item: [order.index(d) for d in item[1].dims]))
        elif not isinstance(at, Mapping) and len(wanted) == 1:
            at = {wanted[0]: at}
        if not isinstance(at, Mapping) or set(at) != set(wanted):
            got = f", not {list(at)}" if isinstance(at, Mapping) else ""
            raise ValueError(f"`at` must map exactly {wanted} to targets{got}")
        axes = {name: covariate.axis for name, covariate in covariates.items()} | self.axes
        targets: dict[str, AxisTargets] = {}
        for name, given in at.items():
            given = given if name in self.axes else covariates[name].at_targets(given)
            targets[name] = AxisTargets.of(given, axes[name], data, dims, name)
        try:
            xr.align(*(target.labels for target in targets.values()), join="exact", copy=False)
        except ValueError as error:
            raise ValueError(f"the targets in `at` do not line up: {error}") from None
        if self.space.spherical:
            globe.check_degrees(targets[self.names[0]].labels, targets[self.names[1]].labels, "at")
        return targets


def named(data: xr.DataArray, given: object, argument: str) -> dict[str, xr.DataArray]:
    """One or several coordinates' names or named DataArrays, or a mapping of DataArrays."""
    if isinstance(given, Mapping):
        return {
            str(name): arguments.positions(data, item, argument) for name, item in given.items()
        }
    items = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    found = [arguments.positions(data, item, argument) for item in items]
    result = {str(array.name): array for array in found if array.name is not None}
    if len(result) < len(found):
        raise ValueError(f"each array in `{argument}` needs a name of its own")
    return result


def same_units(first: Axis, second: Axis) -> bool:
    """Whether two coordinates are in the same unit, as far as their labels say."""
    return first.kind == second.kind == "number" and first.units == second.units


def is_longitude(position: xr.DataArray) -> bool:
    return globe.is_angle("longitude", str(position.name), position)


def is_latitude(position: xr.DataArray) -> bool:
    return globe.is_angle("latitude", str(position.name), position)
