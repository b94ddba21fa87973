"""Units: reading them with UDUNITS, as CF does, and converting what users give."""

import functools
import locale
import re
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xinterp.labelled.inputs import ages

Numbers = TypeVar("Numbers", xr.DataArray, xr.Variable, float)

#: What geoscientists mean by spellings that UDUNITS lacks, or reads as barns, ares and coulombs.
_MEANT = {
    r"mbs?|millibars?": "mbar",
    r"db": "dbar",
    r"(deg(rees?)?[ ._]*|°\s*)?(C|[Cc]elsius)|deg(rees?)?[ ._]*c": "degC",
    r"(deg(rees?)?[ ._]*|°\s*)?(F|[Ff]ahrenheit)": "degF",
    r"deg(rees?)?[ ._]+K": "K",
    r"deg|°": "degree",
    r"(?i:psu|pss(-?78)?|per ?mill?e?)|‰": "1e-3",
    r"(?i:dimensionless|unitless|none|fraction)|\(0 ?- ?1\)|-": "1",
}
_AGE_STEPS = {1.0: "year", 1e3: "kyr", 1e6: "Myr"}


@functools.cache
def _library() -> Any:
    """As it loads, cf_units restores the locale by a name that may not exist, as for C.UTF-8."""
    before = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "C")
    try:
        import cf_units
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)
    return cf_units


@functools.cache
def parsed(text: str) -> Any:
    """A `cf_units.Unit`, or None for text that is no unit."""
    cf_units = _library()
    try:
        with cf_units.suppress_errors():
            unit = cf_units.Unit(text)
    except ValueError:
        return None
    return None if unit.is_unknown() or unit.is_no_unit() else unit


def of_differences(text: str) -> str:
    """The unit of a difference of two values, as UDUNITS spells it where that is known."""
    text = text.partition(" since ")[0].strip()
    if age := _age(text):
        return _AGE_STEPS[abs(age[0])]
    return next((unit for form, unit in _MEANT.items() if re.fullmatch(form, text)), text)


def is_offset_temperature(text: str) -> bool:
    unit = parsed(of_differences(text))
    return unit is not None and unit.is_convertible("K") and unit.convert(0.0, parsed("K")) != 0


def is_time(text: str | None, at_least: str = "ns") -> bool:
    found = _linear(text, at_least, True, None) if text else None
    return found is not None and found[0] >= 1


def convertible(first: str, second: str) -> bool:
    return _linear(first, second, True, None) is not None


def after_root(own: str | None, wanted: str | None) -> str | None:
    """`fit["variance"] ** 0.5` keeps the variance's units, because xarray keeps attributes."""
    square = re.fullmatch(r"\(?(.+?)\)?\^2", own or "")
    if square and wanted and convertible(square[1], wanted):
        return square[1]
    return own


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
    own: str | None,
    wanted: str | None,
    argument: str,
    *,
    difference: bool = False,
    calendar: str | None = None,
) -> Numbers:
    """`numbers` from their `own` units to those `wanted`, if both are known.

    A `difference`, such as an error or a distance, ignores where each scale has its zero.
    """
    if not own or not wanted or own == wanted:
        return numbers
    found = _linear(own, wanted, difference, calendar)
    if found is None:
        raise ValueError(
            f"`{argument}` is in {own}, which cannot be converted to {wanted}; convert it, or "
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
    own: str, wanted: str, difference: bool, calendar: str | None
) -> tuple[float, float] | None:
    """The factor and the offset from one unit to the other."""
    old, new = (parsed(of_differences(text)) for text in (own, wanted))
    if old is None or new is None:
        return (1, 0) if own.lower().split() == wanted.lower().split() else None
    if not old.is_convertible(new):
        return None
    zero, one, two = old.convert(np.arange(3.0), new)
    if not (np.isfinite(zero) and np.isclose(two - one, one - zero, rtol=1e-9, atol=0)):
        return None  # one of them is logarithmic
    factor = _rounded(one - zero)
    if difference:
        return factor, 0
    if (start := _age(own, wanted)) and (end := _age(wanted, own)):
        return start[0] / end[0], (start[1] - end[1]) / end[0]
    if " since " in own and " since " in wanted:
        offset = _between_epochs(own, wanted, calendar)
        return None if offset is None else (factor, offset)
    return factor, _rounded(zero)


def _age(text: str, beside: str = "") -> tuple[float, float] | None:
    """`ages.in_years_bp`, but plain years count as an age only `beside` one."""
    plain = re.fullmatch(r"(?i)y(ea)?rs?", text) and not (beside and _age(beside))
    return (
        None if plain or text in ("a", "A", "y", "k", "K", "mA", "kA") else ages.in_years_bp(text)
    )


def _between_epochs(own: str, wanted: str, calendar: str | None) -> float | None:
    import cftime

    if own.partition(" since ")[2] == wanted.partition(" since ")[2]:
        return 0
    try:
        epoch = cftime.num2date(0, own, calendar or "standard")
        return float(cftime.date2num(epoch, wanted, calendar or "standard"))
    except ValueError:  # months and years have no fixed length
        return None


def _rounded(number: float) -> float:
    return float(f"{number:.12g}")
