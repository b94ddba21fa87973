"""The arguments of the methods that work along one dimension."""

from collections.abc import Callable, Hashable
from dataclasses import field
from functools import partial
from typing import Literal, TypeAlias

import xarray as xr

from xinterp.basics.arrays import Floats
from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.options import (
    CrossValidated,
    Distance,
    Distances,
    GapLimited,
    MethodOptions,
    Noisy,
    NoisyDrawn,
    Options,
    Parameter,
    WithAmplitude,
    about,
    option,
)
from xinterp.labelled.scales.options import InferredScaleOptions, ScaleOptions

Warp: TypeAlias = Literal["log", "sqrt"] | Callable[[Floats], Floats] | None

_MOST_HARMONICS = 24


class _AlongLine(MethodOptions):
    dim: Hashable | None = field(
        default=None,
        kw_only=False,
        metadata=about("str", "The dimension to work along. Optional for a 1-D array."),
    )
    at: object = option(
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


class LineOptions(ScaleOptions, CrossValidated, GapLimited, _AlongLine):
    """What every 1-D method takes."""

    extrapolate: bool | Distance = option(
        True,
        "bool, float or duration",
        "Whether, or how far, to go beyond a cell's first and last observation.",
    )


class PriorOptions(NoisyDrawn, Noisy, LineOptions):
    """What every Gaussian prior takes."""

    period: Distances = option(
        None,
        'float, duration, "day", "week", "year", "tides" or a list of them, optional',
        "Add a cycle of each period, whose shape is inferred with the curve.",
    )
    harmonics: int = option(
        4,
        "int",
        "The number of sine waves in each cycle, at most 24.",
        partial(arguments.count, least=1, most=_MOST_HARMONICS),
    )
    warp: Warp = option(
        None,
        '{"log", "sqrt"} or callable, optional',
        """A monotonic function of position, on whose axis the prior is uniform. For dates it
        receives the days since the first one.""",
    )
    robust: bool | Literal["low", "high"] = option(
        False,
        'bool, "low" or "high"',
        """Allow for outliers, on both sides or on one, and add each observation's
        ``outlier_probability``.""",
        arguments.robustness,
    )
    covariates: object = option(
        None,
        "DataArray, Dataset, str or a list of them, optional",
        """Up to 12 variables along `dim` that explain this one, or their names as coordinates.
        They may have gaps, and may act nonlinearly.""",
        refers=True,
    )
    intervals: object = option(
        None,
        "DataArray, str or pairs, optional",
        """Each value is a mean over its interval: a CF bounds array, or in a Dataset its name.
        Without `at`, the results are means over the same intervals.""",
        refers=True,
    )
    at_intervals: object = option(
        None,
        "DataArray, str or pairs, optional",
        "Return means over these intervals, each with its variance. `at` then only labels them.",
        refers=True,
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
    """The arguments of a prior with no level to return to."""

    flexibility: Parameter = option(
        None,
        "float, str or DataArray, optional",
        "How fast the prior gains variance, with time counted in days. None fits one per cell.",
        refers=True,
    )


class StationaryOptions(WithAmplitude, PriorOptions):
    """The arguments of a prior that fluctuates about a level."""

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


class AutoOptions(InferredScaleOptions, Differentiable, PriorOptions):
    period: Distances = option(
        None,
        'float, duration, "day", "week", "year", "tides", a list of them, or False, optional',
        "The cycles to use. None finds them, and False has none.",
    )
