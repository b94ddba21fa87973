"""What to report of an age's distribution: its ranges, its quantiles, and years BC and AD."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xinterp.basics.arrays import Array, unmasked
from xinterp.labelled.results import densities
from xinterp.radiocarbon import distributions
from xinterp.radiocarbon.curves import CAL_BP
from xinterp.radiocarbon.distributions import AgeDistribution


class AgeRange(NamedTuple):
    older: float
    younger: float
    probability: float


def hpd(
    result: xr.Dataset | xr.DataArray,
    probability: float = 0.9545,
    *,
    join: float = 5,
    round_to: float | None = None,
) -> pd.DataFrame:
    """The highest-density ranges of calendar ages, oldest first.

    Parameters
    ----------
    result : Dataset or DataArray
        From `calibrate`, `wiggle_match`, `sequence` or `summed_probability`; an age model or one
        depth of it, as ``ages.sel(depth=50)``; or any draws of an age, as ``phases["start"]``.
    probability : float
        The share of each age's probability that its ranges hold.
    join : float
        Ranges whose ends are fewer years apart than this become one, as on OxCal's 5-year grid.
    round_to : float, optional
        Round each range outward to a multiple of so many years, such as 5 or 10, as journals ask.
        Ranges that then touch become one.

    Returns
    -------
    DataFrame
        One row per range: the age's labels if there are several ages, then ``older`` and
        ``younger`` in cal BP, and ``probability``.

    Examples
    --------
    >>> from xinterp.radiocarbon import calibrate
    >>> hpd(calibrate(4000, 25), 0.6827).round(2)
        older  younger  probability
    0  4516.0   4479.0         0.42
    1  4445.0   4422.0         0.27
    """
    if not 0 < probability < 1:
        raise ValueError(f"`probability` must be between 0 and 1, such as 0.95, not {probability}")
    if round_to is not None and not 0 < round_to < np.inf:
        raise ValueError(f"`round_to` must be a number of years above zero, not {round_to}")
    ages, dim = distributions.ages_in(result)
    labels, rows = [ages[other].values for other in ages.dims[:-1]], []
    for index, age in zip(np.ndindex(ages.shape[:-1]), distributions.each(ages, dim), strict=True):
        where = [label[i] for label, i in zip(labels, index, strict=True)]
        found = list(ranges(age, probability, join))
        rows += [(*where, *one) for one in (_rounded(found, round_to) if round_to else found)]
    return pd.DataFrame(rows, columns=[*ages.dims[:-1], *AgeRange._fields])


def ranges(age: AgeDistribution, probability: float, join: float = 5) -> Iterator[AgeRange]:
    """The densest cells that together hold `probability`, as runs, oldest first."""
    (grid, density, masses, _), join = age, max(join, age.resolution)
    support = np.flatnonzero(density > 0)
    if not support.size:
        return
    order = support[np.argsort(-density[support], kind="stable")]
    cumulative = np.cumsum(masses[order])
    inside = np.sort(order[: np.searchsorted(cumulative, probability * cumulative[-1]) + 1])
    breaks = np.flatnonzero((np.diff(inside) > 1) & (np.diff(grid[inside]) >= join)) + 1
    for run in reversed(np.split(inside, breaks)):
        if share := float(masses[run].sum() / cumulative[-1]):
            yield AgeRange(grid[run[-1]], grid[run[0]], share)


def _rounded(found: list[AgeRange], step: float) -> list[AgeRange]:
    """The ranges rounded outward to multiples of `step`, and merged where they then touch."""
    merged: list[AgeRange] = []
    for older, younger, share in found:
        older, younger = math.ceil(older / step - 1e-9), math.floor(younger / step + 1e-9)
        if merged and older * step >= merged[-1].younger:
            last = merged.pop()
            merged.append(AgeRange(last.older, younger * float(step), last.probability + share))
        else:
            merged.append(AgeRange(older * float(step), younger * float(step), share))
    return merged


def quantile(result: xr.Dataset | xr.DataArray, q: ArrayLike) -> xr.DataArray:
    """The calendar age below which a share `q` of each age's probability lies.

    `result` is as in `hpd`. A sequence of shares adds the dimension ``quantile``. Higher ones are
    older.

    Examples
    --------
    >>> from xinterp.radiocarbon import calibrate
    >>> quantile(calibrate(4000, 25), [0.025, 0.975]).values.round(-1)
    array([4420., 4520.])
    """
    shares = np.asarray(q, float)
    if shares.ndim > 1 or not ((shares >= 0) & (shares <= 1)).all():
        raise ValueError(f"`q` must be a share from 0 to 1, or a sequence of them, not {q!r}")
    ages, dim = distributions.ages_in(result)
    if dim == "draw":
        return ages.compute().quantile(shares, dim).rename("cal_bp").assign_attrs(CAL_BP)
    found = densities.quantiles(ages, dim, ages[dim].values, np.atleast_1d(shares))
    found = found.assign_coords(quantile=np.atleast_1d(shares)).assign_attrs(ages[dim].attrs)
    found = found.transpose("quantile", ...) if shares.ndim else found.squeeze("quantile")
    return found.compute()


def summed_probability(result: xr.Dataset) -> xr.DataArray:
    """The dates' densities added up, as dates per year on ``cal_bp``.

    It integrates to the number of dates that have a density.
    """
    density, _ = densities.of(result)
    total = density.sum(density.dims[:-1]).compute().rename("summed_probability")
    return total.assign_attrs(density.attrs, long_name="summed probability")


def bc_ad(cal_bp: ArrayLike) -> str | Array | xr.DataArray:
    """Calendar ages as text in years BC and AD, between which there is no year 0.

    Examples
    --------
    >>> bc_ad([1949, 1950, 4515]).tolist()
    ['AD 1', '1 BC', '2566 BC']
    """

    def text(age: float) -> str:
        if not np.isfinite(age):
            return ""
        year = 1950 - round(age)
        return f"AD {year}" if year > 0 else f"{1 - year} BC"

    texts = np.vectorize(text, otypes=[object])(unmasked(cal_bp).astype(float))
    return cal_bp.copy(data=texts).drop_attrs() if isinstance(cal_bp, xr.DataArray) else texts[()]
