"""The likelihood of trial hyperparameters, with the regressors' coefficients integrated out."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xinterp.arrays import Floats, Integers, Mask
from xinterp.compiled import kernel
from xinterp.lanes import WIDTH, lanes, load, maximum, padded, scratch, store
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
    #: (regressors then data, row, cell)
    columns: Floats
    #: (regressor, cell): the prior precision of each coefficient, 0 for a flat one.
    precision: Floats

    @classmethod
    def plain(cls, prior: Prior, observations: Observations) -> "Likelihood":
        return cls(prior, observations, observations.residuals[None], np.empty((0, 1)))

    @property
    def freedom(self) -> Floats:
        """The number of observations, less those that the flat priors use up."""
        flat = self.prior.traits.flat_states + np.count_nonzero(self.precision[:, 0] == 0)
        return self.observations.summary.points - flat

    def take(self, cells: Integers) -> "Likelihood":
        cells = padded(cells)
        observations = self.observations.take(cells)
        columns = (
            observations.residuals[None] if len(self.columns) == 1 else take(self.columns, cells)
        )
        return replace(
            self, observations=observations, columns=columns, precision=take(self.precision, cells)
        )

    def filter(self, trials: Floats) -> Filtered:
        """Run the filter for `trials`: (scale | length | noise, trial, cell)."""
        shape, size = trials.shape[1:], len(self.columns)
        # A lone cell would leave lanes idle, so its trials take them.
        trials = padded(trials.reshape(3, 1, -1) if self.observations.cells == 1 else trials)
        determinant = np.empty((2, *trials.shape[1:]))
        gram = np.empty((size, size, *trials.shape[1:]))
        run = kalman.filter_data if size == 1 else kalman.filter_columns
        data = self.observations
        arrays = data.steps, data.texture, data.errors, data.summary.points, self.columns
        run(self.prior, *arrays, trials, determinant, gram)

        def unpadded(array: Floats) -> Floats:
            if self.observations.cells == 1:
                array = array[..., 0, : shape[0], None]
            return array[..., : shape[1]]

        mantissa, exponent = unpadded(determinant)
        return Filtered(np.log(mantissa) + np.log(2) * exponent, unpadded(gram))

    def regress(self, trial: Floats) -> Regression:
        """The regressors' posterior for one (scale | length | noise, cell)."""
        return self.filter(trial[:, None]).regress(self.precision[:, None])

    def height(self, trials: Floats, profiled: Mask, tilt: float) -> tuple[Floats, Floats]:
        """The log of likelihood times scale**tilt, up to a constant, and a factor.

        Where `profiled`, scale and noise are both multiplied by the factor that suits them best.
        """
        cells = trials.shape[2]
        filtered, precision = self.filter(trials), self.precision[:, None, :cells]
        freedom = self.freedom[:cells]
        spare = np.maximum(freedom - 2 * tilt, 0.5)
        factor = np.ones((1, 1))
        if precision.any() and profiled.any():
            # A proper prior does not grow with the factor, so iterate (MacKay's update).
            factor = np.where(profiled, filtered.regress(precision * 1e-6).squares / spare, 1)
            for _ in range(2):
                fit = filtered.regress(precision * factor)
                misfit = fit.squares - (precision * factor * fit.coefficients**2).sum(axis=0)
                used = fit.used(precision * factor)
                update = np.maximum(misfit, 1e-3 * fit.squares) / np.maximum(spare - used, 0.5)
                factor = np.where(profiled, update, 1)
            fit = filtered.regress(precision * factor)
        else:
            fit = filtered.regress(precision)
            if profiled.any():
                factor = np.where(profiled, fit.squares / spare, 1)
        height = fit.log_determinant + fit.squares / factor + (freedom - 2 * tilt) * np.log(factor)
        if tilt:
            height -= 2 * tilt * np.log(trials[0])
        return -0.5 * height, factor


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
