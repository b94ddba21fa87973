"""Choosing MOTABAR's remainder, noise and number of neighbours from the data.

Remainder and noise are in the units of a `Frame`, as the variances `strength` and `noise`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from xinterp.basics.arrays import Floats, Integers
from xinterp.scattered import neighbours
from xinterp.scattered.motabar.taylor import regress
from xinterp.scattered.motabar.windows import Frame, Window
from xinterp.scattered.samples import variances

_LARGEST_FULL, _LARGEST_CORRELATED, _MOST_UNASKED = 512, 64, 256
#: The search scores at most this many observations.
_SCORED = 2000
_LOWEST, _HIGHEST = -70.0, 25.0


def neighbour_count(frame: Frame, strength: float = np.inf, noise: float = 1.0) -> int:
    """Enough to reach twice as far as the distance where the remainder outgrows the noise."""
    size, fewest = len(frame.sample), max(32, 5 * frame.size)
    if frame.model.neighbours is not None:
        return frame.model.neighbours
    if size <= (_LARGEST_CORRELATED if frame.correlated else _LARGEST_FULL):
        return size
    typical = noise * np.median(variances(frame.errors))
    if frame.correlated or not typical / strength > 0:
        return fewest
    reach = 2 * (typical / strength) ** (0.5 / frame.model.monomials.order)
    share = (reach / neighbours.spacing(frame.tree.data, fewest)) ** frame.sample.space.size
    return int(np.clip(fewest * 2 ** np.ceil(np.log2(share)), fewest, max(_MOST_UNASKED, fewest)))


def by_leave_one_out(frame: Frame, strength: float | None) -> tuple[float, float]:
    """The strength, unless it is given, and the noise that best predict each observation."""
    count = neighbour_count(frame)
    found = _Scores(frame, count).best(strength)
    enough = neighbour_count(frame, *found)
    return _Scores(frame, enough).best(strength) if enough > count else found


def by_global_rule(frame: Frame) -> float:
    """The strength for which the residuals are as large as expected (eq. 6.4)."""
    windows = _Scores(frame, neighbour_count(frame, 1e-300)).windows

    def excess(log: float) -> float:
        ratios = []
        for size, window in windows:
            fit = window.estimate(np.exp(log), 1)[0]
            residual = frame.values[0, window.found[0]] - fit.mean[0, 0]
            ratios.append((residual**2 / (fit.variance[0] + window.errors[0]))[:size])
        return float(np.nanmean(np.concatenate([*ratios, [1.0]])) - 1)

    if excess(_LOWEST) <= 0 or excess(_HIGHEST) >= 0:
        return float(np.exp(_LOWEST if excess(_LOWEST) <= 0 else _HIGHEST))
    return float(np.exp(optimize.brentq(excess, _LOWEST, _HIGHEST, xtol=1e-6)))


def by_local_rule(window: Window) -> Floats:
    """For each target, the strength for which the weighted residuals sum to m + N (eq. 6.7)."""
    low, high = np.array([[_LOWEST], [_HIGHEST]]).repeat(window.found.shape[1], axis=1)
    no_probes = np.empty((0, len(window.frame.prior.precision), 1))
    for _ in range(32):
        middle = (low + high) / 2
        squares = regress(*window.rows(np.exp(middle))[0], no_probes).squares[0]
        too_stiff = squares > window.frame.size + len(window.found)
        low, high = np.where(too_stiff, middle, low), np.where(too_stiff, high, middle)
    return np.asarray(np.exp((low + high) / 2))


@dataclass(frozen=True)
class _Scores:
    """The leave-one-out score of one cell."""

    frame: Frame
    count: int

    @cached_property
    def windows(self) -> list[tuple[int, Window]]:
        sample, windows = self.frame.sample, {}
        most = min(_SCORED // (1 + 7 * self.frame.correlated), 2**21 // self.count + 1)
        own = neighbours.shuffled(len(sample))[:most]

        def keep(chosen: Integers, window: Window) -> None:
            windows[chosen[0]] = len(chosen), window

        self.frame.visit(sample.position[own], self.count, keep, own)
        return [windows[first] for first in sorted(windows)]

    def best(self, strength: float | None) -> tuple[float, float]:
        frame = self.frame
        free_noise, proper = frame.sample.errors is None, frame.prior.precision.any()
        if strength is not None:
            return strength, _least(lambda noise: self._loss(strength, noise)[0])
        if proper and free_noise:
            found, noise = 1.0, 1e-3
            for _ in range(4):
                found = self._best_strength(noise)
                noise = self.best(found)[1]
            return found, noise
        # Under flat priors, a factor on both variances leaves the predictions as they are.
        if free_noise:
            found = _least(lambda trial: self._loss(trial, 1, True)[0])
            factor = self._loss(found, 1, True)[1]
            return found * factor, factor
        if not (proper or frame.errors.any()):
            return self._loss(1, 1, True)[1], 1.0
        return self._best_strength(1), 1.0

    def _best_strength(self, noise: float) -> float:
        return _least(lambda trial: self._loss(trial, noise)[0])

    def _loss(self, strength: float, noise: float, profiled: bool = False) -> tuple[float, float]:
        parts = [
            np.vstack(window.leave_out_first(strength, noise))[:, :size]
            for size, window in self.windows
        ]
        error, variance = np.hstack(parts)
        known = np.isfinite(error)
        if not known.any():
            return np.nan, np.nan
        surprise = np.mean(error[known] ** 2 / variance[known])
        misfit = np.log(surprise + 1e-300) if profiled else surprise
        loss = np.mean(np.log(variance[known])) + misfit
        return float(loss), float(surprise)


def _least(loss: Callable[[float], float]) -> float:
    """The variance with the least `loss`, by a scan and a polish; NaN if there is no loss."""
    logs = np.concatenate([np.arange(_LOWEST, -30, 5), np.arange(-30, _HIGHEST, 2.5)])
    losses = np.array([loss(np.exp(log)) for log in logs])
    if not np.isfinite(losses).any():
        return np.nan
    best = int(np.nanargmin(losses))
    bounds = logs[max(best - 1, 0)], logs[min(best + 1, len(logs) - 1)]
    found = optimize.minimize_scalar(
        lambda log: loss(np.exp(log)), bounds=bounds, options={"xatol": 0.003}
    )
    return float(np.exp(found.x))
