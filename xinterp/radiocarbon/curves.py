"""Calibration curves: those that ship with the package, files, fits and mixtures."""

import functools
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xinterp.ages import in_years_bp
from xinterp.arrays import Floats
from xinterp.tables import reader

#: Libby's mean life, which defines the conventional radiocarbon age.
MEAN_LIFE = 8033.0
BUILT_IN = "intcal20", "shcal20", "marine20", "intcal98"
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
        """From rows in any order. Those at one calendar age are averaged."""
        known = np.isfinite(cal_bp + age + error)
        unique, place, counts = np.unique(cal_bp[known], return_inverse=True, return_counts=True)
        if len(unique) < 2 or (error < 0).any() or np.ptp(unique) > _LONGEST:
            raise ValueError(
                f"the `curve` {name} needs two or more calendar ages within {_LONGEST:,} years, "
                "and errors of zero or more"
            )
        return cls(
            name, unique, *(np.bincount(place, column[known]) / counts for column in (age, error))
        )

    @property
    def steps_per_year(self) -> int:
        """Ten for a sub-annual curve, such as one of the bomb peak."""
        return 10 if np.median(np.diff(self.cal_bp)) < 0.75 and np.ptp(self.cal_bp) < 1000 else 1

    def at(self, cal_bp: Floats) -> tuple[Floats, Floats]:
        """F14C and its error; NaN beyond the ends."""
        age, error = (
            np.interp(cal_bp, self.cal_bp, y, np.nan, np.nan) for y in (self.age, self.error)
        )
        return as_f14c(age, error)


def as_f14c(age: Floats, error: Floats) -> tuple[Floats, Floats]:
    f14c = np.exp(-age / MEAN_LIFE)
    return f14c, f14c * error / MEAN_LIFE


def load_curve(curve: Any = "intcal20") -> xr.Dataset:
    """A calibration curve: radiocarbon age as ``mean`` and ``variance`` on ``cal_bp``.

    Parameters
    ----------
    curve : str, path, Dataset or mapping
        "intcal20", "shcal20", "marine20" or "intcal98"; a .14c or three-column file; the result of
        a fit of radiocarbon age along calendar age; or names with their shares in a mixture.

    Examples
    --------
    >>> float(load_curve("intcal20")["mean"].sel(cal_bp=0))
    199.0
    """
    found = resolve(curve)
    return xr.Dataset(
        {
            "mean": ("cal_bp", found.age.copy(), {"long_name": "radiocarbon age", "units": "year"}),
            "variance": (
                "cal_bp",
                found.error**2,
                {"long_name": "its variance", "units": "year^2"},
            ),
        },
        {"cal_bp": ("cal_bp", found.cal_bp.copy(), CAL_BP)},
        {"curve": found.name},
    )


CAL_BP = {"long_name": "calendar age before 1950", "units": "year"}


def resolve(curve: Any) -> Curve:
    if isinstance(curve, xr.Dataset):
        return _from_fit(curve)
    if isinstance(curve, Mapping):
        return mix([(resolve(part), share) for part, share in curve.items()])
    if isinstance(curve, str) and curve.lower() in BUILT_IN:
        return _built_in(curve.lower())
    if isinstance(curve, str | os.PathLike) and Path(curve).is_file():
        return _from_file(Path(curve))
    raise ValueError(f"`curve` must be one of {list(BUILT_IN)}, a file or a fit, not {curve!r}")


def mix(parts: list[tuple[Curve, float]], offset: float = 0, spread: float = 0) -> Curve:
    """Carbon mixes linearly in F14C. A reservoir `offset` and its `spread` go to marine parts."""
    shares = np.array([share for _, share in parts], float)
    if not ((shares >= 0).all() and np.isclose(shares.sum(), 1)):
        raise ValueError(f"the shares in a mixed `curve` must add up to 1, not {shares.tolist()}")
    cal_bp = np.unique(np.concatenate([curve.cal_bp for curve, _ in parts]))
    f14c, variance = np.zeros((2, len(cal_bp)))
    for curve, share in parts:
        if is_marine(curve):
            curve = Curve(
                curve.name, curve.cal_bp, curve.age + offset, np.hypot(curve.error, spread)
            )
        own, error = curve.at(cal_bp)
        f14c, variance = f14c + share * own, variance + (share * error) ** 2
    name = " + ".join(f"{share:g} {curve.name}" for curve, share in parts)
    return Curve.of(name, cal_bp, -MEAN_LIFE * np.log(f14c), MEAN_LIFE * np.sqrt(variance) / f14c)


