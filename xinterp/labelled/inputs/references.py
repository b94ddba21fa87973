"""The attributes by which one CF variable names others."""

import xarray as xr

#: Those that name what only describes their variable. xarray may keep them in the encoding.
DESCRIBING = "bounds", "climatology", "grid_mapping"
#: Those that pair a role with a name, as in "ps: surface_pressure".
_PAIRED = "formula_terms", "cell_measures"


def named_by(variable: xr.Variable | xr.DataArray, attribute: str) -> list[str]:
    """The variables that an attribute names. A grid mapping may read "crs: x y"."""
    words = str(variable.attrs.get(attribute, variable.encoding.get(attribute, ""))).split()
    if attribute in _PAIRED:
        return [word for word in words if not word.endswith(":")]
    return [word[:-1] for word in words if word.endswith(":")] or words


def describing(data: xr.Dataset | xr.DataArray) -> list[str]:
    """All the bounds and grid mappings that its variables name."""
    variables = list(data.coords.variables.values())
    variables += (
        data.data_vars.variables.values() if isinstance(data, xr.Dataset) else [data.variable]
    )
    return [name for one in variables for kind in DESCRIBING for name in named_by(one, kind)]
