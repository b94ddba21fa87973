"""The distributions of calendar age in a result, whether it holds densities or draws."""

import math
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from xinterp.basics.arrays import Floats
from xinterp.labelled.results import densities

#: Draws are counted in cells of a power of ten years, with at least so many to a bandwidth.
_CELLS_PER_BANDWIDTH, _MOST_CELLS = 3, 10**5


class AgeDistribution(NamedTuple):
    """One age's distribution on an increasing grid."""

    grid: Floats
    #: Per year. For draws it is smoothed.
    density: Floats
    #: The probability in each cell. For draws it is not smoothed, so that ranges hold their share.
    masses: Floats
    #: Years within which a dip in the density may be only the noise of the draws.
    resolution: float = 0.0

    @classmethod
    def of_draws(cls, draws: Floats) -> "AgeDistribution":
        """A Gaussian kernel density estimate, with Scott's bandwidth for a robust spread."""
        draws = draws[np.isfinite(draws)]
        if not draws.size or not np.ptp(draws):
            certain = np.ones(min(len(draws), 1))
            return cls(draws[:1], certain, certain)
        spread = min(draws.std(), np.ptp(np.quantile(draws, [0.1, 0.9])) / 2.56 or np.inf)
        bandwidth = 1.06 * spread * len(draws) ** -0.2
        step = min(10.0 ** math.floor(math.log10(bandwidth / _CELLS_PER_BANDWIDTH)), 1)
        step = max(step, 10.0 ** math.ceil(math.log10(np.ptp(draws) / _MOST_CELLS)))
        cells = np.rint(draws / step).astype(int)
        masses = np.bincount(cells - cells.min()) / len(draws)
        density = ndimage.gaussian_filter1d(masses, bandwidth / step, mode="constant") / step
        grid = np.round(step * (cells.min() + np.arange(len(masses))), 9)
        return cls(grid, density, masses, 2 * bandwidth)


def ages_in(result: xr.Dataset | xr.DataArray) -> tuple[xr.DataArray, Hashable]:
    """A result's densities or draws of age, and their last dimension: the grid, or ``draw``."""
    if isinstance(result, xr.Dataset) and "density" in result:
        return densities.of(result)
    if isinstance(result, xr.Dataset) and {"draws", "median"} <= set(result.data_vars):
        result = result["draws"]
    for dim in ("draw", "cal_bp") if isinstance(result, xr.DataArray) else ():
        if dim in result.dims:
            return xr.DataArray(result).transpose(..., dim), dim
    raise TypeError(
        "`result` must be what calibrate, wiggle_match, sequence, age_depth or summed_probability "
        "returned, or some of their draws"
    )


def each(ages: xr.DataArray, dim: Hashable) -> Iterator[AgeDistribution]:
    """The distributions in what `ages_in` found, in C order."""
    if dim == "draw":
        yield from map(AgeDistribution.of_draws, _rows(ages))
        return
    ages = ages.sortby(dim)
    grid = ages[dim].values
    widths = np.diff(densities.edges(grid))
    yield from (AgeDistribution(grid, density, density * widths) for density in _rows(ages))


def _rows(ages: xr.DataArray) -> Iterator[Floats]:
    table = ages.data.reshape(-1, ages.shape[-1])
    for block in [table] if ages.chunks is None else table.rechunk({1: -1}).blocks:
        yield from np.asarray(block)
