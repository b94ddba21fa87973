"""The likelihood of trial hyperparameters, with the regressors' coefficients integrated out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xinterp.basics.arrays import Floats, Integers, Mask
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import WIDTH, aligned, load, log, padded, store
from xinterp.series.data.observations import Observations, Series, pack, take_cells
from xinterp.series.filtering import augmented, determinants, kalman
from xinterp.series.filtering.regression import CoefficientPosterior, FilterSums
from xinterp.series.filtering.trials import DOUBLE, SINGLE, FloatFormat, PackedData
from xinterp.series.models.model import Cycle, SeriesModel
from xinterp.series.models.priors import Curvature, MarkovPrior

# Single precision serves a scan of so many points. With fewer the likelihood is too flat for its
# rounding, and with more that rounding adds up.
_SINGLE_POINTS = 100, 2000
# The closest points, in mean steps; errors and a prediction's miss, in standard deviations. With a
# smaller miss, the variance that stands in for a flat prior would no longer be wide enough.
_SINGLE_CLOSEST, _SINGLE_ERROR, _SINGLE_MISS = 0.1, (1e-2, 30), 3e-3
_LEVEL = np.ones((1, 1, 1))


@dataclass(frozen=True)
class SeriesLikelihood:
    """A prior, the packed data, and regressors; all in the units of `observations`."""

    prior: MarkovPrior
    observations: Observations
    #: (regressor, row, cell)
    regressors: Floats
    #: (regressor, cell): the prior precision of each coefficient, 0 for a flat one.
    precision: Floats

    @classmethod
    def of(
        cls, model: SeriesModel, series: Series, observations: Observations, trend: bool = False
    ) -> "SeriesLikelihood":
        """The likelihood of the data. With `trend`, a first regressor makes their slope free."""
        cycle, flat = model.cycle, trend + model.has_level
        if cycle is None and not flat:
            return cls.plain(model.prior, observations)
        table = _table(series, observations, trend, model.has_level, cycle)
        proper = np.empty((0, 1)) if cycle is None else cycle.precision
        precision = np.concatenate([np.zeros((flat, proper.shape[1])), proper])
        return cls(model.prior, observations, table, precision)

    @classmethod
    def plain(cls, prior: MarkovPrior, observations: Observations) -> "SeriesLikelihood":
        """The likelihood with no regressors."""
        return cls(prior, observations, np.empty((0, 1, 1)), np.empty((0, 1)))

    @cached_property
    def freedom(self) -> Floats:
        """The number of observations, less those that the flat priors use up."""
        flat = self.prior.traits.flat_states + np.count_nonzero(self.precision[:, 0] == 0)
        return self.observations.summary.points - flat

    def filter(
        self, trials: Floats, cells: Integers | None = None, floats: FloatFormat = DOUBLE
    ) -> FilterSums:
        """Run the filter for `trials` (scale | length | noise, trial, cell) of some `cells`."""
        data, size, (count, width) = self.observations, len(self.regressors) + 1, trials.shape[1:]
        cells = None if cells is None else padded(cells)
        if width == 1 and count > 1:  # a lone cell would leave lanes idle, so its trials take them
            trials = padded(trials[..., 0]).reshape(3, -1, WIDTH)
        trials = padded(trials)
        packed = PackedData(
            take_cells(data.steps, cells),
            None if data.roughness is None else take_cells(data.roughness, cells),
            take_cells(data.errors, cells),
            take_cells(data.summary.points, cells),
            take_cells(data.residuals, cells),
        )
        sums = FilterSums(np.empty(trials.shape[1:]), np.empty((size, size, *trials.shape[1:])))
        shared = packed, trials, sums, floats
        if not self._has_level_at_most:
            augmented.filter_columns(self.prior, *shared, take_cells(self.regressors, cells))
        elif isinstance(self.prior, Curvature) and data.roughness is None and len(data.errors) == 1:
            determinants.curvature(*shared)
        else:
            kalman.filter_data(self.prior, *shared, size > 1 or None)
        if width == 1:
            return FilterSums(*(a.reshape(*a.shape[:-2], -1, 1)[..., :count, :] for a in sums))
        return FilterSums(*(part[..., :width] for part in sums))

    def filter_roughly(self, trials: Floats) -> FilterSums:
        """Run `filter` to about five digits, at half the cost in the cells that allow it."""
        data, points = self.observations, self.observations.summary.points
        suits = _within(points, _SINGLE_POINTS) & _within(data.errors[0] ** 0.5, _SINGLE_ERROR)
        suits &= data.summary.closest >= _SINGLE_CLOSEST * data.step_unit
        suits &= data.summary.distinct == points
        if not (self._has_level_at_most and len(data.errors) == 1 and suits.any()):
            return self.filter(trials)
        found = self.filter(trials, floats=SINGLE)
        miss = np.exp(found.log_determinant / points) * found.gram[-1, -1] / points
        suits &= (miss.min(axis=0) > _SINGLE_MISS**2) & (miss.max(axis=0) < np.inf)
        if (again := np.flatnonzero(~suits & (points > 0))).size:
            for whole, part in zip(found, self.filter(trials[..., again], again), strict=True):
                whole[..., again] = part
        return found

    @property
    def _has_level_at_most(self) -> bool:
        return not len(self.regressors) or self.regressors is _LEVEL

    def regress(self, trial: Floats) -> CoefficientPosterior:
        """The regressors' posterior for one (scale | length | noise, cell)."""
        return self.filter(trial[:, None]).regress(self.precision[:, None])

    def objective(
        self,
        trials: Floats,
        profiled: Mask,
        tilt: float,
        cells: Integers | None = None,
        approximate: bool = False,
    ) -> tuple[Floats, Floats]:
        """What the search maximises: the log of likelihood times scale**tilt, up to a constant.

        Where `profiled`, scale and noise are both multiplied by the factor that suits them best.
        That factor is returned too.
        """
        filtered = self.filter_roughly(trials) if approximate else self.filter(trials, cells)
        precision = take_cells(self.precision, cells)[:, None]
        freedom, profiled = take_cells(self.freedom, cells) - 2 * tilt, take_cells(profiled, cells)
        spare = np.maximum(freedom, 0.5)
        if precision.any() and profiled.any():
            factor = np.where(profiled, _best_factor(filtered, precision, spare), 1)
            fit = filtered.regress(precision * factor)
        else:
            fit = filtered.regress(precision)
            factor = fit.squares / spare
            factor[:, ~profiled] = 1
        terms = padded(fit.log_determinant), padded(fit.squares), padded(factor)
        values = _objective(*terms, padded(trials[0]), padded(freedom), tilt)
        return values[:, : trials.shape[2]], factor


