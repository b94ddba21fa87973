"""Applying a method to each variable of a Dataset."""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from typing import Any, TypeVar

import xarray as xr

from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.options import MethodOptions

Given = TypeVar("Given", bound=MethodOptions)


def each_variable(
    dataset: xr.Dataset, fit: Callable[[xr.DataArray, Given], xr.Dataset], options: Given
) -> xr.Dataset:
    """Fit each numeric variable that has `dim`, and name its outputs `<name>_mean` and so on.

    Variables that `options` refer to, such as positions and errors, serve as coordinates.
    """
    dims = arguments.dimensions(dataset, options.dim)
    inputs = {name for given in options.references() for name in _names(given, dataset)}
    dataset = dataset.set_coords(set(dataset.data_vars) & (inputs | _mentioned(dataset)))
    results = []
    for name, data in dataset.data_vars.items():
        if data.dtype.kind in "iuf" and set(dims) <= set(data.dims):
            results.append(_prefixed(fit(data, options), name))
    if not results:
        raise ValueError(f"no numeric variable has the dimensions {list(dims)} given as `dim`")
    outputs = [name for result in results for name in result.data_vars]
    if repeated := {name for name in outputs if outputs.count(name) > 1}:
        raise ValueError(f"two variables would both give {sorted(repeated, key=str)}; rename one")

    merged = xr.merge(results, compat="override", join="exact", combine_attrs="override")
    moved = () if options.given().get("at") is None else dims
    _restore_bounds(merged, dataset, moved)
    own = results[0].attrs
    history = filter(None, [dataset.attrs.get("history"), own["history"].splitlines()[-1]])
    merged.attrs = own | dataset.attrs
    merged.attrs.update(Conventions=own["Conventions"], history="\n".join(map(str, history)))
    return merged


def _prefixed(result: xr.Dataset, name: Hashable) -> xr.Dataset:
    for variable in result.data_vars.values():
        if companions := variable.attrs.get("ancillary_variables"):
            renamed = (f"{name}_{other}" for other in companions.split())
            variable.attrs["ancillary_variables"] = " ".join(renamed)
    return result.rename({output: f"{name}_{output}" for output in result.data_vars})


def _restore_bounds(result: xr.Dataset, source: xr.Dataset, moved: Collection[Hashable]) -> None:
    """A DataArray loses its coordinates' cell bounds, but a Dataset can keep them."""
    for name, original in source.coords.items():
        bounds = (original.attrs | original.encoding).get("bounds")
        if (
            name in result.coords
            and bounds in source.coords
            and not set(original.dims) & set(moved)
        ):
            result.coords[bounds] = source.variables[bounds]
            result.variables[name].attrs["bounds"] = bounds


def _names(given: Any, dataset: xr.Dataset) -> Iterator[Hashable]:
    if isinstance(given, str):
        yield given
    elif isinstance(given, xr.DataArray):
        own = dataset.variables.get(given.name)
        if own is not None and own.data is given.data:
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
