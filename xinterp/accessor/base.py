"""What all methods share: arguments become options, and a fit is applied to each variable."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from xinterp.labelled.containers import datasets, ragged, trees
from xinterp.labelled.inputs import arguments, validity
from xinterp.labelled.inputs.description import is_flag
from xinterp.labelled.inputs.options import MethodOptions
from xinterp.labelled.line.options import LineOptions
from xinterp.labelled.results import observations
from xinterp.labelled.scatter.options import ScatterOptions

Arguments = ParamSpec("Arguments")
Given = TypeVar("Given", bound=MethodOptions)
Self = TypeVar("Self")
Result = TypeVar("Result")


class Accessor:
    def __init__(self, data: xr.DataArray | xr.Dataset | xr.DataTree) -> None:
        self._data = data

    def _each(self, fit: Callable[[xr.DataArray, Given], xr.Dataset], options: Given) -> Any:
        """Fit a DataArray, each variable of a Dataset, or each of those in a DataTree."""
        fit_one = functools.partial(_fit_variable, fit)

        def fit_all(dataset: xr.Dataset) -> xr.Dataset:
            if layout := _ragged(dataset, options):
                return ragged.each_cast(dataset, layout, fit_one, options)
            return datasets.each_variable(dataset, fit_one, options)

        if isinstance(self._data, xr.DataTree):
            return trees.each_group(self._data, fit_all, options)
        if isinstance(self._data, xr.Dataset):
            return observations.remembered(fit_all(self._data), self._data)
        coords = self._data.coords
        if any("instance_dimension" in coord.attrs for coord in coords.values()) or (
            any(ragged.names_stations(name, coord.variable) for name, coord in coords.items())
            and _ragged(coords.to_dataset(), options, self._data)
        ):
            name = "value" if self._data.name is None else self._data.name
            indexed = self._data.to_dataset(name=name)
            return datasets.alone(fit_all(indexed), name, indexed)
        if isinstance(options, LineOptions):
            ragged.warn_if_pooled(
                self._data, options.dim or (*self._data.dims, None)[0], options.coord
            )
        return observations.remembered(fit_one(self._data, options), self._data)


def _ragged(
    dataset: xr.Dataset, options: MethodOptions, data: xr.DataArray | None = None
) -> ragged.Ragged | None:
    """Scattered methods take all samples together, wherever each cast ends."""
    if not isinstance(options, LineOptions):
        return None
    return ragged.Ragged.of(
        dataset, arguments.dimension(dataset if data is None else data, options.dim)
    )


def _fit_variable(
    fit: Callable[[xr.DataArray, Given], xr.Dataset], data: xr.DataArray, options: Given
) -> xr.Dataset:
    is_measured = not is_flag(data)
    data = validity.watched(arguments.values(data))
    if is_measured:
        return fit(data, options)
    if isinstance(options, ScatterOptions):
        from xinterp.labelled.scatter.nearest import nearest_point

        return nearest_point(data, options)
    from xinterp.labelled.line.nearest import nearest_sample

    return nearest_sample(data, options)


def takes(
    kind: Callable[Arguments, Given],
) -> Callable[[Callable[[Self, Given], Result]], Callable[Concatenate[Self, Arguments], Result]]:
    """Give a method the arguments of a class of options, for callers, type checkers and `help`."""
    parameters = inspect.signature(kind).parameters

    def decorate(
        method: Callable[[Self, Given], Result],
    ) -> Callable[Concatenate[Self, Arguments], Result]:
        signature = inspect.signature(method)
        public = signature.replace(parameters=[signature.parameters["self"], *parameters.values()])

        def call(self: Self, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            try:
                public.bind(self, *args, **kwargs)
            except TypeError as error:
                raise TypeError(
                    f"{method.__name__}() {error}; after `dim` it takes, by keyword, "
                    + ", ".join(list(parameters)[1:])
                ) from None
            return method(self, kind(*args, **kwargs))

        functools.update_wrapper(call, method, ("__module__", "__name__", "__qualname__"))
        call.__doc__ = _documented(method, kind)
        vars(call)["__signature__"] = public
        return call

    return decorate


def _documented(method: Callable[..., Any], kind: Any) -> str:
    """The method's docstring, with a Parameters section before its Returns section."""
    lines = ["Parameters", "----------"]
    for declared in dataclasses.fields(kind):
        lines.append(f"{declared.name} : {declared.metadata['kind']}")
        lines += (f"    {line.strip()}" for line in declared.metadata["meaning"].splitlines())
    text = inspect.cleandoc(method.__doc__ or "")
    return text.replace("Returns\n--", "\n".join([*lines, "", "Returns\n--"]))
