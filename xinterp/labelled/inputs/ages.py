"""The units in which ages are given."""

import re
from typing import overload

import xarray as xr
from numpy.typing import ArrayLike

from xinterp.basics.arrays import Floats, unmasked
from xinterp.labelled.inputs.udunits import Conversion

_YEARS = r"(a|y|yrs?|years?)"
_YEARS_PER_UNIT = {rf"{_YEARS}?": 1.0, rf"k{_YEARS}?": 1e3, rf"m{_YEARS}": 1e6}


def in_years_bp(units: str) -> Conversion | None:
    """The conversion from `units` to years before 1950; None if they are not those of an age."""
    text = re.sub(r"calendar|calibrated|cal|[\s._]", "", units.lower())
    if re.fullmatch(rf"{_YEARS}?(ce|ad|(ad|ce)/(bc|bce)|(bc|bce)/(ad|ce))", text):
        return Conversion(-1.0, 1950.0)
    for pattern, years in _YEARS_PER_UNIT.items():
        if text and (found := re.fullmatch(rf"{pattern}(?P<origin>bp|ago|b2k)?", text)):
            return Conversion(years, -50.0 if found["origin"] == "b2k" else 0.0)
    return None


def require_years_bp(age: object, argument: str) -> None:
    """Refuse a date whose `units` are those of an age, but not calendar or radiocarbon years BP."""
    units = str(getattr(age, "attrs", {}).get("units", ""))
    if in_years_bp(re.sub(r"(?i)14c|c14|¹⁴C|radiocarbon", "", units)) not in (None, (1, 0)):
        raise ValueError(
            f"`{argument}` is in {units}, but must be in years BP; use xinterp.convert_age"
        )


@overload
def convert_age(age: xr.DataArray, to: str, *, units: str | None = None) -> xr.DataArray: ...
@overload
def convert_age(age: ArrayLike, to: str, *, units: str | None = None) -> Floats | xr.DataArray: ...
def convert_age(age: ArrayLike, to: str, *, units: str | None = None) -> Floats | xr.DataArray:
    """Convert ages between "yr BP", "ka", "Ma", "b2k" and "CE".

    BP, ka and Ma count back from 1950, and b2k from 2000. CE is a continuous axis, on which
    0 is 1 BC. Common spellings such as "kyr BP" and "years AD" are understood.

    Parameters
    ----------
    age : number, sequence or DataArray
        The ages.
    to : str
        The units wanted.
    units : str, optional
        Those of `age`; by default its ``units`` attribute.

    Examples
    --------
    >>> float(convert_age(11.65, "b2k", units="ka"))
    11700.0
    """
    units = getattr(age, "attrs", {}).get("units") if units is None else units
    old, new = _required_conversion(units, "units"), _required_conversion(to, "to")
    values = (age if isinstance(age, xr.DataArray) else unmasked(age)).astype(float)
    converted = (values * old.factor + (old.offset - new.offset)) / new.factor
    if isinstance(converted, xr.DataArray):
        converted.attrs = {"long_name": "age", "units": to}
    return converted


def _required_conversion(units: object, argument: str) -> Conversion:
    conversion = in_years_bp(units) if isinstance(units, str) else None
    if conversion is None:
        raise ValueError(f"`{argument}` must be 'yr BP', 'ka', 'Ma', 'b2k' or 'CE', not {units!r}")
    return conversion
