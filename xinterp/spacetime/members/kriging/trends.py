"""The trends whose residuals are kriged.

A trend is known by a number. From `LEVELS` to `PATTERNS` it counts the patterns' share, in steps so
that targets can be kriged in batches. `CYCLES` is the levels with each cell's cycles.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats
from xinterp.spacetime.members.kriging.cycles import fitted_cycles
from xinterp.spacetime.members.kriging.local import ResidualField
from xinterp.spacetime.members.kriging.patterns import PatternFitter, Patterns, shrunk
from xinterp.spacetime.sample import Sample

LEVELS, PATTERNS, CYCLES = 0, 4, 5
#: Patterns of these ranks are averaged, which errs less than any one of them.
_RANKS = 3, 8, 16
#: So many of the leading maps tell the kriging how alike two cells are.
_LOADINGS = 3
#: A scene's variance is measured outside its gaps, so it says only so much about their inside.
_SCENE_POWER = 0.25


class _Residuals(NamedTuple):
    #: (cell, time). In a gap, where the value counts as zero, this is minus the trend.
    value: Array
    #: A residual's standard deviation is the product of these two.
    cell_scale: Floats
    scene_scale: Floats


class Trends:
    """All the trends of one sample, and their residuals."""

    def __init__(self, sample: Sample, fitter: PatternFitter, patterns: Sequence[Patterns]) -> None:
        """`patterns` are in order of rank, from rank 0."""
        self.sample, self.patterns = sample, patterns
        # The scenes' offsets only keep the seasons in which a cell is seen from biasing its level.
        offset, residual = patterns[0].scenes.mean[0], fitter.left_out(patterns[0]).residual
        residual += offset - offset[sample.scene_counts > 0].mean()
        self._levels = self._scaled(residual)

        fits = [fitter.left_out(fit) for fit in patterns[1:] or patterns]
        residual, middle = fits[0].residual, fits[len(fits) // 2]
        for fit in fits[1:]:
            residual += fit.residual
        residual *= np.float32(1 / len(fits))
        scales = middle.cell_variance**0.5, middle.scene_variance**_SCENE_POWER
        self._patterns = _Residuals(residual, *scales)
        #: The variance of the patterns' own fit.
        self.uncertainty = middle.uncertainty

        guide = patterns[min(1, len(patterns) - 1)]
        self._points = np.hstack([sample.sites.points, guide.loadings(_LOADINGS)])
        self._fields: dict[int, ResidualField] = {}

    @classmethod
    def fit(cls, sample: Sample, rank: int | None) -> "Trends":
        """Fit patterns of rising rank, each from the last, up to `rank` or the usual one."""
        most = min(len(sample.value), int(np.count_nonzero(sample.scene_counts)))
        top = min(_RANKS[-1], most // 2) if rank is None else min(rank, most - 1)
        fitter = PatternFitter(sample)
        patterns = [fitter.levels()]
        for rung in [rung for rung in _RANKS if rung < top] + [top] * (top > 0):
            patterns.append(fitter.grown(patterns[-1], rung))
        return cls(sample, fitter, patterns)

    @classmethod
    def refit(cls, sample: Sample, start: Sequence[Patterns]) -> "Trends":
        fitter = PatternFitter(sample)
        return cls(sample, fitter, [fitter.refitted(patterns) for patterns in start])

    def cell_scale(self, trend: int) -> Floats:
        levels, patterns = self._levels.cell_scale, self._patterns.cell_scale
        return np.asarray(levels * (patterns / levels) ** (trend / PATTERNS))

    def field(self, trend: int) -> ResidualField:
        if trend not in self._fields:
            value, *scales = self._with_cycles() if trend == CYCLES else self._mixture(trend)
            sample, axes = self.sample, self.sample.sites.points.shape[1]
            self._fields[trend] = ResidualField.of(
                value, sample.error, (scales[0], scales[1]), self._points, axes, sample.clock.steps
            )
        return self._fields[trend]

    def _mixture(self, trend: int) -> _Residuals:
        if trend in (LEVELS, PATTERNS):
            return self._patterns if trend else self._levels
        value, share = self._patterns.value - self._levels.value, trend / PATTERNS
        value *= np.float32(share)
        value += self._levels.value
        return _Residuals(value, self.cell_scale(trend), self._patterns.scene_scale**share)

    def _with_cycles(self) -> _Residuals:
        """The cycle that cells share is fitted apart, so that a cell seen in one season has it."""
        sample, residual = self.sample, self._levels.value.copy()
        present, seen = (
            mask.astype("f4") for mask in (sample.present, sample.scene_counts[None] > 0)
        )
        common = np.einsum("ct,ct->t", residual, present) / np.maximum(sample.scene_counts, 1)
        common = common[None].astype(np.float32)
        for series, weight in ((residual - common) * present, present), (common, seen):
            if (cycles := fitted_cycles(series, weight, sample.clock)) is not None:
                residual -= cycles
        return self._scaled(residual)

    def _scaled(self, residual: Array) -> _Residuals:
        seen = residual * self.sample.present
        squares = np.einsum("ct,ct->c", seen, seen).astype(float)
        return _Residuals(
            residual, shrunk(squares, self.sample.cell_counts) ** 0.5, np.ones(seen.shape[1])
        )
