"""Choosing the hyperparameters that the user left open."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.series.data.observations import take_cells
from xinterp.series.filtering.likelihood import SeriesLikelihood
from xinterp.series.models.model import Hyperparameters
from xinterp.series.searching.search import Box, maximise, scan_only

#: The scan's largest step in each log variable, where there is one and where there are two.
_LINE_SPACING = (1.4,)
_PLANE_SPACING = (4.0, 2.3)
_LONGEST = 20.0  # a fitted length, in spans of the data


class SearchResult(NamedTuple):
    hyperparameters: Hyperparameters
    #: Without its constant, -log(2 pi) / 2 for each degree of freedom.
    log_likelihood: Floats
    multiple_maxima: Mask


@dataclass(frozen=True)
class SearchSpace:
    """The space to search: a log ratio of signal to noise, a log length, or both.

    Where both scale and noise are free, or the data are exact, their common factor has a closed
    form. The ratio's range ends at a noise of exactly zero unless positions repeat.
    """

    likelihood: SeriesLikelihood
    #: Per cell where the caller fixed them, and else None.
    scale: Floats | None
    length: Floats | None
    free_noise: bool
    #: Cells whose positions repeat, so that their noise must stay above zero.
    repeats: Mask

    @cached_property
    def profiled(self) -> Mask:
        """The cells in which the common factor of scale and noise has a closed form."""
        if self.scale is not None:
            return np.zeros(self.likelihood.observations.cells, bool)
        return np.asarray(self.free_noise | (self._largest_error == 0))

    @property
    def has_ratio(self) -> bool:
        return self.free_noise or (self.scale is None and not self.profiled.all())

    @property
    def has_length(self) -> bool:
        return self.length is None and self.likelihood.prior.traits.flat_states == 0

    @cached_property
    def box(self) -> Box:
        bounds = [self._ratio_bounds] * self.has_ratio + [self._length_bounds] * self.has_length
        lower, upper = np.array(bounds).swapaxes(0, 1)
        return Box(lower, upper, _LINE_SPACING if len(bounds) == 1 else _PLANE_SPACING)

    def trials(self, points: Floats, cells: Integers | None = None) -> Floats:
        """(scale | length | noise, trial, cell) for points (variable, trial, cell) in the box."""
        traits, trials = self.likelihood.prior.traits, np.ones((3, *points.shape[1:]))
        scale, length, noise = trials
        if self.has_length:
            np.exp(points[-1], out=length)
        elif self.length is not None:
            length[:] = take_cells(self.length, cells)
        if self.scale is not None:
            scale[:] = take_cells(self.scale, cells)
        elif traits.flat_states == 0:
            # The data fix the variance gained in a step far better than the total variance.
            scale += length**traits.power
        if self.free_noise:
            np.exp(np.negative(points[0], out=noise), out=noise)
            noise -= take_cells(self._no_noise, cells)
            noise[noise < 0] = 0
        elif self.has_ratio:
            scale *= np.exp(points[0])
        return trials

    def objective(self, points: Floats, cells: Integers | None = None) -> Floats:
        return self._evaluate(self.trials(points, cells), cells)[0]

    def rough_objective(self, points: Floats) -> Floats:
        # With the scale given, the other numbers can be of any size.
        return self._evaluate(self.trials(points), approximate=self.scale is None)[0]

    def _evaluate(
        self, trials: Floats, cells: Integers | None = None, approximate: bool = False
    ) -> tuple[Floats, Floats]:
        return self.likelihood.objective(trials, self.profiled, self._tilt, cells, approximate)

    def estimate(self, roughly: bool = False) -> SearchResult:
        """The global maximum of the likelihood, tilted as the prior asks (Skilling's eq. 37)."""
        cells = self.likelihood.observations.cells
        point, several = np.empty((0, cells)), np.zeros(cells, bool)
        if roughly and (self.has_ratio or self.has_length):
            point = scan_only(self.objective, self.box)
        elif self.has_ratio or self.has_length:
            point, several = maximise(self.objective, self.rough_objective, self.box)
        trial = self.trials(point[:, None])
        (height, factor), (scale, length, noise) = self._evaluate(trial), trial[:, 0]
        scale = scale * factor[0]
        noise = noise * factor[0] if self.free_noise else noise
        untilted = height[0] - self._tilt * np.log(scale) if self._tilt else height[0]
        return SearchResult(
            Hyperparameters(scale, length, noise), untilted, several & ~self._no_ratio
        )

    @property
    def _tilt(self) -> float:
        return self.likelihood.prior.traits.tilt if self.scale is None else 0.0

    @property
    def _no_ratio(self) -> Mask:
        """Exact cells among noisy ones: along the ratio they have only rounding errors."""
        return self.profiled & (not self.free_noise and not self.has_length)

    @cached_property
    def _no_noise(self) -> Floats:
        """What to take from the noise, so that it is zero at the end of its range."""
        return np.where(self.repeats, 0, np.exp(-self._ratio_bounds[1]))

    @cached_property
    def _largest_error(self) -> Floats:
        return self.likelihood.observations.over_errors(
            np.maximum, self.likelihood.observations.errors
        )

    @cached_property
    def _extent(self) -> tuple[Floats, Floats]:
        """The closest and the farthest distance between two observations."""
        observations = self.likelihood.observations
        closest = np.clip(observations.summary.closest / observations.step_unit, 1e-12, 1)
        return closest, np.maximum(observations.summary.distinct - 1, 1)

    @cached_property
    def _length_bounds(self) -> tuple[Floats, Floats]:
        closest, span = self._extent
        return np.log(0.3 * np.maximum(closest, 0.01)), np.log(_LONGEST * span)

    @cached_property
    def _ratio_bounds(self) -> tuple[Floats, Floats]:
        """The log ratio's range: from a process that the noise hides to one it hides nowhere."""
        observations, traits = self.likelihood.observations, self.likelihood.prior.traits
        closest, span = self._extent
        weights = 1 / np.maximum(observations.errors, 1e-24)
        weight = np.maximum(observations.over_errors(np.add, weights), 1e-100)
        # Below 24 / (weight span**3), eq. 37 can only rise with the flexibility.
        faintest = 12 if traits.tilt else 0.05 if traits.flat_states else 0.1
        # A process with a length stops growing there.
        reach = span if traits.flat_states or self.length is None else np.clip(self.length, 1, span)
        lower = np.log(faintest / (weight * reach**traits.power))
        loudest = 100 * (self._largest_error + (0 if self.free_noise else 3))
        upper = np.log(np.maximum(loudest, 1e-100) / closest**traits.power)
        if self.free_noise and self.scale is not None:
            gained = self.scale / (1 if traits.flat_states else (_LONGEST * span) ** traits.power)
            lower, upper = np.full_like(lower, -3), np.clip(upper - np.log(gained), 5, 70)
        if self.free_noise:
            upper = np.where(self.repeats, np.maximum(upper, 35), upper)
        usable = (observations.summary.distinct > 2) & np.isfinite(upper - lower)
        return np.where(usable, lower, 0), np.where(usable, np.maximum(upper, lower + 1), 1)
