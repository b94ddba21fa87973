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
        """The likelihood of the data. With `trend`, a first regressor makes their slope free."""
        cycle, flat = self.cycle, trend + self.has_level
        if cycle is None and not flat:
            return Likelihood.plain(self.prior, observations)
        table = _table(series, observations, trend, self.has_level, cycle)
        proper = np.empty((0, 1)) if cycle is None else cycle.precision
        precision = np.concatenate([np.zeros((flat, proper.shape[1])), proper])
        return Likelihood(self.prior, observations, table, precision)


def _table(
    series: Series, observations: Observations, trend: bool, level: bool, cycle: Cycle | None
) -> Floats:
    """The packed regressors (regressor, row, cell), made once for all the priors that use them."""
    key = trend, level, cycle and (cycle.period, cycle.harmonics)
    if key in observations.regressors:
        return observations.regressors[key]
    shape = observations.present.shape
    if cycle is None:
        table = aligned(trend + level, *shape) if trend else np.empty((1, 1, 1))
        table[trend:] = 1
        if trend:
            _accumulate(observations.steps, table[0])
    elif trend or level:
        flat = _table(series, observations, trend, level, None)
        waves = _table(series, observations, False, False, cycle)
        table = np.concatenate([np.broadcast_to(flat, (len(flat), *shape)), waves])
    else:
        table = pack(cycle.waves(series.position), observations.present)
    observations.regressors[key] = table
    return table


@kernel
def _accumulate(steps: Floats, sums: Floats) -> None:
    """`cumsum` down the rows, which NumPy does one column at a time."""
    sums[0] = steps[0]
    for row in range(1, len(steps)):
        for cell in range(steps.shape[1]):
            sums[row, cell] = sums[row - 1, cell] + steps[row, cell]
