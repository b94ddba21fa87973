"""What is added to the random process: an unknown level, and the harmonics of a cycle."""

from dataclasses import dataclass

import numpy as np

from xinterp.arrays import Floats
from xinterp.series.lanes import aligned
from xinterp.series.likelihood import Likelihood
from xinterp.series.observations import Observations, Series, pack
from xinterp.series.priors import Prior


@dataclass(frozen=True)
class Cycle:
    """Harmonic k has a cosine and a sine, each with prior variance (the data's scatter) / k**3."""

    period: float
    harmonics: int

    @property
    def precision(self) -> Floats:
        return np.repeat(np.arange(1.0, self.harmonics + 1) ** 3, 2)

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
class Model:
    """A prior and its regressors."""

    prior: Prior
    cycle: Cycle | None = None

    @property
    def has_level(self) -> bool:
        return self.prior.traits.flat_states == 0

    def design(self, position: Floats, derivative: int = 0) -> Floats:
        """The regressors, or their derivatives, as (regressor, row, cell)."""
        level = np.full((int(self.has_level), *position.shape), float(derivative == 0))
        if self.cycle is None:
            return level
        return np.concatenate([level, self.cycle.waves(position, derivative)])

    def likelihood(
        self, series: Series, observations: Observations, trend: Floats | None = None
    ) -> Likelihood:
        """The likelihood of the data, with a flat prior on one more regressor `trend` if given."""
        regressors = [*([] if trend is None else [trend]), *self.design(series.position)]
        proper = np.empty(0) if self.cycle is None else self.cycle.precision
        precision = np.concatenate([np.zeros(len(regressors) - len(proper)), proper])
        columns = observations.residuals[None]
        if regressors:
            columns = aligned(len(regressors) + 1, *observations.residuals.shape)
            for column, regressor in zip(columns, regressors, strict=False):
                column[:] = pack(regressor, observations.present)
            columns[-1] = observations.residuals
        return Likelihood(self.prior, observations, columns, precision)
