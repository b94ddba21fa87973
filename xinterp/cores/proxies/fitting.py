"""A proxy's curve along the core."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xinterp.basics.arrays import Floats
from xinterp.holdout import widening
from xinterp.labelled.inputs import arguments
from xinterp.labelled.scales.options import ScaleOptions
from xinterp.labelled.scales.scale import Scale

#: How many derivatives each method is asked for.
METHODS = {"motabar": 1, "curvature": 1, "matern": 1, "brownian": 0, "auto": 0}


class ProxyOptions(NamedTuple):
    """The checked arguments of `on_time` that say how a proxy is fitted and read."""

    method: str
    members: int
    bins: ArrayLike | None
    extrapolate: bool | float
    draws: int
    seed: int
    #: Passed on to the method, whose arguments are of any type.
    of_method: dict[str, Any]

    @property
    def paths(self) -> int:
        """How many joint draws of the curve are needed. A bin's variance comes from them."""
        return max(self.draws, self.members * (self.bins is not None))


class ProxyFit(NamedTuple):
    """A proxy's curve at the places of its timescales."""

    #: The method's result, on ``age``.
    result: xr.Dataset
    #: The names of the mean and of each derivative.
    names: list[str]
    #: On ``moment`` (mean or variance), ``order`` of derivative, and ``age``.
    curves: xr.DataArray
    #: On ``path`` and ``age``: joint draws, if any were asked for.
    paths: xr.DataArray


def along_core(
    proxy: xr.DataArray, dim: Hashable, places: Floats, given: ProxyOptions, path_seed: int
) -> ProxyFit:
    """Fit a proxy whose coordinate ``age`` holds each sample's place."""
    method, paths, options = given.method, given.paths, given.of_method
    at, drawing = xr.DataArray(places, dims="age"), {"draws": paths, "seed": path_seed}
    transform = options.get("transform")
    is_rescaled = transform or (options.get("bounds") and method != "motabar")
    if METHODS[method] and options.get("nu") != 0.5 and not is_rescaled:
        options = {"derivatives": 1, **options}
    if method == "motabar":
        fit = joint = proxy.binterp.motabar(
            dim, coords="age", at={"age": at}, seed=given.seed, **options
        )
        if paths:  # it has no joint posterior, so a Matérn fit lends the correlation of its errors
            shared = {"noise": options.get("noise"), "transform": transform}
            joint = proxy.binterp.matern(dim, coord="age", at=at, **shared, **drawing)
    else:
        fit = joint = getattr(proxy.binterp, method)(dim, coord="age", at=at, **drawing, **options)
    names = ["mean", *sorted(str(n) for n in fit if set(str(n).split("_")) == {"d", "age"})]

    # Across a long gap a curve may know less than the proxy's overall mean and variance do.
    values = arguments.values(proxy).astype(float)
    values = values.where(np.isfinite(values))
    data_mean, data_variance = values.mean([dim]), values.var([dim])
    shrinkage = (data_variance / fit["variance"].where(fit["variance"] > data_variance)).fillna(1)
    means = [data_mean + shrinkage * (fit["mean"] - data_mean)]
    means += [shrinkage * fit[name] for name in names[1:]]
    variances = [fit.get(f"{name}_variance", fit[name] * np.nan) for name in names[1:]]
    variances = [shrinkage * variance for variance in (fit["variance"], *variances)]
    curves = xr.concat([_stacked(means), _stacked(variances)], "moment")
    if not paths:
        no_paths = xr.DataArray(np.empty((0, len(places))), dims=("path", "age"))
        return ProxyFit(fit, names, curves, no_paths)
    errors = (joint["draws"] - joint["mean"]).fillna(0), joint["variance"], variances[0]
    drawn = means[0] + xr.apply_ufunc(
        _rescaled, *errors, dask="parallelized", output_dtypes=[float]
    )
    scale = Scale.of(proxy, ScaleOptions(bounds=options.get("bounds") or None, transform=transform))
    drawn = drawn.clip(scale.low, scale.high).drop_vars("draw", errors="ignore")
    return ProxyFit(fit, names, curves, drawn.rename(draw="path"))


def _rescaled(errors: Floats, variance: Floats, wanted: Floats) -> Floats:
    variance, wanted = np.broadcast_arrays(variance.astype(float), wanted.astype(float))
    return widening.stretched(errors, np.zeros(1), variance, wanted)


def _stacked(arrays: list[xr.DataArray]) -> xr.DataArray:
    return xr.concat(arrays, "order", coords="minimal", compat="override", join="override")
