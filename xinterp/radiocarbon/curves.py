"""Calibration curves: those that ship with the package, files, fits and mixtures."""

import contextlib
import functools
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias, TypeGuard

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Floats
from xinterp.labelled.inputs.ages import in_years_bp
from xinterp.labelled.results import densities
from xinterp.labelled.results.cf import described
from xinterp.radiocarbon import files
from xinterp.radiocarbon.scales import as_age, as_f14c

#: Each post-bomb curve, with the curve that it continues.
_CONTINUED = {
    **dict.fromkeys(["postbomb_nh1", "postbomb_nh2", "postbomb_nh3"], "intcal20"),
    **dict.fromkeys(["postbomb_sh12", "postbomb_sh3"], "shcal20"),
}
_EDITIONS = "intcal20", "shcal20", "marine20", "intcal13", "shcal13", "marine13", "intcal98"
BUILT_IN = *_EDITIONS, *_CONTINUED
#: The curve of a date that is already a calendar age.
CALENDAR = "none"
CAL_BP = {"long_name": "calendar age before 1950", "units": "year"}
_LONGEST = 200_000  # years


@dataclass(frozen=True, eq=False)
class Curve:
    """Radiocarbon age and its error, at increasing calendar ages; linear between them."""

    name: str
    cal_bp: Floats
    age: Floats
    error: Floats

    @classmethod
    def of(cls, name: str, cal_bp: Floats, age: Floats, error: Floats) -> "Curve":
        """A curve from rows in any order. Those at one calendar age are averaged."""
        known = np.isfinite(cal_bp + age + error)
        unique, place, counts = np.unique(cal_bp[known], return_inverse=True, return_counts=True)
        if len(unique) < 2 or (error < 0).any() or np.ptp(unique) > _LONGEST:
            raise ValueError(
                f"the `curve` {name} needs two or more calendar ages within {_LONGEST:,} years, "
                "and errors of zero or more"
            )
        age, error = (np.bincount(place, column[known]) / counts for column in (age, error))
        return cls(name, unique, age, error)

    def steps_per_year(self, highest_f14c: float) -> int:
        """A grid's resolution: 10 if the curve is sub-annual or F14C may reach the bomb peak."""
        if np.ptp(self.cal_bp) < 1000:
            return 10 if np.median(np.diff(self.cal_bp)) < 0.75 else 1
        return 10 if self.name in _CONTINUED and highest_f14c > 1 else 1

    def at(self, cal_bp: Floats) -> tuple[Floats, Floats]:
        """F14C and its error; NaN beyond the ends."""
        age = np.interp(cal_bp, self.cal_bp, self.age, np.nan, np.nan)
        error = np.interp(cal_bp, self.cal_bp, self.error, np.nan, np.nan)
        return as_f14c(age, error)

    def span_within(self, scores: Floats, limit: float) -> tuple[float, float] | None:
        """The outermost calendar ages where `scores`, one for each row, come within ±`limit`."""
        low, high = np.minimum(scores[:-1], scores[1:]), np.maximum(scores[:-1], scores[1:])
        near = np.flatnonzero((low < limit) & (high > -limit))
        return (self.cal_bp[near[0]], self.cal_bp[near[-1] + 1]) if near.size else None


#: The curves in a mixture, with their shares.
Parts: TypeAlias = list[tuple[Curve, float]]
#: Whatever names a curve: see `load_curve`.
CurveLike: TypeAlias = str | os.PathLike[str] | Curve | xr.Dataset | Mapping[str, float]


def load_curve(curve: CurveLike = "intcal20") -> xr.Dataset:
    """A calibration curve: radiocarbon age as ``mean`` and ``variance`` on ``cal_bp``.

    Parameters
    ----------
    curve : str, path, Dataset or mapping
        "intcal20", "shcal20" or "marine20"; their editions of 2013, such as "intcal13";
        "intcal98"; "postbomb_nh1", or the zone nh2, nh3, sh12 or sh3; a .14c or three-column file;
        the result of a fit of radiocarbon age along calendar age; or a mixture, as
        ``{"intcal20": 0.7, "marine20": 0.3}`` or ``"0.7 intcal20 + 0.3 marine20"``.

    Examples
    --------
    >>> float(load_curve("intcal20")["mean"].sel(cal_bp=0))
    199.0
    """
    found = resolve(curve)
    variables = {
        "mean": described("cal_bp", found.age.copy(), "radiocarbon age", "year"),
        "variance": described("cal_bp", found.error**2, "its variance", "year^2"),
    }
    coords = {"cal_bp": ("cal_bp", found.cal_bp.copy(), CAL_BP)}
    return xr.Dataset(variables, coords, {"curve": found.name})


def resolve(curve: CurveLike) -> Curve:
    """The one curve that `curve` stands for."""
    parts = parts_of(curve)
    return mix(parts) if _is_mapping(curve) else combined(parts)


