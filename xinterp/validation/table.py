"""Each method's errors on withheld values, and the table of scores that they give."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Floats, Mask
from xinterp.holdout.widening import BAND
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf
from xinterp.labelled.scales import names

MOST_VALUES = 10**6


class Trial(NamedTuple):
    """At each withheld value."""

    error: Floats
    inside: Mask


def cut(
    options: Mapping[str, Any], whole: xr.DataArray, block: Mapping[Hashable, slice]
) -> dict[str, Any]:
    """Options that lie on the data's dimensions, for the block alone."""

    def part(name: str, given: Any) -> Any:
        if isinstance(given, xr.Dataset):
            return given.map(lambda array: part(name, array), keep_attrs=True)
        if isinstance(given, xr.DataArray):
            return arguments.aligned(whole, given, name).isel(block, missing_dims="ignore")
        if isinstance(given, list | tuple):
            return type(given)(part(name, item) for item in given)
        return given

    return {name: part(name, given) for name, given in options.items()}


def turn(data: xr.DataArray, methods: Mapping[str, Any]) -> float | None:
    given = (
        options["circular"] for options in methods.values() if options.get("circular") is not None
    )
    return next(given, names.turn(data.attrs)) or None


def trial(fit: xr.Dataset, truth: xr.DataArray, hidden: Mask, turn: float | None) -> Trial:
    def withheld(array: xr.DataArray) -> Floats:
        return np.asarray(array.variable.set_dims(truth.sizes).values[hidden], float)

    value = withheld(truth)
    error = withheld(fit["mean"]) - value
    if turn:
        error = (error + turn / 2) % turn - turn / 2
    if "lower" in fit and not turn:
        return Trial(error, (withheld(fit["lower"]) <= value) & (value <= withheld(fit["upper"])))
    noise = withheld(fit["noise"]) if "noise" in fit else 0
    return Trial(error, np.abs(error) <= BAND * np.sqrt(withheld(fit["variance"]) + noise**2))


def summary(trials: Mapping[str, list[Trial]], describe: cf.Describer, call: str) -> xr.Dataset:
    """Over the values that every method filled, so that the scores compare."""
    errors = np.array([np.concatenate([t.error for t in each]) for each in trials.values()])
    inside = np.array([np.concatenate([t.inside for t in each]) for each in trials.values()])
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
    variables = {name: xr.Variable("interpolator", *score) for name, score in scores.items()}
    variables["scored"] = xr.Variable((), shared.sum(), describe("number of values scored"))
    # Not "method", which .sel would take for its own argument.
    labels = xr.Variable("interpolator", np.array(list(trials), object))
    return cf.dataset(variables, {"interpolator": labels}, call)
