"""The likelihood of trial hyperparameters, with the regressors' coefficients integrated out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import WIDTH, aligned, load, log, padded, store
from xinterp.series.data.observations import Observations, Series, pack, take
from xinterp.series.filtering import determinants, kalman
from xinterp.series.filtering.regression import Filtered, Regression
from xinterp.series.models.model import Cycle, Model
from xinterp.series.models.priors import Brownian, Curvature, Prior

_RECURSIONS: dict[type, Callable[..., None]] = {
    Brownian: determinants.brownian,
    Curvature: determinants.curvature,
}


@dataclass(frozen=True)
class Likelihood:
    """A prior, the packed data, and regressors; all in the units of `observations`."""

    prior: Prior
    observations: Observations
    #: (regressor, row, cell)
    regressors: Floats
    #: (regressor, cell): the prior precision of each coefficient, 0 for a flat one.
    precision: Floats

    @classmethod
    def of(
        cls, model: Model, series: Series, observations: Observations, trend: bool = False
    ) -> "Likelihood":
        """The likelihood of the data. With `trend`, a first regressor makes their slope free."""
        cycle, flat = model.cycle, trend + model.has_level
        if cycle is None and not flat:
            return cls.plain(model.prior, observations)
        table = _table(series, observations, trend, model.has_level, cycle)
        proper = np.empty((0, 1)) if cycle is None else cycle.precision
        precision = np.concatenate([np.zeros((flat, proper.shape[1])), proper])
        return cls(model.prior, observations, table, precision)

    @classmethod
    def plain(cls, prior: Prior, observations: Observations) -> "Likelihood":
        return cls(prior, observations, np.empty((0, 1, 1)), np.empty((0, 1)))

    @cached_property
    def freedom(self) -> Floats:
        """The number of observations, less those that the flat priors use up."""
        flat = self.prior.traits.flat_states + np.count_nonzero(self.precision[:, 0] == 0)
        return self.observations.summary.points - flat

    def filter(self, trials: Floats, cells: Integers | None = None) -> Filtered:
        """Run the filter for `trials` (scale | length | noise, trial, cell) of some `cells`."""
        data, size, (count, width) = self.observations, len(self.regressors) + 1, trials.shape[1:]
        cells = None if cells is None else padded(cells)
        # A lone cell would leave lanes idle, so its trials take them.
        trials = padded(trials.reshape(3, 1, -1) if width == 1 else trials)
        arrays = data.steps, data.texture, data.errors, data.summary.points, data.residuals
        taken: list[Any] = [None if array is None else take(array, cells) for array in arrays]
        inputs = kalman.Packed(*taken), trials
        results = np.empty(trials.shape[1:]), np.empty((size, size, *trials.shape[1:]))
        if size > 1:
            kalman.filter_columns(self.prior, *inputs, *results, take(self.regressors, cells))
        elif type(self.prior) in _RECURSIONS and data.texture is None and len(data.errors) == 1:
            _RECURSIONS[type(self.prior)](*inputs, *results)
        else:
            kalman.filter_data(self.prior, *inputs, *results)
        if width == 1:
            return Filtered(*(result[..., 0, :count, None] for result in results))
        return Filtered(*(result[..., :width] for result in results))

    def regress(self, trial: Floats) -> Regression:
        """The regressors' posterior for one (scale | length | noise, cell)."""
        return self.filter(trial[:, None]).regress(self.precision[:, None])

    def height(
        self, trials: Floats, profiled: Mask, tilt: float, cells: Integers | None = None
    ) -> tuple[Floats, Floats]:
        """The log of likelihood times scale**tilt, up to a constant, and a factor.

        Where `profiled`, scale and noise are both multiplied by the factor that suits them best.
        """
        filtered, precision = self.filter(trials, cells), take(self.precision, cells)[:, None]
        freedom, profiled = take(self.freedom, cells) - 2 * tilt, take(profiled, cells)
        spare = np.maximum(freedom, 0.5)
        if precision.any() and profiled.any():
            factor = np.where(profiled, _best_factor(filtered, precision, spare), 1)
            fit = filtered.regress(precision * factor)
        else:
            fit = filtered.regress(precision)
            factor = fit.squares / spare
            factor[:, ~profiled] = 1
        scales = padded(trials[0])
        heights = np.empty_like(scales)
        terms = padded(fit.log_determinant), padded(fit.squares), padded(factor)
        _heights(*terms, scales, padded(freedom), tilt, heights)
        return heights[:, : trials.shape[2]], factor


def _best_factor(filtered: Filtered, precision: Floats, spare: Floats) -> Floats:
    """A proper prior on the regressors does not grow with the factor, so iterate (MacKay)."""
    factor = filtered.regress(precision * 1e-6).squares / spare
    for _ in range(2):
        fit = filtered.regress(precision * factor)
        misfit = fit.squares - (precision * factor * fit.coefficients**2).sum(axis=0)
        used = fit.used(precision * factor)
        factor = np.maximum(misfit, 1e-3 * fit.squares) / np.maximum(spare - used, 0.5)
    return factor


@kernel
def _heights(
    log_determinant: Floats,
    squares: Floats,
    factors: Floats,
    scales: Floats,
    freedom: Floats,
    tilt: float,
    heights: Floats,
) -> None:
    for trial in range(len(heights)):
        for cell in range(0, heights.shape[1], WIDTH):
            factor = load(factors, (trial, cell))
            cost = load(log_determinant, (trial, cell)) + load(squares, (trial, cell)) / factor
            height = -0.5 * (cost + load(freedom, (cell,)) * log(factor))
            if tilt:
                height += tilt * log(load(scales, (trial, cell)))
            store(heights, (trial, cell), height)


def _table(
    series: Series, observations: Observations, trend: bool, level: bool, cycle: Cycle | None
) -> Floats:
    """The packed regressors (regressor, row, cell), made once for all the priors that use them."""
    key = trend, level, cycle and (cycle.period, cycle.harmonics)
    if key in observations.regressors:
        return observations.regressors[key]
    shape = observations.present.shape
    if cycle is None:
        table = aligned(trend + level, *shape) if trend else np.empty((1, 1, 1))
        table[trend:] = 1
        if trend:
            _accumulate(observations.steps, table[0])
    elif trend or level:
        flat = _table(series, observations, trend, level, None)
        waves = _table(series, observations, False, False, cycle)
        table = np.concatenate([np.broadcast_to(flat, (len(flat), *shape)), waves])
    else:
        table = pack(cycle.waves(series.position), observations.present)
    observations.regressors[key] = table
    return table


@kernel
def _accumulate(steps: Floats, sums: Floats) -> None:
    """`cumsum` down the rows, which NumPy does one column at a time."""
    sums[0] = steps[0]
    for row in range(1, len(steps)):
        for cell in range(steps.shape[1]):
            sums[row, cell] = sums[row - 1, cell] + steps[row, cell]