def parts_of(curve: CurveLike) -> Parts:
    """The curves in a mixture, with their shares. Any other curve is a mixture of one."""
    if isinstance(curve, str) and " + " in curve and not Path(curve).is_file():
        terms = [term.strip().partition(" ") for term in curve.split(" + ")]
        with contextlib.suppress(ValueError):  # then it is no mixture's name
            curve = {name.strip(): float(share) for share, _, name in terms}
    if _is_mapping(curve):
        return [(resolve(part), share) for part, share in curve.items()]
    return [(_single(curve), 1.0)]


def key_of(curve: object) -> int | str:
    """A key under which dates that name the same curve can share its parts."""
    return id(curve) if isinstance(curve, xr.Dataset | Curve) else str(curve)


def combined(parts: Parts) -> Curve:
    return mix(parts) if len(parts) > 1 else parts[0][0]


def marine_share(parts: Parts) -> float | None:
    """The marine part of a mixture, to which alone an offset applies; None for any other curve."""
    shares = [share for curve, share in parts if is_marine(curve)]
    return sum(shares) if shares and len(parts) > 1 else None


def _is_mapping(curve: CurveLike) -> TypeGuard[Mapping[str, float]]:
    return isinstance(curve, Mapping) and not isinstance(curve, xr.Dataset)


def _single(curve: CurveLike) -> Curve:
    if isinstance(curve, Curve):
        return curve
    if isinstance(curve, xr.Dataset):
        return _from_fit(curve)
    if isinstance(curve, str) and curve.lower() in BUILT_IN:
        return _built_in(curve.lower())
    if isinstance(curve, str | os.PathLike) and Path(curve).is_file():
        return Curve.of(str(Path(curve)), *files.read(Path(curve)))
    if isinstance(curve, str) and (name := name_of(curve)):
        return _built_in(name)
    raise ValueError(f"`curve` must be one of {list(BUILT_IN)}, a file or a fit, not {curve!r}")


def name_of(text: str) -> str | None:
    """The built-in curve that `text` spells, as in "IntCal 20", "NH1" or OxCal's "Bomb21SH12"."""
    word = re.sub(r"\.14c$|[\W_]", "", text.lower())
    zone = "postbomb_" + re.sub(r"^(post)?bomb(21)?|zone", "", word)
    word = zone if zone in _CONTINUED else re.sub(r"20(13|20)$", r"\1", word)
    return word if word in BUILT_IN else None


def continued(name: str) -> str | None:
    """The curve that a post-bomb one continues."""
    return _CONTINUED.get(name)


def is_calendar(curve: object) -> bool:
    """Whether `curve` marks an age that needs no calibration."""
    return isinstance(curve, str) and curve.lower() == CALENDAR


def mix(parts: Parts, delta_r: float = 0, delta_r_error: float = 0) -> Curve:
    """The mixed curve. Carbon mixes linearly in F14C, and the offset is of the marine parts."""
    shares = np.array([share for _, share in parts], float)
    if not ((shares >= 0).all() and np.isclose(shares.sum(), 1)):
        raise ValueError(f"the shares in a mixed `curve` must add up to 1, not {shares.tolist()}")
    cal_bp = np.unique(np.concatenate([curve.cal_bp for curve, _ in parts]))
    f14c, variance = np.zeros((2, len(cal_bp)))
    for curve, share in parts:
        if is_marine(curve):
            error = np.hypot(curve.error, delta_r_error)
            curve = replace(curve, age=curve.age + delta_r, error=error)
        part, error = curve.at(cal_bp)
        f14c, variance = f14c + share * part, variance + (share * error) ** 2
    name = " + ".join(f"{share:g} {curve.name}" for curve, share in parts)
    return Curve.of(name, cal_bp, *as_age(f14c, np.sqrt(variance)))


def is_marine(curve: Curve) -> bool:
    return "marine" in Path(curve.name).name.lower()


@functools.cache
def _built_in(name: str) -> Curve:
    rows = np.loadtxt(Path(__file__).with_name("data") / f"{name}.csv", delimiter=",").T
    if older := continued(name):
        rest = _built_in(older)
        rows = np.hstack([rows[:, rows[0] < 0], [rest.cal_bp, rest.age, rest.error]])
    return Curve(name, *rows)


def _from_fit(fit: xr.Dataset) -> Curve:
    if not {"mean", "variance"} <= set(fit.data_vars) or fit["mean"].ndim != 1:
        raise ValueError("a fit used as `curve` needs `mean` and `variance` along one dimension")
    (dim,) = fit["mean"].dims
    ages = densities.positions_along(fit, dim)
    if ages is None or ages.dtype.kind not in "iuf":
        raise ValueError(f"a fit used as `curve` needs one coordinate of ages along {dim!r}")
    factor, offset = in_years_bp(str(ages.attrs.get("units", ""))) or (1, 0)
    name = str(fit.attrs.get("curve", "a fitted curve"))
    mean, error = fit["mean"].values.astype(float), np.sqrt(fit["variance"].values)
    return Curve.of(name, factor * ages.values + offset, mean, error)
