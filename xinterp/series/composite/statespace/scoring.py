"""The most probable hyperparameters, by Fisher scoring.

One run of the filter, with each hyperparameter nudged in a lane of its own, gives the innovations'
derivatives. These give both the gradient and the information (Harvey 1989, section 3.4.5).
"""

from dataclasses import dataclass, replace

import numpy as np

from xinterp.basics import fisher
from xinterp.basics.arrays import Floats
from xinterp.kernels.lanes import WIDTH, padded
from xinterp.series.composite.statespace.model import Model, Process, Record, Unknown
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
    model: Model,
    record: Record,
    explained: Floats,
    start: dict[str, float] | None = None,
    tolerance: float = 1e-5,
    most: int = _MOST_POINTS,
) -> dict[str, float]:
    """Climb from `start`, or from the best of a scan, until a step gains less than `tolerance`.

    `explained` is a guess of the regressors' part in each observation.
    """
    carry = len(record.value) < _PLENTY * len(model.regressors.variance)
    if not carry:
        record = replace(record, value=record.value - explained)
    elif (offset := model.regressors.offset) is not None:
        rest = record.value - offset(record.spans.middle, record.spans.width)[:, 0]
        record = replace(record, value=rest)
    if not any(process.prior.traits.flat_states for process in model.processes):
        level = Process("flat level", priors.Brownian(), Unknown.fixed(0))
        model = replace(model, processes=(*model.processes, level))
    surface = _Surface.of(model, System.of(model, _thinned(record, most), carry=carry))
    point = surface.guess
    if len(point):
        if start:
            known = [start.get(name, np.nan) for name in surface.free]
            point = np.where(np.isnan(known), point, np.log(known)).clip(surface.low, surface.high)
        point = point if start else surface.scan()
        point = fisher.climb(surface.linearised, point, tolerance, (surface.low, surface.high))
    return {name: float(value[0]) for name, value in surface.trials(point[:, None]).items()}


def _thinned(record: Record, most: int) -> Record:
    count = len(record.value)
    if count <= most:
        return record
    length = most // _STRETCHES
    starts = np.linspace(0, count - length, _STRETCHES).astype(int)
    kept = (starts[:, None] + np.arange(length)).ravel()
    return replace(
        record, spans=record.spans.take(kept), value=record.value[kept], error=record.error[kept]
    )


@dataclass(frozen=True)
class _Surface:
    """The log posterior, over the logs of the free hyperparameters."""

    system: System
    fixed: dict[str, float]
    free: list[str]
    guess: Floats
    low: Floats
    high: Floats
    stiffness: Floats
    tilt: Floats

    @classmethod
    def of(cls, model: Model, system: System) -> "_Surface":
        free = {name: own for name, own in model.unknowns.items() if own.low < own.high}
        fixed = {name: own.guess for name, own in model.unknowns.items() if name not in free}
        guess, low, high, spread = np.reshape(list(free.values()), (-1, 4)).T
        tilts = {f"{own.name} scale": own.prior.traits.tilt for own in model.processes}
        tilt = np.array([tilts.get(name, 0.0) for name in free])
        logs = np.log([guess.clip(low, high), low, high])
        return cls(system, fixed, list(free), logs[0], logs[1], logs[2], spread**-2.0, tilt)

    def trials(self, points: Floats) -> dict[str, Floats]:
        fixed = {name: np.full(points.shape[1], float(value)) for name, value in self.fixed.items()}
        return fixed | dict(zip(self.free, np.exp(points), strict=True))

    def evaluate(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """For points (variable, trial): heights, innovations and their log variances."""
        count, observed = points.shape[1], self.system.errors >= 0
        filtered = self.system.run(self.trials(padded(points)), (_FLAT, _FLAT))
        innovations = filtered.innovations[observed, :count]
        variances = filtered.variances[observed, :count]
        logs = np.log(variances)
        cost = (logs + innovations**2 / variances).sum(axis=0)
        cost += self.stiffness @ (points - self.guess[:, None]) ** 2
        return np.nan_to_num(self.tilt @ points - cost / 2, nan=-np.inf), innovations, logs

    def scan(self) -> Floats:
        """The best of the guess and some fixed, well spread departures from it."""
        roots = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53])
        spread = (0.5 + np.outer(np.resize(roots, len(self.free)), np.arange(WIDTH))) % 1 - 0.5
        reach = np.where(self.stiffness > 0, 2, 10)[:, None]
        points = (self.guess[:, None] + reach * spread).clip(self.low[:, None], self.high[:, None])
        return np.asarray(points[:, np.argmax(self.evaluate(points)[0])])

    def linearised(self, point: Floats) -> fisher.Evaluation:
        size = len(point)
        heights, innovations, logs = self.evaluate(
            point[:, None] + _NUDGE * np.eye(size, size + 1, 1)
        )

        def derivatives() -> tuple[Floats, Floats]:
            of_mean = (innovations[:, 1:] - innovations[:, :1]) * np.exp(-logs[:, :1] / 2)
            of_variance = logs[:, 1:] - logs[:, :1]
            information = (of_mean.T @ of_mean + of_variance.T @ of_variance / 2) / _NUDGE**2
            # A forward difference has the slope at half a nudge.
            gradient = (heights[1:] - heights[0]) / _NUDGE + information.diagonal() * _NUDGE / 2
            return gradient, information + np.diag(self.stiffness + 1e-9)

        return fisher.Evaluation(heights[0] if np.isfinite(heights).all() else -np.inf, derivatives)
