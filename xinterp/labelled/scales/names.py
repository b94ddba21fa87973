"""What a CF standard name says about the range of its values."""

import math
import re
from collections.abc import Hashable, Mapping

_PERCENT = "%", "percent"
_UNITY = "1", "1.0", "", "fraction", "0-1", "(0 - 1)", "m3 m-3", "m3/m3"

#: Names that are derived from a bounded quantity, but can have either sign.
_SIGNED = re.compile(r"tendency|anomaly|change|difference|derivative|_minus_|(^|_)(net|log|log10)_")
_FRACTION = re.compile(r"area_fraction|^volume_fraction_of|(^|_)albedo$|^fraction_of_|binary_mask$")
_NOT_NEGATIVE = re.compile(
    r"(precipitation|rainfall|snowfall)_(amount|flux|rate)$"
    r"|^(mass|mole|number)_(concentration|fraction)_of_"
    r"|(^|_)(wind|water|ice)_speed(_of_gust)?$"
    r"|downwelling_(shortwave|photosynthetic)"
    r"|(ice|snow)_(thickness|amount)$|optical_thickness|wave_significant_height$"
    r"|^(relative_humidity|specific_humidity|leaf_area_index|visibility_in_air)$"
    r"|^duration_of_sunshine$"
)
_ANGLE = re.compile(
    r"_(from|to)_direction($|_at_)|^direction_of_|azimuth_angle$"
    r"|^platform_(course|orientation)$|^longitude$"
)
#: The units by which CF knows a longitude.
_EAST = re.compile(r"degrees?(_east|_?e)")


def bounds(attrs: Mapping[Hashable, object]) -> tuple[float, float]:
    """The least and the most that the quantity can be."""
    name = _name(attrs)
    if name == "normalized_difference_vegetation_index" and _units(attrs) in _UNITY:
        return -1.0, 1.0
    if _SIGNED.search(name):
        return -math.inf, math.inf
    if _FRACTION.search(name):
        return 0.0, whole(attrs) if _units(attrs) in _PERCENT + _UNITY else math.inf
    return 0.0 if _NOT_NEGATIVE.search(name) else -math.inf, math.inf


def whole(attrs: Mapping[Hashable, object]) -> float:
    """What a fraction of one is in the data's units."""
    return 100.0 if _units(attrs) in _PERCENT else 1.0


def turn(attrs: Mapping[Hashable, object]) -> float | None:
    """The full turn of an angle. CF's canonical unit for all of these is the degree."""
    name, units = _name(attrs), _units(attrs)
    if not name and _EAST.fullmatch(units):
        return 360.0
    if not _ANGLE.search(name) or _SIGNED.search(name):
        return None
    if units.startswith("rad"):
        return 2 * math.pi
    return 360.0 if not units or "deg" in units or "°" in units else None


def _name(attrs: Mapping[Hashable, object]) -> str:
    """A name with a modifier, such as standard_error, describes another quantity."""
    name = str(attrs.get("standard_name", "")).strip()
    return "" if " " in name else name


def _units(attrs: Mapping[Hashable, object]) -> str:
    return str(attrs.get("units", "")).strip().lower()
