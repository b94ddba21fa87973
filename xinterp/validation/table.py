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
    """One method's outcome at each value that one round withheld."""

    error: Floats
    #: Whether the true value lay inside the 95% band.
    inside: Mask


def in_block(
    options: Mapping[str, object], whole: xr.DataArray, block: Mapping[Hashable, slice]
) -> dict[str, object]:
    """The options, with any arrays among them cut to a `block` of the `whole` data."""

    def part(name: str, given: object) -> object:
        if isinstance(given, xr.Dataset):
            return given.map(lambda array: part(name, array), keep_attrs=True)
        if isinstance(given, xr.DataArray):
            return arguments.aligned(whole, given, name).isel(block, missing_dims="ignore")
        if isinstance(given, list | tuple):
            return type(given)(part(name, item) for item in given)
        return given

    return {name: part(name, given) for name, given in options.items()}


def turn(data: xr.DataArray, calls: Mapping[str, Mapping[str, Any]]) -> float | None:
    """The full turn, if the values are angles: the first `circular` given, else by CF's name."""
    given = (options.get("circular") for options in calls.values())
    return next((turn for turn in given if turn is not None), names.turn(data.attrs)) or None


def trial(fit: xr.Dataset, truth: xr.DataArray, hidden: Mask, turn: float | None) -> Trial:
    """Compare `fit` with the `truth` where that was `hidden`. Angles err the short way round."""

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


def summary(
    trials: Mapping[str, list[Trial]],
    describe: cf.Describer,
    call: str,
    parts: Mapping[str, Mask] | None = None,
) -> xr.Dataset:
    """The scores over the values that every method filled, and over each of their `parts`."""
    errors = np.array([np.concatenate([t.error for t in each]) for each in trials.values()])
    inside = np.array([np.concatenate([t.inside for t in each]) for each in trials.values()], float)
    inside[[name == "linear" for name in trials]] = np.nan  # a straight line has no band
    shared = np.isfinite(errors).all(axis=0)
    if not shared.any():
        raise ValueError("the data are too few to withhold some and still fit the rest")
    variables = _scores(errors[:, shared], inside[:, shared], describe)
    filled = np.isfinite(errors).mean(axis=1), describe("share of withheld values filled")
    variables["filled"] = xr.Variable("interpolator", *filled)
    for part, chosen in (parts or {}).items():
        in_part = _scores(errors[:, shared & chosen], inside[:, shared & chosen], describe)
        for name in "rmse", "relative_rmse", "coverage", "scored":
            in_part[name].attrs["long_name"] += f", in {part.replace('_', ' ')}"
            variables[f"{name}_{part}"] = in_part[name]
    # Not "method", which .sel would take for its own argument.
    labels = xr.Variable("interpolator", np.array(list(trials), object))
    return cf.dataset(variables, {"interpolator": labels}, call)


@np.errstate(invalid="ignore", divide="ignore")
def _scores(errors: Floats, inside: Floats, describe: cf.Describer) -> dict[str, xr.Variable]:
    """Each score from (method, value) arrays; NaN if there are no values."""
    count = errors.shape[1]
    rmse = np.sqrt(np.sum(errors**2, axis=1) / count)
    scores = {
        "rmse": (rmse, describe.error("RMSE of {}")),
        "mae": (np.abs(errors).sum(axis=1) / count, describe.error("mean absolute error of {}")),
        "bias": (errors.sum(axis=1) / count, describe.error("mean error of {}")),
        "relative_rmse": (rmse / rmse[0], describe("RMSE as a share of linear interpolation's")),
        "coverage": (
            inside.sum(axis=1) / count,
            describe("share of withheld values inside the 95% band"),
        ),
    }
    variables = {name: xr.Variable("interpolator", *score) for name, score in scores.items()}
    return variables | {"scored": xr.Variable((), count, describe("number of values scored"))}
