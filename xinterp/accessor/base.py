"""What all methods share: arguments become options, and a fit is applied to each variable."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from xinterp.labelled import datasets
from xinterp.labelled.inputs.options import MethodOptions

Arguments = ParamSpec("Arguments")
Given = TypeVar("Given", bound=MethodOptions)
Self = TypeVar("Self")
Result = TypeVar("Result")


class Accessor:
    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    def _each(self, fit: Callable[[xr.DataArray, Given], xr.Dataset], options: Given) -> xr.Dataset:
        if isinstance(self._data, xr.DataArray):
            return fit(self._data, options)
        return datasets.each_variable(self._data, fit, options)


def takes(
    kind: Callable[Arguments, Given],
) -> Callable[[Callable[[Self, Given], Result]], Callable[Concatenate[Self, Arguments], Result]]:
    """Give a method the arguments of a class of options, for callers, type checkers and `help`."""
    parameters = inspect.signature(kind).parameters

    def decorate(
        method: Callable[[Self, Given], Result],
    ) -> Callable[Concatenate[Self, Arguments], Result]:
        own = inspect.signature(method)
        public = own.replace(parameters=[own.parameters["self"], *parameters.values()])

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
    for own in dataclasses.fields(kind):
        lines.append(f"{own.name} : {own.metadata['kind']}")
        lines += (f"    {line.strip()}" for line in own.metadata["meaning"].splitlines())
    text = inspect.cleandoc(method.__doc__ or "")
    return text.replace("Returns\n--", "\n".join([*lines, "", "Returns\n--"]))
