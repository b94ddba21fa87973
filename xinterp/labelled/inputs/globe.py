"""Telling a longitude and a latitude from other coordinates."""

import itertools
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Array
from xinterp.field.geometry import LARGEST_LONGITUDE

_WORDS = {"longitude": "lon|long|lng|longitude", "latitude": "lat|latitude"}
_UNITS = {"longitude": r"degrees?_?(e|east)", "latitude": r"degrees?_?(n|north)"}
#: After "lon" or "lat" in a name, these only say how or where an angle is stored.
_PLAIN = r"(deg\w*|dd|dec\w*|[enuvtfwc]|east|north|rho|psi|cent(er|re)s?|wgs\w*|nad\w*|\d+|_)*"
#: Next to "lon" or "lat" in a name, these make it another quantity.
_NO_ANGLE = (
    r"axis|speed|vel\w*|acc\w*|err\w*|unc\w*|std|sd|sigma|index|idx|offset|shift|diff|delta|step"
    r"|size|dist\w*|width|length|span|range|k?m|met(er|re)s|ft"
)
#: Longitudes that leave no sector this wide go all round the globe.
_REGIONAL_GAP = 90


class _Angle(NamedTuple):
    """A coordinate that was recognised as a longitude or a latitude."""

    rotated: bool
    #: The end of the name, as in "lon_start", which a pair must share. None if attributes tell.
    suffix: str | None


def pair(positions: Mapping[str, xr.DataArray]) -> tuple[str, str] | None:
    """The names of a longitude and a latitude on one sphere: both true, or both rotated."""
    longitudes = {name: _angle("longitude", name, coord) for name, coord in positions.items()}
    latitudes = {name: _angle("latitude", name, coord) for name, coord in positions.items()}
    for lon, lat in itertools.permutations(positions, 2):
        east, north = longitudes[lon], latitudes[lat]
        if not east or not north or east.rotated != north.rotated:
            continue
        if None in (east.suffix, north.suffix) or east.suffix == north.suffix:
            return lon, lat
    return None


def is_angle(kind: str, name: str, position: xr.DataArray) -> bool:
    """Whether the coordinate is of this `kind`, "longitude" or "latitude"."""
    return _angle(kind, name, position) is not None


def widest_gap(longitudes: Array) -> tuple[float, float]:
    """The width of the widest sector with no `longitudes`, and its eastern end from 0 to 360."""
    around = np.unique(longitudes[np.isfinite(longitudes)] % 360)
    gaps = np.diff(around, prepend=around[-1:] - 360)
    return (float(gaps.max()), float(around[gaps.argmax()])) if around.size else (360.0, 0.0)


def unwrapped(longitudes: Array) -> Array:
    """The longitudes without their jump of 360 degrees, if they cover a region that it cuts."""
    gap, west = widest_gap(longitudes)
    known = longitudes[np.isfinite(longitudes)]
    if gap < _REGIONAL_GAP or not known.size or np.ptp(known) <= 360 - gap + 1e-3:
        return longitudes
    west -= 360 * (west > max(gap, 180))
    return np.asarray(longitudes - 360 * np.floor((longitudes - west + gap / 2) / 360))


def check_degrees(longitude: xr.DataArray, latitude: xr.DataArray, argument: str) -> None:
    units = (str(angle.attrs.get("units")).lower() for angle in (longitude, latitude))
    if any(unit.startswith("rad") for unit in units):
        raise ValueError(
            f"`{argument}` has longitude or latitude in radians; convert them to degrees and "
            "change their `units`"
        )
    if (beyond := _first_beyond(latitude, 90)) is not None:
        raise ValueError(
            f"`{argument}` has latitudes beyond 90 degrees, such as {beyond:g}; set missing ones "
            "to NaN, check that it is not swapped with the longitude, or pass geometry='cartesian'"
        )
    if (beyond := _first_beyond(longitude, LARGEST_LONGITUDE)) is not None:
        raise ValueError(
            f"`{argument}` has the longitude {beyond:g}; set missing ones to NaN, bring others "
            f"within {LARGEST_LONGITUDE:g} degrees of zero, or pass geometry='cartesian'"
        )


def _first_beyond(angle: xr.DataArray, limit: float) -> float | None:
    if angle.chunks is not None:
        return None
    sizes = abs(angle.values.astype(float))
    return next(iter(angle.values[(sizes > limit) & (sizes < float("inf"))]), None)


def _angle(kind: str, name: str, position: xr.DataArray) -> _Angle | None:
    """The coordinate as an angle of this `kind`, told by its attributes or else its name."""
    standard = position.attrs.get("standard_name")
    if standard in (kind, f"grid_{kind}"):
        return _Angle(standard != kind, None)
    units = str(position.attrs.get("units", "degrees")).lower()
    described = f"{name} {position.attrs.get('long_name', '')}".lower()
    rotated = "rotated" in described or name.lower() in (f"r{kind[:3]}", f"grid_{kind}")
    if re.fullmatch(_UNITS[kind], units):
        return _Angle(rotated, None)
    parts = re.fullmatch(rf"(?:(\w+)_)?({_WORDS[kind]})s?(?:_(\w+))?", name.lower())
    if not parts or not re.search("deg|°|^rad", units) or str(standard).startswith("projection"):
        return None
    prefix, word, suffix = parts.groups("")
    beside, plain = f"{prefix}_{suffix}".split("_"), re.fullmatch(_PLAIN, suffix)
    if any(re.fullmatch(_NO_ANGLE, part) for part in beside) or (word == "long" and not plain):
        return None
    return _Angle(rotated or "rot" in beside or "rotated" in beside, "" if plain else suffix)
