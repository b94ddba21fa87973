"""`fill`: the input as it was, with its gaps filled and two companions for each variable."""

import inspect
from collections.abc import Callable, Hashable
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from xinterp.labelled.containers import datasets
from xinterp.labelled.containers.ragged import Ragged
from xinterp.labelled.cube.cells import NoCube, time_of, with_positions
from xinterp.labelled.cube.method import spacetime
from xinterp.labelled.cube.options import SpacetimeOptions
from xinterp.labelled.filling import storage
from xinterp.labelled.filling.options import ONE_MAP, REFUSED, FillOptions
from xinterp.labelled.inputs import arguments, validity
from xinterp.labelled.results import cf, encodings
from xinterp.labelled.scales.transforms import BAND
from xinterp.version import __version__

OBSERVED, FILLED, LEFT_OPEN = np.arange(3, dtype=np.int8)
_JOINT = {own.name for own in fields(SpacetimeOptions)}
_ONLY_JOINT = "coords", "rank", "neighbors"

#: Gives a Dataset's 1-D method of this name.
Methods = Callable[[xr.Dataset, str], Callable[..., xr.Dataset]]


def fill(dataset: xr.Dataset, options: FillOptions, methods: Methods) -> xr.Dataset:
    if options.dim is None and len(dataset.dims) > 1:
        raise ValueError(f"pass `dim`, the one of {list(dataset.dims)} that is time; {ONE_MAP}")
    dim = arguments.dimension(dataset, options.dim)
    helpers = datasets.named(dataset, options) & set(dataset.data_vars)
    source = with_positions(dataset, dim).set_coords(helpers)
    result, used = dataset.copy(), {}
    for name in _wanted(source, dim):
        companions = f"{name}_standard_error", f"{name}_filled"
        if taken := [own for own in companions if own in dataset.variables]:
            raise ValueError(f"filling {name!r} would replace {taken[0]!r}; drop or rename that")
        data = arguments.values(source[name])
        used[name], fit = _fit(source, name, dim, options, methods)
        made = _filled(data, fit, used[name], bool(options.passed.get("transform")))
        result.update(dict(zip((name, *companions), made, strict=True)))

    chosen = "/".join(dict.fromkeys(used.values())) or options.method
    call = cf.call("fill", {"dim": dim, "method": chosen, **options.passed})
    history = filter(None, [dataset.attrs.get("history"), f"xinterp {__version__}: {call}"])
    result.attrs["history"] = "\n".join(map(str, history))
    return result


def as_dataset(data: xr.DataArray) -> xr.Dataset:
    arguments.values(data)
    if encodings.is_flag(data):
        raise ValueError("the data are flags or classes, which have no values between them to fill")
    return data.to_dataset(name="value" if data.name is None else data.name)


def _wanted(dataset: xr.Dataset, dim: Hashable) -> list[Hashable]:
    """The measurements that can have gaps. Flags, and what describes a measurement, stay."""
    names = datasets.fittable(dataset, [dim])
    if not names:
        raise ValueError(f"no numeric variable has the dimension {dim!r} given as `dim`")
    lone = len(dataset.data_vars) == 1  # as a DataArray is
    ancillary = {
        word
        for own in dataset.variables.values()
        for word in encodings.reference(own, "ancillary_variables")
    }
    return [
        name
        for name in names
        if name not in ancillary
        and not encodings.is_flag(dataset[name])
        and (lone or arguments.values(dataset[name]).dtype.kind == "f")
    ]


