"""The cycles that the caller asks for, and those that a cell turns out to have."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import kernel
from xinterp.series.cycles import tides


@dataclass(frozen=True)
class Periods:
    """Which cycles to fit or to look for. Periods are in the axis's units: for time, days."""

    named: tuple[float, ...] = ()
    tides: bool = False
    harmonics: int = 4
    #: Whether to look for cycles in the data.
    search: bool = False
    #: Whether the axis is time, so that it has days, weeks and tides.
    timed: bool = False
    #: The length of the year, if the axis has a calendar.
    year: float | None = None

    @property
    def several(self) -> bool:
        """Whether more is asked for than the one cycle that the two-state filter can hold."""
        return self.tides or len(self.named) > 1

    def asked(self, span: float, step: float) -> list["WaveFamily"]:
        families = [WaveFamily.of(period, self.harmonics, step) for period in self.named]
        return [WaveFamily.tidal(span), *families] if self.tides else families


class WaveFamily(NamedTuple):
    """Sine waves with one cause: the harmonics of a period, or the tides, which have none."""

    period: float | None
    frequencies: Floats

    @classmethod
    def of(cls, period: float, harmonics: int, step: float) -> "WaveFamily":
        """A period's harmonics, but for those that the sampling would alias."""
        count = max(min(harmonics, int(period / (2 * step) + 0.1)), 1)
        return cls(period, np.arange(1, count + 1) / period)

    @classmethod
    def tidal(cls, span: float) -> "WaveFamily":
        return cls(None, tides.resolved(span))


def distinct(families: list[WaveFamily], span: float) -> list[WaveFamily]:
    """Drop the waves that an earlier family has, as the day is the week's seventh harmonic."""
    kept: list[WaveFamily] = []
    for family in families:
        taken = np.concatenate([[np.inf], *(other.frequencies for other in kept)])
        new = np.abs(family.frequencies[:, None] - taken).min(axis=1) * span > 0.05
        if new.any():
            kept.append(family._replace(frequencies=family.frequencies[new]))
    return kept


def waves(frequencies: Floats, position: Floats, width: Floats | None = None) -> Floats:
    """Cosines and sines (position, wave) in pairs, averaged over `width` about each position."""
    pairs = np.empty((len(position), len(frequencies), 2))
    _waves(np.array(frequencies, float), np.array(position, float), pairs)
    if width is not None and width.any():
        pairs *= np.sinc(np.multiply.outer(width, frequencies))[..., None]
    return pairs.reshape(len(position), 2 * len(frequencies))


@kernel
def _waves(frequencies: Floats, position: Floats, pairs: Floats) -> None:
    """A harmonic is the one before it turned by the first, which spares its cosine and sine."""
    for k, frequency in enumerate(frequencies):
        if k and abs(frequency - frequencies[k - 1] - frequencies[0]) < 1e-15 * frequency:
            for row in range(len(position)):
                cosine, sine = pairs[row, k - 1, 0], pairs[row, k - 1, 1]
                pairs[row, k, 0] = cosine * pairs[row, 0, 0] - sine * pairs[row, 0, 1]
                pairs[row, k, 1] = sine * pairs[row, 0, 0] + cosine * pairs[row, 0, 1]
        else:
            for row in range(len(position)):
                turns = position[row] * frequency
                angle = (turns - np.rint(turns)) * (2 * np.pi)
                pairs[row, k, 0], pairs[row, k, 1] = np.cos(angle), np.sin(angle)
