"""Reading the hyperparameters that `wiener` is given, and naming those that it returns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xinterp.labelled.execution.blocks import Input
from xinterp.labelled.inputs import arguments, units
from xinterp.labelled.results import cf
from xinterp.labelled.results.layout import reserve
from xinterp.labelled.scatter import places
from xinterp.labelled.scatter.frame import Naming, Scatter
from xinterp.labelled.scatter.options import WienerOptions
from xinterp.scattered.wiener.families import CODES

#: The dimension along which the two parts of a sum lie.
COMPONENT = "component"
#: An oscillation must be asked for by name, because it has a period too.
_STORED = [code for name, code in CODES.items() if name != "damped_oscillation"]
_OF_EACH_PART = "covariance", "length", "amplitude"


def read(scatter: Scatter, options: WienerOptions) -> tuple[dict[str, Input], Naming]:
    """Those that are given, and the names of all."""
    if callable(options.covariance):
        return _custom(scatter, options), _naming(scatter, options)
    families, naming = options.covariance, _naming(scatter, options)
    if isinstance(families, str) and "+" in families:
        families = [name.strip() for name in families.split("+")]
    if not (isinstance(families, list | tuple) or COMPONENT in getattr(families, "dims", ())):
        return _family(scatter, options) | _shape(scatter, options), naming

    reserve(COMPONENT, scatter.data.dims)
    options = replace(options, covariance=families)
    pairs = {name: _pair(getattr(options, name), name) for name in _OF_EACH_PART}
    if any(own is None or callable(own) for own in pairs["covariance"]):
        raise ValueError(f"a sum in `covariance` needs two of the families {list(CODES)}")
    first, second = (replace(options, **{k: v[i] for k, v in pairs.items()}) for i in (0, 1))
    given = _family(scatter, first, options) | _shape(scatter, first)
    other = _family(scatter, second, options) | _second_length(scatter, second.length)
    given |= {name if name == "period" else f"second_{name}": own for name, own in other.items()}
    return given, naming | {f"second_{name}": naming[name] for name in _OF_EACH_PART}


def outputs(
    fitted: Mapping[str, xr.Variable], naming: Naming
) -> dict[str, tuple[xr.Variable, dict[str, Any]]]:
    """Under their public names, with their attributes."""
    found: dict[str, tuple[xr.Variable, dict[str, Any]]] = {}
    for name, (output, attrs) in naming.items():
        own = fitted[name].astype(np.int8 if output == "covariance" else float)
        if output in found:
            own = xr.Variable.concat(
                [found[output][0], own.set_dims(found[output][0].sizes)], COMPONENT
            )
        found[output] = own, attrs
    return found


def _pair(given: Any, argument: str) -> tuple[Any, Any]:
    """An argument for the first and for the second part of a sum."""
    if given is None:
        return None, None
    if isinstance(given, xr.DataArray):
        if given.sizes.get(COMPONENT) == 2:
            return given.isel({COMPONENT: 0}, drop=True), given.isel({COMPONENT: 1}, drop=True)
    elif isinstance(given, Mapping) and argument == "length":
        both = {
            k: _pair(v, argument)
            for k, v in given.items()
            if isinstance(v, list | tuple) or COMPONENT in getattr(v, "dims", ())
        }
        return {**given} | {k: v[0] for k, v in both.items()}, next(
            iter(both.values()), (None, None)
        )[1]
    elif isinstance(given, list | tuple | np.ndarray) and np.iterable(given) and len(given) == 2:
        return given[0], given[1]
    raise ValueError(f"for a sum of two covariances, `{argument}` must be a pair, one for each")


def _second_length(scatter: Scatter, given: Any) -> dict[str, Input]:
    if isinstance(given, Mapping | list | tuple):
        raise ValueError(
            "the second part of a sum is stretched like the first, so its `length` is one number"
        )
    first = scatter.places.names[0]
    return (
        {} if given is None else {"length": scatter.parameter(given, "length", first, zero=False)}
    )


def _custom(scatter: Scatter, options: WienerOptions) -> dict[str, Input]:
    for name in "length", "anisotropy", "angle", "period":
        if getattr(options, name) is not None:
            raise ValueError(f"`{name}` has no meaning when `covariance` is a function")
    amplitude = options.amplitude
    return {"amplitude": scatter.parameter(1.0 if amplitude is None else amplitude, "amplitude")}


def _family(
    scatter: Scatter, options: WienerOptions, whole: WienerOptions | None = None
) -> dict[str, Input]:
    """The given family, period and amplitude, perhaps of one part of the `whole`."""
    family, space, given = options.covariance, scatter.places.space, {}
    if isinstance(family, xr.DataArray):
        if family.chunks is None and not family.isin([-1, *_STORED]).all():
            raise ValueError(
                "a DataArray for `covariance` must be that variable of an earlier result"
            )
        given["covariance"] = scatter.parameter(family, "covariance", signed=True)
    elif family is not None:
        family = arguments.choice(family, CODES, "covariance")
        given["covariance"] = scatter.parameter(CODES[family], "covariance")
        if family in ("spherical", "damped_oscillation") and space.size + space.spherical > 3:
            raise ValueError(
                f"the `covariance` {family!r} is invalid beyond three dimensions, or a sphere"
            )
    if options.period is not None:
        if not _oscillates(whole or options):
            raise ValueError("`period` needs covariance='damped_oscillation'")
        given["period"] = scatter.parameter(
            options.period, "period", scatter.places.names[0], zero=False
        )
    if options.amplitude is not None:
        given["amplitude"] = scatter.parameter(
            options.amplitude, "amplitude", unit=units.split(scatter.data)[1]
        )
    return given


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
    fitted = not horizontal if ratio is None else ratio is True
    ratio = 1.0 if ratio is None or isinstance(ratio, bool) else ratio
    stretch = scatter.parameter(ratio, "anisotropy", zero=False).variable
    if horizontal:
        given["length"] = Input((horizontal[0] * horizontal[1]) ** 0.5, ())
        stretch = stretch * horizontal[0] / horizontal[1]
    if not fitted:
        given["anisotropy"] = Input(stretch, ())
    if angle is not None or not fitted:
        given["angle"] = scatter.parameter(
            0.0 if angle is None else angle, "angle", signed=True, unit="degree"
        )
    return given


def _oscillates(options: WienerOptions) -> bool:
    given = options.covariance
    names = given if isinstance(given, list | tuple) else [given]
    return any(isinstance(name, str) and "damped_oscillation" in name for name in names)


def _naming(scatter: Scatter, options: WienerOptions) -> Naming:
    describe, where = cf.Describer(scatter.data), scatter.places
    attrs = {name: describe.common(name) for name in ("noise", "amplitude")}
    if callable(options.covariance):
        attrs["amplitude"] = describe("factor on the standard deviation that the function gives")
        return {name: (name, own) for name, own in attrs.items()}
    first, further = (where.units(where.names[0]), 1), where.names[where.space.horizontal :]
    attrs["covariance"] = {
        "long_name": "family of the covariance",
        "flag_values": np.arange(-1, len(CODES), dtype=np.int8),
        "flag_meanings": " ".join(["none", *CODES]),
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