def _within(values: Floats, limits: tuple[float, float]) -> Mask:
    return (values >= limits[0]) & (values <= limits[1])


def _best_factor(filtered: FilterSums, precision: Floats, spare: Floats) -> Floats:
    """The profiled factor, by MacKay's iteration: the regressors' prior does not grow with it."""
    factor = filtered.regress(precision * 1e-6).squares / spare
    for _ in range(2):
        fit = filtered.regress(precision * factor)
        misfit = fit.squares - (precision * factor * fit.coefficients**2).sum(axis=0)
        used = fit.effective_parameters(precision * factor)
        factor = np.maximum(misfit, 1e-3 * fit.squares) / np.maximum(spare - used, 0.5)
    return factor


@kernel
def _objective(
    log_determinant: Floats,
    squares: Floats,
    factors: Floats,
    scales: Floats,
    freedom: Floats,
    tilt: float,
) -> Floats:
    """-(log det C + squares / factor + freedom log factor) / 2 + tilt log scale."""
    values = np.empty_like(scales)
    for trial in range(len(values)):
        for cell in range(0, values.shape[1], WIDTH):
            factor = load(factors, (trial, cell))
            cost = load(log_determinant, (trial, cell)) + load(squares, (trial, cell)) / factor
            value = -0.5 * (cost + load(freedom, (cell,)) * log(factor))
            if tilt:
                value += tilt * log(load(scales, (trial, cell)))
            store(values, (trial, cell), value)
    return values


def _table(
    series: Series, observations: Observations, trend: bool, level: bool, cycle: Cycle | None
) -> Floats:
    """The packed regressors (regressor, row, cell), made once for all the priors that use them."""
    key = trend, level, cycle and (cycle.period, cycle.harmonics)
    if key in observations.regressors:
        return observations.regressors[key]
    shape = observations.present.shape
    if cycle is None:
        if not trend:
            return _LEVEL
        table = aligned(1 + level, *shape)
        table[1:] = 1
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
    for row in range(len(steps)):
        for cell in range(steps.shape[1]):
            sums[row, cell] = (sums[row - 1, cell] if row else 0.0) + steps[row, cell]
