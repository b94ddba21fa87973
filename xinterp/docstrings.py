"""What each argument means, written once for all the methods that take it."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

Method = TypeVar("Method", bound=Callable[..., Any])

_SHARED = {
    "noise": """float, str or DataArray, optional
        Standard deviation of the measurement error. None estimates one per cell and 0
        interpolates exactly. A coordinate's name or a DataArray may vary by point or by cell.""",
    "amplitude": """float, str or DataArray, optional
        Prior standard deviation of the curve. None fits one per cell.""",
    "draws": """int
        Add this many joint posterior samples, as ``draws`` on a ``draw`` dimension.""",
    "seed": """int, optional
        Makes the draws repeatable, however the data are chunked.""",
    "leave_one_out": """bool
        Add ``loo_mean`` and ``loo_variance``: each observation predicted from the others, with
        noise. With `at`, they lie on the dimension ``<dim>_observed``.""",
}

ALONG_A_LINE = _SHARED | {
    "dim": """str
        The dimension to work along. Optional for a 1-D array.""",
    "at": """scalar, sequence or DataArray, optional
        Where to evaluate; by default at the data's own positions, gaps included. Dates may be
        ISO strings. A DataArray may vary by cell, and its own dimension replaces `dim`.""",
    "coord": """str or DataArray, optional
        The positions, where they are not the index of `dim`. May vary by cell and hold NaN.""",
    "flexibility": """float, str or DataArray, optional
        How fast the prior gains variance, with time counted in days. None fits one per cell.""",
    "nu": """{0.5, 1.5}
        Smoothness: 0.5 gives a rough curve, 1.5 one with a slope.""",
    "length": """float, duration, str or DataArray, optional
        Correlation length. None fits one per cell.""",
    "derivatives": """int
        Also return derivatives up to this order, as ``d_<coord>`` and ``d_<coord>_<coord>``, and
        the variance of the first. Time counts in days.""",
    "max_gap": """float or duration, optional
        Return NaN inside gaps longer than this, such as ``"30D"``. Give months in days.""",
    "extrapolate": """bool, float or duration
        Whether, or how far, to go beyond a cell's first and last observation.""",
    "period": """float, duration or "year", optional
        Add a cycle of this period, whose shape is inferred with the curve.""",
    "harmonics": """int
        The number of sine waves in that cycle, at most 24.""",
    "warp": """{"log", "sqrt"} or callable, optional
        A monotonic function of position, on whose axis the prior is uniform. For dates it
        receives the days since the first one.""",
    "robust": """bool
        Allow for outliers, and add each observation's ``outlier_probability``.""",
}

SCATTERED = _SHARED | {
    "dim": """str or list of str
        The dimension of the samples, or several that form a grid. The others are batches.""",
    "coords": """list of str or of DataArray, optional
        The positions; by default those of `dim`.""",
    "at": """mapping, Dataset or DataFrame, optional
        Targets for each of `coords`, as in ``DataArray.interp``: plain arrays span a grid, and
        DataArrays on shared dimensions are points, as are a DataFrame's rows. By default the data's
        own positions.""",
    "noise_covariance": """(n, n) array, optional
        The covariance of correlated measurement errors, in place of `noise`.""",
    "neighbors": """int, optional
        Solve from this many nearest points; the number of points or more forces a full solve.""",
    "geometry": """{"cartesian", "spherical"}, optional
        By default spherical, with distances in km, if `coords` has a longitude and a latitude.
        They must be in degrees.""",
    "covariance": """str or callable, optional
        "exponential", "matern32", "matern52", "gaussian", "spherical", "cauchy" or
        "damped_oscillation". None takes the best of the first four. A function of two positions,
        or of two arrays of them, is used as it is written.""",
    "length": """float, DataArray or mapping, optional
        Correlation length; a mapping gives one per coordinate. What is left out is fitted.""",
    "anisotropy": """bool, float or DataArray, optional
        The ratio of the lengths along and across `angle`; True fits it. By default it is fitted
        only if `covariance` and `length` are too, and kept if the evidence calls for it.""",
    "angle": """float or DataArray, optional
        Degrees anticlockwise from the first coordinate, or from east.""",
    "period": """float or duration, optional
        The wavelength of a damped oscillation. None fits it.""",
    "trend": """None, "constant", "linear", covariates, or a list of these
        The unknown mean. None is a mean of zero. Covariates are coordinates' names or named
        DataArrays, and `at` must give their values at the targets.""",
}
TAYLOR = {
    "order": """int, optional
        The paper's p: derivatives below it are estimated. By default 3, or `derivatives` + 2.""",
    "derivatives": """int
        Return every derivative up to this order, as ``d_x``, ``d_x_y`` and so on, each with its
        ``_variance``. On the sphere they are per km east and north, and in time per day.""",
    "remainder": """float, DataArray, "leave_one_out", "global" or "local", optional
        Standard deviation of the p-th derivatives, by the coordinates over their `scale`. The
        default is the best leave-one-out score; "global" is the paper's eq. 6.4, and "local" its
        eqs. 6.7 and 6.8, which choose one for each target.""",
    "remainder_mean": """float or mapping
        Prior mean of the p-th derivatives: of all, or by name, such as ``{"d_x_x": 2}``.""",
    "remainder_correlation": """float or (n, n) array, optional
        Correlation of the p-th derivatives between observations.""",
    "scale": """mapping, optional
        The step in each coordinate that counts as unit distance. By default 1 for the first and
        for those in its units, and for others in proportion to their spread.""",
    "prior_mean": """sequence or mapping, optional
        Prior mean of the value and the derivatives below `order`, in the order of the outputs
        (mean, d_x, d_y, d_x_x, d_x_y, ...) or by their names.""",
    "prior_covariance": """sequence, matrix or mapping, optional
        Their prior variances or covariance, which may be singular. The default, an infinite
        variance, is a flat prior.""",
    "oscillation": """mapping, optional
        In one dimension, the prior of section 6.2 for a sum of sine waves: their ``period`` and
        ``amplitude``, each a number or a sequence. It gives `remainder` its default.""",
    "coord_noise": """mapping, optional
        For some coordinates, the standard deviation of their error or its (n, n) covariance.""",
    "coord_draws": """mapping, optional
        For some coordinates, an ensemble of their true values on a ``draw`` dimension.""",
    "coord_samples": """int
        How many sets of positions to draw from `coord_noise`, where there is no ensemble.""",
    "seed": """int or None
        Chooses those positions, however the data are chunked; None gives others on each call.""",
    "bounds": """(low, high), optional
        Limits on the function's value; either may be None.""",
    "quantile": """float, optional
        Estimate this quantile of the observations instead of their mean (section 5.3).""",
}
AUTOMATIC_PERIOD = """float, duration, "year" or False, optional
    The cycle to look for: by default the year on dates, and none on other axes."""


def parameters(meanings: Mapping[str, str]) -> Callable[[Method], Method]:
    """Put a Parameters section before the method's Returns section."""

    def document(method: Method) -> Method:
        lines = ["Parameters", "----------"]
        for name in list(inspect.signature(method).parameters)[1:]:
            kind, _, meaning = meanings[name].partition("\n")
            lines += [f"{name} : {kind}", textwrap.indent(textwrap.dedent(meaning), "    ")]
        text = inspect.cleandoc(method.__doc__ or "")
        method.__doc__ = text.replace("Returns\n--", "\n".join([*lines, "", "Returns\n--"]))
        return method

    return document
