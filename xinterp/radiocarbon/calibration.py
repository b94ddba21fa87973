"""`calibrate`: radiocarbon dates in, labelled densities out."""

import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.ages import require_years_bp
from xinterp.labelled.results import cf
from xinterp.radiocarbon import curves
from xinterp.radiocarbon.curves import Curve
from xinterp.radiocarbon.density import Density, Group
from xinterp.radiocarbon.likelihood import CalendarDates, Dates, Summary
from xinterp.radiocarbon.scales import MEAN_LIFE, as_age, as_f14c

#: Values and their standard deviations.
Measured = tuple[Floats, Floats]
#: A curve's name, and its parts with their shares. A calendar age has none.
Mixture = tuple[str, list[tuple[Curve, float]]]

_MOST_DATES, _MOST_CURVES = 5_000_000, 1000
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
        As in `load_curve`. ``{"intcal20": 0.7, "marine20": 0.3}`` is a mixture. "none" marks an
        age that is in cal BP already, and whose density is Gaussian.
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
    # The last option stands for a missing one.
    is_calendar = np.array([not parts for _, parts in options] + [False])[flat["curve"].astype(int)]
    with np.errstate(all="ignore"):
        value, spread = (np.where(is_calendar, np.nan, flat[name]) for name in ("age", "error"))
        measured, ages = _both_scales(value, spread, arguments.switch(f14c, "f14c"))
        groups, steps = _groups(options, flat, measured, is_calendar)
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
        if ((value > 0) & (value < 2) & (error < 0.1)).any():
            warnings.warn("`age` looks like F14C or ka; for F14C, pass f14c=True", stacklevel=3)
        return as_f14c(value, error), (value, error)
    if (value > 3).any():
        raise ValueError("`age` is above 3, so it is not in F14C; divide pMC by 100")
    return (value, error), as_age(value, error)


def _groups(
    options: list[Mixture], flat: Mapping[str, Floats], measured: Measured, is_calendar: Mask
) -> tuple[list[Group], int]:
    """The dates by curve, and the grid's steps per year."""
    parts = list(_parts(options, flat, *measured))
    steps = max(
        (own.steps_per_year(np.max(f14c + 3 * error, initial=0)) for own, _, f14c, error in parts),
        default=1,
    )
    groups: list[Group] = [(rows, Dates.on(own, steps, *values)) for own, rows, *values in parts]
    age, error = flat["age"] - flat["delta_r"], np.hypot(flat["error"], flat["delta_r_error"])
    rows = np.flatnonzero(is_calendar & np.isfinite(age + error))
    return [*groups, (rows, CalendarDates.on(steps, age[rows], error[rows]))], steps


def _summaries(groups: list[Group], size: int) -> dict[str, Array]:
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
        key = id(item) if isinstance(item, xr.Dataset | Curve) else str(item)
        if key not in numbers:
            numbers[key] = len(options)
            _require_few(len(numbers))
            if curves.is_calendar(item):
                options.append((curves.CALENDAR, []))
            else:
                parts = curves.parts_of(item)
                plain = len(parts) == 1 and parts[0][1] == 1
                options.append(((parts[0][0] if plain else curves.mix(parts)).name, parts))
        choice.append(numbers[key])
    return options, choice[0] if single else choice


def _require_few(count: int) -> None:
    if count > _MOST_CURVES:
        raise ValueError(
            f"`curve` and `delta_r` make more than {_MOST_CURVES:,} different curves; "
            "round the shares and offsets, or calibrate the dates in batches"
        )


def _broadcast(given: Mapping[str, Any]) -> dict[str, xr.DataArray]:
    """Plain sequences lie along the DataArrays' only dimension, or else along `date`."""
    labelled = [value for value in given.values() if isinstance(value, xr.DataArray)]
    dims = {dim for value in labelled for dim in value.dims}
    dim = dims.pop() if len(dims) == 1 else "date"
    arrays = [arguments.numbers(value, name, dim) for name, value in given.items()]
    size = math.prod({dim: n for array in arrays for dim, n in array.sizes.items()}.values())
    if size > _MOST_DATES:
        raise ValueError(
            f"`age` and the other arguments make {size:,} dates, and the limit is {_MOST_DATES:,}; "
            "lay them along one dimension, or calibrate them in batches"
        )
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
    count = len(options)
    for number, (_, parts) in enumerate(options):
        rows = np.flatnonzero(known & (flat["curve"] == number))
        if len(parts) > 1 and any(curves.is_marine(curve) for curve, _ in parts):
            distinct = np.unique(offsets[rows], axis=0)
            _require_few(count := count + len(distinct) - 1)
            for offset in distinct:
                own = rows[(offsets[rows] == offset).all(axis=1)]
                yield curves.mix(parts, *offset), own, f14c[own], error[own]
        elif parts:
            factor = np.exp(offsets[rows, 0] / MEAN_LIFE)
            spread = np.hypot(error[rows], f14c[rows] * offsets[rows, 1] / MEAN_LIFE)
            curve = parts[0][0] if len(parts) == 1 else curves.mix(parts)
            yield curve, rows, factor * f14c[rows], factor * spread
