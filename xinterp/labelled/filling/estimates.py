"""Choosing a method for one variable, and reading its result as an estimate of each measurement."""

import inspect
import math
import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from xinterp.holdout.widening import BAND
from xinterp.labelled.containers import datasets
from xinterp.labelled.cube.cells import Cells, NoCube
from xinterp.labelled.cube.method import spacetime
from xinterp.labelled.cube.options import SpacetimeOptions
from xinterp.labelled.filling import gaps, screening
from xinterp.labelled.filling.options import REFUSED, FillOptions
from xinterp.labelled.filling.targets import NewPlaces
from xinterp.labelled.inputs import arguments, positions, timing, validity
from xinterp.labelled.inputs.description import Description
from xinterp.labelled.results import layout
from xinterp.labelled.scales import names as standard_names

#: Gives a Dataset's accessor method of this name.
Methods = Callable[[xr.Dataset, str], Callable[..., xr.Dataset]]

_JOINT = {option.name for option in fields(SpacetimeOptions)}
#: These mean nothing to a cell that is fitted alone.
_ONLY_JOINT = "coords", "rank", "neighbors"


@dataclass(frozen=True)
class GapEstimate:
    """What a measurement might have been, in the data's units. It counts only in the gaps."""

    method: str
    mean: xr.Variable
    standard_error: xr.Variable
    status: xr.Variable
    #: Where no answer is wanted, if anywhere.
    left_open: xr.Variable | None = None
    lower: xr.Variable | None = None
    upper: xr.Variable | None = None
    draws: xr.Variable | None = None
    outlier_probability: xr.Variable | None = None
    #: The status within each window of time, which can be had without fitting the others.
    window_status: xr.Variable | None = None
    #: With `at`, where the estimate lies.
    targets: NewPlaces | None = None

    def mapped(self, change: Callable[[xr.Variable], xr.Variable]) -> "GapEstimate":
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        changed: dict[str, Any] = {
            name: change(one) for name, one in arrays.items() if isinstance(one, xr.Variable)
        }
        return replace(self, **changed)

    def leaving_open(self, where: xr.Variable | None) -> "GapEstimate":
        if where is None:
            return self
        return replace(self, left_open=where if self.left_open is None else self.left_open | where)


def estimate(
    source: xr.Dataset, name: Hashable, dims: list[Hashable], options: FillOptions, methods: Methods
) -> GapEstimate:
    description = Description.of(source[name])
    data = layout.in_double_precision(description.values())
    if space := _as_map(data, dims, options):
        return _of_map(source, data, space, options, methods)

    dim = dims[0]
    data, elsewhere = screening.with_slices_merged(data, dim, options.may_read)
    if _has_neighbours(data, dim, options):
        found = _of_cube(source, data, dim, options)
    else:
        found = _of_series(source, data, dim, options, methods)
    if options.at is not None:
        return found
    if options.max_gap is not None:
        time = _positions(source, data, dim, options)
        observed = layout.chunked_like(abs(data.variable) < np.inf, found.mean)
        found = found.leaving_open(gaps.too_long(observed, time, dim, options.max_gap))
    return found.leaving_open(elsewhere)


def map_dimensions(data: xr.DataArray, time: Hashable | None) -> list[Hashable]:
    """Those along which the data are a map, if they are one."""
    spanned = {dim for name in positions.horizontal(data, time) for dim in data[name].dims}
    others = [dim for dim in data.dims if dim != time]
    if not spanned and len(others) == 2 and positions.is_plain_grid(data, others):
        return others
    return [dim for dim in others if dim in spanned]


def _as_map(data: xr.DataArray, dims: list[Hashable], options: FillOptions) -> list[Hashable]:
    """The dimensions across which `wiener` is to fill, or none for a fill in time."""
    if len(dims) > 1 and options.method not in (None, "wiener"):
        raise ValueError(f"method {options.method!r} takes one `dim`; a single map takes 'wiener'")
    if len(dims) > 1:
        return dims
    if options.method not in (None, "wiener"):
        return []
    is_time = Description.of(data).time(dims[0]) != dims[0] or not timing.only_counts(data, dims[0])
    if not is_time and "coord" not in options.passed and map_dimensions(data, None) == dims:
        return dims  # stations, with no time
    if options.method is None and data.sizes[dims[0]] > 1:
        return []
    if "coords" in options.passed:
        spanned = Cells.spanned(data, dims[0], options.passed["coords"])
        return spanned or dims
    space = map_dimensions(data, dims[0])
    if math.prod(data.sizes[dim] for dim in space) > 1:
        return space
    return dims if options.method else []


