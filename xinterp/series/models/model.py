"""A prior, its hyperparameters, and what is added to it: a level, and a cycle's harmonics."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Mask
from xinterp.series.models.priors import MarkovPrior


class Hyperparameters(NamedTuple):
    """The prior's scale and length, and the factor on the errors' variance, for each cell."""

    scale: Floats
    length: Floats
    noise: Floats


@dataclass(frozen=True)
class Cycle:
    """A steady cycle. Harmonic k has a cosine and a sine, each with variance `strength` / k**3."""

    period: float
    harmonics: int
    #: Per cell or for all, as a share of the data's variance.
    strength: Floats | float = 1.0
    #: Per cell or for all: whether it is taken to be there, whatever the evidence.
    assumed: Mask | bool = False
    #: Whether the other cells get it too, unless the evidence is against it.
    sought: bool = True

    @property
    def precision(self) -> Floats:
        return np.repeat(np.arange(1.0, self.harmonics + 1) ** 3, 2)[:, None] / self.strength

    def waves(self, position: Floats, derivative: int = 0) -> Floats:
        """The cosines and sines, or their derivatives, as (wave, row, cell)."""
        first = np.exp(2j * np.pi * (position % self.period / self.period))
        wave = np.ones_like(first)
        waves = np.empty((2 * self.harmonics, *position.shape))
        for k in range(self.harmonics):
            wave *= first
            term = wave * (2j * np.pi * (k + 1) / self.period) ** derivative if derivative else wave
            waves[2 * k], waves[2 * k + 1] = term.real, term.imag
        return waves


@dataclass(frozen=True)
class SeriesModel:
    """A prior and its regressors."""

    prior: MarkovPrior
    cycle: Cycle | None = None

    @property
    def has_level(self) -> bool:
        """Whether the prior is stationary, and so needs a regressor for its unknown mean."""
        return self.prior.traits.flat_states == 0

    @property
    def ignores_lines(self) -> bool:
        """Whether level and slope have flat priors, so that adding a line changes no evidence."""
        return self.prior.traits.flat_states == 2

    @property
    def regressors(self) -> int:
        return self.has_level + (0 if self.cycle is None else 2 * self.cycle.harmonics)

    def design(self, position: Floats, derivative: int = 0) -> Floats:
        """The regressors, or their derivatives, as (regressor, row, cell)."""
        level = np.full((int(self.has_level), *position.shape), float(derivative == 0))
        if self.cycle is None:
            return level
        return np.concatenate([level, self.cycle.waves(position, derivative)])
