"""What the solvers for scattered data take and return.

Each record is generic in its leaves, so that one type describes the labelled variables outside a
solver and the NumPy arrays inside it. There, the last axis runs over cells, each of which is one
map. In an input that axis has length 1 if all cells share the array.
"""

import math
from collections.abc import Callable
from itertools import repeat
from typing import Any, Generic, NamedTuple, TypeVar

Leaf = TypeVar("Leaf")
Parameters = TypeVar("Parameters", covariant=True)

#: Stands in a record of hyperparameters for one that is to be fitted.
FREE = math.nan


def is_free(value: object) -> bool:
    return isinstance(value, float) and math.isnan(value)


class TargetBlock(NamedTuple, Generic[Leaf]):
    """Where to predict: an array (target, cell) for each coordinate and each covariate."""

    position: tuple[Leaf, ...]
    covariates: tuple[Leaf, ...] = ()
    #: For block kriging: the steps from each position to its box's low ends, then to its high ends.
    extents: tuple[Leaf, ...] = ()


class MapBlock(NamedTuple, Generic[Leaf]):
    """The observations of some maps, as arrays (observation, cell), and what is known of them."""

    values: Leaf
    position: tuple[Leaf, ...]
    covariates: tuple[Leaf, ...] = ()
    #: The standard deviation of the measurement errors; None if it is to be estimated.
    noise: Leaf | None = None
    #: Matrices between the observations, which all cells share. The second may be one number.
    noise_covariance: Leaf | None = None
    remainder_correlation: Leaf | None = None
    targets: TargetBlock[Leaf] | None = None
    #: Each cell's number, which seeds its random draws.
    streams: Leaf | None = None


class Moments(NamedTuple, Generic[Leaf]):
    mean: Leaf
    variance: Leaf


class MapFit(NamedTuple, Generic[Leaf, Parameters]):
    """What a fit says of each cell."""

    hyperparameters: Parameters
    evidence: Leaf
    status: Leaf
    #: (observation, cell): each observation predicted from the others.
    left_out: Moments[Leaf] | None = None
    #: (term, cell): the coefficients of the trend.
    trend: Moments[Leaf] | None = None


def map_leaves(
    function: Callable[..., object], record: object, leaf: type | tuple[type, ...], *others: Any
) -> Any:
    """A copy of nested tuples, named or not, with `function` applied to each instance of `leaf`.

    It also gets what the records `others` hold in the same place.
    """
    if isinstance(record, leaf):
        return function(record, *others)
    if not isinstance(record, tuple):
        return record
    parts = list(map(map_leaves, repeat(function), record, repeat(leaf), *others))
    return type(record)(*parts) if hasattr(record, "_fields") else tuple(parts)


def leaves(record: object, leaf: type[Leaf]) -> list[Leaf]:
    """The instances of `leaf` in nested tuples."""
    found: list[Leaf] = []
    map_leaves(found.append, record, leaf)
    return found
