"""Running a method on one variable, and reading its result as an estimate of each measurement."""

import inspect
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xinterp.holdout.widening import BAND
from xinterp.labelled.containers import datasets
from xinterp.labelled.cube.cells import Cells
from xinterp.labelled.cube.method import spacetime
from xinterp.labelled.cube.options import SpacetimeOptions
from xinterp.labelled.filling import choosing, gaps, screening
from xinterp.labelled.filling.options import REFUSED, FillOptions
from xinterp.labelled.filling.targets import FillTargets
from xinterp.labelled.inputs import arguments, attributes, positions, timing, validity
from xinterp.labelled.inputs.description import Description
from xinterp.labelled.results import layout
from xinterp.labelled.scales import names as standard_names

#: These options mean nothing to a cell that is fitted alone.
_SPATIAL_OPTIONS = "coords", "rank", "neighbors"


@dataclass(frozen=True)
class GapEstimate:
    """What a measurement might have been, in the data's units. Only its gaps are used."""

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
    #: With `at`, the targets at which the estimate lies.
    targets: FillTargets | None = None

    def mapped(self, change: Callable[[xr.Variable], xr.Variable]) -> "GapEstimate":
        """The estimate with `change` applied to each of its arrays."""
        arrays = {name: v for name, v in vars(self).items() if isinstance(v, xr.Variable)}
        changed: dict[str, Any] = {name: change(array) for name, array in arrays.items()}
        return replace(self, **changed)

    def leaving_open(self, where: xr.Variable | None) -> "GapEstimate":
        """The estimate, not to be used `where` that is true."""
        if where is None:
            return self
        return replace(self, left_open=where if self.left_open is None else self.left_open | where)


def estimate(
    dataset: xr.Dataset, name: Hashable, dims: list[Hashable], options: FillOptions
) -> GapEstimate:
    """Fit the variable `name` by the method that suits it. `options` may name the others."""
    data = layout.in_double_precision(Description.of(dataset[name]).values())
    if space := choosing.kriged_dimensions(data, dims, options):
        return _Estimator(dataset, data, options).by_kriging(space)

    dim = dims[0]
    data, in_other_slice = screening.with_slices_merged(data, dim, options.may_read)
    estimator = _Estimator(dataset, data, options)
    is_cube = choosing.uses_spacetime(data, dim, options)
    result = estimator.by_spacetime(dim) if is_cube else estimator.by_series(dim)
    if options.at is not None:
        return result
    if options.max_gap is not None:
        time = estimator.times(dim)
        observed = layout.chunked_like(abs(data.variable) < np.inf, result.mean)
        result = result.leaving_open(gaps.too_long(observed, time, dim, options.max_gap))
    return result.leaving_open(in_other_slice)


