"""What the sampled chronologies share: their random numbers, and the variables of their results."""

import datetime
import warnings
import zlib
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from xinterp.basics.arrays import Floats, Integers
from xinterp.basics.convergence import FEWEST_EFFECTIVE
from xinterp.basics.status import STATUS_DTYPE, Status
from xinterp.labelled.results import cf, densities
from xinterp.labelled.results.cf import described
from xinterp.radiocarbon.calibration import calibrate
from xinterp.radiocarbon.curves import Curve

#: The ends of every band.
BAND_QUANTILES = 0.025, 0.975
#: Summaries come from at least so many draws, however few are returned.
FEWEST_DRAWS = 2000
_QUANTILES = BAND_QUANTILES[0], 0.5, BAND_QUANTILES[1]
#: Dates are calibrated so many at a time, because each may have a different mixed curve.
_BATCH = 30
#: Each date's density is kept in so many bins, which leave out this much of either tail.
_BINS, _TAIL = 100, 5e-4


def present() -> int:
    """The start of this year, in cal BP."""
    return 1950 - datetime.date.today().year


def keyed_seed(seed: int, *data: ArrayLike | str) -> int:
    """A seed for these data alone.

    Stacks and differences pair draw k of one result with draw k of another, so two results must
    not share their random numbers. Single precision keeps rounding out of the key.
    """
    parts = (
        part.encode() if isinstance(part, str) else (np.asarray(part, "<f4") + 0).tobytes()
        for part in data
    )
    return int(np.random.default_rng([seed, *map(zlib.crc32, parts)]).integers(2**63))


def summarised(ages: xr.Variable, kept: Integers) -> dict[str, xr.Variable]:
    """Summaries of all the `ages`, whose first dimension is ``draw``, and the draws `kept`."""
    dims, values = ages.dims[1:], ages.values
    lower, median, upper = np.quantile(values, _QUANTILES, axis=0)
    return {
        "mean": described(dims, values.mean(axis=0), "mean calendar age before 1950", "year"),
        "variance": described(dims, values.var(axis=0), "variance of the age", "year^2"),
        "median": described(dims, median, "median calendar age before 1950", "year"),
        "lower": described(dims, lower, "young end of the 95% band", "year"),
        "upper": described(dims, upper, "old end of the 95% band", "year"),
        "draws": described(ages.dims, values[kept], "joint posterior draws of the age", "year"),
    }


def of_dates(outlier_probability: Floats, delta_r: Floats) -> dict[str, xr.Variable]:
    """The variables that hold a model's verdict on each date."""
    text = "probability that a date is an outlier"
    return {
        "outlier_probability": described("date", outlier_probability, text, "1"),
        "date_delta_r": described("date", delta_r, "posterior mean reservoir offset", "year"),
    }


def of_sampling(effective: float) -> dict[str, xr.Variable]:
    """The effective sample size, and a status that flags it if it is too small."""
    status = Status.NOT_CONVERGED.where(np.array(effective < FEWEST_EFFECTIVE))
    text = "effective number of draws in the summaries"
    return {
        "effective_draws": described((), float(effective), text, "1"),
        "status": xr.Variable((), status, cf.status()),
    }


def warn_if_unconverged(effective: float, subject: str, advice: str) -> None:
    """Warn the caller of a public function that its `subject`, such as "band is", is rough."""
    if effective < FEWEST_EFFECTIVE:
        cause = f"the draws are worth only {effective:.0f} independent ones"
        warnings.warn(f"{cause}, so the {subject} rough; {advice}", stacklevel=3)


def calibrated_alone(dates: Sequence[tuple[float, float, Curve | None]]) -> dict[str, xr.Variable]:
    """The range and the density of each (age, error, curve), calibrated without the others."""
    ranges, status = np.full((3, len(dates)), np.nan), np.zeros(len(dates), STATUS_DTYPE)
    bins, scores = np.full((2, len(dates), _BINS), np.nan), np.linspace(-4, 4, 8 * _BINS)
    for row, (age, error, curve) in enumerate(dates):
        if curve is None:
            ranges[:, row] = age + np.array([-1.96, 0, 1.96]) * error
            if error:
                bins[:, row] = _binned(age + error * scores, special.ndtr(scores))
    radiocarbon = [row for row, (*_, curve) in enumerate(dates) if curve]
    for first in range(0, len(radiocarbon), _BATCH):
        rows = radiocarbon[first : first + _BATCH]
        ages, errors, curves = zip(*(dates[row] for row in rows), strict=True)
        calibrated = calibrate(ages, errors, curves)
        edges, status[rows] = densities.edges(calibrated["cal_bp"].values), calibrated["status"]
        for row, density in zip(rows, calibrated["density"].values, strict=True):
            if density.sum() > 0:
                cumulative = np.r_[0, density.cumsum()] / density.sum()
                ranges[:, row] = np.interp(_QUANTILES, cumulative, edges)
                bins[:, row] = _binned(edges, cumulative)
    variables = {
        f"date_{name}": described("date", values, f"{name} of each date's own 95% range", "year")
        for name, values in zip(("lower", "median", "upper"), ranges, strict=True)
    }
    in_bins = "date", "date_bin"
    return variables | {
        "date_status": xr.Variable("date", status, cf.status()),
        "date_bin_age": described(in_bins, bins[0], "calendar age before 1950", "year"),
        "date_density": described(in_bins, bins[1], "each date's own density", "year^-1"),
    }


def _binned(ages: Floats, cumulative: Floats) -> tuple[Floats, Floats]:
    """Bins' middles and mean densities, from the `cumulative` probability at some ages."""
    young, old = np.interp([_TAIL, 1 - _TAIL], cumulative, ages)
    edges = np.linspace(young, old, _BINS + 1)
    masses = np.diff(np.interp(edges, ages, cumulative))
    return (edges[1:] + edges[:-1]) / 2, masses / np.diff(edges)
