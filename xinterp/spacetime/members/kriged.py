"""A member that kriges what some patterns leave."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import kernel
from xinterp.spacetime.local.covariance import Covariance
from xinterp.spacetime.local.kriging import Field, Geometry, krige
from xinterp.spacetime.members.backfitting import Backfitter
from xinterp.spacetime.members.patterns import Patterns
from xinterp.spacetime.members.sample import Context, Prediction, Sample, Targets

_MOST_LEVERAGE = 0.8
#: A scene's scatter is measured outside its gaps, so it says only so much about their inside.
_SCENE_POWER = 0.25


@dataclass(frozen=True)
class Residuals:
    """The patterns at each (cell, time) as if its own value had not been seen, and the rest.

    A fit's own residuals are smaller than its errors in the gaps, and would mislead the kriging.
    """

    trend: Floats
    doubt: Floats
    cell_scale: Floats
    scene_scale: Floats
    field: Field

    @classmethod
    def of(cls, sample: Sample, fitter: Backfitter, patterns: Patterns, still: bool) -> "Residuals":
        """With `still`, scenes get no offset of their own, which leaves that to the kriging."""
        if not still:
            patterns = _bridged(patterns, sample)
        trend, (doubt, of_scene) = patterns.mean(), patterns.doubts()
        spreads = patterns.cells.spread, patterns.scenes.spread
        weight = fitter.weight(patterns)
        _leave_out(fitter.sharpened(trend, weight), weight, *spreads, trend, doubt, of_scene)
        residual = sample.value - trend
        trusted = residual if sample.error is None else residual * weight
        for _ in range(2):
            patterns = patterns.respread(trusted, sample.present, fitted=False)
        if still:
            offsets = patterns.scenes.mean[0] - patterns.scenes.mean[0, ~sample.blank].mean()
            trend -= offsets
            residual += offsets
        cell_scale, scene_scale = patterns.cells.spread**0.5, patterns.scenes.spread**_SCENE_POWER
        residual /= cell_scale[:, None]
        residual /= scene_scale
        error = np.zeros((0, 0))
        if sample.error is not None:
            error = sample.error / np.outer(cell_scale, scene_scale) ** 2
        field = Field(residual, error, np.log(cell_scale) - np.log(cell_scale).mean())
        return cls(trend, doubt, cell_scale, scene_scale, field)

    @classmethod
    def pooled(cls, several: Sequence["Residuals"]) -> "Residuals":
        """Those of the average of several trends, on the scale of the last."""
        *others, last = several
        if not others:
            return last
        shift = sum(own.trend - last.trend for own in others) / len(several)
        value = last.field.value - shift / np.outer(last.cell_scale, last.scene_scale)
        return replace(last, trend=last.trend + shift, field=last.field._replace(value=value))

    def context(self, targets: Targets) -> Context:
        scales = self.cell_scale[targets.at.cell], self.scene_scale[targets.at.time]
        return Context(targets.depth, targets.blank, *scales)

    def around(self, targets: Targets) -> "Neighbourhoods":
        at = targets.at
        values = self.field.around(at, targets.neighbours)
        scale = self.cell_scale[at.cell] * self.scene_scale[at.time]
        return Neighbourhoods(targets.places, values, self.trend[at], scale, self.doubt[at])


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
    return replace(patterns, scenes=scenes._replace(mean=mean, covariance=covariance))


@kernel
def _leave_out(
    value: Floats,
    weight: Floats,
    of_cell: Floats,
    of_scene: Floats,
    mean: Floats,
    by_cell: Floats,
    by_scene: Floats,
) -> None:
    """Take each observation's leverage out of `mean`, and put the whole variance in `by_cell`."""
    for cell in range(len(of_cell)):
        for time in range(len(of_scene)):
            precision = weight[cell, time] / (of_cell[cell] * of_scene[time])
            across, along = by_cell[cell, time], by_scene[cell, time]
            kept = 1 - min(precision * across, _MOST_LEVERAGE)
            kept *= 1 - min(precision * along, _MOST_LEVERAGE)
            mean[cell, time] += (value[cell, time] - mean[cell, time]) * (1 - 1 / kept)
            by_cell[cell, time] = (across + along) / kept
