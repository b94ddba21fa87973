"""What all methods share: arguments become options, and a fit is applied to each variable."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from xinterp.labelled.containers import datasets, ragged, trees
from xinterp.labelled.containers.ragged import Ragged
from xinterp.labelled.inputs import arguments, validity
from xinterp.labelled.inputs.description import is_flag
from xinterp.labelled.inputs.options import AnyOptions, Fit, MethodOptions
from xinterp.labelled.line.options import LineOptions
from xinterp.labelled.results import observations
from xinterp.labelled.scatter.options import ScatterOptions

Arguments = ParamSpec("Arguments")
Self = TypeVar("Self")
Out = TypeVar("Out")


class Accessor:
    """The base of each group of methods. It holds the data and nothing else."""

    def __init__(self, data: xr.DataArray | xr.Dataset | xr.DataTree) -> None:
        self._data = data

    def _each(self, fit: Fit[AnyOptions], options: AnyOptions) -> Any:
        """Fit a DataArray or each variable of a Dataset, for a Dataset; or a tree, for a tree."""
        data, fit_variable = self._data, functools.partial(_fit_variable, fit)

        def fit_dataset(dataset: xr.Dataset) -> xr.Dataset:
            if instances := _ragged(dataset, dataset, options):
                return ragged.each_instance(dataset, instances, fit_variable, options)
            return datasets.each_variable(dataset, fit_variable, options)

        if isinstance(data, xr.DataTree):
            return trees.each_group(data, fit_dataset, options)
        if isinstance(data, xr.Dataset):
            return observations.remembered(fit_dataset(data), data)
        if _has_instances(data, options):
            dataset = datasets.of_array(data)
            (name,) = dataset.data_vars
            return datasets.unprefixed(fit_dataset(dataset), name, dataset)
        if isinstance(options, LineOptions):
            ragged.warn_if_pooled(data, options.dim or (*data.dims, None)[0], options.coord)
        return observations.remembered(fit_variable(data, options), data)


def _ragged(
    data: xr.Dataset | xr.DataArray, labels: xr.Dataset, options: MethodOptions
) -> Ragged | None:
    """How `labels` divide the samples into series. Scattered methods take them all together."""
    if not isinstance(options, LineOptions):
        return None
    return Ragged.of(labels, arguments.dimension(data, options.dim))


def _has_instances(data: xr.DataArray, options: MethodOptions) -> bool:
    """Whether the array's coordinates say which station or cast each sample belongs to."""
    coords = data.coords.variables
    if any("instance_dimension" in coord.attrs for coord in coords.values()):
        return True
    has_names = any(ragged.names_stations(name, coord) for name, coord in coords.items())
    return has_names and _ragged(data, data.coords.to_dataset(), options) is not None


def _fit_variable(fit: Fit[AnyOptions], data: xr.DataArray, options: AnyOptions) -> xr.Dataset:
    """Fit a measurement. A flag has no values between its codes, and gets the nearest one."""
    is_measured = not is_flag(data)
    data = validity.with_range_warning(arguments.values(data))
    if is_measured:
        return fit(data, options)
    if isinstance(options, ScatterOptions):
        from xinterp.labelled.scatter.nearest import nearest_point

        return nearest_point(data, options)
    from xinterp.labelled.line.nearest import nearest_sample

    return nearest_sample(data, options)


def takes(
    options_class: Callable[Arguments, AnyOptions],
) -> Callable[[Callable[[Self, AnyOptions], Out]], Callable[Concatenate[Self, Arguments], Out]]:
    """Give a method the arguments of a class of options, for callers, type checkers and `help`."""
    parameters = inspect.signature(options_class).parameters

    def decorate(
        method: Callable[[Self, AnyOptions], Out],
    ) -> Callable[Concatenate[Self, Arguments], Out]:
        signature = inspect.signature(method)
        public = signature.replace(parameters=[signature.parameters["self"], *parameters.values()])

        def call(self: Self, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Out:
            try:
                public.bind(self, *args, **kwargs)
            except TypeError as error:
                raise TypeError(
                    f"{method.__name__}() {error}; after `dim` it takes, by keyword, "
                    + ", ".join(list(parameters)[1:])
                ) from None
            return method(self, options_class(*args, **kwargs))

        functools.update_wrapper(call, method, ("__module__", "__name__", "__qualname__"))
        call.__doc__ = _documented(method, options_class)
        vars(call)["__signature__"] = public
        return call

    return decorate


def _documented(method: Callable[..., object], options_class: Any) -> str:
    """The method's docstring, with a Parameters section before its Returns section."""
    lines = ["Parameters", "----------"]
    for declared in dataclasses.fields(options_class):
        lines.append(f"{declared.name} : {declared.metadata['kind']}")
        lines += (f"    {line.strip()}" for line in declared.metadata["meaning"].splitlines())
    text = inspect.cleandoc(method.__doc__ or "")
    return text.replace("Returns\n--", "\n".join([*lines, "", "Returns\n--"]))
