"""`calibrate`: radiocarbon dates in, labelled densities out."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.ages import require_years_bp
from xinterp.labelled.results import cf
from xinterp.radiocarbon import curves
from xinterp.radiocarbon.curves import Curve
from xinterp.radiocarbon.density import Density
from xinterp.radiocarbon.likelihood import Dates, Summary
from xinterp.radiocarbon.scales import MEAN_LIFE, as_age, as_f14c

#: Values and their standard deviations.
Measured = tuple[Floats, Floats]
#: A curve's name, and its parts with their shares.
Mixture = tuple[str, list[tuple[Curve, float]]]

_ATTRS: dict[str, dict[str, Any]] = {
    "mean": {"long_name": "mean calendar age before 1950", "units": "year"},
    "median": {"long_name": "median calendar age before 1950", "units": "year"},
    "variance": {"long_name": "variance of the calendar age", "units": "year^2"},
    "evidence": cf.evidence("density of the F14C"),
    "curve": {"long_name": "calibration curve"},
    "status": cf.status(),
    "density": {"long_name": "probability density of the calendar age", "units": "year^-1"},
    "c14_age": {"long_name": "radiocarbon age", "units": "year"},
    "c14_error": {"long_name": "standard deviation of the radiocarbon age", "units": "year"},
    "delta_r": {"long_name": "reservoir offset", "units": "year"},
    "delta_r_error": {"long_name": "standard deviation of the reservoir offset", "units": "year"},
}


def calibrate(
    age: Any,
    error: Any,
    curve: Any = "intcal20",
    delta_r: Any = 0,
    delta_r_error: Any = 0,
    *,
    f14c: bool = False,
) -> xr.Dataset:
    """Turn radiocarbon dates into densities of calendar age.

    Assumes Gaussian errors in F14C, as OxCal does, and a flat prior over the curve. Every argument
    may be one value, a sequence with one per date, or a DataArray that broadcasts by name.

    Parameters
    ----------
    age, error : float, sequence or DataArray
        Conventional radiocarbon age in years BP, and its standard deviation.
    curve : str, path, Dataset, mapping, or one of these per date
        As in `load_curve`. ``{"intcal20": 0.7, "marine20": 0.3}`` is a mixture.
    delta_r, delta_r_error : float, sequence or DataArray
        The reservoir offset in years, which is subtracted from the age, and its standard
        deviation. In a mixture with a marine curve it applies to that part alone.
    f14c : bool
        Whether `age` and `error` are in F14C instead.

    Returns
    -------
    Dataset
        ``mean``, ``median``, ``variance``, ``evidence`` and ``status`` for each date, and
        ``density`` per year on ``cal_bp``, which is lazy if it is large. A date beyond the curve,
        or cut short by its old end, has the flag ``off_curve``.

    Examples
    --------
    >>> calibrate([2450, 4128], [20, 65])["median"].values.round(-1)
    array([2510., 4660.])
    """
    options, choice = _curves(curve)
    given = {"age": age, "error": error, "delta_r": delta_r, "delta_r_error": delta_r_error}
    for name, value in given.items():
        require_years_bp(value, name)
    arrays = _broadcast(given | {"curve": choice})
    flat = {name: array.values.ravel().astype(float) for name, array in arrays.items()}
    for name in "error", "delta_r_error":
        if (flat[name] < 0).any():
            raise ValueError(f"`{name}` must be zero or more")
    with np.errstate(all="ignore"):
        measured, ages = _both_scales(flat["age"], flat["error"], arguments.switch(f14c, "f14c"))
        parts = list(_parts(options, flat, *measured))
    steps = max((own.steps_per_year for own, *_ in parts), default=1)
    groups = [(rows, Dates.on(own, steps, value, spread)) for own, rows, value, spread in parts]
    template = arrays["age"]

    def labelled(table: Mapping[str, Array]) -> dict[str, xr.Variable]:
        return {
            name: xr.Variable(template.dims, values.reshape(template.shape), _ATTRS[name])
            for name, values in table.items()
        }

    variables, density = (
        labelled(_summaries(groups, template.size)),
        Density.of(groups, template.size),
    )
    values = density.array().reshape((*template.shape, density.width))
    variables["density"] = xr.Variable((*template.dims, "cal_bp"), values, _ATTRS["density"])
    names = np.array([name for name, _ in options] + [""], object)
    inputs = {
        "c14_age": ages[0],
        "c14_error": ages[1],
        "delta_r": flat["delta_r"],
        "delta_r_error": flat["delta_r_error"],
        "curve": names[flat["curve"].astype(int)],
    }
    grid = xr.Variable("cal_bp", (density.first + np.arange(density.width)) / steps, curves.CAL_BP)
    coords: dict[Any, Any] = {**template.coords, **labelled(inputs), "cal_bp": grid}
    return cf.dataset(variables, coords, cf.call("calibrate", given | {"curve": curve}))


def _both_scales(value: Floats, error: Floats, f14c: bool) -> tuple[Measured, Measured]:
    """The measurements in F14C, and in radiocarbon years."""
    if not f14c:
        return as_f14c(value, error), (value, error)
    if (value > 3).any():
        raise ValueError("`age` is above 3, so it is not in F14C; divide pMC by 100")
    return (value, error), as_age(value, error)


def _summaries(groups: list[tuple[Integers, Dates]], size: int) -> dict[str, Array]:
    table: dict[str, Array] = {name: np.full(size, np.nan) for name in Summary._fields}
    table["status"] = np.full(size, Status.NO_DATA, STATUS_DTYPE)
    for rows, dates in groups:
        for name, values in dates.summarise()._asdict().items():
            table[name][rows] = values
    return table


def _curves(given: Any) -> tuple[list[Mixture], Any]:
    """The distinct curves, and each date's number among them."""
    if isinstance(given, xr.DataArray):
        options, choice = _curves(given.values.ravel().tolist())
        return options, given.copy(data=np.reshape(choice, given.shape))
    single = isinstance(given, str | Mapping) or not np.iterable(given)
    options, numbers, choice = [], {}, []
    for item in [given] if single else list(given):
        key = id(item) if isinstance(item, xr.Dataset) else str(item)
        if key not in numbers:
            mixed = isinstance(item, Mapping) and not isinstance(item, xr.Dataset)
            shares = item.items() if mixed else [(item, 1)]
            parts = [(curves.resolve(part), share) for part, share in shares]
            numbers[key] = len(options)
            options.append((curves.mix(parts).name if mixed else parts[0][0].name, parts))
        choice.append(numbers[key])
    return options, choice[0] if single else choice


