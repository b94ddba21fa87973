"""Each method's error and band on withheld values, beside linear interpolation's."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Floats, Mask
from xinterp.labelled.containers import datasets
from xinterp.labelled.containers.ragged import Ragged
from xinterp.labelled.cube.cells import NoCube, with_positions
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf, encodings
from xinterp.labelled.scales import names
from xinterp.validation import hiding
from xinterp.validation.options import ValidateOptions

_MOST_VALUES = 10**6
_BAND = 1.959964


class _Trial(NamedTuple):
    """At each withheld value."""

    error: Floats
    inside: Mask


def validate(data: Any, options: ValidateOptions) -> xr.Dataset:
    if isinstance(data, xr.DataArray):
        return _scores(data, options)
    if not isinstance(data, xr.Dataset):
        raise TypeError("validate takes a DataArray or a Dataset; select a group of the tree")
    dim = arguments.dimension(data, options.dim)
    if Ragged.of(data, dim):
        raise ValueError(f"{dim!r} is ragged; validate takes casts on a dimension of their own")
    data = with_positions(data, dim)
    data = data.set_coords(datasets.named(data, options))
    results = [
        datasets.prefixed(_scores(data[name], replace(options, dim=dim)), name)
        for name in datasets.fittable(data, [dim])
        if not encodings.is_flag(data[name])
    ]
    if not results:
        raise ValueError(f"no numeric variable has the dimension {dim!r} given as `dim`")
    return xr.merge(results, join="outer", combine_attrs="override")


def _scores(data: xr.DataArray, options: ValidateOptions) -> xr.Dataset:
    data = arguments.values(data)
    dim = arguments.dimension(data, options.dim)
    along = {}
    if options.coord is not None:
        positions = arguments.positions(data, options.coord, "coord")
        along = {"coord": str(positions.name or "position")}
        data = data.assign_coords({along["coord"]: positions.variable})
    methods = _methods(options)
    whole, block = data, hiding.window(data, dim, _MOST_VALUES, options.seed)
    data = data.isel(block).transpose(dim, ...).compute()
    calls = {"linear": ("brownian", {"noise": 0, "flexibility": 1})}
    calls |= {name: (name, _cut(own, whole, block)) for name, own in methods.items()}
    turn = _turn(data, methods)

    observed = np.isfinite(data.values).reshape(len(data), -1)
    trials: dict[str, list[_Trial]] = {name: [] for name in calls}
    rng, copied = np.random.default_rng(options.seed), True
    for _ in range(options.repeats):
        hidden, copied = hiding.hide(observed, rng)
        hidden = hidden.reshape(data.shape)
        rest = data.copy(data=np.where(hidden, np.nan, data.values))
        for label, (method, own) in list(calls.items()):
            try:
                fit = getattr(rest.binterp, method)(dim, **along, **own)
            except NoCube:
                if options.methods is not None:
                    raise
                del calls[label], trials[label]
            else:
                trials[label].append(_trial(fit, data, hidden, turn))
    pooled = {
        name: _Trial(*map(np.concatenate, zip(*own, strict=True))) for name, own in trials.items()
    }
    result = _summary(pooled, cf.Describer(data), cf.call("validate", options.given()))
    shape = "copies of the data's own gaps" if copied else "short runs, as the data have few gaps"
    sample = f", in a block of {dict(data.sizes)}" if block else ""
    return result.assign_attrs(comment=f"withheld: {shape}{sample}")


def _methods(options: ValidateOptions) -> Mapping[str, Any]:
    if isinstance(options.methods, Mapping):
        if "spacetime" in options.methods and options.coord is not None:
            raise ValueError("spacetime takes no `coord`; leave one of them out")
        return options.methods
    return {name: {} for name in ["spacetime"] * (options.coord is None) + ["auto", "curvature"]}


def _cut(
    options: Mapping[str, Any], whole: xr.DataArray, block: Mapping[Hashable, slice]
) -> dict[str, Any]:
    """Options that lie on the data's dimensions, for the block alone."""

    def cut(name: str, own: Any) -> Any:
        if isinstance(own, xr.Dataset):
            return own.map(lambda array: cut(name, array), keep_attrs=True)
        if isinstance(own, xr.DataArray):
            return arguments.aligned(whole, own, name).isel(block, missing_dims="ignore")
        return own

    return {name: cut(name, own) for name, own in options.items()}


def _turn(data: xr.DataArray, methods: Mapping[str, Any]) -> float | None:
    given = (own["circular"] for own in methods.values() if own.get("circular") is not None)
    return next(given, names.turn(data.attrs)) or None


def _trial(fit: xr.Dataset, truth: xr.DataArray, hidden: Mask, turn: float | None) -> _Trial:
    def withheld(array: xr.DataArray) -> Floats:
        return np.asarray(array.variable.set_dims(truth.sizes).values[hidden], float)

    value = withheld(truth)
    error = withheld(fit["mean"]) - value
    if turn:
        error = (error + turn / 2) % turn - turn / 2
    if "lower" in fit and not turn:
        return _Trial(error, (withheld(fit["lower"]) <= value) & (value <= withheld(fit["upper"])))
    noise = withheld(fit["noise"]) if "noise" in fit else 0
    return _Trial(error, np.abs(error) <= _BAND * np.sqrt(withheld(fit["variance"]) + noise**2))


def _summary(trials: Mapping[str, _Trial], describe: cf.Describer, call: str) -> xr.Dataset:
    """Over the values that every method filled, so that the scores compare."""
    errors, inside = (np.array(part) for part in zip(*trials.values(), strict=True))
    shared = np.isfinite(errors).all(axis=0)
    if not shared.any():
        raise ValueError("the data are too few to withhold some and still fit the rest")
    rmse = np.sqrt(np.mean(errors[:, shared] ** 2, axis=1))
    coverage = np.where(
        [name == "linear" for name in trials], np.nan, inside[:, shared].mean(axis=1)
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        relative = rmse / rmse[0]
    scores = {
        "rmse": (rmse, describe.error("RMSE of {}")),
        "mae": (
            np.abs(errors[:, shared]).mean(axis=1),
            describe.error("mean absolute error of {}"),
        ),
        "bias": (errors[:, shared].mean(axis=1), describe.error("mean error of {}")),
        "relative_rmse": (relative, describe("RMSE as a share of linear interpolation's")),
        "coverage": (coverage, describe("share of withheld values inside the 95% band")),
        "filled": (np.isfinite(errors).mean(axis=1), describe("share of withheld values filled")),
    }
    variables = {name: xr.Variable("interpolator", *own) for name, own in scores.items()}
    variables["scored"] = xr.Variable((), shared.sum(), describe("number of values scored"))
    # Not "method", which .sel would take for its own argument.
    labels = xr.Variable("interpolator", np.array(list(trials), object))
    return cf.dataset(variables, {"interpolator": labels}, call)
