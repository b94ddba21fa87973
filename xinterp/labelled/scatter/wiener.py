"""`wiener`: its arguments checked, and its outputs named."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xinterp.labelled.execution.blocks import Input
from xinterp.labelled.inputs import arguments
from xinterp.labelled.results import cf
from xinterp.labelled.scatter import places
from xinterp.labelled.scatter.frame import Naming, Scatter
from xinterp.labelled.scatter.options import WienerOptions
from xinterp.scattered.wiener.covariances import FAMILIES
from xinterp.scattered.wiener.field import Model
from xinterp.scattered.wiener.solve import Wiener
from xinterp.scattered.wiener.solvers import LARGEST_FULL, MOST_NEIGHBOURS


def wiener(data: xr.DataArray, options: WienerOptions) -> xr.Dataset:
    degree, covariates = _trend(data, options.trend)
    scatter, covariance = Scatter.of(data, options, covariates), options.covariance
    draws, leave_one_out = options.draws, options.leave_one_out
    function = covariance if callable(covariance) else None
    given = _custom(scatter, options) if function else _family(scatter, options)
    public = _hyperparameters(scatter, options, function is not None)
    names = list(public)
    model = Model(degree, _neighbours(scatter, options.neighbors), function)
    solver = Wiener(scatter.places.space, model, names, options.anisotropy is None)

    fit = partial(solver.fit, leave_one_out=leave_one_out)
    fitted = scatter.fit(fit, given, names, leave_one_out)
    known, dtype = scatter.known(fitted, names), scatter.layout.dtype
    found = scatter.predict(solver.predict, known, {"mean": dtype, "variance": dtype})
    if draws:
        draw = partial(solver.draw, draws, arguments.seed(options.seed))
        found |= scatter.predict(draw, known, {"draws": dtype}, draws)

    describe = cf.Describer(scatter.data)
    common = [*found, *(name for name in fitted if name.startswith("loo_")), "evidence", "status"]
    attrs = {name: describe.common(name, cf.RESTRICTED_LIKELIHOOD) for name in common}
    if function is None:
        fitted["covariance"] = fitted["covariance"].astype(np.int8)
    for name, (output, own) in public.items():
        fitted[output], attrs[output] = fitted[name], own
    return scatter.result(found, fitted, attrs, cf.call("wiener", options.given()))


def _trend(data: xr.DataArray, given: Any) -> tuple[int, dict[str, xr.DataArray]]:
    if given is None:
        return -1, {}
    if isinstance(given, Mapping):
        return 0, places.named(data, given, "trend")
    items = given if isinstance(given, list | tuple) else [given]
    words = [item for item in items if isinstance(item, str) and item in ("constant", "linear")]
    covariates = [item for item in items if not (isinstance(item, str) and item in words)]
    return int("linear" in words), places.named(data, covariates, "trend")


def _neighbours(scatter: Scatter, count: int | None) -> int | None:
    size = scatter.size
    if count and count > MOST_NEIGHBOURS and not size <= min(count, LARGEST_FULL):
        raise ValueError(
            f"`neighbors` is {count} for {size} points. A local solve takes at most "
            f"{MOST_NEIGHBOURS}, and a full solve, which `neighbors` of {size} or more asks for, "
            f"at most {LARGEST_FULL} points; pass fewer `neighbors`, or None"
        )
    return count


def _custom(scatter: Scatter, options: WienerOptions) -> dict[str, Input]:
    for name in "length", "anisotropy", "angle", "period":
        if getattr(options, name) is not None:
            raise ValueError(f"`{name}` has no meaning when `covariance` is a function")
    amplitude = options.amplitude
    return {"amplitude": scatter.parameter(1.0 if amplitude is None else amplitude, "amplitude")}


def _family(scatter: Scatter, options: WienerOptions) -> dict[str, Input]:
    """The given hyperparameters of a named family."""
    family, space, given = options.covariance, scatter.places.space, {}
    if isinstance(family, xr.DataArray):
        if family.chunks is None and not family.isin(range(-1, len(FAMILIES) - 1)).all():
            raise ValueError(
                "a DataArray for `covariance` must be that variable of an earlier result"
            )
        given["covariance"] = scatter.parameter(family, "covariance", signed=True)
    elif family is not None:
        family = arguments.choice(family, FAMILIES, "covariance")
        given["covariance"] = scatter.parameter(list(FAMILIES).index(family), "covariance")
        if family in ("spherical", "damped_oscillation") and space.size + space.spherical > 3:
            raise ValueError(
                f"the `covariance` {family!r} is invalid beyond three dimensions, or a sphere"
            )
    if options.period is not None:
        if not _oscillates(options):
            raise ValueError("`period` needs covariance='damped_oscillation'")
        given["period"] = scatter.parameter(
            options.period, "period", scatter.places.names[0], zero=False
        )
    if options.amplitude is not None:
        given["amplitude"] = scatter.parameter(options.amplitude, "amplitude")
    return given | _shape(scatter, options)


def _lengths(scatter: Scatter, given: Any) -> dict[str, Input]:
    """By coordinate. One length serves the horizontal ones, and others in the same units."""
    where, space = scatter.places, scatter.places.space
    if isinstance(given, Mapping | list | tuple) or (isinstance(given, np.ndarray) and given.ndim):
        lengths = where.by_name(given, "length")
    else:
        first = where.axes[where.names[0]]
        alike = [name for name, axis in where.axes.items() if places.alike(axis, first)]
        served = where.names[: space.horizontal] + ([] if space.spherical else alike)
        lengths = {} if given is None else dict.fromkeys(served, given)
    return {
        name: scatter.parameter(length, "length", name, zero=False)
        for name, length in lengths.items()
    }


def _shape(scatter: Scatter, options: WienerOptions) -> dict[str, Input]:
    """The given lengths, anisotropy and angle."""
    names, space = scatter.places.names, scatter.places.space
    own, ratio, angle = (
        _lengths(scatter, options.length),
        options.anisotropy,
        options.angle,
    )
    further = enumerate(names[space.horizontal :])
    given = {f"length{i}": own[name] for i, name in further if name in own}
    horizontal = [own[name].variable for name in names[: space.horizontal] if name in own]
    if space.horizontal == 1:
        if angle is not None or not (ratio is None or ratio is False):
            raise ValueError("`anisotropy` and `angle` need two `coords` in the same units")
        return given | ({"length": own[names[0]]} if horizontal else {})

    if len(horizontal) == 1:
        raise ValueError(f"`length` must give both of {names[:2]}, or neither")
    by_default = not horizontal and (options.covariance is None or angle is not None)
    fitted = by_default if ratio is None else ratio is True
    ratio = 1.0 if ratio is None or isinstance(ratio, bool) else ratio
    stretch = scatter.parameter(ratio, "anisotropy", zero=False).variable
    if horizontal:
        given["length"] = Input((horizontal[0] * horizontal[1]) ** 0.5, ())
        stretch = stretch * horizontal[0] / horizontal[1]
    if not fitted:
        given["anisotropy"] = Input(stretch, ())
    if angle is not None or not fitted:
        given["angle"] = scatter.parameter(0.0 if angle is None else angle, "angle", signed=True)
    return given


def _oscillates(options: WienerOptions) -> bool:
    return isinstance(options.covariance, str) and options.covariance == "damped_oscillation"


def _hyperparameters(scatter: Scatter, options: WienerOptions, custom: bool) -> Naming:
    describe, where = cf.Describer(scatter.data), scatter.places
    attrs = {name: describe.common(name) for name in ("noise", "amplitude")}
    if custom:
        attrs["amplitude"] = describe("factor on the standard deviation that the function gives")
        return {name: (name, own) for name, own in attrs.items()}
    first, further = (where.units(where.names[0]), 1), where.names[where.space.horizontal :]
    attrs["covariance"] = {
        "long_name": "family of the covariance",
        "flag_values": np.arange(-1, len(FAMILIES), dtype=np.int8),
        "flag_meanings": " ".join(["none", *FAMILIES]),
    }
    attrs["length"] = describe("correlation length", 0, first)
    if where.space.horizontal == 2:
        attrs["anisotropy"] = describe("ratio of the lengths along and across the angle")
        attrs["angle"] = {"long_name": f"anticlockwise from {where.names[0]}", "units": "degree"}
    if _oscillates(options):
        attrs["period"] = describe("wavelength of the oscillation", 0, first)
    return {name: (name, own) for name, own in attrs.items()} | {
        f"length{i}": (f"length_{name}", describe("correlation length", 0, (where.units(name), 1)))
        for i, name in enumerate(further)
    }
