"""Applying a method to each variable of a Dataset."""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from typing import Any

import xarray as xr


def each_variable(
    dataset: xr.Dataset,
    dims: Collection[Hashable],
    arguments: Mapping[str, Any],
    fit: Callable[[xr.DataArray], xr.Dataset],
) -> xr.Dataset:
    """Fit each numeric variable that has `dims`, and name its outputs `<name>_mean` and so on.

    Variables that `arguments` refer to, such as positions and errors, serve as coordinates.
    """
    roles = (
        "coord",
        "coords",
        "noise",
        "trend",
        "coord_noise",
        "coord_draws",
        "noise_covariance",
        "flexibility",
        "amplitude",
        "length",
    )
    inputs = {name for role in roles for name in _names(arguments.get(role), dataset)}
    dataset = dataset.set_coords(
        [name for name in dataset.data_vars if name in inputs | _mentioned(dataset)]
    )
    results = []
    for name, data in dataset.data_vars.items():
        if data.dtype.kind in "iuf" and set(dims) <= set(data.dims):
            result = fit(data)
            for variable in result.data_vars.values():
                if companions := variable.attrs.get("ancillary_variables"):
                    renamed = (f"{name}_{other}" for other in companions.split())
                    variable.attrs["ancillary_variables"] = " ".join(renamed)
            results.append(
                result.rename({output: f"{name}_{output}" for output in result.data_vars})
            )
    if not results:
        raise ValueError(f"no numeric variable has the dimensions {list(dims)} given as `dim`")
    outputs = [name for result in results for name in result.data_vars]
    if repeated := {name for name in outputs if outputs.count(name) > 1}:
        raise ValueError(f"two variables would both give {sorted(repeated, key=str)}; rename one")

    merged = xr.merge(results, compat="override", join="exact", combine_attrs="override")
    for name in list(merged.coords):
        original = dataset.coords.get(name)
        bounds = None if original is None else (original.attrs | original.encoding).get("bounds")
        if (
            original is not None
            and bounds in dataset.coords
            and not set(original.dims) & _moved(dims, arguments)
        ):
            merged.coords[bounds] = dataset.variables[bounds]
            merged.variables[name].attrs["bounds"] = bounds
    history = [dataset.attrs.get("history"), results[0].attrs["history"].splitlines()[-1]]
    merged.attrs = (
        results[0].attrs
        | dataset.attrs
        | {"Conventions": results[0].attrs["Conventions"]}
        | {"history": "\n".join(str(h) for h in history if h)}
    )
    return merged


def _moved(dims: Collection[Hashable], arguments: Mapping[str, Any]) -> set[Hashable]:
    return set() if arguments.get("at") is None else set(dims)


def _names(given: Any, dataset: xr.Dataset) -> Iterator[Hashable]:
    if isinstance(given, str):
        yield given
    elif isinstance(given, xr.DataArray):
        if (
            given.name in dataset.variables
            and given.variable.data is dataset.variables[given.name].data
        ):
            yield given.name
    elif isinstance(given, Mapping | list | tuple):
        for item in given.values() if isinstance(given, Mapping) else given:
            yield from _names(item, dataset)


def _mentioned(dataset: xr.Dataset) -> set[Hashable]:
    """Variables that only describe others: cell bounds and grid mappings."""
    return {
        word.rstrip(":")
        for variable in dataset.variables.values()
        for reference in ("bounds", "climatology", "grid_mapping")
        for word in str((variable.attrs | variable.encoding).get(reference, "")).split()
    }