def _has_neighbours(data: xr.DataArray, dim: Hashable, options: FillOptions) -> bool:
    """Whether `spacetime` is to be used."""
    if options.method not in (None, "spacetime"):
        return False
    foreign = sorted(set(_requested(options)) - _JOINT)
    if options.method and foreign:
        raise TypeError(f"method 'spacetime' takes no `{foreign[0]}`; try method='auto'")
    try:
        Cells.of(data, dim, options.passed.get("coords"))
    except NoCube:
        if options.method:
            raise
        return False
    return not foreign


def _requested(options: FillOptions) -> dict[str, Any]:
    """The arguments for the method."""
    given = dict(options.passed)
    if options.draws:
        given |= {"draws": options.draws, "seed": options.seed}
    if options.at is not None:
        given["at"] = options.at
        if options.max_gap is not None:  # for the data's own times, `gaps` does this
            given = {"extrapolate": options.max_gap} | given | {"max_gap": options.max_gap}
    return given


def _of_cube(
    source: xr.Dataset, data: xr.DataArray, dim: Hashable, options: FillOptions
) -> GapEstimate:
    given, time = _requested(options), Description.of(data).time(dim)
    if "covariates" in given:
        given["covariates"] = _resolved(given["covariates"], source)
    if "at" in given and not NewPlaces.names_in(given["at"]):
        given["at"] = {time: given["at"]}
    if options.mask is not None:
        given["mask"] = _resolved(options.mask, source)
    fit = spacetime(validity.watched(data), SpacetimeOptions(dim, **given), gaps_only=True)
    found = _read("spacetime", fit, data, options)
    if options.at is None:
        return found
    cells = Cells.of(data, dim, given.get("coords")).positions
    known: dict[Hashable, xr.DataArray] = dict([(time, data[time]), *cells.items()])
    moved = {name: known[name] for name in NewPlaces.names_in(given["at"]) if name in known}
    return replace(found, targets=NewPlaces.of(data, fit, moved))


def _of_series(
    source: xr.Dataset, data: xr.DataArray, dim: Hashable, options: FillOptions, methods: Methods
) -> GapEstimate:
    method, given = options.method or "auto", _requested(options)
    if options.method is None:
        given = {key: value for key, value in given.items() if key not in _ONLY_JOINT}
    time = _positions(source, data, dim, options)
    if (name := Description.of(data).time(dim)) != dim:
        given.setdefault("coord", name)
    if options.max_gap is not None:
        given["max_gap"] = options.max_gap
    if asked := NewPlaces.names_in(given.get("at")):
        if set(asked) - {dim, time.name}:
            raise ValueError(
                f"`at` names {asked}, but {method!r} fits each cell alone and has only new times"
            )
        given["at"] = given["at"][asked[0]]

    screened, wild = screening.wild_values(data, dim, given.get("transform"))
    # A model that the caller spells out gets the data as they are.
    fit = _call(source, screened if method == "auto" else data, [dim], method, given, methods)
    if options.method is None:
        _warn_of_lost_neighbours(data, dim, options)
    found = _read(method, fit, data, options)
    found = replace(found, status=found.status | wild)
    if options.at is not None:
        targets = NewPlaces.of(data, fit, {str(time.name or dim): time}, [dim])
        found, data = replace(found, targets=targets), fit["mean"]
    return found.leaving_open(_unwanted(source, data, options))


def _of_map(
    source: xr.Dataset,
    data: xr.DataArray,
    dims: list[Hashable],
    options: FillOptions,
    methods: Methods,
) -> GapEstimate:
    if options.max_gap is not None:
        raise ValueError("`max_gap` is a length of time, which a single map lacks; give a `mask`")
    given = _requested(options)
    horizontal = positions.horizontal(data, None)
    if {dim for name in horizontal for dim in data[name].dims} == set(dims):
        given.setdefault("coords", horizontal)
    if options.at is None:  # only the holes need a solve
        holes, unwanted = ~(abs(data.variable) < np.inf), _unwanted(source, data, options)
        given["mask"] = xr.DataArray(holes if unwanted is None else holes & ~unwanted)
    elif options.mask is not None:
        given["mask"] = _resolved(options.mask, source)
    fit = _call(source, data, dims, "wiener", given, methods)
    found = _read("wiener", fit, data, options)
    if options.at is not None:
        names = [
            name for name in NewPlaces.names_in(options.at) if name in given.get("coords", dims)
        ]
        targets = NewPlaces.of(data, fit, {name: data[name] for name in names or dims}, dims)
        return replace(found, targets=targets)
    return found.leaving_open(unwanted)


