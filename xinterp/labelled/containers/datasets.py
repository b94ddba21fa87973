"""Applying a method to each variable of a Dataset, and keeping what it does not fit."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import replace

import xarray as xr

from xinterp.labelled.inputs import arguments, attributes, description
from xinterp.labelled.inputs.options import AnyOptions, Fit, MethodOptions
from xinterp.labelled.results import cf, encodings, layout


def each_variable(dataset: xr.Dataset, fit: Fit[AnyOptions], options: AnyOptions) -> xr.Dataset:
    """Fit each numeric variable that has `dim`, and name its outputs `<name>_mean` and so on.

    Variables that `options` refer to, such as positions and errors, serve as coordinates.
    """
    dims, auxiliary = arguments.dimensions(dataset, options.dim), auxiliaries(dataset, options)
    not_fitted = auxiliary | attributes.describing(dataset)
    dataset = dataset.set_coords(set(dataset.data_vars) & not_fitted)
    # Intervals have a dimension for their two ends, so no variable can carry them along.
    ends = attributes.only(options.given(), "intervals", "at_intervals")
    ends = {key: name for key, name in ends.items() if isinstance(name, str) and name in auxiliary}
    options = replace(options, **{key: dataset[name] for key, name in ends.items()})
    auxiliary -= names_in([options.given().get("intervals"), *ends.values()], dataset)
    coordinates, results = [dataset[name] for name in auxiliary], {}
    for name in fittable(dataset, dims):
        if (result := _fit_with(dataset[name], coordinates, fit, options)) is not None:
            results[name] = prefixed(result, name)
    if not results:
        raise ValueError(f"no numeric variable has the dimensions {list(dims)} given as `dim`")
    outputs = [name for result in results.values() for name in result.data_vars]
    if repeated := {name for name in outputs if outputs.count(name) > 1}:
        raise ValueError(f"two variables would both give {sorted(repeated, key=str)}; rename one")

    merged = xr.merge(results.values(), compat="override", join="exact", combine_attrs="override")
    fit_attrs, rest = merged.attrs, dataset.drop_vars(results)
    merged = with_unfitted(merged, unfitted(rest, dims, options, merged.dims))
    _rename_formula_terms(merged, dataset, results)
    history = cf.history(dataset.attrs, fit_attrs["history"].splitlines()[-1])
    merged.attrs = fit_attrs | dataset.attrs
    merged.attrs.update(Conventions=fit_attrs["Conventions"], history=history)
    return encodings.storable(merged)


def of_array(data: xr.DataArray) -> xr.Dataset:
    return data.to_dataset(name="value" if data.name is None else data.name)


def fittable(dataset: xr.Dataset, dims: Collection[Hashable]) -> list[Hashable]:
    """The names of the numeric variables that have all of `dims`, and describe no others."""
    describing = attributes.describing(dataset)
    return [
        name
        for name, data in dataset.data_vars.items()
        if data.dtype.kind in "iuf"
        and set(dims) <= set(data.dims)
        and name not in describing
        and not description.is_layout(data)
    ]


def has_targets(options: MethodOptions) -> bool:
    """Whether the result lies somewhere else than the observations."""
    return any(options.given().get(name) is not None for name in ("at", "at_intervals"))


def unfitted(
    rest: xr.Dataset,
    dims: Collection[Hashable],
    options: MethodOptions,
    result_dims: Collection[Hashable] = (),
) -> xr.Dataset:
    """The `rest` of a Dataset, ready to be stored. With targets, `dims` become `*_observed`."""
    new_names = layout.observed_names(dims if has_targets(options) else [])
    needed = {dim for variable in rest.data_vars.values() for dim in variable.dims}
    needed |= {dim for dim, new in new_names.items() if new in result_dims}
    bounds, result = attributes.describing(rest), xr.Dataset(attrs=rest.attrs)
    needed |= {dim for name in bounds & set(rest.variables) for dim in rest[name].dims}
    for name, variable in rest.variables.items():
        moved_dims, is_coord = set(variable.dims) & set(new_names), name in rest.coords
        if not moved_dims <= needed or (name in rest.xindexes and rest.xindexes.is_multi(name)):
            continue
        label = f"{name}_observed" if moved_dims and is_coord and name not in bounds else name
        renamed = layout.renamed(variable, new_names) if moved_dims else variable
        portable = encodings.portable(renamed, label)
        if (samples := portable.attrs.get("sample_dimension")) in new_names:
            portable.attrs["sample_dimension"] = new_names[samples]
        (result.coords if is_coord else result)[label] = portable
    return result


def with_unfitted(result: xr.Dataset, rest: xr.Dataset) -> xr.Dataset:
    """The result with the `rest` added. A name that it already has gets the prefix `input_`."""
    for name, variable in rest.variables.items():
        if name in rest.coords and name in result.coords:
            # A DataArray cannot hold its coordinates' bounds, so its result did not name them.
            coord = result.variables[name]
            for kind in attributes.DESCRIBING:
                if coord.dims == variable.dims and (names := attributes.named_by(variable, kind)):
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
    data: xr.DataArray, coordinates: list[xr.DataArray], fit: Fit[AnyOptions], options: AnyOptions
) -> xr.Dataset | None:
    """Fit `data` with these `coordinates`; None if one of them varies where the data do not."""
    coords = {}
    for coord in coordinates:
        if coord.name in data.coords or coord.name in attributes.describing(data):
            continue
        unstaggered = arguments.unstaggered(data, coord)
        if set(unstaggered.dims) <= set(data.dims):
            coords[coord.name] = unstaggered.variable
        elif set(unstaggered.dims) & set(data.dims):
            return None
    result = fit(data.assign_coords(coords), options)
    # On each staggered grid they have other values, which cannot share one name.
    copies = [f"{name}_observed" if has_targets(options) else name for name in coords]
    return result.drop_vars(copies, errors="ignore")


def prefixed(result: xr.Dataset, name: Hashable) -> xr.Dataset:
    """The result with `<name>_` before the name of each output."""
    for variable in result.data_vars.values():
        companions = variable.attrs.pop("ancillary_variables", None)
        if companions and len(str(name).split()) == 1:  # CF parts the names by spaces
            renamed = (f"{name}_{other}" for other in companions.split())
            variable.attrs["ancillary_variables"] = " ".join(renamed)
    return result.rename({output: f"{name}_{output}" for output in result.data_vars})


def unprefixed(result: xr.Dataset, name: Hashable, source: xr.Dataset) -> xr.Dataset:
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


def auxiliaries(dataset: xr.Dataset, options: MethodOptions) -> set[Hashable]:
    """The variables that `options` name, such as positions, errors and covariates."""
    return names_in([getattr(options, name) for name in options.referring()], dataset)


def names_in(given: object, dataset: xr.Dataset) -> set[Hashable]:
    """The Dataset's variables that an option's value names, or holds as arrays."""
    return set(_names(given, dataset)) & set(dataset.variables)


def resolved(given: object, dataset: xr.Dataset) -> object:
    """An option's value, with the Dataset's variables in place of their names."""
    if isinstance(given, list | tuple):
        return [resolved(item, dataset) for item in given]
    return dataset[given] if isinstance(given, str) and given in dataset.variables else given


def _names(given: object, dataset: xr.Dataset) -> Iterator[Hashable]:
    if isinstance(given, str):
        yield given
    elif isinstance(given, xr.DataArray):
        variable = dataset.variables.get(given.name)
        if variable is not None and variable.data is given.data:
            yield given.name
    elif isinstance(given, Mapping | list | tuple):
        for item in given.values() if isinstance(given, Mapping) else given:
            yield from _names(item, dataset)
