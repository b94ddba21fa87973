"""Units: reading them as CF does, and converting what users give."""

import re
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xinterp.labelled.inputs import ages
from xinterp.labelled.inputs.udunits import Unit, parsed

Numbers = TypeVar("Numbers", xr.DataArray, xr.Variable, float)

_DEGREES = r"(deg(rees?)?[ ._]*|[°º˚]\s*)"
#: What geoscientists mean by spellings that UDUNITS lacks, or reads as barns, ares and coulombs.
_MEANT = {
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
#: In the calendars whose years are all alike, or nearly.
DAYS_PER_YEAR = {
    "360_day": 360,
    "noleap": 365,
    "365_day": 365,
    "all_leap": 366,
    "366_day": 366,
    "julian": 365.25,
}
_AGE_STEPS = {1.0: "year", 1e3: "kyr", 1e6: "Myr"}


def of_differences(text: str) -> str:
    """The unit of a difference of two values, as UDUNITS spells it where that is known."""
    text = text.partition(" since ")[0].strip()
    if age := _age(text):
        return _AGE_STEPS[abs(age[0])]
    return next((unit for form, unit in _MEANT.items() if re.fullmatch(form, text)), text)


def is_offset_temperature(text: str) -> bool:
    unit = parsed(of_differences(text))
    return unit is not None and unit.offset != 0


def is_time(text: str | None, at_least: str = "ns") -> bool:
    found = _linear(text, at_least, True, None) if text else None
    return found is not None and found[0] >= 1


def convertible(first: str, second: str) -> bool:
    return _linear(first, second, True, None) is not None


def after_root(unit: str | None, wanted: str | None) -> str | None:
    """`fit["variance"] ** 0.5` keeps the variance's units, because xarray keeps attributes."""
    square = re.fullmatch(r"\(?(.+?)\)?\^2", unit or "")
    if square and wanted and convertible(square[1], wanted):
        return square[1]
    return unit


def same(first: str, second: str) -> bool:
    return _linear(first, second, False, None) == (1, 0)


def is_quantity(given: Any) -> bool:
    """Whether it is pint's, which need not be installed."""
    return hasattr(type(given), "magnitude") and hasattr(type(given), "units")


def split(given: Any) -> tuple[Any, str | None]:
    """A quantity's magnitude and its units. Anything else as it is, with its `units` attribute."""
    if is_quantity(given):
        text = format(given.units, "D").replace("delta_", "").replace("dimensionless", "1")
        return given.magnitude, re.sub(
            r" ([/^]) ", r"\1", text.replace("**", "^").replace(" * ", " ")
        )
    if not isinstance(given, xr.DataArray | xr.Variable):
        return given, None
    if is_quantity(getattr(given, "variable", given)._data):  # `.data` would read a lazy file
        magnitude, unit = split(given.data)
        given = given.to_base_variable() if isinstance(given, xr.Variable) else given
        given = given.copy(deep=False, data=magnitude)
        given.attrs["units"] = unit
    return given, str(given.attrs.get("units", "")).strip() or None


def converted(
    numbers: Numbers,
    unit: str | None,
    wanted: str | None,
    argument: str,
    *,
    difference: bool = False,
    calendar: str | None = None,
) -> Numbers:
    """`numbers` from their `unit` to that `wanted`, if both are known.

    A `difference`, such as an error or a distance, ignores where each scale has its zero.
    """
    if not unit or not wanted or unit == wanted:
        return numbers
    found = _linear(unit, wanted, difference, calendar)
    if found is None:
        raise ValueError(
            f"`{argument}` is in {unit}, which cannot be converted to {wanted}; convert it, or "
            "correct or remove its `units`"
        )
    factor, offset = found
    if found == (1, 0):
        return numbers
    # Dividing by 100 gives the nearest float, which multiplying by 0.01 may miss.
    inverse = np.float64(_rounded(1 / factor))
    scaled = numbers / inverse if inverse.is_integer() else numbers * np.float64(factor)
    return scaled + offset


def _linear(
    unit: str, wanted: str, difference: bool, calendar: str | None
) -> tuple[float, float] | None:
    """The factor and the offset from one unit to the other."""
    old, new = (_unit(text, beside, calendar) for text, beside in ((unit, wanted), (wanted, unit)))
    if old is None or new is None:
        return (1, 0) if unit.lower().split() == wanted.lower().split() else None
    if old.powers != new.powers:
        return None
    factor, zero = _rounded(old.scale / new.scale), (old.offset - new.offset) / new.scale
    if difference:
        return factor, 0
    if (start := _age(unit, wanted)) and (end := _age(wanted, unit)):
        return start[0] / end[0], (start[1] - end[1]) / end[0]
    if " since " in unit and " since " in wanted:
        offset = _between_epochs(unit, wanted, calendar)
        return None if offset is None else (factor, offset)
    return factor, _rounded(zero)


def _unit(text: str, beside: str, calendar: str | None) -> Unit | None:
    """Some names mean what the unit `beside` them, or the calendar, makes them mean."""
    if text.strip().lower() in ("ppt", "ppth") and re.fullmatch(_SALINITY, beside.strip()):
        return parsed("1e-3")
    name = of_differences(text)
    months = {"month": 1, "year": 12, "yr": 12}.get(name.lower().removesuffix("s"))
    if months and calendar in DAYS_PER_YEAR:
        return parsed(f"{months * DAYS_PER_YEAR[calendar] / 12!r} day")
    return parsed(name)


def _age(text: str, beside: str = "") -> tuple[float, float] | None:
    """`ages.in_years_bp`, but plain years count as an age only `beside` one."""
    plain = re.fullmatch(r"(?i)y(ea)?rs?", text) and not (beside and _age(beside))
    return (
        None if plain or text in ("a", "A", "y", "k", "K", "mA", "kA") else ages.in_years_bp(text)
    )


def _between_epochs(unit: str, wanted: str, calendar: str | None) -> float | None:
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
