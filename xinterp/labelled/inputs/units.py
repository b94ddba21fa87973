"""Units: reading them as CF does, and converting what users give."""

import re
from typing import Any, Protocol, TypeGuard, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xinterp.labelled.inputs import ages
from xinterp.labelled.inputs.udunits import Conversion, Unit, parsed

Numbers = TypeVar("Numbers", xr.DataArray, xr.Variable, float)

_DEGREES = r"(deg(rees?)?[ ._]*|[°º˚]\s*)"
#: What geoscientists mean by spellings that UDUNITS lacks, or reads as barns, ares and coulombs.
_SYNONYMS = {
    r"mbs?|millibars?": "mbar",
    r"db": "dbar",
    rf"C|(?i:{_DEGREES}c|{_DEGREES}?(celsius|centigrade))|oC": "degC",
    rf"F|(?i:{_DEGREES}f|{_DEGREES}?fahrenheit)|oF": "degF",
    r"(?i:deg(rees?)?[ ._]+k(elvin)?)|[º˚] ?K": "K",
    r"(?i:deg)|[°º˚]": "degree",
    r"(?i:psu|pss(-?78)?|per ?mill?e?)|‰": "1e-3",
    r"(?i:dimensionless|unitless|none|fraction)|\(0 ?- ?1\)|-": "1",
}
#: Beside one of these, "ppt" is parts per thousand, and not UDUNITS' parts per trillion.
_SALINITY = r"(?i)psu|pss(-?78)?|per ?mill?e?|‰|1\.?0?e-0?3|0?\.001|g ?(/ ?kg|kg\^?-1)"
#: For the calendars whose years are all alike, or nearly.
DAYS_PER_YEAR = {
    "360_day": 360,
    "noleap": 365,
    "365_day": 365,
    "all_leap": 366,
    "366_day": 366,
    "julian": 365.25,
}
_AGE_UNITS = {1.0: "year", 1e3: "kyr", 1e6: "Myr"}


class Quantity(Protocol):
    """A number or an array with its units, as pint makes them."""

    magnitude: ArrayLike
    units: object


def of_differences(text: str) -> str:
    """The unit of a difference of two values, as UDUNITS spells it where that is known."""
    text = text.partition(" since ")[0].strip()
    if age := _age(text):
        return _AGE_UNITS[abs(age.factor)]
    return next((unit for form, unit in _SYNONYMS.items() if re.fullmatch(form, text)), text)


def is_offset_temperature(text: str) -> bool:
    """Whether the unit has its zero elsewhere than SI does, as degC and degF have."""
    unit = parsed(of_differences(text))
    return unit is not None and unit.offset != 0


def is_time(text: str | None, at_least: str = "ns") -> bool:
    """Whether `text` is a unit of time, and `at_least` as long as that one."""
    conversion = _conversion(text, at_least, difference=True) if text else None
    return conversion is not None and conversion.factor >= 1


def convertible(first: str, second: str) -> bool:
    return _conversion(first, second, difference=True) is not None


def after_root(unit: str | None, wanted: str | None) -> str | None:
    """The unit of an error that was made as `fit["variance"] ** 0.5`, and otherwise `unit`.

    xarray keeps attributes in arithmetic, so such an error still claims the variance's units.
    """
    square = re.fullmatch(r"\(?(.+?)\)?\^2", unit or "")
    if square and wanted and convertible(square[1], wanted):
        return square[1]
    return unit


def same(first: str, second: str) -> bool:
    return _conversion(first, second) == (1, 0)


def is_quantity(given: object) -> TypeGuard[Quantity]:
    """Whether `given` is a quantity of pint's, found without importing pint."""
    return hasattr(type(given), "magnitude") and hasattr(type(given), "units")


