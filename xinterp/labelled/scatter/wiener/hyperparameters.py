"""Reading the hyperparameters that `wiener` is given, and naming those that it returns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xinterp.labelled.execution.blocks import Input
from xinterp.labelled.inputs import arguments, units
from xinterp.labelled.results import cf
from xinterp.labelled.results.layout import reserve
from xinterp.labelled.scatter import places
from xinterp.labelled.scatter.frame import Described, ScatteredData
from xinterp.labelled.scatter.options import WienerOptions
from xinterp.scattered.wiener.families import CODES
from xinterp.scattered.wiener.model import further_length

#: The dimension along which the two parts of a sum lie.
COMPONENT = "component"
#: An oscillation must be asked for by name, because it has a period too.
_STORED = [code for name, code in CODES.items() if name != "damped_oscillation"]
_OF_EACH_PART = "covariance", "length", "amplitude"
_FLAGS = "covariance", "local_variance"
_LOCAL_VARIANCE = {
    "long_name": "whether the variance follows the region",
    "flag_values": np.arange(2, dtype=np.int8),
    "flag_meanings": "uniform local",
}


class PublicName(NamedTuple):
    """How a hyperparameter appears in the result."""

    name: str
    attrs: Mapping[str, object]


Naming = dict[str, PublicName]


def read(points: ScatteredData, options: WienerOptions) -> tuple[dict[str, Input], Naming]:
    """Those that are given, and the names of all."""
    given, naming = _of_covariance(points, options)
    if options.nugget is not None:
        if points.noise is None:
            raise ValueError("`nugget` needs `noise` too, since the data cannot tell them apart")
        given["nugget"] = points.parameter(
            options.nugget, "nugget", unit=units.split(points.data)[1]
        )
    if (local := options.local_variance) is not None:
        if not isinstance(local, xr.DataArray):
            local = float(arguments.switch(local, "local_variance"))  # type: ignore[assignment]
        given["local_variance"] = points.parameter(local, "local_variance")
    if options.covariance is None or given.keys() & {"nugget", "local_variance"}:
        text = "standard deviation of the variation of {} that is too fine to be mapped"
        naming["nugget"] = PublicName("nugget", cf.Describer(points.data).error(text))
        naming["local_variance"] = PublicName("local_variance", _LOCAL_VARIANCE)
    return given, naming


def _of_covariance(
    points: ScatteredData, options: WienerOptions
) -> tuple[dict[str, Input], Naming]:
    if callable(options.covariance):
        return _custom(points, options), _naming(points, options)
    families, naming = options.covariance, _naming(points, options)
    if isinstance(families, str) and "+" in families:
        families = [name.strip() for name in families.split("+")]
    if not (isinstance(families, list | tuple) or COMPONENT in getattr(families, "dims", ())):
        return _family(points, options) | _shape(points, options), naming

    reserve(COMPONENT, points.data.dims)
    options = replace(options, covariance=families)
    pairs = {name: _pair(getattr(options, name), name) for name in _OF_EACH_PART}
    if any(part is None or callable(part) for part in pairs["covariance"]):
        raise ValueError(f"a sum in `covariance` needs two of the families {list(CODES)}")
    first, second = (replace(options, **{k: v[i] for k, v in pairs.items()}) for i in (0, 1))
    given = _family(points, first, options) | _shape(points, first)
    other = _family(points, second, options) | _second_length(points, second.length)
    given |= {name if name == "period" else f"second_{name}": part for name, part in other.items()}
    return given, naming | {f"second_{name}": naming[name] for name in _OF_EACH_PART}


def outputs(fitted: Mapping[str, xr.Variable], naming: Naming) -> dict[str, Described]:
    """Under their public names. The two parts of a sum are joined."""
    found: dict[str, Described] = {}
    for name, (output, attrs) in naming.items():
        variable = fitted[name].astype(np.int8 if output in _FLAGS else float)
        if output in found:
            first = found[output].variable
            variable = xr.Variable.concat([first, variable.set_dims(first.sizes)], COMPONENT)
        found[output] = Described(variable, attrs)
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
        second = next((pair[1] for pair in both.values()), None)
        return {**given} | {name: pair[0] for name, pair in both.items()}, second
    elif isinstance(given, list | tuple | np.ndarray) and np.iterable(given) and len(given) == 2:
        return given[0], given[1]
    raise ValueError(f"for a sum of two covariances, `{argument}` must be a pair, one for each")


def _second_length(points: ScatteredData, given: object) -> dict[str, Input]:
    if isinstance(given, Mapping | list | tuple):
        raise ValueError(
            "the second part of a sum is stretched like the first, so its `length` is one number"
        )
    first = points.places.names[0]
    return {} if given is None else {"length": points.parameter(given, "length", first, zero=False)}


def _custom(points: ScatteredData, options: WienerOptions) -> dict[str, Input]:
    for name in "length", "anisotropy", "angle", "period":
        if getattr(options, name) is not None:
            raise ValueError(f"`{name}` has no meaning when `covariance` is a function")
    amplitude = options.amplitude
    return {"amplitude": points.parameter(1.0 if amplitude is None else amplitude, "amplitude")}


def _family(
    points: ScatteredData, options: WienerOptions, whole: WienerOptions | None = None
) -> dict[str, Input]:
    """The given family, period and amplitude, perhaps of one part of the `whole`."""
    family, space, given = options.covariance, points.places.space, {}
    if isinstance(family, xr.DataArray):
        if family.chunks is None and not family.isin([-1, *_STORED]).all():
            raise ValueError(
                "a DataArray for `covariance` must be that variable of an earlier result"
            )
        given["covariance"] = points.parameter(family, "covariance", signed=True)
    elif family is not None:
        family = arguments.choice(family, CODES, "covariance")
        given["covariance"] = points.parameter(CODES[family], "covariance")
        if family in ("spherical", "damped_oscillation") and space.size + space.spherical > 3:
            raise ValueError(
                f"the `covariance` {family!r} is invalid beyond three dimensions, or a sphere"
            )
    if options.period is not None:
        if not _oscillates(whole or options):
            raise ValueError("`period` needs covariance='damped_oscillation'")
        given["period"] = points.parameter(
            options.period, "period", points.places.names[0], zero=False
        )
    if options.amplitude is not None:
        given["amplitude"] = points.parameter(
            options.amplitude, "amplitude", unit=units.split(points.data)[1]
        )
    return given


def _lengths(points: ScatteredData, given: object) -> dict[str, Input]:
    """By coordinate. One length serves the horizontal ones, and others in the same units."""
    where, space = points.places, points.places.space
    if isinstance(given, Mapping | list | tuple) or (isinstance(given, np.ndarray) and given.ndim):
        lengths = where.by_name(given, "length")
    else:
        first = where.axes[where.names[0]]
        alike = [name for name, axis in where.axes.items() if places.alike(axis, first)]
        served = where.names[: space.horizontal] + ([] if space.spherical else alike)
        lengths = {} if given is None else dict.fromkeys(served, given)
    return {
        name: points.parameter(length, "length", name, zero=False)
        for name, length in lengths.items()
    }


def _shape(points: ScatteredData, options: WienerOptions) -> dict[str, Input]:
    """The given lengths, anisotropy and angle."""
    names, space = points.places.names, points.places.space
    lengths, ratio, angle = _lengths(points, options.length), options.anisotropy, options.angle
    further = enumerate(names[space.horizontal :])
    given = {further_length(i): lengths[name] for i, name in further if name in lengths}
    horizontal = [lengths[name].variable for name in names[: space.horizontal] if name in lengths]
    if space.horizontal == 1:
        if angle is not None or not (ratio is None or ratio is False):
            raise ValueError("`anisotropy` and `angle` need two `coords` in the same units")
        return given | ({"length": lengths[names[0]]} if horizontal else {})

    if len(horizontal) == 1:
        raise ValueError(f"`length` must give both of {names[:2]}, or neither")
    fitted = not horizontal if ratio is None else ratio is True
    ratio = 1.0 if ratio is None or isinstance(ratio, bool) else ratio
    stretch = points.parameter(ratio, "anisotropy", zero=False).variable
    if horizontal:
        given["length"] = Input((horizontal[0] * horizontal[1]) ** 0.5, ())
        stretch = stretch * horizontal[0] / horizontal[1]
    if not fitted:
        given["anisotropy"] = Input(stretch, ())
    if angle is not None or not fitted:
        given["angle"] = points.parameter(
            0.0 if angle is None else angle, "angle", signed=True, unit="degree"
        )
    return given


def _oscillates(options: WienerOptions) -> bool:
    given = options.covariance
    names = given if isinstance(given, list | tuple) else [given]
    return any(isinstance(name, str) and "damped_oscillation" in name for name in names)


def _naming(points: ScatteredData, options: WienerOptions) -> Naming:
    describe, where = cf.Describer(points.data), points.places
    attrs = {name: describe.common(name) for name in ("noise", "amplitude")}
    if callable(options.covariance):
        attrs["amplitude"] = describe("factor on the standard deviation that the function gives")
        return {name: PublicName(name, described) for name, described in attrs.items()}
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
    return {name: PublicName(name, described) for name, described in attrs.items()} | {
        further_length(i): PublicName(
            f"length_{name}", describe("correlation length", 0, (where.units(name), 1))
        )
        for i, name in enumerate(further)
    }
