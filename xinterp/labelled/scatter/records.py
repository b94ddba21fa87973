"""What a map says of itself: how it was fitted, and on which projection it lies."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import xarray as xr

from xinterp.labelled.scatter.options import ScatterOptions
from xinterp.labelled.scatter.places import Places

_ATTRIBUTE = "xinterp_map"


class MapRecord(NamedTuple):
    """An attribute of the result: enough to draw a stored map and its variogram."""

    coords: list[str]
    geometry: str
    #: "constant" or "linear", and the covariates; empty for a mean of zero.
    trend: list[str]
    #: The options `bounds`, `transform` and `circular`, as far as they were given.
    scale: dict[str, Any]

    @classmethod
    def of(cls, places: Places, covariates: list[str], options: ScatterOptions) -> "MapRecord":
        given = options.given()
        trend = given.get("trend")
        items = trend if isinstance(trend, list | tuple) else [trend]
        linear = any(isinstance(item, str) and item == "linear" for item in items)
        scale = {name: given.get(name) for name in ("bounds", "transform", "circular")}
        return cls(
            places.names,
            "spherical" if places.space.spherical else "cartesian",
            [] if trend is None else ["linear" if linear else "constant", *covariates],
            {name: value for name, value in scale.items() if value is not None},
        )

    @classmethod
    def read(cls, result: xr.Dataset) -> "MapRecord | None":
        text = result.attrs.get(_ATTRIBUTE)
        return None if text is None else cls(**json.loads(text))

    def attrs(self) -> dict[str, str]:
        return {_ATTRIBUTE: json.dumps(self._asdict(), default=lambda array: array.tolist())}


def with_grid_mapping(result: xr.Dataset, at: object) -> xr.Dataset:
    """The targets' grid mapping, if they have one, in place of the data's."""
    parts = at.values() if isinstance(at, Mapping) and not isinstance(at, xr.Dataset) else [at]
    for part in parts:
        if not isinstance(part, xr.Dataset | xr.DataArray):
            continue
        held = dict(part.variables if isinstance(part, xr.Dataset) else part.coords.variables)
        references = [(v.attrs | v.encoding).get("grid_mapping") for v in (*held.values(), part)]
        references += [name for name, v in held.items() if "grid_mapping_name" in v.attrs]
        for reference in map(str, filter(None, references)):
            words = reference.split()  # one name, or "name: x y name: lon lat"
            names = [word[:-1] for word in words if word.endswith(":")] or words
            if names and all(name in held and held[name].ndim == 0 for name in names):
                result = result.assign_coords({name: held[name] for name in names})
                for name in result.data_vars:
                    result.variables[name].encoding.pop("grid_mapping", None)
                    result.variables[name].attrs["grid_mapping"] = reference
                return result
    return result
