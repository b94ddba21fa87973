"""What the solvers for scattered data take and return.

Each record is generic in its leaves, so that one type describes the labelled variables outside a
solver and the NumPy arrays inside it. There, the last axis runs over cells, each of which is one
map. In an input that axis has length 1 if all cells share the array.
"""

from collections.abc import Callable, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

Leaf = TypeVar("Leaf")


class TargetBlock(NamedTuple, Generic[Leaf]):
    """Arrays (target, cell), one for each coordinate or covariate."""

    position: tuple[Leaf, ...]
    covariates: tuple[Leaf, ...] = ()
    #: For means over boxes: the steps from each position to its low ends, then to its high ends.
    extents: tuple[Leaf, ...] = ()


class PositionErrors(NamedTuple, Generic[Leaf]):
    """Three ways to describe uncertain positions, each by the number of the coordinate."""

    deviations: Mapping[int, Leaf]
    #: Square roots of covariance matrices between the observations.
    roots: Mapping[int, Leaf]
    #: (observation, draw, cell)
    ensembles: Mapping[int, Leaf]


class MapBlock(NamedTuple, Generic[Leaf]):
    """The observations of some maps, as arrays (observation, cell), and what is known of them."""

    values: Leaf
    position: tuple[Leaf, ...]
    covariates: tuple[Leaf, ...] = ()
    #: The standard deviation of the measurement errors; None if it is to be estimated.
    noise: Leaf | None = None
    noise_covariance: Leaf | None = None
    #: The hyperparameters that are not to be fitted, by name.
    given: Mapping[str, Leaf] = {}
    #: Hyperparameters fitted to the whole batch of maps; NaN if they have too little in common.
    shared: Mapping[str, Leaf] = {}
    targets: TargetBlock[Leaf] | None = None
    position_errors: PositionErrors[Leaf] | None = None
    #: Each cell's number, which keys its random draws.
    streams: Leaf | None = None


class Moments(NamedTuple, Generic[Leaf]):
    mean: Leaf
    variance: Leaf


class MapFit(NamedTuple, Generic[Leaf]):
    """What a fit says of each cell."""

    hyperparameters: dict[str, Leaf]
    evidence: Leaf
    status: Leaf
    #: (observation, cell): each observation predicted from the others.
    left_out: Moments[Leaf] | None = None
    #: (term, cell): the coefficients of the trend.
    trend: Moments[Leaf] | None = None


class Derivatives(NamedTuple, Generic[Leaf]):
    """Arrays (target, cell): the value and each of its derivatives, and each target's status."""

    moments: tuple[Moments[Leaf], ...]
    status: Leaf


def map_leaves(function: Callable[[Any], Any], tree: Any, leaf: type | tuple[type, ...]) -> Any:
    """A copy of nested records, tuples and mappings, with `function` applied to every `leaf`."""
    if isinstance(tree, leaf):
        return function(tree)
    if isinstance(tree, tuple):
        parts = [map_leaves(function, part, leaf) for part in tree]
        return type(tree)(*parts) if hasattr(tree, "_fields") else tuple(parts)
    if tree is None:
        return None
    return {key: map_leaves(function, part, leaf) for key, part in tree.items()}
