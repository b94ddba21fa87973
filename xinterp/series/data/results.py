"""What the solvers return.

The last axis of every array runs over cells, and may be padded beyond the last one. The result
for a single cell, which `composite` makes, lacks that axis.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

from xinterp.basics.arrays import Array, Floats, Integers

#: How many of a cell's periods are reported.
REPORTED_CYCLES = 8


@dataclass(frozen=True)
class ArrayTree:
    """A dataclass whose fields are arrays, further such trees, or None."""

    def arrays(self) -> Iterator[Array]:
        for part in vars(self).values():
            if isinstance(part, ArrayTree):
                yield from part.arrays()
            elif part is not None:
                yield part

    def map(self, function: Callable[..., Array], *others: Self) -> Self:
        """Apply `function` to each array and its matches in `others`. One with none is kept."""
        changes = {}
        for name in vars(self):
            first, *rest = parts = [getattr(tree, name) for tree in (self, *others)]
            if all(part is not None for part in parts):
                is_tree = isinstance(first, ArrayTree)
                changes[name] = first.map(function, *rest) if is_tree else function(*parts)
        return replace(self, **changes)

    def take(self, cells: slice | Integers) -> Self:
        return self.map(lambda array: array[..., cells])

    def put(self, cells: int | slice | Integers, source: Self) -> None:
        """Overwrite some cells, in place."""

        def overwrite(array: Array, new: Array) -> Array:
            array[..., cells] = new
            return array

        self.map(overwrite, source)


@dataclass(frozen=True)
class SeriesEstimate(ArrayTree):
    """A mean and a variance as (row, cell), and any joint draws as (draw, row, cell)."""

    mean: Floats
    variance: Floats
    draws: Floats | None = None


@dataclass(frozen=True)
class PosteriorCurve(SeriesEstimate):
    """The posterior of the curve without noise, and of the derivatives that were asked for."""

    slope: SeriesEstimate | None = None
    #: Only its mean: under these priors the second derivative is white noise.
    second_derivative: Floats | None = None


@dataclass(frozen=True)
class PriorParameters(ArrayTree):
    """The hyperparameters of a named prior, in the data's units."""

    #: The prior's scale, and its square root, by which a stationary prior reports it.
    flexibility: Floats
    amplitude: Floats
    length: Floats


@dataclass(frozen=True)
class AutoParameters(ArrayTree):
    """The cycles that `auto` found, and the covariates' responses."""

    #: The root mean square of all the cycles together.
    cycle_amplitude: Floats
    #: (`REPORTED_CYCLES`, cell): the strongest first, and then NaN.
    cycle_period: Floats
    #: (covariate, cell)
    response_time: Floats | None = None
    response_lag: Floats | None = None


@dataclass(frozen=True)
class CardinalParameters(ArrayTree):
    """The widths s and t of cardinal interpolation, and the roughness that s minimises."""

    mean_width: Floats
    deviation_width: Floats
    roughness: Floats


Parameters = TypeVar("Parameters", bound=ArrayTree, covariant=True)


@dataclass(frozen=True)
class SeriesResult(ArrayTree, Generic[Parameters]):
    """A solver's answer for a batch of cells."""

    #: At the targets.
    curve: PosteriorCurve
    #: Per cell: the noise's standard deviation, what else the method fitted, the log evidence,
    #: and the flags of `Status`.
    noise: Floats
    parameters: Parameters
    evidence: Floats
    status: Integers
    #: At the samples, if asked for. A left-out prediction's variance includes the noise.
    left_out: SeriesEstimate | None = None
    outlier_probability: Floats | None = None
    #: (prior, cell): the posterior probability of each, if several priors were averaged.
    weight: Floats | None = None
