"""Applying a method to each variable of a Dataset, and keeping what it does not fit."""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import xarray as xr

from xinterp.labelled.inputs import arguments, description, references
from xinterp.labelled.inputs.options import MethodOptions
from xinterp.labelled.results import encodings, layout

Given = TypeVar("Given", bound=MethodOptions)


def each_variable(
    dataset: xr.Dataset, fit: Callable[[xr.DataArray, Given], xr.Dataset], options: Given
) -> xr.Dataset:
    """Fit each numeric variable that has `dim`, and name its outputs `<name>_mean` and so on.

    Variables that `options` refer to, such as positions and errors, serve as coordinates.
    """
    dims, helpers = arguments.dimensions(dataset, options.dim), named(dataset, options)
    dataset = dataset.set_coords(set(dataset.data_vars) & (helpers | mentioned(dataset)))
    # Intervals have a dimension for their two ends, so no variable can carry them along.
    ends = {name: value for name, value in options.given().items() if name.endswith("intervals")}
    ends = {
        name: value for name, value in ends.items() if isinstance(value, str) and value in helpers
    }
    options = replace(options, **{name: dataset[value] for name, value in ends.items()})
    helpers -= names_in([options.given().get("intervals"), *ends.values()], dataset)
    results = {}
    for name in fittable(dataset, dims):
        result = _fit_with(dataset[name], [dataset[helper] for helper in helpers], fit, options)
        if result is not None:
            results[name] = prefixed(result, name)
    if not results:
        raise ValueError(f"no numeric variable has the dimensions {list(dims)} given as `dim`")
    outputs = [name for result in results.values() for name in result.data_vars]
    if repeated := {name for name in outputs if outputs.count(name) > 1}:
        raise ValueError(f"two variables would both give {sorted(repeated, key=str)}; rename one")

    merged = xr.merge(results.values(), compat="override", join="exact", combine_attrs="override")
    fit_attrs, rest = merged.attrs, dataset.drop_vars(results)
    merged = beside(merged, kept(rest, dims, options, merged.dims))
    _rename_formula_terms(merged, dataset, results)
    history = filter(None, [dataset.attrs.get("history"), fit_attrs["history"].splitlines()[-1]])
    merged.attrs = fit_attrs | dataset.attrs
    merged.attrs.update(Conventions=fit_attrs["Conventions"], history="\n".join(map(str, history)))
    return encodings.settled(merged)


def fittable(dataset: xr.Dataset, dims: Collection[Hashable]) -> list[Hashable]:
    """The measurements that have all of `dims`."""
    describing = mentioned(dataset)
    return [
        name
        for name, data in dataset.data_vars.items()
        if data.dtype.kind in "iuf"
        and set(dims) <= set(data.dims)
        and name not in describing
        and not description.is_layout(data)
    ]


def moves(options: MethodOptions) -> bool:
    """Whether the result lies somewhere else than the observations."""
    return any(options.given().get(name) is not None for name in ("at", "at_intervals"))


def kept(
    rest: xr.Dataset,
    dims: Collection[Hashable],
    options: MethodOptions,
    used: Collection[Hashable] = (),
) -> xr.Dataset:
    """What was not fitted, ready to be stored. If the result moves, `dims` become `*_observed`."""
    moved: dict[Hashable, Hashable] = {dim: f"{dim}_observed" for dim in dims if moves(options)}
    needed = {dim for variable in rest.data_vars.values() for dim in variable.dims}
    needed |= {dim for dim, new in moved.items() if new in used}
    needed |= {dim for name in mentioned(rest) & set(rest.variables) for dim in rest[name].dims}
    bounds, result = mentioned(rest), xr.Dataset(attrs=rest.attrs)
    for name, variable in rest.variables.items():
        leaves, is_coord = set(variable.dims) & set(moved), name in rest.coords
        if not leaves <= needed or (name in rest.xindexes and rest.xindexes.is_multi(name)):
            continue
        label = f"{name}_observed" if leaves and is_coord and name not in bounds else name
        stored = encodings.portable(layout.renamed(variable, moved) if leaves else variable, label)
        if (samples := stored.attrs.get("sample_dimension")) in moved:
            stored.attrs["sample_dimension"] = moved[samples]
        (result.coords if is_coord else result)[label] = stored
    return result


