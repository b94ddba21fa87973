"""The arguments of `spacetime`."""

from collections.abc import Hashable
from dataclasses import field
from functools import partial
from typing import Literal

import xarray as xr

from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.options import (
    Distance,
    Drawn,
    GapLimited,
    MethodOptions,
    Noisy,
    about,
    option,
)
from xinterp.labelled.scales.options import InferredScaleOptions


def _whole(given: object, argument: str, least: int, most: int) -> int | None:
    """A whole number, or the largest in a result's variable that is passed back."""
    if isinstance(given, xr.DataArray) and given.dtype.kind in "iu":
        given = int(given.max())
    return None if given is None else arguments.count(given, argument, least=least, most=most)


class _Spanned(MethodOptions):
    dim: Hashable | None = field(
        default=None, kw_only=False, metadata=about("str", "The dimension of time.")
    )
    coords: object = option(
        None,
        "list of str or DataArray, optional",
        """The cells' positions. By default a longitude and latitude, else x and y, else the other
        dimensions' own indexes. Dimensions that they do not span are fitted apart.""",
        refers=True,
    )


class SpacetimeOptions(Drawn, InferredScaleOptions, GapLimited, Noisy, _Spanned):
    rank: int | None = option(
        None,
        "int, optional",
        "The most patterns that cells share, from 0 to 40. None takes up to 16.",
        partial(_whole, least=0, most=40),
    )
    neighbors: int | None = option(
        None,
        "int, optional",
        "How many observations each value is kriged from, from 1 to 100. None takes 20.",
        partial(_whole, least=1, most=100),
    )
    at: object = option(
        None,
        "mapping or Dataset, optional",
        """New times, new places or both, by the names of their coordinates. Plain arrays span a
        grid, and DataArrays on a shared dimension are points. It also gives the `covariates` at
        new places. What it does not name stays as in the data.""",
    )
    covariates: object = option(
        None,
        "DataArray, Dataset, str or a list of them, optional",
        """Up to 12 variables that explain this one, or their names. One may vary in time, in space
        or in both, have gaps, be biased, and lie on a coarser grid or coarser times.""",
        refers=True,
    )
    mask: str | xr.DataArray | None = option(
        None,
        "str or DataArray, optional",
        """True where an answer is wanted, even in a cell that was never observed. By default such
        a cell stays NaN.""",
        refers=True,
    )
    extrapolate: bool | Distance = option(
        True,
        "bool, float or duration",
        "Whether, or how far, to go beyond a cell's first and last observation.",
    )
    robust: bool | Literal["low", "high"] = option(
        False,
        'bool, "low" or "high"',
        """Set aside the observations that their neighbours contradict, on both sides or on one,
        and add each one's ``outlier_probability``.""",
        arguments.robustness,
    )
