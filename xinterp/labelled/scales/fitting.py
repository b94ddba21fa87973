"""Bounds, transforms and angles for any method that fits a whole DataArray as Gaussian."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
import xarray as xr

from xinterp.basics.arrays import AnyArray, Floats
from xinterp.basics.hashing import keyed_normals
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.labelled.execution import blocks
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf
from xinterp.labelled.scales import angles
from xinterp.labelled.scales.answers import BackTransform, Marginal, Summaries
from xinterp.labelled.scales.limits import Limits
from xinterp.labelled.scales.options import ScaleOptions
from xinterp.labelled.scales.scale import Scale, bound_attrs, given_noise
from xinterp.labelled.scales.transforms import Transform

Given = TypeVar("Given", bound=ScaleOptions)
Method = Callable[[xr.DataArray, Given], xr.Dataset]

#: The names of each mean and its variance in a result.
_CURVE, _LEFT_OUT = ("mean", "variance"), ("loo_mean", "loo_variance")


def on_scale(
    fit: Method[Given], data: xr.DataArray, options: Given, over: Collection[Hashable]
) -> xr.Dataset:
    """Call `fit`, which knows only Gaussian values, and answer in the data's own terms.

    Whatever is read off the data, such as a pile on a limit, is read along the dimensions `over`.
    They must include those that the result lacks. Angles take two calls.
    """
    data = arguments.values(data)
    scale = Scale.of(data, options)
    if options.given().get("noisy_draws"):
        fit = partial(_with_noisy_draws, fit)
    if not (scale.turn or scale.has_band):
        return fit(data, options)
    if options.given().get("derivatives"):
        raise ValueError("`derivatives` cannot be had with `bounds`, `transform` or `circular`")
    scaled = _ScaledArray(data, scale, over)
    result = _circular(fit, scaled, options) if scale.turn else _bounded(fit, scaled, options)
    describe = cf.Describer(data)
    for name in {"draws", *_CURVE, *_LEFT_OUT} & set(result.data_vars):
        result.variables[name].attrs.pop("units", None)
        result.variables[name].attrs |= describe.common(name)
    result.variables["mean"].attrs |= scale.comment()
    if _is_exact(data, options) and options.given().get("at") is None:
        kept = scaled.values if scale.turn else scaled.values.where(~_flagged(result))
        _put(result, "mean", kept.fillna(result.variables["mean"]))
    return result


def with_band(
    result: xr.Dataset, data: xr.DataArray, scale: Scale, over: Collection[Hashable]
) -> xr.Dataset:
    """Add the band and `bound_probability` to a fit that has kept to its bounds by itself."""
    _ScaledArray(arguments.values(data), scale, over).add_band(result)
    return result


@dataclass(frozen=True)
class _ScaledArray:
    """An array, perhaps lazy, with what is read off it along the dimensions `over`."""

    data: xr.DataArray
    scale: Scale
    over: Collection[Hashable]

    @cached_property
    def values(self) -> xr.Variable:
        """The data as floats, in which NaN alone marks the missing."""
        dtype = np.float32 if self.data.dtype == np.float32 else np.float64
        values = self.data.variable.to_base_variable().astype(dtype)
        return values.where(np.isfinite(values))

    @cached_property
    def limits(self) -> Limits:
        return Limits(*self.per_cell(partial(Limits.of, scale=self.scale), self.values))

    @cached_property
    def fitted(self) -> xr.Variable:
        return _mapped(partial(_forward, self.scale), self.values, *self.limits[:3])

    @cached_property
    def marginal(self) -> list[xr.Variable]:
        if not self.scale.is_bounded:
            return []
        return self.per_cell(Marginal.of, self.values, self.fitted, *self.limits[:2])

    def per_cell(
        self, read: Callable[..., tuple[AnyArray, ...]], *arrays: xr.Variable
    ) -> list[xr.Variable]:
        """Apply a function of plain arrays that reduces them along the dimensions `over`."""
        dims = self.values.dims
        axis = self.values.get_axis_num(list(self.over))
        parts = read(*(array.set_dims(dims).data for array in arrays), axis=axis)
        return [xr.Variable([dim for dim in dims if dim not in self.over], part) for part in parts]

    def like(self, fitted: xr.Variable) -> xr.DataArray:
        """The data, with these values on the fitted scale."""
        values = fitted.astype(self.values.dtype).transpose(*self.data.dims)
        data = self.data.copy(deep=False, data=values.data)
        data.attrs = self.scale.fitted_attrs(self.data.attrs)
        data.encoding = self.data.encoding | {"_FillValue": np.nan}
        return data

    def back(self, method: Callable[..., object], *arrays: xr.Variable, outputs: int) -> AnyArray:
        """Apply a method of `BackTransform`, block by block."""
        function = partial(_back, self.scale, method, len(arrays))
        return _mapped(function, *arrays, *self.limits[:3], *self.marginal, outputs=outputs)

    def add_band(self, result: xr.Dataset) -> dict[str, xr.Variable]:
        """Add the band to a result on the fitted scale, and return all its `Summaries` by name."""
        curve = result.variables["mean"], result.variables["variance"], _noise_variance(result)
        parts = self.back(BackTransform.answer, *curve, outputs=len(Summaries._fields))
        answer = dict(zip(Summaries._fields, parts, strict=True))
        for name, attrs in self.scale.added_attrs(cf.Describer(self.data)).items():
            _put(result, name, answer[name], attrs)
        return answer


def _mapped(function: Callable[..., object], *arrays: xr.Variable, outputs: int = 1) -> AnyArray:
    return xr.apply_ufunc(
        function,
        *arrays,
        dask="parallelized",
        output_core_dims=[()] * outputs,
        output_dtypes=[float] * outputs,
    )


def _forward(scale: Scale, values: Floats, *limits: Floats) -> Floats:
    return Transform.of(scale, *limits).forward(values)


def _back(scale: Scale, method: Callable[..., object], count: int, *arrays: Floats) -> object:
    """One block. `arrays` are the method's `count` arguments, the limits, and any `Marginal`."""
    limits, marginal = arrays[count : count + 3], arrays[count + 3 :]
    record = Marginal(*marginal) if marginal else Marginal.unread()
    answer = method(
        BackTransform(Transform.of(scale, *limits), record, scale.chosen), *arrays[:count]
    )
    return tuple(answer) if isinstance(answer, tuple) else answer


