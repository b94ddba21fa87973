"""The arguments that say what kind of values the data are."""

import math
from numbers import Real
from typing import Literal, TypeAlias, TypeGuard

import numpy as np

from xinterp.labelled.inputs import arguments
from xinterp.labelled.inputs.options import Options, option

Bounds: TypeAlias = tuple[float | None, float | None] | Literal[False] | None
Turn: TypeAlias = float | Literal[False] | None


def _is_number(given: object) -> TypeGuard[float]:
    return isinstance(given, Real) and not isinstance(given, bool)


def _bounds(given: object, argument: str) -> Bounds:
    if given is None or given is False:
        return given
    is_listed = isinstance(given, tuple | list | np.ndarray)
    ends = list(given) if is_listed and np.iterable(given) else []
    if len(ends) != 2 or not all(end is None or _is_number(end) for end in ends):
        raise TypeError(
            f"`{argument}` must be (low, high), each a number or None, such as (0, None); "
            f"not {given!r}"
        )
    low, high = (None if end is None else float(end) for end in ends)
    if not (-math.inf if low is None else low) < (math.inf if high is None else high):
        raise ValueError(f"`{argument}` must be (low, high) with low below high, not {given!r}")
    return low, high


def _turn(given: object, argument: str) -> Turn:
    if given is None or given is False:
        return given
    if not _is_number(given):
        raise TypeError(f"`{argument}` must be the full turn, such as 360; not {given!r}")
    if not 0 < given < math.inf:
        raise ValueError(f"`{argument}` must be more than zero and finite, not {given!r}")
    return float(given)


class ScaleOptions(Options):
    """The scale of the values, for a method that assumes only what it is told."""

    bounds: Bounds = option(
        None,
        "(float or None, float or None), optional",
        """Keep mean, band and draws within (low, high), and add ``lower``, ``upper`` and
        ``bound_probability``. A value beyond a bound counts as on it, and flags its cell.""",
        _bounds,
    )
    transform: Literal["log", "sqrt", "logit"] | None = option(
        None,
        '{"log", "sqrt", "logit"}, optional',
        """Fit on this scale, and answer in the data's units, with ``lower`` and ``upper``. `noise`
        and the other hyperparameters are on this scale. "logit" spans `bounds`, or 0 to 1.""",
        arguments.one_of(None, "log", "sqrt", "logit"),
    )
    circular: Turn = option(
        None,
        "float, optional",
        "The values are angles with this full turn, such as 360.",
        _turn,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.circular and (self.bounds or self.transform):
            raise ValueError("angles have no `bounds` or `transform`; drop those, or `circular`")


class InferredScaleOptions(ScaleOptions):
    """The same, for a method that infers bounds and angles unless it is told otherwise."""

    bounds: Bounds = option(
        None,
        "(float or None, float or None) or False, optional",
        """Keep mean, band and draws within (low, high). None takes them from the CF
        ``standard_name``, or from values piled up on a limit; False has none.""",
        _bounds,
    )
    circular: Turn = option(
        None,
        "float or False, optional",
        """The values are angles with this full turn, such as 360. None takes it from the CF
        ``standard_name`` and ``units``; False has none.""",
        _turn,
    )