def _call(
    source: xr.Dataset,
    data: xr.DataArray,
    dims: list[Hashable],
    method: str,
    given: dict[str, Any],
    methods: Methods,
) -> xr.Dataset:
    """Through a Dataset in which only `data` is fitted, so that options may name its variables."""
    alone = source.drop_vars(datasets.fittable(source, dims)).assign({data.name: data.variable})
    fit = methods(alone, method)
    accepted = set(inspect.signature(fit).parameters)
    if unknown := sorted(set(given) - accepted):
        known = (accepted | (_JOINT if method == "auto" else set())) - {"dim", *REFUSED}
        raise TypeError(
            f"fill() cannot pass `{unknown[0]}` to {method!r}; the options are {sorted(known)}"
        )
    if "draws" in given:
        given = given | {"noisy_draws": True}
    return datasets.alone(fit(dims[0] if len(dims) == 1 else dims, **given), data.name, alone)


def _warn_of_lost_neighbours(data: xr.DataArray, dim: Hashable, options: FillOptions) -> None:
    foreign = sorted(set(_requested(options)) - _JOINT)
    if foreign and _has_neighbours(data, dim, FillOptions(dim)):
        warnings.warn(
            f"`spacetime` takes no `{foreign[0]}`, so each cell of {data.name!r} is filled alone, "
            "without its neighbours; leave that out to use them, or choose the method 'auto'",
            stacklevel=2,
        )


def _read(method: str, fit: xr.Dataset, data: xr.DataArray, options: FillOptions) -> GapEstimate:
    found = fit.data_vars.variables
    has_band = _has_band(data, options)
    return GapEstimate(
        method,
        found["mean"],
        _standard_error(found, bool(options.passed.get("transform"))),
        found["status"],
        lower=found.get("lower") if has_band else None,
        upper=found.get("upper") if has_band else None,
        draws=found.get("draws"),
        outlier_probability=found.get("outlier_probability"),
        window_status=found.get("window_status"),
    )


def _has_band(data: xr.DataArray, options: FillOptions) -> bool:
    """Whether it is known before any value is read that the band is not symmetric."""
    bounds = options.passed.get("bounds")
    if bounds is None:
        bounds = standard_names.bounds(data.attrs)
    ends = [] if bounds is False else [end for end in bounds if end is not None]
    return bool(options.passed.get("transform") or np.isfinite(ends).any())


def _standard_error(fit: Mapping[Hashable, xr.Variable], is_transformed: bool) -> xr.Variable:
    if "noise" not in fit:
        return fit["variance"] ** 0.5
    if is_transformed:  # the noise is on another scale, but the band has it
        return (fit["upper"] - fit["lower"]) / (2 * BAND)
    squares = fit["noise"] ** 2
    # Given for each sample, and so maybe not in the gaps, nor at the targets.
    if samples := [dim for dim in squares.dims if dim not in fit["status"].dims]:
        typical = squares.sum(samples) / np.maximum(squares.count(samples), 1)
        squares = squares.fillna(typical) if set(samples) <= set(fit["mean"].dims) else typical
    return (fit["variance"] + squares.fillna(0)) ** 0.5


def _positions(
    source: xr.Dataset, data: xr.DataArray, dim: Hashable, options: FillOptions
) -> xr.DataArray:
    given = options.passed.get("coord")
    given = Description.of(data).time(dim) if given is None else _resolved(given, source)
    return arguments.positions(data, given, "coord")


def _resolved(given: Any, source: xr.Dataset) -> Any:
    """Names of the Dataset's variables as those variables, which a DataArray may not carry."""
    if isinstance(given, list | tuple):
        return [_resolved(item, source) for item in given]
    return source[given] if isinstance(given, str) and given in source.variables else given


def _unwanted(source: xr.Dataset, data: xr.DataArray, options: FillOptions) -> xr.Variable | None:
    if options.mask is None:
        return None
    mask = arguments.coordinate(data, _resolved(options.mask, source), "mask")
    if mask.dtype.kind != "b" or not set(mask.dims) <= set(data.dims):
        raise ValueError(
            f"`mask` must be True or False on some of the dimensions {list(data.dims)}, "
            f"not {mask.dtype} on {list(mask.dims)}"
        )
    return ~mask.variable