def beside(result: xr.Dataset, rest: xr.Dataset) -> xr.Dataset:
    for name, variable in rest.variables.items():
        if name in rest.coords and name in result.coords:
            # A DataArray cannot hold its coordinates' bounds, so its result did not name them.
            coord = result.variables[name]
            for kind in references.DESCRIBING:
                if coord.dims == variable.dims and (names := references.named_by(variable, kind)):
                    coord.attrs[kind] = " ".join(names)
        else:
            taken = name in result.variables or (name in result.dims and variable.dims != (name,))
            label = f"input_{name}" if taken else name
            (result.coords if name in rest.coords else result)[label] = variable
    return result


def _rename_formula_terms(
    result: xr.Dataset, source: xr.Dataset, fitted: Collection[Hashable]
) -> None:
    """A vertical coordinate's formula takes the mean of a term that was fitted."""
    for name in set(result.variables) & set(source.variables):
        if terms := source.variables[name].attrs.get("formula_terms"):
            words = (f"{word}_mean" if word in fitted else word for word in str(terms).split())
            result.variables[name].attrs["formula_terms"] = " ".join(words)


def _fit_with(
    data: xr.DataArray,
    helpers: list[xr.DataArray],
    fit: Callable[[xr.DataArray, Given], xr.Dataset],
    options: Given,
) -> xr.Dataset | None:
    """None if one of the `helpers` varies where the data do not, so that it cannot be theirs."""
    lent = {}
    for helper in helpers:
        if helper.name in data.coords or helper.name in references.describing(data):
            continue
        moved = arguments.unstaggered(data, helper)
        if set(moved.dims) <= set(data.dims):
            lent[helper.name] = moved.variable
        elif set(moved.dims) & set(data.dims):
            return None
    result = fit(data.assign_coords(lent), options)
    # On each staggered grid they have other values, which cannot share one name.
    copies = [f"{name}_observed" if moves(options) else name for name in lent]
    return result.drop_vars(copies, errors="ignore")


def prefixed(result: xr.Dataset, name: Hashable) -> xr.Dataset:
    for variable in result.data_vars.values():
        companions = variable.attrs.pop("ancillary_variables", None)
        if companions and len(str(name).split()) == 1:  # CF parts the names by spaces
            renamed = (f"{name}_{other}" for other in companions.split())
            variable.attrs["ancillary_variables"] = " ".join(renamed)
    return result.rename({output: f"{name}_{output}" for output in result.data_vars})


def alone(result: xr.Dataset, name: Hashable, source: xr.Dataset) -> xr.Dataset:
    """The result for a Dataset in which only `name` was fitted, with a DataArray's plain names."""
    prefix = f"{name}_"
    outputs = {
        key
        for key in result.data_vars
        if str(key).startswith(prefix) and (key not in source or f"input_{key}" in result)
    }
    names = {key: str(key).removeprefix(prefix) for key in outputs}
    names |= {key: f"input_{key}" for key in set(names.values()) & set(result.variables) - outputs}
    for key in outputs:
        attrs = result.variables[key].attrs
        if companions := attrs.get("ancillary_variables"):
            attrs["ancillary_variables"] = " ".join(names[other] for other in companions.split())
    return result.rename(names)


def named(dataset: xr.Dataset, options: MethodOptions) -> set[Hashable]:
    """The variables that `options` refer to."""
    return names_in([getattr(options, name) for name in options.referring()], dataset)


def names_in(given: Any, dataset: xr.Dataset) -> set[Hashable]:
    return set(_names(given, dataset)) & set(dataset.variables)


def _names(given: Any, dataset: xr.Dataset) -> Iterator[Hashable]:
    if isinstance(given, str):
        yield given
    elif isinstance(given, xr.DataArray):
        variable = dataset.variables.get(given.name)
        if variable is not None and variable.data is given.data:
            yield given.name
    elif isinstance(given, Mapping | list | tuple):
        for item in given.values() if isinstance(given, Mapping) else given:
            yield from _names(item, dataset)


def mentioned(dataset: xr.Dataset) -> set[Hashable]:
    """Variables that only describe others: cell bounds and grid mappings."""
    return set(references.describing(dataset))
