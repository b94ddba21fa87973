"""Reading the hyperparameters that `wiener` is given, and naming those that it returns."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from xinterp.labelled.execution.blocks import Input
from xinterp.labelled.inputs import arguments, units
from xinterp.labelled.results import cf
from xinterp.labelled.results.layout import reserve
from xinterp.labelled.scatter.frame import Described, ScatteredData
from xinterp.labelled.scatter.options import WienerOptions
from xinterp.labelled.scatter.places import same_units
from xinterp.scattered.interface import FREE, leaves
from xinterp.scattered.wiener.families import CODES
from xinterp.scattered.wiener.parameters import KrigingParameters

#: The dimension along which the two structures of a sum lie.
COMPONENT = "component"
#: An oscillation must be asked for by name, because it has a period too.
_STORED = [code for name, code in CODES.items() if name != "damped_oscillation"]
_FLAGS = {
    "covariance": {
        "long_name": "family of the covariance",
        "flag_values": np.arange(-1, len(CODES), dtype=np.int8),
        "flag_meanings": " ".join(["none", *CODES]),
    },
    "local_variance": {
        "long_name": "whether the variance follows the region",
        "flag_values": np.arange(2, dtype=np.int8),
        "flag_meanings": "uniform local",
    },
}


def read(points: ScatteredData, options: WienerOptions) -> KrigingParameters[Input]:
    """An `Input` for each that is given, `FREE` for each to fit, and a constant for the rest."""
    given = _custom(points, options) if callable(options.covariance) else _named(points, options)
    given = given._replace(noise=FREE if points.noise is None else 0.0)
    local: object = options.local_variance
    if options.covariance is not None and options.nugget is None and local is None:
        return given
    if options.nugget is not None and points.noise is None:
        raise ValueError("`nugget` needs `noise` too, since the data cannot tell them apart")
    nugget = _deviation(points, options.nugget, "nugget")
    if not (local is None or isinstance(local, xr.DataArray)):
        local = float(arguments.switch(local, "local_variance"))
    is_local = FREE if local is None else points.parameter(local, "local_variance")
    return given._replace(nugget=nugget, local_variance=is_local)


def outputs(
    points: ScatteredData, fitted: KrigingParameters[xr.Variable], is_custom: bool
) -> dict[str, Described]:
    """The hyperparameters that the model has, by public name. A sum's two structures are joined."""
    describe, places, found = cf.Describer(points.data), points.places, {}

    def add(name: str, attrs: Mapping[str, object], *structures: object) -> None:
        if variables := leaves(structures, xr.Variable):  # a constant is not reported
            first, *second = variables
            if second:
                first = xr.Variable.concat([first, second[0].set_dims(first.sizes)], COMPONENT)
            found[name] = Described(first.astype(np.int8 if name in _FLAGS else float), attrs)

    def distance(text: str, along: str = places.names[0]) -> Mapping[str, object]:
        return describe(text, 0, (places.units(along), 1))

    factor = describe("factor on the standard deviation that the function gives")
    amplitude = factor if is_custom else describe.common("amplitude")
    add("amplitude", amplitude, fitted.amplitude, fitted.second_amplitude)
    add("covariance", _FLAGS["covariance"], fitted.covariance, fitted.second_covariance)
    add("length", distance("correlation length"), fitted.length, fitted.second_length)
    ratio = describe("ratio of the lengths along and across the angle")
    add("anisotropy", ratio, fitted.anisotropy)
    angle = {"long_name": f"anticlockwise from {places.names[0]}", "units": "degree"}
    add("angle", angle, fitted.angle)
    add("period", distance("wavelength of the oscillation"), fitted.period)
    for name, length in zip(places.further, fitted.further_lengths, strict=False):
        add(f"length_{name}", distance("correlation length", name), length)
    nugget = "standard deviation of the variation of {} that is too fine to be mapped"
    add("nugget", describe.error(nugget), fitted.nugget)
    add("local_variance", _FLAGS["local_variance"], fitted.local_variance)
    return found


def _custom(points: ScatteredData, options: WienerOptions) -> KrigingParameters[Input]:
    """The user's function has only an amplitude, which is not fitted."""
    for name in "length", "anisotropy", "angle", "period":
        if getattr(options, name) is not None:
            raise ValueError(f"`{name}` has no meaning when `covariance` is a function")
    amplitude = 1.0 if options.amplitude is None else options.amplitude
    return KrigingParameters(0.0, points.parameter(amplitude, "amplitude"), length=1.0)


def _named(points: ScatteredData, options: WienerOptions) -> KrigingParameters[Input]:
    """The hyperparameters of a named family, of a sum of two, or of one that is to be chosen."""
    family: object = options.covariance
    length, amplitude = options.length, options.amplitude
    if isinstance(family, str) and "+" in family:
        family = [name.strip() for name in family.split("+")]
    if not _is_pair(family):
        code, period = _family(points, family), _period(points, options.period, family)
        return _shape(points, length, options)._replace(
            covariance=code, amplitude=_deviation(points, amplitude, "amplitude"), period=period
        )
    reserve(COMPONENT, points.data.dims)
    families, lengths = _pair(family, "covariance"), _pair(length, "length")
    amplitudes = _pair(amplitude, "amplitude")
    if any(each is None or callable(each) for each in families):
        raise ValueError(f"a sum in `covariance` needs two of the families {list(CODES)}")
    codes = [_family(points, each) for each in families]
    return _shape(points, lengths[0], options)._replace(
        covariance=codes[0],
        amplitude=_deviation(points, amplitudes[0], "amplitude"),
        period=_period(points, options.period, *families),
        second_covariance=codes[1],
        second_amplitude=_deviation(points, amplitudes[1], "amplitude"),
        second_length=_second_length(points, lengths[1]),
    )


