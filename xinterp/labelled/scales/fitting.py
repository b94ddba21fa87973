"""Any method that takes a DataArray and returns the usual result, on the scale of its options."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf
from xinterp.labelled.scales import angles
from xinterp.labelled.scales.limits import Limits
from xinterp.labelled.scales.options import ScaleOptions
from xinterp.labelled.scales.scale import Scale, band_attrs, bound_attrs, given_noise
from xinterp.labelled.scales.transforms import Transform

Given = TypeVar("Given", bound=ScaleOptions)
Fit = Callable[[xr.DataArray, Given], xr.Dataset]

_PAIRS = ("mean", "variance"), ("loo_mean", "loo_variance")


def on_scale(
    fit: Fit[Given], data: xr.DataArray, options: Given, over: Collection[Hashable]
) -> xr.Dataset:
    """Call `fit`, which knows only Gaussian values, and answer in the data's own terms.

    Whatever is read off the data, such as a pile on a limit, is read along the dimensions `over`.
    They must include those that the result lacks. Angles take two calls.
    """
    data = arguments.values(data)
    scale = Scale.of(data, options)
    if not (scale.turn or scale.has_band):
        return fit(data, options)
    if options.given().get("derivatives"):
        raise ValueError("`derivatives` cannot be had with `bounds`, `transform` or `circular`")
    dtype = np.float32 if data.dtype == np.float32 else np.float64
    values = data.variable.to_base_variable().astype(dtype)
    values = values.where(np.isfinite(values))

    result = (_circular if scale.turn else _bounded)(fit, data, values, options, scale, over)
    describe = cf.Describer(data)
    for name in {"draws", *_PAIRS[0], *_PAIRS[1]} & set(result.data_vars):
        result.variables[name].attrs.pop("units", None)
        result.variables[name].attrs |= describe.common(name)
    result.variables["mean"].attrs |= scale.comment()
    if _is_exact(data, options) and options.given().get("at") is None:
        kept = values if scale.turn else values.where(~_flagged(result))
        _put(result, "mean", kept.fillna(result.variables["mean"]))
    return result


def _bounded(
    fit: Fit[Given],
    data: xr.DataArray,
    values: xr.Variable,
    options: Given,
    scale: Scale,
    over: Collection[Hashable],
) -> xr.Dataset:
    limits = Limits(*_per_cell(partial(Limits.of, scale=scale), values, over))

    def mapped(method: str, *arrays: xr.Variable, outputs: int = 1) -> Any:
        return xr.apply_ufunc(
            partial(_call, scale, method),
            *arrays,
            *limits[:3],
            dask="parallelized",
            output_core_dims=[()] * outputs,
            output_dtypes=[float] * outputs,
        )

    fitted = mapped("forward", values).astype(values.dtype)
    result = fit(_like(data, fitted, scale), options).copy()
    own, describe = dict(result.variables), cf.Describer(data)
    band = mapped("band", own["mean"], own["variance"] + _typical_noise(result) ** 2, outputs=2)
    for (name, attrs), end in zip(band_attrs(describe).items(), band, strict=True):
        _put(result, name, end, attrs)
    for pair in _PAIRS:
        if pair[0] in own:
            moments = mapped("moments", own[pair[0]], own[pair[1]], outputs=2)
            for name, moment in zip(pair, moments, strict=True):
                _put(result, name, moment)
    if "draws" in own:
        _put(result, "draws", mapped("back", own["draws"]))
    if scale.inferred:
        for (name, attrs), end in zip(bound_attrs(describe).items(), limits[:2], strict=True):
            result[name] = end.dims, end.where(np.isfinite(end)).data, attrs

    outside = (values < values.dtype.type(scale.low)) | (values > values.dtype.type(scale.high))
    status = own["status"]
    shared = [
        dim for dim in over if dim not in status.dims or options.given().get("at") is not None
    ]
    flag = outside.any(shared).astype(STATUS_DTYPE) * Status.OUT_OF_BOUNDS.value
    _put(result, "status", status | flag)
    return result


def _call(scale: Scale, method: str, *arrays: Any) -> Any:
    return getattr(Transform.of(scale, *arrays[-3:]), method)(*arrays[:-3])


def _circular(
    fit: Fit[Given],
    data: xr.DataArray,
    values: xr.Variable,
    options: Given,
    scale: Scale,
    over: Collection[Hashable],
) -> xr.Dataset:
    turn, given = float(scale.turn or 0), options.given()
    compass = angles.Compass(*_per_cell(partial(angles.Compass.of, turn=turn), values, over))
    changes: list[dict[str, Any]] = [{}, {}]
    noise = (
        None if given.get("noise") is None else arguments.parameter(data, given["noise"], "noise")
    )
    if noise is not None and not arguments.is_zero(noise):
        changes = [{"noise": xr.DataArray(part)} for part in compass.noises(noise, turn)]
    if given.get("seed") is not None:  # the components' draws must be independent
        changes[1]["seed"] = arguments.seed(given["seed"]) + 2**62
    along, across = (
        fit(_like(data, part.astype(values.dtype), scale), replace(options, **change))
        for part, change in zip(compass.components(values, turn), changes, strict=True)
    )

    # The component across the mean direction is the angle itself, as long as that varies little.
    result, first, second = across.copy(), along.variables, across.variables
    for name in {"mean", "loo_mean", "draws"} & set(first):
        _put(result, name, compass.angle(first[name], second[name], turn, values.dtype))
    for mean, variance in _PAIRS:
        if mean in first:
            total: Any = first[variance] + second[variance]
            parts: Any = first[mean], second[mean]
            _put(result, variance, angles.variance(parts[0], parts[1], total, turn))
    if "noise" in first:
        parts = first["noise"], second["noise"]
        _put(result, "noise", angles.noise(parts[0], parts[1], turn))
        result.variables["noise"].attrs = cf.Describer(data).common("noise")
    if "evidence" in first:
        _put(result, "evidence", first["evidence"] + second["evidence"])
    _put(result, "status", first["status"] | second["status"])
    return result


def _per_cell(
    read: Callable[..., Any], values: xr.Variable, over: Collection[Hashable]
) -> list[xr.Variable]:
    cells = [dim for dim in values.dims if dim not in over]
    parts = read(values.data, axis=values.get_axis_num(list(over)))
    return [xr.Variable(cells, part) for part in parts]


def _like(data: xr.DataArray, values: xr.Variable, scale: Scale) -> xr.DataArray:
    fitted = data.copy(deep=False, data=values.transpose(*data.dims).data)
    fitted.attrs = scale.fitted_attrs(data.attrs)
    fitted.encoding = data.encoding | {"_FillValue": np.nan}
    return fitted


def _put(result: xr.Dataset, name: str, new: Any, attrs: dict[str, Any] | None = None) -> None:
    """Replace a variable's values, or with `attrs` add one that is shaped like the mean."""
    old = result.variables[name if attrs is None else "mean"]
    variable = old.copy(deep=False, data=new.set_dims(old.sizes).astype(old.dtype).data)
    if attrs is not None:
        variable.attrs = attrs | {k: v for k, v in old.attrs.items() if k == "grid_mapping"}
    result[name] = variable


def _typical_noise(result: xr.Dataset) -> Any:
    """That of a new measurement. Where each sample has its own, their root mean square."""
    if "noise" not in result:
        return 0
    squares = result.variables["noise"] ** 2
    samples = [dim for dim in squares.dims if dim not in result["mean"].dims]
    if samples:
        squares = squares.sum(samples) / np.maximum(squares.count(samples), 1)
    return np.sqrt(squares.fillna(0))


def _is_exact(data: xr.DataArray, options: ScaleOptions) -> bool:
    noise = options.given().get("noise")
    return noise is not None and arguments.is_zero(given_noise(data, noise, options))


def _flagged(result: xr.Dataset) -> Any:
    unfit = Status.OUT_OF_BOUNDS | Status.CONFLICTING_DUPLICATES
    return (result.variables["status"] & unfit.value) != 0
