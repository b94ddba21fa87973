"""`combine`: replicate dates pooled, and tested for agreement (Ward and Wilson 1978).

age = sum(w_i age_i) / sum(w_i),    error² = 1 / sum(w_i),    w_i = 1 / error_i²
T   = sum(w_i (age_i - age)²),      which is chi-square on n - 1 degrees of freedom
"""

import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from xinterp.labelled.results import cf
from xinterp.labelled.results.cf import described
from xinterp.radiocarbon.reservoirs import as_table, is_blank

_MOST_DATES = 1_000_000
#: Dates that fit worse than this p-value are warned of.
SIGNIFICANCE = 0.05


def combine(age: ArrayLike, error: ArrayLike, by: ArrayLike | None = None) -> xr.Dataset:
    """Pool radiocarbon dates of one sample, as OxCal's R_Combine does.

    Pool first and calibrate afterwards, so that the curve's error and a reservoir's count once. A
    warning names the groups whose dates differ by more than their errors allow, at the 5% level.

    Parameters
    ----------
    age, error : sequence or DataArray
        Conventional radiocarbon ages in years BP, and their standard deviations. At most a million.
    by : sequence or DataArray, optional
        A label for each date. Those with one label are pooled; by default all are.

    Returns
    -------
    Dataset
        The pooled ``age`` and ``error``, the ``count`` of dates, and their ``chi_square`` with its
        ``p_value``, which is NaN for a single date. With `by` these lie on ``group``, in order of
        first appearance. The dates themselves are ``date_age`` and ``date_error``.

    Examples
    --------
    >>> pooled = combine([2450, 2480, 2425], [30, 40, 30])
    >>> round(float(pooled["age"])), round(float(pooled["error"]))
    (2447, 19)
    """
    table = as_table({"age": age, "error": error, "by": "" if by is None else by}, _MOST_DATES)
    group, labels = pd.factorize(table["by"].infer_objects(), use_na_sentinel=False)
    if by is not None and any(map(is_blank, labels)):
        raise ValueError("`by` must have a label for every date")
    ages, errors = table["age"].to_numpy(), table["error"].to_numpy()
    count, precision = np.bincount(group), np.bincount(group, errors**-2)
    pooled = np.bincount(group, ages / errors**2) / precision
    chi_square = np.bincount(group, ((ages - pooled[group]) / errors) ** 2)
    p_value = np.where(count > 1, special.chdtrc(np.maximum(count - 1, 1), chi_square), np.nan)
    if (failed := p_value < SIGNIFICANCE).any():
        which = "" if by is None else f" of {', '.join(map(str, labels[failed][:10]))}"
        warnings.warn(
            f"the dates{which} differ by more than their errors allow (p = "
            f"{p_value[failed].min():.2g}), so the pooled error is too small; look for an outlier",
            stacklevel=2,
        )
    variables = {
        "age": described("group", pooled, "pooled radiocarbon age", "year"),
        "error": described("group", precision**-0.5, "its standard deviation", "year"),
        "count": described("group", count.astype(np.int32), "number of dates", "1"),
        "chi_square": described("group", chi_square, "Ward and Wilson's T", "1"),
        "p_value": described("group", p_value, "chance of so large a T", "1"),
        "date_age": described("date", ages, "radiocarbon age", "year"),
        "date_error": described("date", errors, "its standard deviation", "year"),
    }
    coords: dict[Hashable, xr.Variable] = {}
    if by is not None:
        coords["group"] = xr.Variable("group", np.asarray(labels), {"long_name": "group"})
        coords["date_group"] = coords["group"][xr.Variable("date", group)]
    result = cf.dataset(variables, coords, cf.call("combine", {"by": by}))
    return result.squeeze("group") if by is None else result
