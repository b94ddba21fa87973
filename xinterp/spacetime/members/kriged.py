"""A member that kriges what some patterns leave."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xinterp.basics.arrays import Array, Floats
from xinterp.kernels.compiling import kernel
from xinterp.spacetime.local.covariance import Covariance
from xinterp.spacetime.local.kriging import Field, Geometry, krige
from xinterp.spacetime.members.backfitting import Backfitter
from xinterp.spacetime.members.patterns import Patterns, Side
from xinterp.spacetime.members.sample import Context, Prediction, Sample, Targets

_MOST_LEVERAGE = 0.8
#: A scene's scatter is measured outside its gaps, so it says only so much about their inside.
_SCENE_POWER = 0.25


@dataclass(frozen=True)
class Residuals:
    """What the patterns leave at each (cell, time), as if its own value had not been seen.

    A fit's own residuals are smaller than its errors in the gaps, and would mislead the kriging.
    """

    sample: Sample
    field: Field
    #: The variance that is owed to the patterns.
    doubt: Array

    @classmethod
    def of(cls, sample: Sample, fitter: Backfitter, patterns: Patterns, still: bool) -> "Residuals":
        """With `still`, scenes get no offset of their own, which leaves that to the kriging."""
        if not still:
            patterns = _bridged(patterns, sample)
        sharp = fitter.sharpened(patterns, weight := fitter.weight(patterns))
        residual, doubt, squares = (np.empty(sharp.shape, kind) for kind in ("f8", "f4", "f4"))
        for (block, mean), doubts in zip(patterns.means(), patterns.doubts(), strict=True):
            spreads = patterns.cells.spread[block], patterns.scenes.spread
            own = (own[block] for own in (sample.value, sharp, weight, residual, doubt, squares))
            _leave_out(*spreads, mean, *doubts, *own)
        of_cell, of_scene = patterns.spreads(
            squares, sample.counts, sample.surroundings.nearest[:, 1:9]
        )
        if still:
            residual += patterns.scenes.mean[0] - patterns.scenes.mean[0, ~sample.blank].mean()
        field = Field.of(residual, sample.error, of_cell**0.5, of_scene**_SCENE_POWER)
        return cls(sample, field, doubt)

    @classmethod
    def pooled(cls, several: Sequence["Residuals"]) -> "Residuals":
        """Those of the average of one or two trends, on the scale of the last."""
        if len(several) == 1:
            return several[0]
        first, last = several
        value = first.field.value + last.field.value
        value /= 2
        return replace(last, field=last.field._replace(value=value))

    def context(self, targets: Targets) -> Context:
        cell, time = targets.at
        scales = self.field.cell_scale[cell], self.field.scene_scale[time]
        return Context(time, targets.depth, targets.blank, *scales, self.sample.counts[0][cell])

    def around(self, targets: Targets) -> "Neighbourhoods":
        at, field = targets.at, self.field
        trend = self.sample.value[at] - field.value[at]
        scale = field.cell_scale[at.cell] * field.scene_scale[at.time]
        values = field.around(at, targets.neighbours)
        return Neighbourhoods(targets.places, values, trend, scale, self.doubt[at].astype(float))


@dataclass(frozen=True)
class Neighbourhoods:
    """All that is needed to predict some targets, whatever the covariance."""

    places: Geometry
    values: Floats
    trend: Floats
    scale: Floats
    doubt: Floats

    def predict(self, covariance: Covariance) -> Prediction:
        kriged = krige(self.places, self.values, covariance)
        mean, variance, energy = kriged[:, : len(self.trend)]
        scale = self.scale
        return Prediction(self.trend + scale * mean, scale**2 * variance, energy, self.doubt)


def _bridged(patterns: Patterns, sample: Sample) -> Patterns:
    """With the series carried in time across the scenes that have no observation."""
    blank, scenes = sample.blank, patterns.scenes
    if not blank.any() or np.count_nonzero(~blank) < 5:
        return patterns
    curves = sample.clock.fit(np.where(blank, np.nan, scenes.mean))
    known = blank & np.isfinite(curves.mean + curves.variance).all(axis=0)
    rows, columns = np.tril_indices(len(scenes.mean))
    variance = curves.variance + curves.noise[:, None] ** 2
    covariance = np.where(known, variance[rows] * (rows == columns)[:, None], scenes.covariance)
    mean = np.where(known, curves.mean, scenes.mean)
    return replace(patterns, scenes=Side.of(mean, covariance, scenes.spread))


@kernel
def _leave_out(
    of_cell: Floats,
    of_scene: Floats,
    fit: Floats,
    by_cell: Floats,
    by_scene: Floats,
    value: Floats,
    sharp: Floats,
    weight: Floats,
    residuals: Floats,
    doubt: Array,
    squares: Array,
) -> None:
    """Take each observation's leverage out of `fit`, and write the last three arrays."""
    for cell in range(len(of_cell)):
        for time in range(len(of_scene)):
            precision = weight[cell, time] / (of_cell[cell] * of_scene[time])
            across, along = max(by_cell[cell, time], 0.0), max(by_scene[cell, time], 0.0)
            kept = 1 - min(precision * across, _MOST_LEVERAGE)
            growth = 1 / (kept * (1 - min(precision * along, _MOST_LEVERAGE)))
            mean = fit[cell, time]
            residual = value[cell, time] - mean + (sharp[cell, time] - mean) * (growth - 1)
            residuals[cell, time], doubt[cell, time] = residual, (across + along) * growth
            squares[cell, time] = (weight[cell, time] * residual) ** 2
