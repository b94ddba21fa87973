"""A parser of units in the syntax of UDUNITS, which CF uses. pint defines most of the names.

UDUNITS itself is a C library that has no wheel for some platforms. The tests compare the two.
"""

import functools
import math
import re
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from xinterp.labelled.inputs.unit_names import DEFINED

if TYPE_CHECKING:
    import pint

_BASES = {
    "m": "meter",
    "kg": "kilogram",
    "s": "second",
    "K": "kelvin",
    "mol": "mole",
    "A": "ampere",
}
_PREFIXED = re.compile(
    r"([pnuµμmcdhkMGTP]|nano|micro|milli|centi|kilo|mega)"
    r"(m|g|s|K|mol|Pa|bar|W|J|L|l|gal|cal|a|yr|years?|einsteins?|gauss|calories?|degrees?)"
)
_POWERS_OF_TEN = dict(
    zip("pnuµμmcdhkMGTP", (-12, -9, -6, -6, -6, -3, -2, -1, 2, 3, 6, 9, 12, 15), strict=True)
)
_POWERS_OF_TEN |= {"nano": -9, "micro": -6, "milli": -3, "centi": -2, "kilo": 3, "mega": 6}

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NAME = r"°?[^\W\d](?:\w*[^\W\d])?|[%°℃℉'\"\u2032\u2033]"
_FACTOR = re.compile(rf"\s*(?:(?P<number>{_NUMBER})|(?P<name>{_NAME})|(?P<group>\())")
_EXPONENT = re.compile(r"(?:\^|\*\*)?([-+]?\d{1,3})(?!\d)")
_OPERATOR = re.compile(r"\s*/|\s+(?:per|PER)\s|(?P<times>\s*[*·]|[.-]|)")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_LONGEST = 200


class Conversion(NamedTuple):
    """From one unit to another: new = `factor` * old + `offset`."""

    factor: float
    offset: float


@dataclass(frozen=True)
class Unit:
    """A unit, in which a value x is `scale` * x + `offset` in SI's base units to these `powers`."""

    scale: float
    powers: frozenset[tuple[str, int]] = frozenset()
    offset: float = 0

    def times(self, other: "Unit", power: int) -> "Unit":
        powers = Counter(dict(self.powers))
        powers.update({base: power * count for base, count in other.powers})
        return Unit(
            self.scale * other.scale**power, frozenset(item for item in powers.items() if item[1])
        )


@functools.cache
def parsed(text: str) -> Unit | None:
    """The unit that `text` names; None if it names none, or a logarithmic one."""
    product, shifted, origin = text.translate(_SUPERSCRIPTS).partition("@")
    try:
        unit, rest = _product(product.strip()[:_LONGEST])
        if rest or len(text) > _LONGEST or not unit.scale:
            return None
        return Unit(unit.scale, unit.powers, float(origin) * unit.scale) if shifted else unit
    except (ValueError, ArithmeticError):
        return None


def _product(text: str) -> tuple[Unit, str]:
    """The unit up to the end of `text` or to a closing bracket, and the text that is left."""
    unit, text = _power(text)
    while text.strip() and not text.lstrip().startswith(")"):
        operator = _OPERATOR.match(text)
        assert operator is not None
        factor, text = _power(text[operator.end() :])
        unit = unit.times(factor, -1 if operator["times"] is None else 1)
    return unit, text.lstrip()


def _power(text: str) -> tuple[Unit, str]:
    """The first factor of `text` with its exponent, and the text that is left."""
    factor = _FACTOR.match(text)
    if factor is None:
        raise ValueError(text)
    text = text[factor.end() :]
    if factor["group"]:
        unit, text = _product(text)
        if not text:
            raise ValueError("a bracket is not closed")
        text = text[1:]
    else:
        unit = Unit(float(factor["number"])) if factor["number"] else _named(factor["name"])
    if exponent := _EXPONENT.match(text):
        return Unit(1).times(unit, int(exponent[1])), text[exponent.end() :]
    return unit, text


def _named(name: str) -> Unit:
    if name in _BASES:
        return Unit(1, frozenset([(_BASES[name], 1)]))
    # A name, unlike a symbol, may be in any case, and in the plural.
    singular = re.sub(r"(?i)(?<=[a-z]{3})s(?=_|$)|(?<=degree)s|(?<=deg)s", "", name, count=1)
    spellings = {name.lower(), singular.lower(), re.sub("(?<=[a-z]{3})s$", "", name.lower())}
    alike = (known for known in DEFINED if len(known) > 2 and known.lower() in spellings)
    if (known := name if name in DEFINED else next(alike, None)) is not None:
        unit = parsed(DEFINED[known])
        assert unit is not None
        return unit
    if prefixed := _PREFIXED.fullmatch(name):
        return Unit(10.0 ** _POWERS_OF_TEN[prefixed[1]]).times(_named(prefixed[2]), 1)
    for spelling in name, *[name.lower()] * (len(name) > 3):
        if (unit := _from_pint(spelling)) is not None:
            return unit
    raise ValueError(name)


def _from_pint(name: str) -> Unit | None:
    import pint

    try:
        zero, one, two = (_registry().Quantity(x, name).to_base_units() for x in (0.0, 1.0, 2.0))
    except (pint.PintError, AttributeError, ValueError):
        return None
    powers = {
        base: power for base, power in one.unit_items() if base not in ("radian", "count", "bit")
    }
    if (
        zero.magnitude
        or not math.isclose(two.magnitude, 2 * one.magnitude)
        or any(p % 1 for p in powers.values())
    ):
        return None
    return Unit(one.magnitude, frozenset((base, int(power)) for base, power in powers.items()))


@functools.cache
def _registry() -> "pint.UnitRegistry":
    """A private registry, so that the user's settings of pint do not affect it."""
    import pint

    return pint.UnitRegistry()
