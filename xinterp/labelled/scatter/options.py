"""The arguments of the methods for scattered data."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import field
from functools import partial
from typing import Literal, TypeAlias

import xarray as xr
from numpy.typing import ArrayLike

from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.options import (
    CrossValidated,
    Distance,
    Distances,
    MethodOptions,
    Noisy,
    NoisyDrawn,
    Parameter,
    about,
    option,
)
from xinterp.labelled.scales.options import InferredScaleOptions, ScaleOptions

Geometry: TypeAlias = Literal["cartesian", "spherical"] | None


def _neighbours(given: object, argument: str) -> int | None:
    return None if given is None else arguments.count(given, argument, least=1)


class _Placed(MethodOptions):
    """The options that say where the samples and the targets are."""

    dim: Hashable | Sequence[Hashable] | None = field(
        default=None,
        kw_only=False,
        metadata=about(
            "str or list of str",
            "The dimension of the samples, or several that form a grid. The others are batches.",
        ),
    )
    coords: object = option(
        None,
        "list of str or of DataArray, optional",
        "The positions; by default those of `dim`.",
        refers=True,
    )
    at: object = option(
        None,
        "mapping, Dataset or DataFrame, optional",
        """Targets for each of `coords`, as in ``DataArray.interp``: plain arrays span a grid, and
        DataArrays on shared dimensions are points, as are a DataFrame's rows. By default the
        data's own positions.""",
    )
    geometry: Geometry = option(
        None,
        '{"cartesian", "spherical"}, optional',
        """By default spherical, with distances in km, if `coords` has a longitude and a latitude.
        They must be in degrees.""",
        arguments.one_of(None, "cartesian", "spherical"),
    )


class ScatterOptions(CrossValidated, Noisy, _Placed):
    """What every method for scattered data takes."""

    noise_covariance: ArrayLike | None = option(
        None,
        "(n, n) array, optional",
        "The covariance of correlated measurement errors, in place of `noise`.",
        refers=True,
    )
    neighbors: int | None = option(
        None,
        "int, optional",
        """Solve from this many points around each target; the number of points or more forces a
        full solve.""",
        _neighbours,
    )
    mask: str | xr.DataArray | None = option(
        None,
        "DataArray of bool, or str, optional",
        """Where an answer is wanted, on the targets; elsewhere the result is NaN. A name is that of
        a variable in `at`, or of a coordinate.""",
        refers=True,
    )


class WienerOptions(ScaleOptions, NoisyDrawn, ScatterOptions):
    covariance: str | Sequence[str] | Callable[..., ArrayLike] | xr.DataArray | None = option(
        None,
        "str, pair of str or callable, optional",
        """"exponential", "matern32", "matern52", "gaussian", "spherical", "cauchy",
        "damped_oscillation" or "hyperbolic"; or two of them, which are summed. None chooses among
        the last and the first four, and also takes `bounds` and `circular` from the CF
        ``standard_name`` or from values piled up on a limit, unless those are False. A function of
        two positions, or of two arrays of them, is used as it is written.""",
    )
    amplitude: Parameter | Sequence[Parameter] = option(
        None,
        "float, str or DataArray, or a pair of these, optional",
        "Prior standard deviation of the field, or of each part of a sum. None fits it.",
        refers=True,
    )
    length: Parameter | Distance | Mapping[str, object] = option(
        None,
        "float, DataArray or mapping, optional",
        """Correlation length; a mapping gives one per coordinate, and a pair one for each part of a
        sum. What is left out is fitted.""",
        refers=True,
    )
    anisotropy: bool | Parameter = option(
        None,
        "bool, float or DataArray, optional",
        """The ratio of the lengths along and across `angle`; True fits it. By default it is fitted
        if `length` is, and kept only if it forecasts clearly better.""",
        refers=True,
    )
    angle: Parameter = option(
        None,
        "float or DataArray, optional",
        "Degrees anticlockwise from the first coordinate, or from east.",
        refers=True,
    )
    period: Parameter | Distance = option(
        None,
        "float or duration, optional",
        "The wavelength of a damped oscillation. None fits it.",
    )
    trend: object = option(
        "constant",
        'None, "constant", "linear", covariates, or a list of these',
        """The unknown mean. None is a mean of zero. Covariates are coordinates' names or named
        DataArrays, and `at` must give their values at the targets. One that holds text, truths or
        CF flags gives each class its own mean. One with gaps is estimated there, flagged
        ``fallback``; but a named `covariance` leaves out the observations that lack it.""",
        refers=True,
    )
    at_intervals: bool | Mapping[str, object] | None = option(
        None,
        "bool or mapping, optional",
        """Give each target's mean over its cell, and that mean's variance. True takes the cells of
        a grid from its CF bounds, or else halfway between its points. A mapping gives, for some
        coordinates, a width, a bounds array or its name in `at`.""",
    )
    local_variance: bool | xr.DataArray | None = option(
        None,
        "bool, optional",
        """Scale the variance and the draws by the size of the errors nearby. By default that is
        done if `covariance` is None and the data show such regions.""",
    )
    nugget: Parameter = option(
        None,
        "float or DataArray, optional",
        """Standard deviation of the field's variation that is too fine to be mapped. Unlike
        `noise`, which must be given with it, it counts in the ``variance``.""",
        refers=True,
    )


