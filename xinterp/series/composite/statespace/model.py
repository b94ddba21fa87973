"""A sum of processes and regressors, and the data of one cell.

    y(t) = level + Σ b(t) u(t) + x(t)'β + offset(t) + e(t)

Each u is a Markov process with a function b of its own, β has a Gaussian prior, and e is white.
Values are in units of their standard deviation, and lengths in typical steps of the warped axis.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.series.models.priors import MarkovPrior

#: Functions (site, function) of each site's position and width, averaged over that width.
Basis: TypeAlias = Callable[[Floats, Floats], Floats]


class Spans(NamedTuple):
    """Intervals over which the curve is averaged. One of no width is a point."""

    start: Floats
    end: Floats

    @classmethod
    def points(cls, position: Floats) -> "Spans":
        return cls(position, position)

    @property
    def middle(self) -> Floats:
        return self.start + self.width / 2

    @property
    def width(self) -> Floats:
        return self.end - self.start

    def take(self, which: Array) -> "Spans":
        return Spans(self.start[which], self.end[which])

    def join(self, other: "Spans") -> "Spans":
        return Spans(*map(np.concatenate, zip(self, other, strict=True)))


@dataclass(frozen=True)
class CellRecord:
    """One cell's observations, in increasing order."""

    spans: Spans
    value: Floats
    #: The errors' variance, which the model's noise multiplies.
    error: Floats
    #: From positions to the axis on which the processes are uniform.
    warp: Callable[[Floats], Floats]
    #: Intervals are integrated in parts no longer than this, where something varies within them.
    finest: float = np.inf

    def take(self, rows: Array) -> "CellRecord":
        return replace(
            self, spans=self.spans.take(rows), value=self.value[rows], error=self.error[rows]
        )


class Hyperparameter(NamedTuple):
    """A positive number within bounds, with a log-normal prior about its first guess."""

    guess: float
    low: float
    high: float
    #: The prior's standard deviation, in the logarithm.
    spread: float = np.inf
    estimate: float | None = None

    @classmethod
    def fixed(cls, value: float) -> "Hyperparameter":
        return cls(value, value, value)

    @property
    def is_free(self) -> bool:
        return self.low < self.high

    @property
    def value(self) -> float:
        return self.guess if self.estimate is None else self.estimate


class Component(NamedTuple):
    """Independent copies of a prior, each multiplied by one function of the `basis`."""

    name: str
    prior: MarkovPrior
    scale: Hyperparameter
    length: Hyperparameter = Hyperparameter.fixed(1.0)
    basis: Basis | None = None


class Regressors(NamedTuple):
    """Functions with constant coefficients. Those of one group share a prior variance."""

    basis: Basis
    #: A first guess for each, which the data then revise.
    variance: Floats
    group: Integers
    #: One more function, whose coefficient is known to be 1.
    offset: Basis | None = None

    def offset_at(self, position: Floats, width: Floats) -> Floats:
        return 0 * position if self.offset is None else self.offset(position, width)[:, 0]


@dataclass(frozen=True)
class CompositeModel:
    """The sum above. Its level has a flat prior, and so has its slope if a process says so."""

    processes: tuple[Component, ...]
    regressors: Regressors
    noise: Hyperparameter
    #: A factor on the noise's variance at each position.
    noise_profile: Callable[[Floats], Floats] = np.ones_like

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        """The noise, and then each process's scale and length."""
        pairs = ((process.scale, process.length) for process in self.processes)
        return [self.noise, *(one for pair in pairs for one in pair)]

    @property
    def ignores_lines(self) -> bool:
        return any(process.prior.traits.flat_states == 2 for process in self.processes)

    def with_estimates(self, values: Iterable[float | None]) -> "CompositeModel":
        """The model with these estimates, which are in the order of `hyperparameters`."""
        pairs = zip(self.hyperparameters, values, strict=False)
        noise, *rest = (one._replace(estimate=new) if one.is_free else one for one, new in pairs)
        triples = zip(self.processes, rest[::2], rest[1::2], strict=True)
        processes = (process._replace(scale=a, length=b) for process, a, b in triples)
        return replace(self, processes=tuple(processes), noise=noise)

    def started_from(self, earlier: "CompositeModel") -> "CompositeModel":
        """The model with an earlier one's estimates, for the processes that both have."""
        known = {process.name: process for process in earlier.processes}
        values: list[float | None] = []
        for process in self.processes:
            process = known.get(process.name, process)
            values += process.scale.estimate, process.length.estimate
        return self.with_estimates([earlier.noise.estimate, *values])