def _bounded(fit: Method[Given], scaled: _ScaledArray, options: Given) -> xr.Dataset:
    """Fit the transformed values, and carry each variable of the result back."""
    scale, values = scaled.scale, scaled.values
    result = fit(scaled.like(scaled.fitted), options).copy()
    fitted, noise = dict(result.variables), _noise_variance(result)
    answer = scaled.add_band(result)
    for name in _CURVE:
        _put(result, name, answer[name])
    if "loo_mean" in fitted:  # its variance has the noise already
        left_out = fitted["loo_mean"], fitted["loo_variance"], xr.Variable((), 0.0)
        moments = scaled.back(BackTransform.moments, *left_out, outputs=2)
        for name, moment in zip(_LEFT_OUT, moments, strict=True):
            _put(result, name, moment)
    if "draws" in fitted:
        curve = fitted["draws"], fitted["mean"], fitted["variance"], noise
        noisy = options.given().get("noisy_draws")
        method = BackTransform.measurements if noisy else BackTransform.draws
        _put(result, "draws", scaled.back(method, *curve, outputs=1))
    if scale.inferred:
        described = bound_attrs(cf.Describer(scaled.data)).items()
        for (name, attrs), end in zip(described, scaled.limits[:2], strict=True):
            result[name] = end.dims, end.where(np.isfinite(end)).data, attrs

    outside = (values < values.dtype.type(scale.low)) | (values > values.dtype.type(scale.high))
    status, has_targets = fitted["status"], options.given().get("at") is not None
    shared = [dim for dim in scaled.over if dim not in status.dims or has_targets]
    flag = outside.any(shared).astype(STATUS_DTYPE) * Status.OUT_OF_BOUNDS.value
    _put(result, "status", status | flag)
    return result


