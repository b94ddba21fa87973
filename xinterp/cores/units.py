"""Converting depths and ages that come with units."""

import re

import xarray as xr
from numpy.typing import ArrayLike

from xinterp.labelled.inputs import ages, units

#: Each unit's spellings, and its length in millimetres.
_UNITS = {
    "um": (r"[uµμ]m|microns?|micromet(er|re)s?", 1e-3),
    "mm": (r"mm|millimet(er|re)s?", 1.0),
    "cm": (r"cm|centimet(er|re)s?", 10.0),
    "m": (r"m|met(er|re)s?", 1000.0),
    "km": (r"km|kilomet(er|re)s?", 1e6),
    "in": (r"in|inch(es)?", 25.4),
    "ft": (r"ft|f(oo|ee)t", 304.8),
}
#: What a depth is counted from, as in mbsf, cmblf, rmcd and "m CSF-A".
_SCALE = r"b[sl]f|bs|[cb]?cd|c?csf[ab]?|dft|depth|below.*|from(the)?(core)?top|composite(depth)?"


def length_in(text: str) -> str | None:
    """The plain unit of length that `text` spells, if it is one."""
    word = re.sub(r"[\W_]", "", text.lower())
    for unit, (spellings, _) in _UNITS.items():
        if re.fullmatch(rf"({spellings})({_SCALE})?|[ra]({spellings})cd", word):
            return unit
    return None


def factor(given_units: str, wanted: str) -> float | None:
    """What turns depths in `given_units` into those `wanted`; None if they are not both lengths."""
    if given_units == wanted:
        return 1.0
    old, new = length_in(given_units), length_in(wanted)
    return _UNITS[old][1] / _UNITS[new][1] if old and new else None


def labelled(given: ArrayLike) -> ArrayLike:
    """A pint quantity as a DataArray with ``units``; anything else as it is."""
    values, given_units = units.split(given)
    return (
        xr.DataArray(values, attrs={"units": given_units}) if units.is_quantity(given) else values
    )


def as_depths(depths: xr.DataArray, wanted: str, argument: str) -> xr.DataArray:
    """Depths in the `wanted` units. Those with no units are taken to be in them already."""
    given_units = str(depths.attrs.get("units", wanted))
    if (scale := factor(given_units, wanted)) is None:
        raise ValueError(
            f"`{argument}` is in {given_units} but the dates are in {wanted}; convert one"
        )
    if scale == 1:
        return depths
    # Rounded, so that 0.07 m is 7 cm and not just beyond it.
    return depths.copy(data=(depths.values * scale).round(9)).assign_attrs(units=wanted)


def as_years_bp(age: ArrayLike, argument: str) -> ArrayLike:
    """Calendar ages, converted if they have units."""
    age = labelled(age)
    given_units = str(getattr(age, "attrs", {}).get("units", ""))
    if not given_units or (found := ages.in_years_bp(given_units)) == (1, 0):
        return age
    if found is None:
        raise ValueError(f"`{argument}` is in {given_units}, but must be in calendar years BP")
    return ages.convert_age(xr.DataArray(age), "year")
