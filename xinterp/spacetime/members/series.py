"""The member that knows only each cell's own series."""

from dataclasses import dataclass

import numpy as np

from xinterp.basics.arrays import Integers
from xinterp.spacetime.local.neighbours import Entries
from xinterp.spacetime.members.alone import Curves
from xinterp.spacetime.members.sample import Prediction, Sample

#: A curve through fewer values may run anywhere.
_FEWEST = 6


@dataclass(frozen=True)
class OwnSeries:
    cells: Integers
    curves: Curves

    @classmethod
    def of(
        cls, sample: Sample, cells: Integers, thorough: bool, left_out: bool = False
    ) -> "OwnSeries":
        """With `left_out`, each observation too is predicted, from the others."""
        cells, clock = np.unique(cells), sample.clock
        present = sample.present[cells]
        value = np.where(present, sample.value[cells], np.nan)
        error = None if sample.error is None else sample.error[cells]
        curves = clock.fit(value, error) if thorough else clock.sketch(value, error, left_out)
        if thorough and left_out:  # the sketch has these without fitting again for each
            sketch = clock.sketch(value, error, left_out)
            np.copyto(curves.mean, sketch.mean, where=present)
            np.copyto(curves.variance, sketch.variance, where=present)
        curves.mean[present.sum(axis=1) < _FEWEST] = np.nan
        return cls(cells, curves)

    def predict(self, at: Entries) -> Prediction:
        rows, curves = np.searchsorted(self.cells, at.cell), self.curves
        variance = curves.variance[rows, at.time] + curves.noise[rows] ** 2 + 1e-14
        return Prediction(curves.mean[rows, at.time], variance, np.ones(len(rows)), 0 * variance)
