"""The member that knows only each cell's own series, as `auto` fits it."""

from dataclasses import dataclass

import numpy as np

from xinterp.spacetime.members import Prediction
from xinterp.spacetime.sample import Sample, Targets

#: A curve through fewer values may run anywhere.
_FEWEST = 6


@dataclass(frozen=True)
class SeriesMember:
    #: Whether to search each series for cycles, which can take many times longer.
    searches: bool = False

    def given(self, sample: Sample) -> "SeriesAlone":
        return SeriesAlone(self, sample)


@dataclass(frozen=True)
class SeriesAlone:
    member: SeriesMember
    sample: Sample

    def predict(self, targets: Targets) -> Prediction:
        """Only the targets' cells are fitted, so all of a cell's should come at once."""
        sample, (cells, rows) = self.sample, np.unique(targets.at.cell, return_inverse=True)
        if not len(cells):
            return Prediction.plain(*np.empty((3, 0)))
        value = np.where(sample.present[cells], sample.value[cells], np.nan)
        error = None if sample.error is None else sample.error[cells]
        fit = sample.clock.fit if self.member.searches else sample.clock.fit_quickly
        curves, at = fit(value, error), (rows, targets.at.time)
        curves.mean[sample.cell_counts[cells] < _FEWEST] = np.nan
        mean = np.where(sample.present[targets.at], np.nan, curves.mean[at])  # it has seen those
        return Prediction.plain(mean, curves.variance[at] + 1e-14, curves.noise[rows] ** 2)
