"""Checks that turn a wrong call into an error before any computing.

Each takes what was `given` and the name of that `argument`, for the message, and returns the value
to use.
"""

import zlib
from collections.abc import Callable, Collection, Hashable
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xinterp.basics.arrays import unmasked
from xinterp.labelled.inputs import datetimes, units
from xinterp.labelled.inputs.description import Description

Choice = TypeVar("Choice")


def values(data: xr.DataArray) -> xr.DataArray:
    """The data as real numbers in their units, with NaN for every code."""
    if data.dtype.kind not in "iufb":
        raise TypeError(f"the data must be real numbers, not {data.dtype}; convert with .astype")
    return Description.of(data).values()


def decoded(data: xr.DataArray) -> xr.DataArray:
    """The `values` of numbers, and dates or text as they are."""
    return values(data) if data.dtype.kind in "iuf" else data


def is_lazy(variable: xr.Variable) -> bool:
    """Whether Dask holds the variable. This is many times quicker than asking for its chunks."""
    return variable.__dask_graph__() is not None


def positions(data: xr.DataArray, given: object, argument: str) -> xr.DataArray:
    """A `coordinate` that holds positions, with NaN for any missing codes."""
    return decoded(units.split(coordinate(data, given, argument))[0])


def dimension(data: xr.DataArray | xr.Dataset, dim: Hashable | None) -> Hashable:
    """`dim` checked; by default the only dimension that the data have."""
    dims = list(data.dims)
    if dim is None and len(dims) == 1:
        return dims[0]
    if dim is None:
        raise ValueError(f"pass `dim`, the dimension to work along: one of {dims}")
    if not isinstance(dim, Hashable) or dim not in dims:
        raise ValueError(f"`dim` must be one of the data's dimensions {dims}, not {dim!r}")
    return dim


def dimensions(data: xr.DataArray | xr.Dataset, dim: object) -> list[Hashable]:
    """`dim`, which may be one dimension or several, as a checked list."""
    listed = dim if isinstance(dim, list | tuple) and dim else [dim]
    dims = [dimension(data, name) for name in listed]
    if len(set(dims)) < len(dims):
        raise ValueError(f"`dim` names a dimension twice: {dims}")
    return dims


def as_dim(dims: list[Hashable]) -> Hashable | list[Hashable]:
    """The inverse of `dimensions`: what a user would pass as `dim`."""
    return dims[0] if len(dims) == 1 else dims


def is_duration(data: xr.DataArray, given: object) -> bool:
    """Whether `given` is one length with its unit, rather than a number or a coordinate's name."""
    if units.is_quantity(given):
        return np.ndim(given.magnitude) == 0
    named = isinstance(given, str) and given in data.coords
    return datetimes.is_duration(given) and not named


def coordinate(data: xr.DataArray, given: object, argument: str) -> xr.DataArray:
    """A coordinate's name, or a DataArray, as a DataArray that lines up with the data."""
    if isinstance(given, xr.DataArray):
        return aligned(data, given, argument)
    if not (isinstance(given, str) or (isinstance(given, Hashable) and given in data.dims)):
        raise TypeError(
            f"`{argument}` must be a coordinate's name or a DataArray, not {type(given).__name__}; "
            "wrap an array as xr.DataArray(array, dims=...)"
        )
    if given not in data.coords and given not in data.dims:
        raise ValueError(f"`{argument}` is {given!r}, but the coordinates are {list(data.coords)}")
    return data[given]


def aligned(
    data: xr.DataArray, other: xr.DataArray, argument: str, exclude: Collection[Hashable] = ()
) -> xr.DataArray:
    """`other` reordered to match the data's labels, all of which it must have."""
    if not exclude:  # targets may well lie on the other grid
        other = unstaggered(data, other)
    for dim in set(data.dims) & set(other.dims) - set(exclude):
        if dim in data.indexes and dim in other.indexes:
            wanted, offered = data.indexes[dim], other.indexes[dim]
            if not wanted.equals(offered):
                places = offered.get_indexer(wanted) if offered.is_unique else np.array([-1])
                if (places < 0).any():
                    raise ValueError(
                        f"`{argument}` does not have the data's labels along {dim!r}; "
                        "reindex it, or drop that coordinate from it"
                    )
                other = other.isel({dim: places})
        if data.sizes[dim] != other.sizes[dim]:
            raise ValueError(
                f"`{argument}` has {other.sizes[dim]} entries along {dim!r}, "
                f"but the data has {data.sizes[dim]}"
            )
    return other


