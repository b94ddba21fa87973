"""The most probable hyperparameters, by Fisher scoring.

One run of the filter, with each hyperparameter nudged in a lane of its own, gives the innovations'
derivatives. These give both the gradient and the information (Harvey 1989, section 3.4.5).
"""

from dataclasses import dataclass, replace

import numpy as np

from xinterp.basics import fisher
from xinterp.basics.arrays import Floats, Mask
from xinterp.kernels.compiling import kernel
from xinterp.kernels.lanes import WIDTH, lanes, load, log, padded, sqrt, store
from xinterp.series.composite.statespace.model import (
    CellRecord,
    Component,
    CompositeModel,
    Hyperparameter,
)
from xinterp.series.composite.statespace.system import System
from xinterp.series.models import priors

_NUDGE = 1e-4
#: The variance that stands in for a flat prior.
_FLAT = 1e4
#: Hyperparameters are read from at most this many observations, in this many stretches.
_MOST_POINTS, _STRETCHES = 12_000, 12
#: With this many observations to each regressor, its error barely changes the hyperparameters.
_PLENTY = 15


def fit(
    model: CompositeModel,
    record: CellRecord,
    explained: Floats,
    tolerance: float = 1e-5,
    most_points: int = _MOST_POINTS,
) -> CompositeModel:
    """Climb from the model's estimates, or else from the best of a scan.

    `explained` is a guess of the regressors' part in each observation. The climb ends when a step
    promises less than `tolerance` in the log posterior.
    """
    if not any(one.is_free for one in model.hyperparameters):
        return model
    in_state = len(record.value) < _PLENTY * len(model.regressors.variance)
    if in_state:
        explained = model.regressors.offset_at(record.spans.middle, record.spans.width)
    record = _thinned(replace(record, value=record.value - explained), most_points)
    searched = model
    if not any(process.prior.traits.flat_states for process in model.processes):
        level = Component("flat level", priors.Brownian(), Hyperparameter.fixed(0))
        searched = replace(model, processes=(*model.processes, level))
    posterior = _LogPosterior.of(searched, System.of(searched, record, in_state=in_state))
    if all(one.estimate is None for one in model.hyperparameters):
        start = posterior.scan()
    else:
        start = np.log(posterior.values[posterior.free]).clip(*posterior.bounds)
    best = fisher.climb(posterior.linearised, start, tolerance, posterior.bounds)
    return model.with_estimates(posterior.trials(best[:, None])[:, 0].tolist())


def _thinned(record: CellRecord, most: int) -> CellRecord:
    count = len(record.value)
    if count <= most:
        return record
    length = most // _STRETCHES
    starts = np.linspace(0, count - length, _STRETCHES).astype(int)
    return record.take((starts[:, None] + np.arange(length)).ravel())


@dataclass(frozen=True)
class _LogPosterior:
    """A function of the logarithms of the free hyperparameters."""

    system: System
    #: For all the model's hyperparameters.
    values: Floats
    free: Mask
    #: For the free ones: their prior, their bounds, and the power of each in `Traits.tilt`.
    prior_mean: Floats
    prior_precision: Floats
    bounds: tuple[Floats, Floats]
    tilt: Floats

    @classmethod
    def of(cls, model: CompositeModel, system: System) -> "_LogPosterior":
        table = np.array([(*one[:4], one.value) for one in model.hyperparameters], float)
        free, tilt = table[:, 1] < table[:, 2], np.zeros(len(table))
        tilt[1::2] = [process.prior.traits.tilt for process in model.processes]
        guess, low, high, spread, _ = table[free].T
        mean, bounds = np.log(guess.clip(low, high)), (np.log(low), np.log(high))
        return cls(system, table[:, 4], free, mean, spread**-2.0, bounds, tilt[free])

    def trials(self, points: Floats) -> Floats:
        """All the hyperparameters (hyperparameter, trial), for points (free, trial)."""
        trials = np.repeat(self.values[:, None], points.shape[1], axis=1)
        trials[self.free] = np.exp(points)
        return trials

    def evaluate(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Heights; and (row, trial) innovations and log variances, as `_standardise` gives them."""
        count = points.shape[1]
        filtered = self.system.run(self.trials(padded(points)), (_FLAT, _FLAT))
        cost = np.empty(len(filtered.noise))
        _standardise(self.system.errors, filtered.innovations, filtered.variances, cost)
        cost = cost[:count] + self.prior_precision @ (points - self.prior_mean[:, None]) ** 2
        heights = np.fmax(self.tilt @ points - cost / 2, -np.inf)
        return heights, filtered.innovations[:, :count], filtered.variances[:, :count]

    def scan(self) -> Floats:
        """The best of the guess and some fixed, well spread departures from it."""
        roots = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53])
        shares = (0.5 + np.outer(np.arange(WIDTH), np.resize(roots, self.free.sum()))) % 1 - 0.5
        reach = np.where(self.prior_precision > 0, 2, 10)
        points = (self.prior_mean + reach * shares).clip(*self.bounds)
        return np.asarray(points[np.argmax(self.evaluate(points.T)[0])])

    def linearised(self, point: Floats) -> fisher.Evaluation:
        nudges = _NUDGE * np.eye(len(point), len(point) + 1, 1)
        heights, innovations, logs = self.evaluate(point[:, None] + nudges)

        def derivatives() -> tuple[Floats, Floats]:
            of_mean, of_variance = innovations[:, 1:], logs[:, 1:]
            information = (of_mean.T @ of_mean + of_variance.T @ of_variance / 2) / _NUDGE**2
            # A forward difference has the slope at half a nudge.
            gradient = (heights[1:] - heights[0]) / _NUDGE + information.diagonal() * _NUDGE / 2
            return gradient, information + np.diag(self.prior_precision + 1e-9)

        return fisher.Evaluation(heights[0] if np.isfinite(heights).all() else -np.inf, derivatives)


@kernel
def _standardise(errors: Floats, innovations: Floats, variances: Floats, cost: Floats) -> None:
    """Write each trial's -2 log likelihood, and turn the rest into changes from the first trial.

    Innovations change in its standard deviations and variances in their logarithm, or by nothing
    where a row is not observed.
    """
    cost[:] = 0
    for row in range(len(errors)):
        if not errors[row] >= 0:
            innovations[row], variances[row] = 0.0, 0.0
            continue
        first, deviation = innovations[row, 0], sqrt(lanes(variances[row, 0]))
        for trial in range(0, len(cost), WIDTH):
            innovation, variance = load(innovations, (row, trial)), load(variances, (row, trial))
            logarithm = log(variance)
            total = load(cost, (trial,)) + logarithm + innovation * innovation / variance
            store(cost, (trial,), total)
            store(innovations, (row, trial), (innovation - first) / deviation)
            store(variances, (row, trial), logarithm)
        for trial in range(len(cost) - 1, -1, -1):
            variances[row, trial] -= variances[row, 0]