def _is_pair(given: object) -> bool:
    return isinstance(given, list | tuple) or COMPONENT in getattr(given, "dims", ())


def _pair(given: object, argument: str) -> tuple[object, object]:
    """An argument for the first and for the second structure of a sum."""
    if given is None:
        return None, None
    if isinstance(given, xr.DataArray):
        if given.sizes.get(COMPONENT) == 2:
            return given.isel({COMPONENT: 0}, drop=True), given.isel({COMPONENT: 1}, drop=True)
    elif isinstance(given, Mapping) and argument == "length":
        both = {name: _pair(value, argument) for name, value in given.items() if _is_pair(value)}
        second = next((pair[1] for pair in both.values()), None)
        return {**given} | {name: pair[0] for name, pair in both.items()}, second
    elif isinstance(given, list | tuple | np.ndarray) and np.iterable(given) and len(given) == 2:
        return given[0], given[1]
    raise ValueError(f"for a sum of two covariances, `{argument}` must be a pair, one for each")


def _family(points: ScatteredData, given: object) -> Input | float:
    """A family's code, from its name or from an earlier result."""
    if given is None:
        return FREE
    if isinstance(given, xr.DataArray):
        if given.chunks is None and not given.isin([-1, *_STORED]).all():
            raise ValueError(
                "a DataArray for `covariance` must be that variable of an earlier result"
            )
        return points.parameter(given, "covariance", signed=True)
    family, space = arguments.choice(given, CODES, "covariance"), points.places.space
    if family in ("spherical", "damped_oscillation") and space.size + space.spherical > 3:
        raise ValueError(
            f"the `covariance` {family!r} is invalid beyond three dimensions, or a sphere"
        )
    return points.parameter(CODES[family], "covariance")


def _period(points: ScatteredData, given: object, *families: object) -> Input | float:
    oscillates = any(isinstance(name, str) and name == "damped_oscillation" for name in families)
    if given is None:
        return FREE if oscillates else np.inf
    if not oscillates:
        raise ValueError("`period` needs covariance='damped_oscillation'")
    return points.distance(given, "period", points.places.names[0])


def _deviation(points: ScatteredData, given: object, argument: str) -> Input | float:
    unit = units.of(points.data)
    return FREE if given is None else points.parameter(given, argument, unit=unit)


def _second_length(points: ScatteredData, given: object) -> Input | float:
    if isinstance(given, Mapping | list | tuple):
        raise ValueError(
            "the second part of a sum is stretched like the first, so its `length` is one number"
        )
    return FREE if given is None else points.distance(given, "length", points.places.names[0])


def _lengths(points: ScatteredData, given: object) -> dict[str, Input]:
    """The given lengths by coordinate. One serves the horizontal ones, and others in their unit."""
    places, space = points.places, points.places.space
    if isinstance(given, Mapping | list | tuple) or (isinstance(given, np.ndarray) and given.ndim):
        lengths = places.by_name(given, "length")
    else:
        first = places.axes[places.names[0]]
        alike = [name for name, axis in places.axes.items() if same_units(axis, first)]
        served = places.names[: space.horizontal] + ([] if space.spherical else alike)
        lengths = {} if given is None else dict.fromkeys(served, given)
    return {name: points.distance(length, "length", name) for name, length in lengths.items()}


def _shape(
    points: ScatteredData, length: object, options: WienerOptions
) -> KrigingParameters[Input]:
    """The lengths, anisotropy and angle. Two horizontal lengths become a length and a ratio."""
    names, space = points.places.names, points.places.space
    lengths, ratio, angle = _lengths(points, length), options.anisotropy, options.angle
    further = tuple(lengths.get(name, FREE) for name in points.places.further)
    shape = KrigingParameters[Input](length=lengths.get(names[0], FREE), further_lengths=further)
    if space.horizontal == 1:
        if angle is not None or not (ratio is None or ratio is False):
            raise ValueError("`anisotropy` and `angle` need two `coords` in the same units")
        return shape

    horizontal = [lengths[name].variable for name in names[:2] if name in lengths]
    if len(horizontal) == 1:
        raise ValueError(f"`length` must give both of {names[:2]}, or neither")
    is_fitted = not horizontal if ratio is None else ratio is True
    ratio = 1.0 if ratio is None or isinstance(ratio, bool) else ratio
    stretch = points.parameter(ratio, "anisotropy", zero=False).variable
    if horizontal:
        shape = shape._replace(length=Input((horizontal[0] * horizontal[1]) ** 0.5, ()))
        stretch = stretch * horizontal[0] / horizontal[1]
    if is_fitted and angle is None:
        return shape._replace(anisotropy=FREE, angle=FREE)
    degrees = points.parameter(0.0 if angle is None else angle, "angle", signed=True, unit="degree")
    return shape._replace(anisotropy=FREE if is_fitted else Input(stretch, ()), angle=degrees)
