"""Choosing MOTABAR's remainder, noise and number of neighbours from the data.

Remainder and noise are in the units of a `Frame`, as the variances `strength` and `noise`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import optimize

from xinterp.basics.arrays import Floats, Integers
from xinterp.scattered import neighbours
from xinterp.scattered.motabar import blocks, fallback
from xinterp.scattered.motabar.taylor import regress
from xinterp.scattered.motabar.windows import Frame, Window
from xinterp.scattered.samples import variances

_LARGEST_FULL, _LARGEST_CORRELATED, _MOST_UNASKED = 512, 64, 256
#: The search scores at most this many observations.
_SCORED = 2000
_LOWEST, _HIGHEST = -70.0, 25.0
#: The leave-one-out fit stays if in the blocks it errs at most so much more, and its band holds.
#: Both are lenient, because a hidden block is wider than the gaps that were there before.
_TOLERATED, _HELD = 1.4, 0.8
#: A scale is changed by one of these if that lowers the log variance of the errors by so much.
_SCALE_FACTORS, _SCALE_GAIN = 3.0 ** np.array([-4, -3, -2, -1, 1, 2]), 0.25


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
    spacing = neighbours.spacing(frame.survey.points[np.sort(frame.covering)], fewest)
    share = (reach / spacing) ** frame.sample.space.size
    return int(np.clip(fewest * 2 ** np.ceil(np.log2(share)), fewest, max(_MOST_UNASKED, fewest)))


def by_leave_one_out(frame: Frame, strength: float | None) -> tuple[float, float]:
    """The strength, unless it is given, and the noise that best predict each observation."""
    return _best(frame, strength, partial(_LeftOut, frame))


def by_blocks(frame: Frame, strength: float | None, free: list[int]) -> tuple[Frame, float, float]:
    """The same for observations hidden in blocks, and the frame with its `free` scales fitted."""
    by_size = blocks.folds(frame)
    folds = [fold for own in by_size for fold in own]

    def loss(trial: Frame) -> float:
        return _Hidden(trial, neighbour_count(trial), folds).least(strength)

    least = loss(frame) if free else np.nan
    for axis in free:
        trials = [frame.rescaled(axis, factor) for factor in _SCALE_FACTORS]
        losses = np.nan_to_num([loss(trial) for trial in trials], nan=np.inf)
        if losses.min() < least - _SCALE_GAIN:
            frame, least = trials[np.argmin(losses)], losses.min()
    # What suits the points' own distances often serves the gaps too, and keeps the detail.
    fits = (
        by_leave_one_out(frame, strength),
        _best(frame, strength, partial(_Hidden, frame, folds=folds)),
    )
    near, far = (
        _Hidden(frame, neighbour_count(frame, *fit), by_size[0]).outcome(*fit) for fit in fits
    )
    serves = near[0] < _TOLERATED * far[0] and near[1] > min(_HELD, far[1])
    return frame, *fits[not serves]


def _best(
    frame: Frame, strength: float | None, scores: Callable[[int], "_Scores"]
) -> tuple[float, float]:
    count = neighbour_count(frame)
    if count < frame.size and frame.prior.is_flat:  # too few to score anything
        count = 2 * frame.size
    found = scores(count).best(strength)
    enough = neighbour_count(frame, *found)
    return scores(enough).best(strength) if enough > count else found


def by_global_rule(frame: Frame) -> float:
    """The strength for which the residuals are as large as expected (eq. 6.4)."""
    windows = _LeftOut(frame, neighbour_count(frame, 1e-300)).windows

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
        too_stiff = squares > window.frame.size + window.presence.sum(axis=0)
        low, high = np.where(too_stiff, middle, low), np.where(too_stiff, high, middle)
    return np.asarray(np.exp((low + high) / 2))


@dataclass(frozen=True)
class _Scores:
    """How well one cell's observations are predicted without them."""

    frame: Frame
    count: int

    @property
    def most(self) -> int:
        return min(_SCORED // (1 + 7 * self.frame.correlated), 2**21 // self.count + 1)

    def misses(self, strength: float, noise: float) -> list[Floats]:
        """Batches of (error | variance, observation)."""
        raise NotImplementedError

    def least(self, strength: float | None) -> float:
        return self._loss(*self.best(strength))[0]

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
        error, variance = np.hstack(self.misses(strength, noise))
        known = np.isfinite(error)
        if not known.any():
            return np.nan, np.nan
        surprise = np.mean(error[known] ** 2 / variance[known])
        misfit = np.log(surprise + 1e-300) if profiled else surprise
        loss = np.mean(np.log(variance[known])) + misfit
        return float(loss), float(surprise)


@dataclass(frozen=True)
class _LeftOut(_Scores):
    @cached_property
    def windows(self) -> list[tuple[int, Window]]:
        sample = self.frame.sample
        own = neighbours.shuffled(len(sample))[: self.most]
        found = _windows(self.frame, sample.position[own], self.count, own)
        return [(len(chosen), window) for chosen, window in found]

    def misses(self, strength: float, noise: float) -> list[Floats]:
        return [
            np.vstack(window.leave_out_first(strength, noise))[:, :size]
            for size, window in self.windows
        ]


@dataclass(frozen=True)
class _Hidden(_Scores):
    folds: list[blocks.Fold]

    @cached_property
    def windows(self) -> list[tuple[Integers, Window]]:
        frame, windows = self.frame, []
        for kept, hidden in self.folds:
            own = hidden[: self.most // len(self.folds) + 1]
            rest = replace(frame, sample=frame.sample.take(kept))
            found = _windows(rest, frame.sample.position[own], self.count)
            windows += [(own[chosen], window) for chosen, window in found]
        return windows

    def misses(self, strength: float, noise: float) -> list[Floats]:
        values, errors, parts = self.frame.values[0], variances(self.frame.errors), []
        for own, window in self.windows:
            fit = window.estimate(strength, 1, noise)[0]
            mean, variance = fit.mean[0, 0, : len(own)], fit.variance[0, : len(own)]
            parts.append(np.array([values[own] - mean, variance + noise * errors[own]]))
        return parts

    def outcome(self, strength: float, noise: float) -> tuple[float, float]:
        """The mean absolute error of the estimates as returned, and the share inside their band.

        Only the inner half of the blocks counts. The end of a cut line is no likely target.
        """
        values, errors, parts = self.frame.values[0], noise * variances(self.frame.errors), []
        for own, window in self.windows:
            found = window.estimate(strength, 1, noise)[0]
            moments = fallback.tamed(window, found, strength, noise=noise)[0][:, 0, : len(own), 0]
            depth = window.squared_distance.min(axis=0)[: len(own)]
            parts.append([np.abs(values[own] - moments[0]), moments[1] + errors[own], depth])
        table = np.hstack(parts)
        error, variance, _ = table[:, table[2] >= np.median(table[2])]
        return float(error.mean()), float(np.mean(error < 1.96 * np.sqrt(variance)))


def _windows(
    frame: Frame, position: Floats, count: int, own: Integers | None = None
) -> list[tuple[Integers, Window]]:
    """In an order that does not depend on threads."""
    found: list[tuple[Integers, Window]] = []
    frame.visit(position, count, lambda *batch: found.append(batch), own)
    return sorted(found, key=lambda batch: batch[0][0])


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