def unstaggered(data: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    """`other` on the data's grid, where WRF holds one of them at the cells' edges (`*_stag`)."""
    for dim in map(str, set(other.dims) - set(data.dims)):
        twin = dim.removesuffix("_stag") if dim.endswith("_stag") else f"{dim}_stag"
        step = data.sizes.get(twin, -9) - other.sizes[dim]
        if abs(step) != 1 or twin in other.dims or other.dtype.kind not in "iuf":
            continue
        centres = other.variable.to_base_variable()
        if step == 1:  # the outermost edges lie on the line through the last two centres
            wider = centres.pad({dim: 1}, mode="reflect" if centres.sizes[dim] > 1 else "edge")
            centres = 2 * centres.pad({dim: 1}, mode="edge") - wider
        between = (centres.isel({dim: slice(1, None)}) + centres.isel({dim: slice(-1)})) / 2
        dims = [twin if name == dim else name for name in between.dims]
        coords = {name: c for name, c in other.coords.items() if dim not in c.dims}
        other = xr.DataArray(between.data, coords, dims, other.name, other.attrs)
    return other


def parameter(
    data: xr.DataArray,
    given: object,
    argument: str,
    *,
    constant_along: Collection[Hashable] = (),
    zero: bool = True,
    signed: bool = False,
    unit: str | None = None,
) -> xr.Variable:
    """A hyperparameter, given as a scalar, a coordinate's name or a DataArray.

    It must be positive; `zero` allows 0 too, and `signed` any number. It is converted, as a
    difference, to `unit`, which for the noise is the unit of the data.
    """
    unit = units.of(data) if argument == "noise" else unit
    given, given_unit = measured(given, unit, argument)
    if isinstance(given, np.ndarray | xr.Variable) and given.ndim == 0:
        given = unmasked(given).item()
    if isinstance(given, Real) and not isinstance(given, bool):
        if not np.isfinite(float(given)):
            raise ValueError(f"`{argument}` must be finite, not {given}; pass None to fit it")
        variable = xr.Variable((), float(given))
    else:
        array = numbers(coordinate(data, given, argument), argument, None)
        array, given_unit = units.split(values(array))
        given_unit = units.after_root(given_unit, unit)
        variable = array.variable.to_base_variable()
    variable = units.converted(variable, given_unit, unit, argument, difference=True)
    if varying := [dim for dim in constant_along if dim in variable.dims]:
        raise ValueError(f"`{argument}` takes one value per cell and cannot vary along {varying}")
    if not signed and variable.chunks is None and (variable < 0 if zero else variable <= 0).any():
        bound = "zero or more" if zero else "more than zero"
        raise ValueError(f"`{argument}` must be {bound}; mark missing values with NaN")
    return variable


def measured(given: object, unit: str | None, argument: str) -> tuple[Any, str | None]:
    """`units.split`, which refuses a quantity if there is no `unit` to convert it to."""
    plain, given_unit = units.split(given)
    if units.is_quantity(given) and unit is None and given_unit != "1":
        raise ValueError(
            f"`{argument}` is in {given_unit}, but what it applies to has no `units` attribute; "
            "add one, or give a plain number"
        )
    return plain, given_unit


def is_zero(noise: xr.Variable | None) -> bool:
    """Whether the data are exact throughout, as far as that is known without computing."""
    return noise is not None and noise.chunks is None and not noise.values.any()


def numbers(given: object, argument: str, dim: Hashable) -> xr.DataArray:
    """A number, a DataArray, or a sequence that is laid along `dim`, as a DataArray."""
    array, unit = units.split(given)
    if not isinstance(array, xr.DataArray):
        if np.ndim(array) > 1:
            raise ValueError(f"`{argument}` has several dimensions; pass it as a DataArray")
        attrs = {"units": unit} if unit else {}
        array = xr.DataArray(unmasked(array), dims=[dim] * np.ndim(array), attrs=attrs)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"`{argument}` must hold real numbers, not {array.dtype}")
    return array


def count(given: object, argument: str, *, least: int = 0, most: float = np.inf) -> int:
    if not isinstance(given, Integral) or isinstance(given, bool):
        raise TypeError(f"`{argument}` must be a whole number, not {given!r}")
    if not least <= int(given) <= most:
        bounds = f"at least {least}" if most == np.inf else f"from {least} to {most}"
        raise ValueError(f"`{argument}` must be {bounds}, not {given}")
    return int(given)


def switch(given: object, argument: str) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise TypeError(f"`{argument}` must be True or False, not {given!r}")
    return bool(given)


def robustness(given: object, argument: str) -> bool | str:
    if isinstance(given, str):
        return str(choice(given, (True, False, "low", "high"), argument))
    return switch(given, argument)


def choice(given: Any, options: Collection[Choice], argument: str) -> Choice:
    is_known = isinstance(given, Hashable) and given in options
    if not is_known:
        raise ValueError(f"`{argument}` must be one of {list(options)}, not {given!r}")
    return given


def one_of(*options: object) -> Callable[[object, str], object]:
    """The check of an option that must be one of these."""
    return lambda given, argument: choice(given, options, argument)


def seed(given: object) -> int:
    """The seed, chosen now if there is none, so that a lazy result is the same each time."""
    return int(np.random.default_rng().integers(2**63)) if given is None else count(given, "seed")


def seed_for(given: object, name: Hashable) -> int:
    """A seed for the variable `name`, so that different variables get independent draws."""
    entropy = [seed(given), zlib.crc32(str(name).encode())]
    return int(np.random.default_rng(entropy).integers(2**62))