@dataclass(frozen=True)
class _Estimator:
    """Translates the options of `fill` into a call of each kind of method, on `data`."""

    dataset: xr.Dataset
    data: xr.DataArray
    options: FillOptions

    def by_spacetime(self, dim: Hashable) -> GapEstimate:
        data, given = validity.with_range_warning(self.data), self.options.for_method()
        time = timing.time_of(data, dim)
        if "at" in given and not FillTargets.names_in(given["at"]):
            given["at"] = {time: given["at"]}
        given["covariates"] = datasets.resolved(given.get("covariates"), self.dataset)
        given["mask"] = datasets.resolved(self.options.mask, self.dataset)
        fit = spacetime(data, SpacetimeOptions(dim, **given), gaps_only=True)
        if self.options.at is None:
            return self._read("spacetime", fit)
        cells = Cells.of(data, dim, given.get("coords")).positions
        known: dict[Hashable, xr.DataArray] = dict([(time, data[time]), *cells.items()])
        moved = {name: known[name] for name in FillTargets.names_in(given["at"]) if name in known}
        return self._read("spacetime", fit, FillTargets.of(self.data, fit, moved))

    def by_series(self, dim: Hashable) -> GapEstimate:
        """Fit each cell alone, by the method that was named or else by `auto`."""
        data, options, time = self.data, self.options, self.times(dim)
        method, given = options.method or "auto", options.for_method()
        if options.method is None:
            given = attributes.without(given, *_SPATIAL_OPTIONS)
        if (name := timing.time_of(data, dim)) != dim:
            given.setdefault("coord", name)
        if options.max_gap is not None:
            given["max_gap"] = options.max_gap
        if asked := FillTargets.names_in(given.get("at")):
            if set(asked) - {dim, time.name}:
                raise ValueError(
                    f"`at` names {asked}, but {method!r} fits each cell alone and has only new "
                    "times"
                )
            given["at"] = given["at"][asked[0]]

        screened, wild = screening.without_wild_values(data, dim, given.get("transform"))
        # Only `auto` is spared the wild values. A named prior gets the data as they are.
        fit = self._call(method, screened if method == "auto" else data, [dim], given)
        if options.method is None:
            choosing.warn_of_lost_neighbours(data, dim, options)
        targets = None
        if options.at is not None:
            targets = FillTargets.of(data, fit, {str(time.name or dim): time}, [dim])
        result = self._read(method, fit, targets)
        unwanted = self._outside_mask(data if targets is None else fit["mean"])
        return replace(result, status=result.status | wild).leaving_open(unwanted)

    def by_kriging(self, dims: list[Hashable]) -> GapEstimate:
        data, options, given = self.data, self.options, self.options.for_method()
        if options.max_gap is not None:
            raise ValueError(
                "`max_gap` is a length of time, which a single map lacks; give a `mask`"
            )
        horizontal = positions.horizontal(data, None)
        if {dim for name in horizontal for dim in data[name].dims} == set(dims):
            given.setdefault("coords", horizontal)
        if options.at is None:  # only the holes need a solve
            holes, unwanted = ~(abs(data.variable) < np.inf), self._outside_mask(data)
            given["mask"] = xr.DataArray(holes if unwanted is None else holes & ~unwanted)
            fit = self._call("wiener", data, dims, given)
            return self._read("wiener", fit).leaving_open(unwanted)
        given["mask"] = datasets.resolved(options.mask, self.dataset)
        fit, coords = self._call("wiener", data, dims, given), given.get("coords", dims)
        names = [name for name in FillTargets.names_in(options.at) if name in coords]
        targets = FillTargets.of(data, fit, {name: data[name] for name in names or dims}, dims)
        return self._read("wiener", fit, targets)

    def times(self, dim: Hashable) -> xr.DataArray:
        """Where along `dim` each value lies: the option `coord`, or else the data's times."""
        given = datasets.resolved(self.options.passed.get("coord"), self.dataset)
        given = timing.time_of(self.data, dim) if given is None else given
        return arguments.positions(self.data, given, "coord")

    def _call(
        self, method: str, data: xr.DataArray, dims: list[Hashable], given: dict[str, object]
    ) -> xr.Dataset:
        """Call `.binterp.<method>` on `data`, in a Dataset whose variables `given` may name."""
        others = self.dataset.drop_vars(datasets.fittable(self.dataset, dims))
        dataset = others.assign({data.name: data.variable})
        fit = getattr(dataset.binterp, method)
        accepted = set(inspect.signature(fit).parameters)
        if unknown := sorted(set(given) - accepted):
            accepted |= choosing.SPACETIME_OPTIONS if method == "auto" else set()
            known = sorted(accepted - {"dim", *REFUSED})
            raise TypeError(
                f"fill() cannot pass `{unknown[0]}` to {method!r}; the options are {known}"
            )
        if "draws" in given:
            given = given | {"noisy_draws": True}
        return datasets.unprefixed(fit(arguments.as_dim(dims), **given), data.name, dataset)

    def _read(
        self, method: str, fit: xr.Dataset, targets: FillTargets | None = None
    ) -> GapEstimate:
        outputs, passed = fit.data_vars.variables, self.options.passed
        is_transformed, bounds = bool(passed.get("transform")), passed.get("bounds")
        # The band is kept only if it is known to be lopsided before any value is read.
        bounds = standard_names.bounds(self.data.attrs) if bounds is None else bounds
        ends = [] if bounds is False else [end for end in bounds if end is not None]
        has_band = is_transformed or np.isfinite(ends).any()
        return GapEstimate(
            method,
            outputs["mean"],
            _standard_error(outputs, is_transformed),
            outputs["status"],
            lower=outputs.get("lower") if has_band else None,
            upper=outputs.get("upper") if has_band else None,
            draws=outputs.get("draws"),
            outlier_probability=outputs.get("outlier_probability"),
            window_status=outputs.get("window_status"),
            targets=targets,
        )

    def _outside_mask(self, like: xr.DataArray) -> xr.Variable | None:
        if (given := datasets.resolved(self.options.mask, self.dataset)) is None:
            return None
        mask = arguments.coordinate(like, given, "mask")
        if mask.dtype.kind != "b" or not set(mask.dims) <= set(like.dims):
            raise ValueError(
                f"`mask` must be True or False on some of the dimensions {list(like.dims)}, "
                f"not {mask.dtype} on {list(mask.dims)}"
            )
        return ~mask.variable


def _standard_error(fit: Mapping[Hashable, xr.Variable], is_transformed: bool) -> xr.Variable:
    """The standard deviation of a new measurement: sqrt(variance + noise^2)."""
    if "noise" not in fit:
        return fit["variance"] ** 0.5
    if is_transformed:  # the noise is on another scale, but the band has it
        return (fit["upper"] - fit["lower"]) / (2 * BAND)
    squares = fit["noise"] ** 2
    # A noise given for each sample may be missing in the gaps, and is not known at targets.
    if samples := [dim for dim in squares.dims if dim not in fit["status"].dims]:
        typical = squares.sum(samples) / np.maximum(squares.count(samples), 1)
        squares = squares.fillna(typical) if set(samples) <= set(fit["mean"].dims) else typical
    return (fit["variance"] + squares.fillna(0)) ** 0.5
