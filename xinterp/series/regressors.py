"""What is added to the random process: an unknown level, and the harmonics of a cycle."""

from dataclasses import dataclass

import numpy as np

from xinterp.arrays import Floats
from xinterp.compiled import kernel
from xinterp.lanes import aligned
from xinterp.series.likelihood import Likelihood
from xinterp.series.observations import Observations, Series, pack
from xinterp.series.priors import Prior


@dataclass(frozen=True)
class Cycle:
    """Harmonic k has a cosine and a sine, each with variance `strength` / k**3."""

    period: float
    harmonics: int
    #: Per cell or for all, as a share of the data's scatter.
    strength: Floats | float = 1.0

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
class Model:
    """A prior and its regressors."""

    prior: Prior
    cycle: Cycle | None = None

    @property
    def has_level(self) -> bool:
        return self.prior.traits.flat_states == 0

    @property
    def ignores_lines(self) -> bool:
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

    def likelihood(
        self, series: Series, observations: Observations, trend: bool = False
    ) -> Likelihood:
        """The likelihood of the data; with `trend`, also with a flat prior on their slope."""
        flat = [np.ones((1, 1))] * self.has_level + ([_trend(observations)] if trend else [])
        if self.cycle is None and not flat:
            return Likelihood.plain(self.prior, observations)
        waves, precision = np.empty(0), np.empty((0, 1))
        if self.cycle is not None:
            waves, precision = _packed_waves(self.cycle, series, observations), self.cycle.precision
        columns = aligned(len(flat) + len(waves) + 1, *observations.residuals.shape)
        for column, source in zip(columns, [*flat, *waves, observations.residuals], strict=True):
            column[:] = source
        precision = np.concatenate([np.zeros((len(flat), precision.shape[1])), precision])
        return Likelihood(self.prior, observations, columns, precision)


def _trend(observations: Observations) -> Floats:
    if "trend" not in observations.regressors:
        trend = observations.steps.copy()
        _accumulate(trend)
        observations.regressors["trend"] = trend
    return observations.regressors["trend"]


@kernel
def _accumulate(table: Floats) -> None:
    """`cumsum` down the rows, which NumPy does one column at a time."""
    for row in range(1, len(table)):
        for cell in range(table.shape[1]):
            table[row, cell] += table[row - 1, cell]


def _packed_waves(cycle: Cycle, series: Series, observations: Observations) -> Floats:
    key = cycle.period, cycle.harmonics
    if key not in observations.regressors:
        waves = cycle.waves(series.position)
        observations.regressors[key] = np.array(
            [pack(wave, observations.present) for wave in waves]
        )
    return observations.regressors[key]