class InferredWienerOptions(InferredScaleOptions, WienerOptions):
    """The options of a call with no `covariance`, for which bounds and angles are inferred too."""


class MotabarOptions(ScatterOptions):
    order: int | None = option(
        None,
        "int, optional",
        """The paper's p: derivatives below it are estimated. By default 3 or `derivatives` + 2,
        whichever is more.""",
    )
    derivatives: int = option(
        0,
        "int",
        """Return every derivative up to this order, as ``d_x``, ``d_x_y`` and so on, each with its
        ``_variance``. On the sphere they are per km east and north, and in time per day.""",
        arguments.count,
    )
    remainder: Parameter = option(
        None,
        'float, DataArray, "leave_one_out", "global" or "local", optional',
        """Standard deviation of the p-th derivatives, by the coordinates over their `scale`. The
        default is "leave_one_out", the best such score, unless that fails on hidden blocks where
        the points crowd. "global" is the paper's eq. 6.4, and "local" its eqs. 6.7 and 6.8, which
        choose one for each target.""",
        refers=True,
    )
    remainder_mean: float | Mapping[str, float] = option(
        0.0,
        "float or mapping",
        """Prior mean of the p-th derivatives: of all, or by name, such as ``{"d_x_x": 2}``.""",
    )
    remainder_correlation: ArrayLike | None = option(
        None,
        "float or (n, n) array, optional",
        "Correlation of the p-th derivatives between observations.",
    )
    scale: Mapping[str, object] | Sequence[object] | None = option(
        None,
        "mapping, optional",
        """The step in each coordinate that counts as unit distance. By default 1 for the first and
        for those in its units, and for others in proportion to their spread. Where the points
        crowd, the default `remainder` also fits the steps that are not horizontal.""",
        refers=True,
    )
    prior_mean: Sequence[float] | Mapping[str, float] | None = option(
        None,
        "sequence or mapping, optional",
        """Prior mean of the value and the derivatives below `order`, in the order of the outputs
        (mean, d_x, d_y, d_x_x, d_x_y, ...) or by their names.""",
    )
    prior_covariance: ArrayLike | Mapping[str, float] | None = option(
        None,
        "sequence, matrix or mapping, optional",
        """Their prior variances or covariance, which may be singular. The default, an infinite
        variance, is a flat prior.""",
    )
    oscillation: Mapping[str, Distances] | None = option(
        None,
        "mapping, optional",
        """In one dimension, the prior of section 6.2 for a sum of sine waves: their ``period`` and
        ``amplitude``, each a number or a sequence. It gives `remainder` its default.""",
    )
    coord_noise: Mapping[str, object] | None = option(
        None,
        "mapping, optional",
        "For some coordinates, the standard deviation of their error or its (n, n) covariance.",
        refers=True,
    )
    coord_draws: Mapping[str, xr.DataArray] | None = option(
        None,
        "mapping, optional",
        "For some coordinates, an ensemble of their true values on a ``draw`` dimension.",
        refers=True,
    )
    coord_samples: int = option(
        100,
        "int",
        "How many sets of positions to draw from `coord_noise`, where there is no ensemble.",
        partial(arguments.count, least=2),
    )
    seed: int | None = option(
        0,
        "int or None",
        """Chooses those positions, however the data are chunked; None gives others on each
        call.""",
    )
    bounds: tuple[float | None, float | None] | None = option(
        None,
        "(low, high), optional",
        """Limits on the function's value; either may be None. Adds the band of a new measurement,
        as ``lower`` and ``upper``.""",
    )
    transform: Literal["log", "sqrt", "logit"] | None = option(
        None,
        '{"log", "sqrt", "logit"}, optional',
        """Fit on this scale, and answer in the data's units, with ``lower`` and ``upper``. `noise`,
        `remainder` and the priors are on this scale. "logit" spans `bounds`, or 0 to 1.""",
        arguments.one_of(None, "log", "sqrt", "logit"),
    )
    quantile: float | None = option(
        None,
        "float, optional",
        "Estimate this quantile of the observations instead of their mean (section 5.3).",
    )