def split(given: object) -> tuple[Any, str | None]:
    """`given` with any pint quantity replaced by its magnitude, and its units if it has any."""
    if is_quantity(given):
        text = format(given.units, "D").replace("delta_", "").replace("dimensionless", "1")
        text = text.replace("**", "^").replace(" * ", " ")
        return given.magnitude, re.sub(r" ([/^]) ", r"\1", text)
    if not isinstance(given, xr.DataArray | xr.Variable):
        return given, None
    if is_quantity(getattr(given, "variable", given)._data):  # `.data` would read a lazy file
        magnitude, unit = split(given.data)
        given = given.to_base_variable() if isinstance(given, xr.Variable) else given
        given = given.copy(deep=False, data=magnitude)
        given.attrs["units"] = unit
    return given, str(given.attrs.get("units", "")).strip() or None


def of(given: object) -> str | None:
    """The units of a quantity, or the `units` attribute of an array."""
    return split(given)[1]


def converted(
    numbers: Numbers,
    unit: str | None,
    wanted: str | None,
    argument: str,
    *,
    difference: bool = False,
    calendar: str | None = None,
) -> Numbers:
    """`numbers` converted from `unit` to `wanted`; unchanged if either is unknown.

    A `difference`, such as an error or a distance, ignores where each scale has its zero.
    """
    if not unit or not wanted or unit == wanted:
        return numbers
    conversion = _conversion(unit, wanted, difference, calendar)
    if conversion is None:
        raise ValueError(
            f"`{argument}` is in {unit}, which cannot be converted to {wanted}; convert it, or "
            "correct or remove its `units`"
        )
    factor, offset = conversion
    if conversion == (1, 0):
        return numbers
    # Dividing by 100 gives the nearest float, which multiplying by 0.01 may miss.
    inverse = np.float64(_rounded(1 / factor))
    scaled = numbers / inverse if inverse.is_integer() else numbers * np.float64(factor)
    return scaled + offset


def _conversion(
    unit: str, wanted: str, difference: bool = False, calendar: str | None = None
) -> Conversion | None:
    """The conversion from `unit` to `wanted`; None if there is none."""
    old, new = (_unit(text, beside, calendar) for text, beside in ((unit, wanted), (wanted, unit)))
    if old is None or new is None:
        return Conversion(1, 0) if unit.lower().split() == wanted.lower().split() else None
    if old.powers != new.powers:
        return None
    factor, zero = _rounded(old.scale / new.scale), (old.offset - new.offset) / new.scale
    if difference:
        return Conversion(factor, 0)
    if (start := _age(unit, wanted)) and (end := _age(wanted, unit)):
        return Conversion(start.factor / end.factor, (start.offset - end.offset) / end.factor)
    if " since " in unit and " since " in wanted:
        offset = _between_epochs(unit, wanted, calendar)
        return None if offset is None else Conversion(factor, offset)
    return Conversion(factor, _rounded(zero))


def _unit(text: str, beside: str, calendar: str | None) -> Unit | None:
    """`text` parsed. "ppt" depends on the unit `beside` it, and a month on the calendar."""
    if text.strip().lower() in ("ppt", "ppth") and re.fullmatch(_SALINITY, beside.strip()):
        return parsed("1e-3")
    name = of_differences(text)
    months = {"month": 1, "year": 12, "yr": 12}.get(name.lower().removesuffix("s"))
    if months and calendar in DAYS_PER_YEAR:
        return parsed(f"{months * DAYS_PER_YEAR[calendar] / 12!r} day")
    return parsed(name)


def _age(text: str, beside: str = "") -> Conversion | None:
    """`ages.in_years_bp`, but plain years count as an age only `beside` one."""
    plain = re.fullmatch(r"(?i)y(ea)?rs?", text) and not (beside and _age(beside))
    return (
        None if plain or text in ("a", "A", "y", "k", "K", "mA", "kA") else ages.in_years_bp(text)
    )


def _between_epochs(unit: str, wanted: str, calendar: str | None) -> float | None:
    """The epoch of `unit`, counted in the `wanted` units."""
    import cftime

    if unit.partition(" since ")[2] == wanted.partition(" since ")[2]:
        return 0
    try:
        epoch = cftime.num2date(0, unit, calendar or "standard")
        return float(cftime.date2num(epoch, wanted, calendar or "standard"))
    except ValueError:  # months and years have no fixed length
        return None


def _rounded(number: float) -> float:
    return float(f"{number:.12g}")
