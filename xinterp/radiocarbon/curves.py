"""Calibration curves: those that ship with the package, files, fits and mixtures."""

import functools
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xinterp.basics.arrays import Floats
from xinterp.labelled.inputs.ages import in_years_bp
from xinterp.labelled.results import densities
from xinterp.radiocarbon import files
from xinterp.radiocarbon.scales import as_age, as_f14c

BUILT_IN = "intcal20", "shcal20", "marine20", "intcal98"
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


def resolve(curve: Any) -> Curve:
    if isinstance(curve, xr.Dataset):
        return _from_fit(curve)
    if isinstance(curve, Mapping):
        return mix([(resolve(part), share) for part, share in curve.items()])
    if isinstance(curve, str) and curve.lower() in BUILT_IN:
        return _built_in(curve.lower())
    if isinstance(curve, str | os.PathLike) and Path(curve).is_file():
        return Curve.of(str(Path(curve)), *files.read(Path(curve)))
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
    return Curve.of(name, cal_bp, *as_age(f14c, np.sqrt(variance)))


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
    ages = densities.positions_along(fit, dim)
    if ages is None or ages.dtype.kind not in "iuf":
        raise ValueError(f"a fit used as `curve` needs one coordinate of ages along {dim!r}")
    factor, offset = in_years_bp(str(ages.attrs.get("units", ""))) or (1, 0)
    name = str(fit.attrs.get("curve", "a fitted curve"))
    mean, error = fit["mean"].values.astype(float), np.sqrt(fit["variance"].values)
    return Curve.of(name, factor * ages.values + offset, mean, error)
