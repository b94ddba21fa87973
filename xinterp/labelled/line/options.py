"""The arguments of the methods that work along one dimension."""

from collections.abc import Callable, Hashable
from dataclasses import field
from functools import partial
from typing import Any, Literal, TypeAlias

import xarray as xr

from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.options import (
    CrossValidated,
    Distance,
    Drawn,
    GapLimited,
    MethodOptions,
    Noisy,
    Options,
    Parameter,
    Scaled,
    about,
    option,
)

Warp: TypeAlias = Literal["log", "sqrt"] | Callable[[Any], Any] | None

_MOST_HARMONICS = 24


class _Placed(MethodOptions):
    dim: Hashable | None = field(
        default=None,
        kw_only=False,
        metadata=about("str", "The dimension to work along. Optional for a 1-D array."),
    )
    at: Any = option(
        None,
        "scalar, sequence or DataArray, optional",
        """Where to evaluate; by default at the data's own positions, gaps included. Dates may be
        ISO strings. A DataArray may vary by cell, and its own dimension replaces `dim`.""",
    )
    coord: str | xr.DataArray | None = option(
        None,
        "str or DataArray, optional",
        "The positions, where they are not the index of `dim`. May vary by cell and hold NaN.",
        refers=True,
    )


class LineOptions(CrossValidated, GapLimited, _Placed):
    """What every 1-D method takes."""

    extrapolate: bool | Distance = option(
        True,
        "bool, float or duration",
        "Whether, or how far, to go beyond a cell's first and last observation.",
    )


class PriorOptions(Drawn, Noisy, LineOptions):
    """What every Gaussian prior takes."""

    period: Distance = option(
        None,
        'float, duration or "year", optional',
        "Add a cycle of this period, whose shape is inferred with the curve.",
    )
    harmonics: int = option(
        4,
        "int",
        "The number of sine waves in that cycle, at most 24.",
        partial(arguments.count, least=1, most=_MOST_HARMONICS),
    )
    warp: Warp = option(
        None,
        '{"log", "sqrt"} or callable, optional',
        """A monotonic function of position, on whose axis the prior is uniform. For dates it
        receives the days since the first one.""",
    )
    robust: bool = option(
        False,
        "bool",
        "Allow for outliers, and add each observation's ``outlier_probability``.",
        arguments.switch,
    )


class Differentiable(Options):
    derivatives: int = option(
        0,
        "int",
        """Also return derivatives up to this order, as ``d_<coord>`` and ``d_<coord>_<coord>``,
        and the variance of the first. Time counts in days.""",
        arguments.count,
    )


class FlexibleOptions(PriorOptions):
    """For a prior with no level to return to."""

    flexibility: Parameter = option(
        None,
        "float, str or DataArray, optional",
        "How fast the prior gains variance, with time counted in days. None fits one per cell.",
        refers=True,
    )


class StationaryOptions(Scaled, PriorOptions):
    """For a prior that fluctuates about a level."""

    length: Parameter | Distance = option(
        None,
        "float, duration, str or DataArray, optional",
        "Correlation length. None fits one per cell.",
        refers=True,
    )


class CurvatureOptions(Differentiable, FlexibleOptions):
    pass


class MaternOptions(Differentiable, StationaryOptions):
    nu: float = option(
        1.5,
        "{0.5, 1.5}",
        "Smoothness: 0.5 gives a rough curve, 1.5 one with a slope.",
        arguments.one_of(0.5, 1.5),
    )


class AutoOptions(PriorOptions):
    period: Distance = option(
        None,
        'float, duration, "year" or False, optional',
        "The cycle to look for: by default the year on dates, and none on other axes.",
    )