def is_marine(curve: Curve) -> bool:
    return "marine" in Path(curve.name).name.lower()


@functools.cache
def _built_in(name: str) -> Curve:
    return Curve(
        name, *np.loadtxt(Path(__file__).with_name("data") / f"{name}.csv", delimiter=",").T
    )


def _from_fit(fit: xr.Dataset) -> Curve:
    if not {"mean", "variance"} <= set(fit.data_vars) or fit["mean"].ndim != 1:
        raise ValueError("a fit used as `curve` needs `mean` and `variance` along one dimension")
    (dim,) = fit["mean"].dims
    along = (
        [dim] if dim in fit.coords else [name for name, c in fit.coords.items() if c.dims == (dim,)]
    )
    if len(along) != 1 or fit[along[0]].dtype.kind not in "iuf":
        raise ValueError(
            f"a fit used as `curve` needs one coordinate of calendar ages along {dim!r}"
        )
    ages = fit[along[0]]
    factor, offset = in_years_bp(str(ages.attrs.get("units", ""))) or (1, 0)
    name = str(fit.attrs.get("curve", "a fitted curve"))
    return Curve.of(
        name,
        factor * ages.values + offset,
        fit["mean"].values.astype(float),
        np.sqrt(fit["variance"].values),
    )


def _role(heading: str) -> int:
    """A column's place among calendar age, radiocarbon age and error, if its heading says."""
    patterns = {2: r"sigma|err|\bsd\b|±|σ", 1: r"14|radiocarbon", 0: r"cal|year"}
    return next(
        (role for role, pattern in patterns.items() if re.search(pattern, heading, re.I)), -1
    )


def _from_file(path: Path) -> Curve:
    table = reader.read(path)
    kept = [column for column in table.columns if np.isfinite(column.numbers).any()]
    roles = [_role(column.heading) for column in kept]
    if sorted(roles) == [0, 1, 2]:
        kept = [kept[roles.index(role)] for role in range(3)]
    columns = [table.numbers(column) for column in kept]
    headings = " ".join([*table.notes[-3:], *(column.heading for column in table.columns)])
    if len(columns) not in (3, 5):
        raise ValueError(
            f"{path} has {len(columns)} columns, but a `curve` has cal BP, 14C age and error, "
            "and perhaps Delta 14C and its error"
        )
    if np.isnan(columns).any():
        raise table.error(int(np.isnan(columns).any(axis=0).argmax()), "a value is missing")
    first = columns[0]
    in_ad = re.search(r"\b(AD|CE)\b", headings) and not re.search(r"cal\W*BP", headings, re.I)
    cal_bp = 1950 - first if in_ad else first

    def misfit(age: Floats, delta: Floats) -> float:
        """Delta 14C follows from the two ages, which tells the columns apart."""
        with np.errstate(all="ignore"):
            return float(
                np.median(np.abs(1000 * np.expm1(cal_bp / 8267 - age / MEAN_LIFE) - delta))
            )

    pairs = [(1, 3), (3, 1)] if len(columns) == 5 else []
    at = min(pairs, key=lambda pair: misfit(columns[pair[0]], columns[pair[1]]), default=(1, 0))[0]
    ages = columns[at]
    if (
        (pairs and not misfit(ages, columns[4 - at]) < 10)
        or (0 < ages.min() <= ages.max() < 3)
        or np.median(columns[at + 1]) > max(np.ptp(cal_bp), 500)
    ):
        raise ValueError(f"{path} does not hold cal BP, 14C age and error; rearrange the `curve`")
    if np.median(ages) < 0 < np.median(cal_bp) - 1900:
        raise ValueError(f"{path} seems to count years AD; head its first column 'year AD'")
    return Curve.of(str(path), cal_bp, ages, columns[at + 1])
