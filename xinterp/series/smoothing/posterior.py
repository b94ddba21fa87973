"""The posterior of one model with known hyperparameters: moments, and joint draws."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from xinterp.basics.arrays import Floats, Integers
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import WIDTH, aligned, lanes, load, padded, put, scratch, store, take
from xinterp.series.data.observations import Observations, Series, take_cells
from xinterp.series.filtering.likelihood import SeriesLikelihood
from xinterp.series.filtering.regression import FilterSums
from xinterp.series.models.model import Hyperparameters, SeriesModel
from xinterp.series.smoothing import segments
from xinterp.series.smoothing.simulation import simulate
from xinterp.series.smoothing.smoother import Smoothed, SmootherData, smooth_columns


@dataclass(frozen=True)
class SeriesPosterior:
    """A model's posterior on the knots. It answers in the data's units."""

    model: SeriesModel
    series: Series
    observations: Observations
    hyperparameters: Hyperparameters

    @property
    def noise_variance(self) -> Floats:
        """The errors' variance (row, cell), with one row if it is the same along the axis."""
        return self._errors * self._trial[2] * self.observations.value_unit**2

    @cached_property
    def with_free_line(self) -> tuple[SeriesLikelihood, FilterSums]:
        """The likelihood with a flat prior on the data's line, and what its filter leaves."""
        trend = not self.model.ignores_lines
        likelihood = SeriesLikelihood.of(self.model, self.series, self.observations, trend)
        return likelihood, likelihood.filter(self._trial[:, None])

    def moments(
        self, order: int = 0, warp_derivatives: tuple[Floats, Floats] | None = None
    ) -> tuple[Floats, Floats]:
        """Means of the curve and `order` derivatives, and variances of the first two of these."""
        means, variances = self._smooth(self._design(), order)
        unit = self.observations.step_unit
        if order > 0:
            means[1] /= unit
            variances[1] /= unit**2
        if order > 1:
            means[2] *= self.hyperparameters.scale / unit**2
        if warp_derivatives is not None:
            slope, bend = warp_derivatives
            if order > 1:
                means[2] = means[2] * slope**2 + means[1] * bend
            means[1] *= slope
            variances[1] *= slope**2
        if self.model.regressors:
            self._add_regressors(means, variances)
        return means[:, 0], variances

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The curve's mean and variance at each observation, given all the others."""
        means, variances = self._smooth(self._design(), leave_out=True)
        mean, variance = means[0, 0], variances[0]
        if self.model.regressors:
            # The coefficients have seen the datum. Take it out again (Sherman-Morrison).
            total, spread = variance + self.noise_variance, self._explain(means[0])
            extra = spread / np.maximum(1 - spread / total, 1e-12)
            mean -= (self.series.value - mean) * (extra / total)
            variance += extra
        return mean, variance

    def draw(self, shocks: Floats, coefficient_shocks: Floats) -> Floats:
        """Joint draws (draw, row, cell), by correcting draws from the prior (Matheron's rule).

        Takes standard normals (value | slope | error, draw, row, cell) and (regressor, draw, cell).
        """
        unit, regressors = self.observations.value_unit, self.model.regressors
        steps = self._steps / self.observations.step_unit
        paths = simulate(self.model.prior, steps, self.series.roughness, self._trial, shocks[:2])
        paths *= unit
        fake_data = paths + np.sqrt(self.noise_variance) * shocks[2]
        design = np.broadcast_to(self._design(), (regressors, *paths.shape[1:]))
        smoothed = self._smooth(np.concatenate([design, fake_data])).means[0]
        draws = paths - smoothed[1 + regressors :]
        if regressors:
            self._explain(smoothed)
            draws += np.einsum("krc,kdc->drc", smoothed[1 : 1 + regressors], coefficient_shocks)
        return np.asarray(draws + smoothed[0])

    @cached_property
    def _trial(self) -> Floats:
        return np.array(self.hyperparameters)

    @property
    def _steps(self) -> Floats:
        steps = np.empty_like(self.series.warped)
        steps[0] = 0
        np.subtract(self.series.warped[1:], self.series.warped[:-1], out=steps[1:])
        return steps

    @property
    def _errors(self) -> Floats:
        return self.series.error / (
            1 if self.series.free_noise else self.observations.value_unit**2
        )

    @cached_property
    def _regression(self) -> tuple[Floats, Floats]:
        likelihood, filtered = self.with_free_line
        precision = likelihood.precision[:, None]
        if not self.model.ignores_lines:
            filtered, precision = filtered.without_first(), precision[1:]
        fit = filtered.regress(precision)
        return padded(fit.root[:, :, 0] * self.observations.value_unit), padded(fit.score[:, 0])

    def _design(self, derivative: int = 0) -> Floats:
        return self.model.design(self.series.position, derivative)

    def _explain(self, smoothed: Floats, derivative: int = 0) -> Floats:
        """Add the regressors' part to the smoothed data, and return its variance.

        Each smoothed regressor is replaced by what the smoother left of it, mixed with the others
        so that their coefficients have independent unit posteriors.
        """
        root, score = self._regression
        spread = aligned(*smoothed.shape[1:])
        _add_remainders(self._design(derivative), root, score, smoothed, spread)
        return spread

    def _smooth(self, others: Floats, order: int = 0, leave_out: bool = False) -> Smoothed:
        """Smooth the data and then the columns `others`, with derivatives up to `order`."""
        (rows, cells), data, series = self.series.value.shape, self.observations, self.series
        units = np.array([data.step_unit, data.value_unit**2, data.summary.mean_value])
        columns = others if len(others) else None
        whole = SmootherData(self._steps, series.roughness, self._errors, series.value, columns)

        def smooth(which: Integers | None, given: SmootherData) -> Smoothed:
            means = aligned(order + 1, 1 + len(others), *given.data.shape)
            smoothed = Smoothed(means, aligned(min(order + 1, 2), *given.data.shape))
            per_cell = take_cells(self._trial, which), take_cells(units, which)
            smooth_columns(self.model.prior, given, *per_cell, leave_out, smoothed)
            return smoothed

        if rows < segments.FEWEST_ROWS:
            return smooth(None, whole)
        each = [  # one by one even in a batch, so that a cell's last digits are its own
            segments.smooth(partial(smooth, which), whole.map(partial(take_cells, cells=which)))
            for which in np.arange(cells)[:, None]
        ]
        if cells == 1:
            return each[0]
        return Smoothed(*(np.concatenate(parts, axis=-1) for parts in zip(*each, strict=True)))

    def _add_regressors(self, means: Floats, variances: Floats) -> None:
        for order, smoothed in enumerate(means):
            spread = self._explain(smoothed, order)
            if order < len(variances):
                variances[order] += spread


@kernel
def _add_remainders(
    design: Floats, root: Floats, score: Floats, smoothed: Floats, spread: Floats
) -> None:
    """The loop of `SeriesPosterior._explain`."""
    size, (rows, cells) = len(score), spread.shape
    remainders = scratch(size, 1)
    for row in range(rows):
        for cell in range(0, cells, WIDTH):
            mean, variance = load(smoothed, (0, row, cell)), lanes(0.0)
            for k in range(size):
                at = k + 1, row, cell
                put(remainders, (k, 0), load(design, (k, row, cell)) - load(smoothed, at))
                mixed = lanes(0.0)
                for j in range(k + 1):  # root is upper triangular
                    mixed += load(root, (j, k, cell)) * take(remainders, (j, 0))
                store(smoothed, at, mixed)
                mean += mixed * load(score, (k, cell))
                variance += mixed * mixed
            store(smoothed, (0, row, cell), mean)
            store(spread, (row, cell), variance)
