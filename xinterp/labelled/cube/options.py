"""The arguments of `spacetime`."""

from collections.abc import Hashable
from dataclasses import field
from functools import partial
from typing import Any

import xarray as xr

from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.options import GapLimited, MethodOptions, Noisy, about, option
from xinterp.labelled.scales.options import InferredScaleOptions


def _whole(given: Any, argument: str, least: int, most: int) -> int | None:
    """A result reports these for each cell, and may be passed back."""
    if isinstance(given, xr.DataArray) and given.dtype.kind in "iu":
        given = int(given.max())
    return None if given is None else arguments.count(given, argument, least=least, most=most)


class _Spanned(MethodOptions):
    dim: Hashable | None = field(
        default=None, kw_only=False, metadata=about("str", "The dimension of time.")
    )
    coords: Any = option(
        None,
        "list of str or DataArray, optional",
        """The cells' positions. By default a longitude and latitude, else x and y, else the other
        dimensions' own indexes. Dimensions that they do not span are fitted apart.""",
        refers=True,
    )


class SpacetimeOptions(InferredScaleOptions, GapLimited, Noisy, _Spanned):
    rank: int | None = option(
        None,
        "int, optional",
        "The most patterns that cells share, from 0 to 40. None chooses by held-out values.",
        partial(_whole, least=0, most=40),
    )
    neighbors: int | None = option(
        None,
        "int, optional",
        "How many observations each value is kriged from, from 1 to 100. None chooses likewise.",
        partial(_whole, least=1, most=100),
    )