def _circular(fit: Method[Given], scaled: _ScaledArray, options: Given) -> xr.Dataset:
    """Fit each of the angles' two components, and join the two results."""
    turn, values, given = float(scaled.scale.turn or 0), scaled.values, options.given()
    frame = angles.CircularFrame(
        turn, *scaled.per_cell(partial(angles.statistics, turn=turn), values)
    )
    changes: list[dict[str, AnyArray]] = [{}, {}]
    if given.get("noise") is not None:
        noise = arguments.parameter(scaled.data, given["noise"], "noise")
        if not arguments.is_zero(noise):
            changes = [{"noise": xr.DataArray(part)} for part in frame.component_deviations(noise)]
    if given.get("seed") is not None:  # the components' draws must be independent
        changes[1]["seed"] = arguments.seed(given["seed"]) + 2**62
    along, across = (
        fit(scaled.like(part), replace(options, **change))
        for part, change in zip(frame.components(values), changes, strict=True)
    )
    # The component across the mean direction is the angle itself, as long as that varies little.
    result, x, y = across.copy(), along.variables, across.variables
    _put(result, "status", x["status"] | y["status"])
    for name in {"mean", "loo_mean", "draws"} & x.keys():
        _put(result, name, frame.angle(x[name], y[name], values.dtype))
    for mean, variance in _CURVE, _LEFT_OUT:
        if mean in x:
            _put(result, variance, frame.variance(x[mean], y[mean], x[variance] + y[variance]))
    if "evidence" in x:
        _put(result, "evidence", x["evidence"] + y["evidence"])
    if "noise" in x:
        _put(result, "noise", frame.deviation(x["noise"], y["noise"]))
        result.variables["noise"].attrs = cf.Describer(scaled.data).common("noise")
    return result


def _with_noisy_draws(fit: Method[Given], data: xr.DataArray, options: Given) -> xr.Dataset:
    result = fit(data, options).copy()
    if "draws" in result:
        draws, seed = result.variables["draws"], arguments.seed(options.given().get("seed"))
        places = blocks.cell_numbers([blocks.Input(draws, ())]).variable
        noise = _noise_variance(result) ** 0.5 * _mapped(partial(keyed_normals, seed), places)
        _put(result, "draws", draws + noise)
    return result


def _put(
    result: xr.Dataset, name: str, new: xr.Variable, attrs: Mapping[str, object] | None = None
) -> None:
    """Replace a variable's values, or with `attrs` add one that is shaped like the mean."""
    old = result.variables[name if attrs is None else "mean"]
    variable = old.copy(deep=False, data=new.set_dims(old.sizes).astype(old.dtype).data)
    if attrs is not None:
        variable.attrs = {**attrs, **{k: v for k, v in old.attrs.items() if k == "grid_mapping"}}
    result[name] = variable


def _noise_variance(result: xr.Dataset) -> xr.Variable:
    """The variance of a new measurement's error. Where each sample has one, their mean."""
    if "noise" not in result:
        return xr.Variable((), 0.0)
    squares = result.variables["noise"] ** 2
    if samples := [dim for dim in squares.dims if dim not in result["mean"].dims]:
        squares = squares.sum(samples) / np.maximum(squares.count(samples), 1)
    return squares.fillna(0)


def _is_exact(data: xr.DataArray, options: ScaleOptions) -> bool:
    noise = options.given().get("noise")
    return noise is not None and arguments.is_zero(given_noise(data, noise, options))


def _flagged(result: xr.Dataset) -> xr.Variable:
    unfit = Status.OUT_OF_BOUNDS | Status.CONFLICTING_DUPLICATES
    return (result.variables["status"] & unfit.value).astype(bool)
