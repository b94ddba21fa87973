"""`calibrate`: radiocarbon dates in, labelled densities out.

    density(t) ∝ Normal(F; F_curve(t), error² + curve_error(t)²)
    F          = exp(-(age - Delta R) / 8033)

The errors are in F14C, as in OxCal (Bronk Ramsey 2009), and `error` includes that of Delta R.
"""

import math
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xinterp.basics.arrays import Array, Floats, Integers, Mask
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.ages import require_years_bp
from xinterp.labelled.results import cf
from xinterp.radiocarbon import curves
from xinterp.radiocarbon.curves import Curve, CurveLike
from xinterp.radiocarbon.density import CurveGroup, DateDensities
from xinterp.radiocarbon.likelihood import CalendarDates, DateSummary, RadiocarbonDates
from xinterp.radiocarbon.scales import MEAN_LIFE, as_age, as_f14c

#: Values and their standard deviations.
Measured = tuple[Floats, Floats]
#: A curve's name, and its parts with their shares. A calendar age has none.
Mixture = tuple[str, curves.Parts]

_MOST_DATES, _MOST_CURVES = 5_000_000, 1000
ATTRS: dict[str, Mapping[str, object]] = {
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


class DateColumns(NamedTuple):
    """The arguments of `calibrate`, with one value for each date."""

    age: Floats
    error: Floats
    delta_r: Floats
    delta_r_error: Floats
    #: Its number among the distinct curves.
    curve: Floats


def calibrate(
    age: ArrayLike,
    error: ArrayLike,
    curve: CurveLike | ArrayLike = "intcal20",
    delta_r: ArrayLike = 0,
    delta_r_error: ArrayLike = 0,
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
        or cut short by one of its ends, has the flag ``off_curve``.

    Examples
    --------
    >>> calibrate([2450, 4128], [20, 65])["median"].values.round(-1)
    array([2510., 4660.])
    """
    mixtures, choice = _distinct_curves(curve)
    given = {"age": age, "error": error, "delta_r": delta_r, "delta_r_error": delta_r_error}
    for name, value in given.items():
        require_years_bp(value, name)
    arrays = _broadcast(given | {"curve": choice})
    columns = DateColumns(*(array.values.ravel().astype(float) for array in arrays.values()))
    for name in "error", "delta_r_error":
        if (getattr(columns, name) < 0).any():
            raise ValueError(f"`{name}` must be zero or more")
    # The entry at the end is for a date whose curve is missing.
    numbers = columns.curve.astype(int)
    is_calendar = np.array([not parts for _, parts in mixtures] + [False])[numbers]
    with np.errstate(all="ignore"):
        value, sd = np.where(is_calendar, np.nan, [columns.age, columns.error])
        measured, ages = _both_scales(value, sd, arguments.switch(f14c, "f14c"))
        groups, steps = _by_curve(mixtures, columns, measured, is_calendar)
    template = arrays["age"]

    def labelled(table: Mapping[str, Array]) -> dict[str, xr.Variable]:
        return {
            name: xr.Variable(template.dims, values.reshape(template.shape), ATTRS[name])
            for name, values in table.items()
        }

    variables = labelled(_summaries(groups, template.size))
    density = DateDensities.of(groups, template.size)
    values = density.array().reshape((*template.shape, density.width))
    variables["density"] = xr.Variable((*template.dims, "cal_bp"), values, ATTRS["density"])
    names = np.array([name for name, _ in mixtures] + [""], object)
    inputs = {
        "c14_age": ages[0],
        "c14_error": ages[1],
        "delta_r": columns.delta_r,
        "delta_r_error": columns.delta_r_error,
        "curve": names[numbers],
    }
    grid = xr.Variable("cal_bp", (density.first + np.arange(density.width)) / steps, curves.CAL_BP)
    coords: dict[Hashable, xr.DataArray | xr.Variable] = {**template.coords}
    coords.update([*labelled(inputs).items(), ("cal_bp", grid)])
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


def _by_curve(
    mixtures: list[Mixture], columns: DateColumns, measured: Measured, is_calendar: Mask
) -> tuple[list[CurveGroup], int]:
    """The dates by curve, and the grid's steps per year."""
    parts = list(_corrected(mixtures, columns, *measured))
    steps = 1
    for curve, _, f14c, error in parts:
        steps = max(steps, curve.steps_per_year(np.max(f14c + 3 * error, initial=0)))
    groups: list[CurveGroup] = [
        (rows, RadiocarbonDates.on(curve, steps, *values)) for curve, rows, *values in parts
    ]
    age, error = columns.age - columns.delta_r, np.hypot(columns.error, columns.delta_r_error)
    rows = np.flatnonzero(is_calendar & np.isfinite(age + error))
    return [*groups, (rows, CalendarDates.on(steps, age[rows], error[rows]))], steps


def _summaries(groups: list[CurveGroup], size: int) -> dict[str, Array]:
    table: dict[str, Array] = {name: np.full(size, np.nan) for name in DateSummary._fields}
    table["status"] = np.full(size, Status.NO_DATA, STATUS_DTYPE)
    for rows, dates in groups:
        for name, values in dates.summarise()._asdict().items():
            table[name][rows] = values
    return table


def _distinct_curves(given: CurveLike | ArrayLike) -> tuple[list[Mixture], ArrayLike]:
    """The distinct curves, and each date's number among them."""
    if isinstance(given, xr.DataArray):
        distinct, flat = _distinct_curves(given.values.ravel().tolist())
        return distinct, given.copy(data=np.reshape(flat, given.shape))
    single = isinstance(given, str | Mapping) or not np.iterable(given)
    mixtures: list[Mixture] = []
    numbers: dict[int | str, int] = {}
    choice = []
    for item in cast(Iterable[CurveLike], [given] if single else given):
        if (key := curves.key_of(item)) not in numbers:
            numbers[key] = len(mixtures)
            _check_curve_count(len(numbers))
            if curves.is_calendar(item):
                mixtures.append((curves.CALENDAR, []))
            else:
                parts = curves.parts_of(item)
                plain = len(parts) == 1 and parts[0][1] == 1
                mixtures.append(((parts[0][0] if plain else curves.mix(parts)).name, parts))
        choice.append(numbers[key])
    return mixtures, choice[0] if single else choice


def _check_curve_count(count: int) -> None:
    if count > _MOST_CURVES:
        raise ValueError(
            f"`curve` and `delta_r` make more than {_MOST_CURVES:,} different curves; "
            "round the shares and offsets, or calibrate the dates in batches"
        )


def _broadcast(given: Mapping[str, ArrayLike]) -> dict[str, xr.DataArray]:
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


def _corrected(
    mixtures: list[Mixture], columns: DateColumns, f14c: Floats, error: Floats
) -> Iterator[tuple[Curve, Integers, Floats, Floats]]:
    """Each curve with the rows of its dates, and their F14C and error less the reservoir offset."""
    offsets = np.column_stack([columns.delta_r, columns.delta_r_error])
    known = np.isfinite(f14c + error + offsets.sum(axis=1)) & np.isfinite(columns.age)
    count = len(mixtures)
    for number, (_, parts) in enumerate(mixtures):
        rows = np.flatnonzero(known & (columns.curve == number))
        if curves.marine_share(parts) is not None:
            distinct = np.unique(offsets[rows], axis=0)
            _check_curve_count(count := count + len(distinct) - 1)
            for offset in distinct:
                alike = rows[(offsets[rows] == offset).all(axis=1)]
                yield curves.mix(parts, *offset), alike, f14c[alike], error[alike]
        elif parts:
            factor = np.exp(offsets[rows, 0] / MEAN_LIFE)
            sd = np.hypot(error[rows], f14c[rows] * offsets[rows, 1] / MEAN_LIFE)
            yield curves.combined(parts), rows, factor * f14c[rows], factor * sd
