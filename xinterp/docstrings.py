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
        Return NaN inside gaps longer than this, such as ``"30D"``.""",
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
