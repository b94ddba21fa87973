"""The units in which ages are given."""

import re
from typing import Any

import xarray as xr

from xinterp.basics.arrays import unmasked

_YEARS = r"(a|y|yrs?|years?)"
_STEPS = {rf"{_YEARS}?": 1.0, rf"k{_YEARS}?": 1e3, rf"m{_YEARS}": 1e6}


def in_years_bp(units: str) -> tuple[float, float] | None:
    """The factor and the offset that turn an age in `units` into years before 1950."""
    text = re.sub(r"calendar|calibrated|cal|[\s._]", "", units.lower())
    if re.fullmatch(rf"{_YEARS}?(ce|ad|(ad|ce)/(bc|bce)|(bc|bce)/(ad|ce))", text):
        return -1.0, 1950.0
    for pattern, step in _STEPS.items():
        if text and (found := re.fullmatch(rf"{pattern}(?P<origin>bp|ago|b2k)?", text)):
            return step, -50.0 if found["origin"] == "b2k" else 0.0
    return None


def of_date(units: str | None) -> tuple[float, float] | None:
    """`in_years_bp` for the units of a date, which may count radiocarbon years."""
    return in_years_bp(re.sub(r"(?i)14c|c14|¹⁴C|radiocarbon", "", units or ""))


def require_years_bp(age: Any, argument: str) -> None:
    units = str(getattr(age, "attrs", {}).get("units", ""))
    if of_date(units) not in (None, (1, 0)):
        raise ValueError(
            f"`{argument}` is in {units}, but must be in years BP; use xinterp.convert_age"
        )


def convert_age(age: Any, to: str, *, units: str | None = None) -> Any:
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
    old, new = _known(units, "units"), _known(to, "to")
    values = (age if isinstance(age, xr.DataArray) else unmasked(age)).astype(float)
    converted = (values * old[0] + (old[1] - new[1])) / new[0]
    if isinstance(converted, xr.DataArray):
        converted.attrs = {"long_name": "age", "units": to}
    return converted


def _known(units: Any, argument: str) -> tuple[float, float]:
    found = in_years_bp(units) if isinstance(units, str) else None
    if found is None:
        raise ValueError(f"`{argument}` must be 'yr BP', 'ka', 'Ma', 'b2k' or 'CE', not {units!r}")
    return found
