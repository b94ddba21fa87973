"""The posterior of one model with known hyperparameters: moments, and joint draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xinterp.arrays import Floats
from xinterp.lanes import WIDTH, aligned
from xinterp.series.hyperparameters import Hyperparameters
from xinterp.series.observations import Observations, Series
from xinterp.series.regressors import Model
from xinterp.series.simulation import simulate
from xinterp.series.smoother import smooth_columns


@dataclass(frozen=True)
class Posterior:
    """Gives its results on the knots, in the data's own units."""

    model: Model
    series: Series
    observations: Observations
    hyperparameters: Hyperparameters

    @property
    def noise_variance(self) -> Floats:
        """(row, cell), with one row if the noise is the same along the axis."""
        return self._errors * self._trial[2] * self.observations.value_unit**2

    def moments(
        self, order: int = 0, warp_derivatives: tuple[Floats, Floats] | None = None
    ) -> tuple[Floats, Floats]:
        """Means of the curve and `order` derivatives, and variances of the first two of these."""
        means, variances = self._smooth(self._columns, order)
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
        self._add_regressors(means, variances)
        return means[:, 0], variances

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The curve's mean and variance at each observation, given all the others."""
        means, variances = self._smooth(self._columns, leave_out=True)
        mean, variance = means[0, 0], variances[0]
        if len(self._columns) > 1:
            # The coefficients have seen the datum. Take it out again (Sherman-Morrison).
            unexplained = self._columns[1:] - means[0, 1:]
            total, spread = (
                variance + self.noise_variance,
                np.einsum("k...,k...", unexplained, unexplained),
            )
            mean += np.einsum("krc,kc->rc", unexplained, self._regression[1])
            extra = spread / np.maximum(1 - spread / total, 1e-12)
            mean -= (self._columns[0] - mean) * (extra / total)
            variance += extra
        return mean + self.observations.summary.mean_value, variance

    def draw(self, shocks: Floats, coefficient_shocks: Floats) -> Floats:
        """Joint draws (draw, row, cell), by correcting draws from the prior (Matheron's rule).

        Takes standard normals (value | slope | error, draw, row, cell) and (regressor, draw, cell).
        """
        unit, regressors = self.observations.value_unit, len(self._columns) - 1
        paths = simulate(
            self.model.prior, self._steps, self.series.texture, self._trial, shocks[:2]
        )
        paths *= unit
        fake_data = paths + np.sqrt(self.noise_variance) * shocks[2]
        smoothed = self._smooth(np.concatenate([self._columns, fake_data]))[0][0]
        draws = paths - smoothed[1 + regressors :] + smoothed[0]
        if regressors:
            scores = self._regression[1][:, None] + coefficient_shocks[:regressors]
            unexplained = self._columns[1:] - smoothed[1 : 1 + regressors]
            draws += np.einsum("krc,kdc->drc", unexplained, scores)
        return np.asarray(draws + self.observations.summary.mean_value)

    @cached_property
    def _trial(self) -> Floats:
        return np.array(self.hyperparameters)

    @cached_property
    def _steps(self) -> Floats:
        warped = self.series.warped
        return np.diff(warped, axis=0, prepend=warped[:1]) * (1 / self.observations.step_unit)

    @cached_property
    def _errors(self) -> Floats:
        return self.series.error / (
            1 if self.series.free_noise else self.observations.value_unit**2
        )

    @cached_property
    def _regression(self) -> tuple[Floats, Floats]:
        fit = self.model.likelihood(self.series, self.observations).regress(self._trial)
        return fit.root[:, :, 0], fit.score[:, 0]

    def _design(self, derivative: int) -> Floats:
        """The regressors, mixed so that their coefficients have independent unit posteriors."""
        design = self.model.design(self.series.position, derivative)
        root = self._regression[0] * self.observations.value_unit
        if design.shape[2] == 1:
            return np.asarray(design[:, :, 0].T @ root.swapaxes(0, 1))
        return np.asarray(np.einsum("jrc,jkc->krc", design, root))

    @cached_property
    def _columns(self) -> Floats:
        columns = aligned(1 + self.model.regressors, *self.series.value.shape)
        np.subtract(self.series.value, self.observations.summary.mean_value, out=columns[0])
        if len(columns) > 1:
            columns[1:] = self._design(0)
        return columns

    def _smooth(
        self, columns: Floats, order: int = 0, leave_out: bool = False
    ) -> tuple[Floats, Floats]:
        size, rows, cells = columns.shape
        means, variances = (
            aligned(order + 1, size, rows, cells),
            aligned(min(order + 1, 2), rows, cells),
        )
        messages = aligned(rows, 5 + 4 * size, min(cells, WIDTH))
        arrays = self._steps, self.series.texture, self._errors, columns, self._trial
        smooth_columns(self.model.prior, *arrays, leave_out, messages, means, variances)
        variances *= self.observations.value_unit**2
        return means, variances

    def _add_regressors(self, means: Floats, variances: Floats) -> None:
        means[0, 0] += self.observations.summary.mean_value
        if len(self._columns) == 1:
            return
        for order, smoothed in enumerate(means):
            design = self._design(order) if order else self._columns[1:]
            unexplained = np.subtract(design, smoothed[1:], out=smoothed[1:])
            smoothed[0] += np.einsum("krc,kc->rc", unexplained, self._regression[1])
            if order < len(variances):
                variances[order] += np.einsum("k...,k...", unexplained, unexplained)