def _broadcast(given: Mapping[str, Any]) -> dict[str, xr.DataArray]:
    """Plain sequences lie along the DataArrays' only dimension, or else along `date`."""
    labelled = [value for value in given.values() if isinstance(value, xr.DataArray)]
    dims = {dim for value in labelled for dim in value.dims}
    dim = dims.pop() if len(dims) == 1 else "date"
    arrays = [arguments.numbers(value, name, dim) for name, value in given.items()]
    try:
        return dict(zip(given, xr.broadcast(*xr.align(*arrays, join="exact")), strict=True))
    except ValueError as error:
        raise ValueError(
            f"`{'`, `'.join(given)}` must each have one value, or one per date: {error}"
        ) from None


def _parts(
    options: list[Mixture], flat: Mapping[str, Floats], f14c: Floats, error: Floats
) -> Iterator[tuple[Curve, Integers, Floats, Floats]]:
    """Each curve with the rows of its dates, and their F14C and error less the reservoir offset."""
    offsets = np.column_stack([flat["delta_r"], flat["delta_r_error"]])
    known = np.isfinite(f14c + error + offsets.sum(axis=1)) & np.isfinite(flat["age"])
    for number, (_, parts) in enumerate(options):
        rows = np.flatnonzero(known & (flat["curve"] == number))
        if len(parts) > 1 and any(curves.is_marine(curve) for curve, _ in parts):
            for offset in np.unique(offsets[rows], axis=0):
                own = rows[(offsets[rows] == offset).all(axis=1)]
                yield curves.mix(parts, *offset), own, f14c[own], error[own]
        else:
            factor = np.exp(offsets[rows, 0] / MEAN_LIFE)
            spread = np.hypot(error[rows], f14c[rows] * offsets[rows, 1] / MEAN_LIFE)
            curve = parts[0][0] if len(parts) == 1 else curves.mix(parts)
            yield curve, rows, factor * f14c[rows], factor * spread
