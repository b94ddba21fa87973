"""The likelihood of trial hyperparameters, with the regressors' coefficients integrated out."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xinterp.arrays import Floats, Integers, Mask
from xinterp.compiled import kernel
from xinterp.lanes import WIDTH, lanes, load, log, maximum, padded, scratch, store
from xinterp.series import kalman
from xinterp.series.observations import Observations, take
from xinterp.series.priors import Prior


class Regression(NamedTuple):
    """The regressors' posterior and what is left of the data, for each (trial, cell)."""

    log_determinant: Floats
    squares: Floats
    #: (regressor, component): the coefficients are `root @ (score + standard normals)`.
    root: Floats
    score: Floats

    @property
    def coefficients(self) -> Floats:
        return np.asarray((self.root * self.score).sum(axis=1))

    def used(self, precision: Floats) -> Floats:
        """How many of the coefficients with a proper prior the data determine."""
        return np.asarray(((precision > 0) - precision * (self.root**2).sum(axis=1)).sum(axis=0))


class Filtered(NamedTuple):
    """What the filter leaves of the data, for each (trial, cell)."""

    log_determinant: Floats
    #: The lower triangle of X' C^-1 X, with the data as the last column.
    gram: Floats

    def without_first(self) -> "Filtered":
        """As if the first regressor had not been there."""
        return Filtered(self.log_determinant, self.gram[1:, 1:])

    def regress(self, precision: Floats) -> Regression:
        """Integrate out coefficients whose priors have this `precision`, 0 for a flat one."""
        size, _, *shape = self.gram.shape
        if size == 1:
            empty = np.empty((0, 0, *shape))
            return Regression(
                self.log_determinant, self.gram[0, 0], empty, empty.reshape(0, *shape)
            )
        precision = np.broadcast_to(precision, (size - 1, *shape))
        gram = padded(self.gram.reshape(size, size, -1))
        pivots, factor = np.empty(gram.shape[1:]), np.empty_like(gram)
        _eliminate(gram, padded(precision.reshape(size - 1, -1)), pivots, factor)
        count = self.log_determinant.size
        pivots = pivots[:, :count].reshape(size, *shape)
        factor = factor[..., :count].reshape(size, size, *shape)
        deviations = np.sqrt(pivots[:-1])
        volume = np.log(pivots[:-1] / np.where(precision > 0, precision, 1)).sum(axis=0)
        root = factor[:-1, :-1].swapaxes(0, 1) / deviations
        return Regression(
            self.log_determinant + volume, pivots[-1], root, factor[:-1, -1] * deviations
        )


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
        texture = None if data.texture is None else take(data.texture, cells)
        steps, errors, points, residuals = (
            take(array, cells)
            for array in (data.steps, data.errors, data.summary.points, data.residuals)
        )
        inputs = self.prior, steps, texture, errors, points, residuals, trials
        results = np.empty(trials.shape[1:]), np.empty((size, size, *trials.shape[1:]))
        if size == 1:
            kalman.filter_data(*inputs, *results)
        else:
            kalman.filter_columns(*inputs, *results, take(self.regressors, cells))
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


@kernel
def _eliminate(gram: Floats, precision: Floats, pivots: Floats, factor: Floats) -> None:
    """Factor gram + precision as L diag(pivots) L'.

    `factor` gets the inverse of L, except in its last column, which gets the last row of L.
    """
    size = len(gram)
    work, inverse = scratch(size, size), scratch(size, size)
    for cell in range(0, gram.shape[2], WIDTH):
        for i in range(size):
            for j in range(size):
                store(work, (i, j, 0), load(gram, (i, j, cell)) if j <= i else lanes(0.0))
                store(inverse, (i, j, 0), lanes(i == j))
        for k in range(size):
            # Rounding can take a pivot below zero where the earlier columns explain this one.
            pivot = maximum(load(work, (k, k, 0)), 1e-15 * load(gram, (k, k, cell)) + 1e-300)
            if k < size - 1:
                pivot += load(precision, (k, cell))
            store(pivots, (k, cell), pivot)
            reciprocal = 1.0 / pivot
            for i in range(k + 1, size):
                multiple = load(work, (i, k, 0)) * reciprocal
                for j in range(k + 1, i + 1):
                    store(work, (i, j, 0), load(work, (i, j, 0)) - multiple * load(work, (j, k, 0)))
                for j in range(k + 1):
                    reduced = load(inverse, (i, j, 0)) - multiple * load(inverse, (k, j, 0))
                    store(inverse, (i, j, 0), reduced)
            for j in range(size - 1):
                store(factor, (k, j, cell), load(inverse, (k, j, 0)))
            store(factor, (k, size - 1, cell), load(work, (size - 1, k, 0)) * reciprocal)