def _fit(
    dataset: xr.Dataset, name: Hashable, dim: Hashable, options: FillOptions, methods: Methods
) -> tuple[str, xr.Dataset]:
    """The method that suits the variable `name`, and its result."""
    method, passed = options.method, dict(options.passed)
    if method == "spacetime" or (method is None and set(passed) <= _JOINT):
        if unknown := set(passed) - _JOINT:
            raise TypeError(f"method 'spacetime' takes no `{unknown.pop()}`; try method='auto'")
        joint, data = SpacetimeOptions(dim, **passed), arguments.values(dataset[name])
        try:
            return "spacetime", spacetime(validity.watched(data), joint, gaps_only=True)
        except NoCube:
            if method:
                raise
            passed = {key: passed[key] for key in passed if key not in _ONLY_JOINT}

    own = dataset.drop_vars(set(datasets.fittable(dataset, [dim])) - {name})
    fit = methods(own, method or "auto")
    if unknown := set(passed) - set(inspect.signature(fit).parameters):
        known = {*inspect.signature(fit).parameters, *(() if method else _JOINT)} - {
            "dim",
            *REFUSED,
        }
        raise TypeError(
            f"fill() cannot pass `{unknown.pop()}` to {method or 'auto'!r}; "
            f"the options are {sorted(known)}"
        )
    if (time := time_of(dataset[name], dim)) != dim:
        passed.setdefault("coord", time)
    result = datasets.alone(fit(dim, **passed), name, own)
    ragged = Ragged.of(dataset, dim)
    if ragged and "noise" in result and ragged.casts in result["noise"].dims:
        owners = xr.Variable([dim], ragged.owner.clip(0))
        result["noise"] = result.variables["noise"].isel({ragged.casts: owners})
    return method or "auto", result


def _filled(
    data: xr.DataArray, fit: xr.Dataset, method: str, transformed: bool
) -> tuple[xr.Variable, xr.Variable, xr.Variable]:
    old, mean = data.variable.to_base_variable(), fit.variables["mean"]
    if old.chunks is not None:
        old = old.chunk(dict(mean.chunksizes))
    observed: Any = np.isfinite(old)
    filled = ~observed & np.isfinite(mean)
    values = old
    if old.dtype.kind == "f":
        values = old.where(~filled, storage.within_valid_range(mean, data).astype(old.dtype))
    flag = (filled * FILLED + (~observed & ~filled) * LEFT_OPEN).astype(np.int8)
    error = _standard_error(fit, transformed).where(filled).astype(mean.dtype)

    values = xr.Variable(data.dims, values.transpose(*data.dims).data, data.attrs, data.encoding)
    if values.chunks is not None:  # Zarr refuses stored chunks that straddle Dask's
        for stale in "chunks", "shards", "preferred_chunks":
            values.encoding.pop(stale, None)
    if storage.is_packed(values) and (
        values.chunks is not None or not storage.fits(values.data, observed.data, values.encoding)
    ):
        storage.unpack(values)
    companions = [
        xr.Variable(data.dims, own.transpose(*data.dims).data, attrs)
        for own, attrs in zip((error, flag), _attrs(data, method), strict=True)
    ]
    for own in companions:
        for place in "attrs", "encoding":
            if mapping := getattr(data, place).get("grid_mapping"):
                getattr(own, place)["grid_mapping"] = mapping
    return values, companions[0], companions[1]


def _standard_error(fit: xr.Dataset, transformed: bool) -> xr.Variable:
    own = fit.variables
    if "noise" not in fit.data_vars:
        return own["variance"] ** 0.5
    if transformed:  # the noise is on another scale, but the band has it
        return (own["upper"] - own["lower"]) / (2 * BAND)
    squares = own["noise"] ** 2
    if set(squares.dims) - set(own["status"].dims):  # given for each sample, and maybe not in gaps
        samples = [dim for dim in squares.dims if dim not in own["status"].dims]
        squares = squares.fillna(squares.sum(samples) / np.maximum(squares.count(samples), 1))
    return (own["variance"] + squares.fillna(0)) ** 0.5


def _attrs(data: xr.DataArray, method: str) -> tuple[dict[str, Any], dict[str, Any]]:
    describe = cf.Describer(data)
    error = describe.error("standard error of the filled values of {}")
    if len(words := str(data.attrs.get("standard_name", "")).split()) == 1:
        error["standard_name"] = f"{words[0]} standard_error"
    flag = {
        "long_name": f"origin of each value of {describe.subject}",
        "flag_values": np.array([OBSERVED, FILLED, LEFT_OPEN]),
        "flag_meanings": "observed filled left_open",
        "method": method,
    }
    return error, flag
