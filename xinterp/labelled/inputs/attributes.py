"""Reading and selecting attributes, among them those by which one CF variable names others."""

import contextlib
from collections.abc import Hashable, Mapping
from typing import TypeVar

import numpy as np
import xarray as xr

Value = TypeVar("Value")

BOUNDS = "bounds", "climatology"
#: These name a variable that only describes another. xarray may keep them in the encoding.
DESCRIBING = *BOUNDS, "grid_mapping"
#: These pair a role with a name, as in "ps: surface_pressure".
_PAIRED = "formula_terms", "cell_measures"


def only(attrs: Mapping[str, Value], *names: str) -> dict[str, Value]:
    return {name: attrs[name] for name in names if name in attrs}


def without(attrs: Mapping[str, Value], *names: str) -> dict[str, Value]:
    return {name: value for name, value in attrs.items() if name not in names}


def has_any(attrs: Mapping[str, object], *names: str) -> bool:
    return any(name in attrs for name in names)


def has_epoch(variable: xr.Variable | xr.DataArray) -> bool:
    """Whether its units count from a date, as "days since 2000-01-01" do."""
    return " since " in str(variable.attrs.get("units"))


def numbers_in(attribute: object) -> list[float]:
    """The numbers that an attribute holds, though some programs write them as text."""
    numbers = []
    for item in np.ravel(np.array(attribute, object)):
        words = item.replace(",", " ").split() if isinstance(item, str) else [item]
        for word in words:
            with contextlib.suppress(TypeError, ValueError):
                numbers.append(float(word.rstrip("fbs") if isinstance(word, str) else word))
    return numbers


def named_by(variable: xr.Variable | xr.DataArray, *kinds: str) -> list[str]:
    """The variables that attributes of these `kinds` name. A grid mapping may read "crs: x y"."""
    names = []
    for kind in kinds:
        words = str(variable.attrs.get(kind, variable.encoding.get(kind, ""))).split()
        if kind in _PAIRED:
            names += [word for word in words if not word.endswith(":")]
        else:
            names += [word[:-1] for word in words if word.endswith(":")] or words
    return names


def describing(data: xr.Dataset | xr.DataArray) -> set[Hashable]:
    """The names of the cell bounds and grid mappings, which only describe other variables."""
    arrays = data.data_vars.variables.values() if isinstance(data, xr.Dataset) else [data.variable]
    variables = *data.coords.variables.values(), *arrays
    return {name for variable in variables for name in named_by(variable, *DESCRIBING)}
