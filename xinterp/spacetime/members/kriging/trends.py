"""The two trends whose residuals are kriged, and their mixtures."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats
from xinterp.spacetime.members.kriging.cycles import fitted_cycles
from xinterp.spacetime.members.kriging.patterns import LeftOut, PatternFitter, Patterns, shrunk
from xinterp.spacetime.sample import Sample

#: A scene's variance is measured outside its gaps, so it says only so much about their inside.
_SCENE_POWER = 0.25


class Trend(NamedTuple):
    #: (cell, time). In a gap, where the value counts as zero, this is minus the trend.
    residual: Array
    #: A residual's standard deviation is the product of these two.
    cell_scale: Floats
    scene_scale: Floats

    def toward(self, other: "Trend", share: float) -> "Trend":
        if share in (0, 1):
            return other if share else self
        residual = other.residual - self.residual
        residual *= np.float32(share)
        residual += self.residual
        scales = (a ** (1 - share) * b**share for a, b in zip(self[1:], other[1:], strict=True))
        return Trend(residual, *scales)


def levels(sample: Sample, fitter: PatternFitter, fit: Patterns) -> Trend:
    """Each cell's level. The scenes' offsets only keep a cell's seasons from biasing it."""
    offset = fit.scenes.mean[0] - fit.scenes.mean[0, sample.scene_counts > 0].mean()
    residual = fitter.left_out(fit).residual
    residual += offset
    return _scaled(residual, sample)


def with_cycles(trend: Trend, sample: Sample) -> Trend:
    """The cycle that cells share is fitted first, so that a cell seen in one season has it too."""
    residual, present = trend.residual.copy(), sample.present.astype(np.float32)
    seen = (sample.scene_counts > 0)[None].astype(np.float32)
    common = np.einsum("ct,ct->t", residual, present) / np.maximum(sample.scene_counts, 1)
    common = common[None].astype(np.float32)
    if (cycles := fitted_cycles((residual - common) * present, present, sample.clock)) is not None:
        residual -= cycles
    if (cycles := fitted_cycles(common, seen, sample.clock)) is not None:
        residual -= cycles
    return _scaled(residual, sample)


def _scaled(residual: Array, sample: Sample) -> Trend:
    squares = np.square(residual).sum(axis=1, where=sample.present, dtype=float)
    return Trend(residual, shrunk(squares, sample.cell_counts) ** 0.5, np.ones(residual.shape[1]))


def averaged(fits: Sequence[LeftOut]) -> Trend:
    """The mean of patterns of several ranks, which errs less than any one of them."""
    residual = sum(fit.residual for fit in fits[1:]) + fits[0].residual
    residual *= np.float32(1 / len(fits))
    middle = fits[len(fits) // 2]
    return Trend(residual, middle.cell_variance**0.5, middle.scene_variance**_SCENE_POWER)
