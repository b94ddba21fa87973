"""`wiggle_match`: one date from samples whose spacing is known (Bronk Ramsey et al. 2001).

    likelihood(t) = Normal(F14C of the samples; curve(t + years_before), C)

C is diagonal, with the samples' and the curve's variances, plus one term of rank one for each
reservoir offset that they share.
"""

import math
import warnings
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from xinterp.basics.arrays import Floats
from xinterp.basics.status import Status
from xinterp.labelled.results import cf, densities
from xinterp.labelled.results.cf import described
from xinterp.radiocarbon import curves
from xinterp.radiocarbon.calibration import ATTRS
from xinterp.radiocarbon.curves import Curve, CurveLike
from xinterp.radiocarbon.pooling import SIGNIFICANCE
from xinterp.radiocarbon.reservoirs import CorrectedDate, as_table, corrected
from xinterp.radiocarbon.scales import MEAN_LIFE, as_f14c

_MOST_SAMPLES = 2000
#: The density is kept where its logarithm is within this of its peak.
_NEGLIGIBLE = 25
#: A series that reaches the bomb peak is sought no further back than this, in years.
_RECENT = 1000


class Ring(NamedTuple):
    """The samples of one year, pooled so that the curve's error there counts once."""

    years_before: float
    curve: Curve
    f14c: float
    variance: float
    reservoir: str | None
    #: What one standard deviation of the reservoir's offset adds to the F14C.
    loading: float


def wiggle_match(
    age: ArrayLike,
    error: ArrayLike,
    years_before: ArrayLike,
    curve: CurveLike = "intcal20",
    delta_r: ArrayLike = 0,
    delta_r_error: ArrayLike = 0,
) -> xr.Dataset:
    """Date one point, such as a tree's last ring, from samples that grew known years before it.

    This is OxCal's D_Sequence. It assumes that the spacing is exact and that no sample is an
    outlier, and warns if the best match is poor, at the 5% level.

    Parameters
    ----------
    age, error : sequence or DataArray
        Conventional radiocarbon ages in years BP, and their standard deviations. At most 2,000.
    years_before : sequence or DataArray
        How long before the point each sample grew; for a block of rings, its middle. It is
        negative for a sample that grew later.
    curve, delta_r, delta_r_error
        As in `calibrate`. Samples with equal `delta_r` and `delta_r_error` share one unknown
        offset, so ``delta_r_error=20`` fits a laboratory's or a region's offset too.

    Returns
    -------
    Dataset
        Like that of one calibrated date: ``mean``, ``median``, ``variance``, ``evidence``,
        ``status``, and ``density`` on ``cal_bp``. Also the best match's ``chi_square`` with its
        ``p_value``, and its ``offset`` from the curve beyond `delta_r`. The samples are on
        ``sample``.

    Examples
    --------
    >>> found = wiggle_match([2250, 2388, 2422, 2421], 15, [0, 50, 100, 150])
    >>> int(found["median"].round(-1))
    2310
    """
    given = {"age": age, "error": error, "years_before": years_before, "curve": curve}
    given |= {"delta_r": delta_r, "delta_r_error": delta_r_error}
    table = as_table(given | {"reservoir": None}, _MOST_SAMPLES)
    dates, lags = corrected(table), table["years_before"].to_numpy()
    rings, pooled_misfit = _rings(dates, lags)
    grid, step = _grid(rings)
    misfit, log_determinant, offsets = _misfit(rings, grid)
    log_likelihood = -(misfit + log_determinant) / 2
    best = int(np.argmax(log_likelihood))
    evidence = special.logsumexp(log_likelihood) - math.log(len(grid))

    support = np.flatnonzero(log_likelihood > log_likelihood[best] - _NEGLIGIBLE)
    kept = slice(max(support[0] - 1, 0), support[-1] + 2)
    ends = log_likelihood[[0, -1] if rings[0].curve.cal_bp[0] > 0 else [-1]]
    is_cut_short = ends.max() > log_likelihood[best] + math.log(densities.CUT_SHORT)
    probabilities, ages = special.softmax(log_likelihood[kept]), grid[kept]
    mean = probabilities @ ages
    chi_square = misfit[best] + pooled_misfit
    p_value = special.chdtrc(len(dates) - 1, chi_square) if len(dates) > 1 else np.nan
    if p_value < SIGNIFICANCE:
        warnings.warn(
            f"the samples match the curve poorly (p = {p_value:.2g}); check that `years_before` "
            "grows with age, look for an outlier, or allow an offset with `delta_r_error`",
            stacklevel=2,
        )
    summary = {
        "mean": mean,
        "median": np.interp(0.5, np.r_[0, probabilities.cumsum()], densities.edges(ages)),
        "variance": probabilities @ (ages - mean) ** 2,
        "evidence": evidence,
        "status": Status.OFF_CURVE.where(is_cut_short),
    }
    variables = {name: xr.Variable((), value, ATTRS[name]) for name, value in summary.items()}
    shifts = [offsets[d.reservoir][best] * d.reservoir_error for d in dates if d.reservoir]
    variables |= {
        "density": xr.Variable("cal_bp", probabilities / step, ATTRS["density"]),
        "chi_square": described((), chi_square, "misfit of the best match", "1"),
        "p_value": described((), p_value, "chance of so large a misfit", "1"),
        "offset": described((), np.mean(shifts or [0.0]), "fitted offset beyond delta_r", "year"),
        "sample_age": described("sample", [d.age for d in dates], "age less delta_r", "year"),
        "sample_error": described("sample", table["error"], "its standard deviation", "year"),
    }
    coords: dict[Hashable, xr.Variable] = {
        "cal_bp": xr.Variable("cal_bp", ages, curves.CAL_BP),
        "years_before": described("sample", lags, "years before the dated point", "year"),
        "curve": xr.Variable((), np.array(rings[0].curve.name, object), ATTRS["curve"]),
    }
    return cf.dataset(variables, coords, cf.call("wiggle_match", given))


