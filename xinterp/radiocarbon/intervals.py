"""What to report of a calibrated density."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.basics.arrays import Floats, unmasked
from xinterp.labelled.results import densities


def hpd(result: xr.Dataset, probability: float = 0.9545, *, join: float = 5) -> pd.DataFrame:
    """The highest-density ranges of calibrated dates, oldest first.

    Parameters
    ----------
    result : Dataset
        From `calibrate`.
    probability : float
        The share of each date's probability that its ranges hold.
    join : float
        Ranges whose ends are fewer years apart than this become one, as on OxCal's 5-year grid.

    Returns
    -------
    DataFrame
        One row per range: the date's labels if there are several dates, then ``older`` and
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
    density, dim = densities.of(result)
    density, rows = density.sortby(dim), []
    grid, labels = density[dim].values, [density[other].values for other in density.dims[:-1]]
    widths = np.diff(densities.edges(grid))
    for index, own in zip(np.ndindex(density.shape[:-1]), _each(density), strict=True):
        where = [label[i] for label, i in zip(labels, index, strict=True)]
        rows += [(*where, *found) for found in _ranges(grid, own, widths, probability, join)]
    return pd.DataFrame(rows, columns=[*density.dims[:-1], "older", "younger", "probability"])


def _each(density: xr.DataArray) -> Iterator[Floats]:
    table = density.data.reshape(-1, density.shape[-1])
    for block in [table] if density.chunks is None else table.rechunk({1: -1}).blocks:
        yield from np.asarray(block)


def _ranges(
    grid: Floats, density: Floats, widths: Floats, probability: float, join: float
) -> Iterator[tuple[float, float, float]]:
    support = np.flatnonzero(density > 0)
    if not support.size:
        return
    order = support[np.argsort(-density[support], kind="stable")]
    held = np.cumsum(density[order] * widths[order])
    inside = np.sort(order[: np.searchsorted(held, probability * held[-1]) + 1])
    breaks = np.flatnonzero((np.diff(inside) > 1) & (np.diff(grid[inside]) >= join)) + 1
    for run in reversed(np.split(inside, breaks)):
        yield grid[run[-1]], grid[run[0]], float(density[run] @ widths[run] / held[-1])


def quantile(result: xr.Dataset, q: Any) -> xr.DataArray:
    """The calendar age below which a share `q` of each date's probability lies.

    A sequence of shares adds the dimension ``quantile``. Higher ones are older.

    Examples
    --------
    >>> from xinterp.radiocarbon import calibrate
    >>> quantile(calibrate(4000, 25), [0.025, 0.975]).values.round(-1)
    array([4420., 4520.])
    """
    shares = np.asarray(q, float)
    if shares.ndim > 1 or not ((shares >= 0) & (shares <= 1)).all():
        raise ValueError(f"`q` must be a share from 0 to 1, or a sequence of them, not {q!r}")
    density, dim = densities.of(result)
    found = densities.quantiles(density, dim, density[dim].values, np.atleast_1d(shares))
    found = found.assign_coords(quantile=np.atleast_1d(shares)).assign_attrs(density[dim].attrs)
    found = found.transpose("quantile", ...) if shares.ndim else found.squeeze("quantile")
    return found.compute()


def summed_probability(result: xr.Dataset) -> xr.DataArray:
    """The dates' densities added up, as dates per year on ``cal_bp``.

    It integrates to the number of dates that have a density.
    """
    density, _ = densities.of(result)
    total = density.sum(density.dims[:-1]).compute().rename("summed_probability")
    return total.assign_attrs(density.attrs, long_name="summed probability")


def bc_ad(cal_bp: Any) -> Any:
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
