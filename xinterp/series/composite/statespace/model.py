"""A sum of processes and regressors, and the data of one cell.

Values are in units of their scatter, and lengths in typical steps along the warped axis.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from xinterp.basics.arrays import Array, Floats, Integers
from xinterp.series.models.priors import Prior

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
class Record:
    """One cell's observations, in increasing order."""

    spans: Spans
    value: Floats
    #: The errors' variance, which the model's noise multiplies.
    error: Floats
    #: From positions to the axis on which the processes are uniform.
    warp: Callable[[Floats], Floats]
    #: Intervals are integrated in parts no longer than this, where something varies within them.
    finest: float = np.inf


class Unknown(NamedTuple):
    """A hyperparameter, with a log-normal prior about its first guess."""

    guess: float
    low: float
    high: float
    spread: float = np.inf

    @classmethod
    def fixed(cls, value: float) -> "Unknown":
        return cls(value, value, value)


class Process(NamedTuple):
    """Independent copies of a prior, each multiplied by one function of the `basis`."""

    name: str
    prior: Prior
    scale: Unknown
    length: Unknown = Unknown.fixed(1.0)
    basis: Basis | None = None
    #: Whether the model's `pace` applies to it.
    paced: bool = False


class Regressors(NamedTuple):
    """Functions with constant coefficients. Those of one group share a prior variance."""

    basis: Basis
    #: A first guess for each, which the data then revise.
    variance: Floats
    group: Integers
    #: One more function, whose coefficient is known to be 1.
    offset: Basis | None = None


@dataclass(frozen=True)
class Model:
    """The level has a flat prior, and so has the slope if a process says so."""

    processes: tuple[Process, ...]
    regressors: Regressors
    noise: Unknown
    #: A factor on the noise's variance at each position.
    noise_shape: Callable[[Floats], Floats] = np.ones_like
    #: A factor on the variance that the paced processes gain on the way to each position.
    pace: Callable[[Floats], Floats] = np.ones_like

    @property
    def unknowns(self) -> dict[str, Unknown]:
        named = {"noise": self.noise}
        for process in self.processes:
            named |= {f"{process.name} scale": process.scale}
            named |= {f"{process.name} length": process.length}
        return named

    @property
    def ignores_lines(self) -> bool:
        return any(process.prior.traits.flat_states == 2 for process in self.processes)