def _rings(dates: list[CorrectedDate], lags: Floats) -> tuple[list[Ring], float]:
    """The pooled samples, and the chi-square within the pools."""
    pools: dict[tuple[float, Curve, str | None], list[CorrectedDate]] = {}
    first_of_name: dict[str, Curve] = {}  # each date has a separate copy of a mixed curve
    for date, lag in zip(dates, lags, strict=True):
        if date.curve is None:
            raise ValueError("`curve` cannot be 'none': a calendar age needs no wiggle-match")
        first = first_of_name.setdefault(date.curve.name, date.curve)
        is_same = first is date.curve or np.array_equal(first.age, date.curve.age)
        pools.setdefault((lag, first if is_same else date.curve, date.reservoir), []).append(date)
    rings, pooled_misfit = [], 0.0
    for (lag, curve, reservoir), pool in pools.items():
        ages, errors, shared = np.array([(d.age, d.error, d.reservoir_error) for d in pool]).T
        values, deviations = as_f14c(ages, np.sqrt(errors**2 - shared**2))
        f14c = np.average(values, weights=deviations**-2)
        pooled_misfit += np.sum(((values - f14c) / deviations) ** 2)
        loading = -f14c * shared.mean() / MEAN_LIFE
        rings.append(Ring(lag, curve, f14c, 1 / np.sum(deviations**-2), reservoir, loading))
    return rings, pooled_misfit


def _grid(rings: list[Ring]) -> tuple[Floats, float]:
    """The point's ages at which every sample lies on its curve, and their step."""
    young = max(ring.curve.cal_bp[0] - ring.years_before for ring in rings)
    old = min(ring.curve.cal_bp[-1] - ring.years_before for ring in rings)
    steps = max(ring.curve.steps_per_year(ring.f14c) for ring in rings)
    old = min(old, young + _RECENT) if steps > 1 else old
    grid = np.arange(math.ceil(young * steps + 1e-6), math.floor(old * steps - 1e-6) + 1) / steps
    if len(grid) < 2:
        raise ValueError("`years_before` spans more years than the `curve` does")
    return grid, 1 / steps


def _misfit(rings: list[Ring], grid: Floats) -> tuple[Floats, Floats, dict[str, Floats]]:
    """At each age: the squared Mahalanobis distance, log det(2 pi C), and each offset's score.

    The shared offsets are integrated out by the Sherman-Morrison formula.
    """
    misfit, log_determinant = np.zeros((2, len(grid)))
    projections: dict[str, Floats] = {}
    precisions: dict[str, Floats] = {}
    for ring in rings:
        expected, curve_error = ring.curve.at(grid + ring.years_before)
        residual, variance = ring.f14c - expected, ring.variance + curve_error**2
        misfit += residual**2 / variance
        log_determinant += np.log(2 * np.pi * variance)
        if name := ring.reservoir:
            projections[name] = projections.get(name, 0) + ring.loading * residual / variance
            precisions[name] = precisions.get(name, 1) + ring.loading**2 / variance
    offsets = {}
    for name, projection in projections.items():
        offsets[name] = projection / precisions[name]
        misfit -= projection**2 / precisions[name]
        log_determinant += np.log(precisions[name])
    return misfit, log_determinant, offsets
