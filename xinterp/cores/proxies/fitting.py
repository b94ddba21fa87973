"""A proxy's curve along the core."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Floats
from xinterp.labelled.inputs import arguments

#: How many derivatives each method is asked for.
METHODS = {"motabar": 1, "curvature": 1, "matern": 1, "brownian": 0, "auto": 0}
#: The values that each transform allows.
_RANGES = {"log": (0, None), "sqrt": (0, None), "logit": (0, 1)}


class Fit(NamedTuple):
    #: The method's own result, on ``age``.
    result: xr.Dataset
    #: The names of the mean and of each derivative.
    names: list[str]
    #: On ``moment`` and ``order`` too.
    curves: xr.DataArray
    #: On ``path`` too: joint draws, if any were asked for.
    paths: xr.DataArray


def along_core(
    proxy: xr.DataArray,
    dim: Hashable,
    places: Floats,
    method: str,
    paths: int,
    seed: int,
    options: dict[str, Any],
) -> Fit:
    """Fit a proxy whose coordinate ``age`` holds each sample's place."""
    at, drawing = xr.DataArray(places, dims="age"), {"draws": paths, "seed": seed}
    transform = options.get("transform")
    is_rescaled = transform or (options.get("bounds") and method != "motabar")
    if METHODS[method] and options.get("nu") != 0.5 and not is_rescaled:
        options = {"derivatives": 1, **options}
    if method == "motabar":
        fit = lender = proxy.binterp.motabar(
            dim, coords="age", at={"age": at}, seed=seed, **options
        )
        if paths:  # it has no joint posterior, so a Matérn fit lends the correlation of its errors
            shared = {"noise": options.get("noise"), "transform": transform}
            lender = proxy.binterp.matern(dim, coord="age", at=at, **shared, **drawing)
    else:
        fit = lender = getattr(proxy.binterp, method)(dim, coord="age", at=at, **drawing, **options)
    names = ["mean", *sorted(str(n) for n in fit if set(str(n).split("_")) == {"d", "age"})]

    # Across a long gap a curve may know less than the proxy's own mean and spread do.
    values = arguments.values(proxy).astype(float)
    values = values.where(np.isfinite(values))
    level, spread = values.mean([dim]), values.var([dim])
    trust = (spread / fit["variance"].where(fit["variance"] > spread)).fillna(1)
    means = [level + trust * (fit["mean"] - level), *(trust * fit[name] for name in names[1:])]
    variances = [fit.get(f"{name}_variance", fit[name] * np.nan) for name in names[1:]]
    variances = [trust * own for own in (fit["variance"], *variances)]
    curves = xr.concat([_stacked(means), _stacked(variances)], "moment")
    if not paths:
        return Fit(
            fit, names, curves, xr.DataArray(np.empty((0, len(places))), dims=("path", "age"))
        )
    scale = (variances[0] / lender["variance"].where(lender["variance"] > 0)).fillna(0) ** 0.5
    drawn = means[0] + scale * (lender["draws"] - lender["mean"]).fillna(0)
    if limits := options.get("bounds") or _RANGES.get(transform or ""):
        drawn = drawn.clip(*limits)
    return Fit(fit, names, curves, drawn.drop_vars("draw", errors="ignore").rename(draw="path"))


def _stacked(arrays: list[xr.DataArray]) -> xr.DataArray:
    return xr.concat(arrays, "order", coords="minimal", compat="override", join="override")
