"""Choosing MOTABAR's remainder, noise and number of neighbours from the data.

Both `remainder_variance` and `noise` are variances, in the units of a `ScaledSample`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import optimize

from xinterp.basics.arrays import Floats, Integers
from xinterp.holdout import blocks, widening
from xinterp.scattered import neighbours
from xinterp.scattered.motabar import fallback
from xinterp.scattered.motabar.taylor import regress
from xinterp.scattered.motabar.windows import ScaledSample, TaylorWindow
from xinterp.scattered.samples import diagonal

_LARGEST_FULL, _LARGEST_CORRELATED, _MOST_BY_DEFAULT = 512, 64, 256
#: The search scores at most this many observations.
_SCORED = 2000
#: The range of the search for a log variance.
_LOWEST, _HIGHEST = -70.0, 25.0
#: The leave-one-out fit stays if in the blocks it errs at most so much more, and its band holds.
#: Both are lenient, because a hidden block is wider than the gaps that were there before.
_ERROR_RATIO, _LEAST_COVERAGE = 1.4, 0.8
#: A scale is changed by one of these if that lowers the log variance of the errors by so much.
_SCALE_FACTORS, _SCALE_GAIN = 3.0 ** np.array([-4, -3, -2, -1, 1, 2]), 0.25
#: How many of the observations that cover the region make one hidden block.
_BLOCK_SIZES = 4, 16, 64
#: Folds are added until so many blocks of each size have been hidden, or all of them.
_FOLDS, _FEWEST_BLOCKS, _ENOUGH_BLOCKS = 6, 12, 30


def neighbour_count(
    scaled: ScaledSample, remainder_variance: float = np.inf, noise: float = 1.0
) -> int:
    """Enough neighbours to reach twice as far as to where the remainder outgrows the noise."""
    size, fewest = len(scaled.sample), max(32, 5 * scaled.size)
    if scaled.model.neighbours is not None:
        return scaled.model.neighbours
    if size <= (_LARGEST_CORRELATED if scaled.correlated else _LARGEST_FULL):
        return size
    typical = noise * np.median(diagonal(scaled.error_variance))
    if scaled.correlated or not typical / remainder_variance > 0:
        return fewest
    reach = 2 * (typical / remainder_variance) ** (0.5 / scaled.model.monomials.order)
    spacing = neighbours.spacing(scaled.tree.points[np.sort(scaled.covering)], fewest)
    share = (reach / spacing) ** scaled.sample.space.size
    count = fewest * 2 ** np.ceil(np.log2(share))
    return int(np.clip(count, fewest, max(_MOST_BY_DEFAULT, fewest)))


def by_leave_one_out(scaled: ScaledSample, remainder_variance: float | None) -> tuple[float, float]:
    """The remainder, unless it is given, and the noise that best predict each observation."""
    return _best(scaled, remainder_variance, partial(_LeaveOneOut, scaled))


def by_blocks(
    scaled: ScaledSample, remainder_variance: float | None, free: list[int]
) -> tuple[ScaledSample, float, float]:
    """The sample with its `free` scales, the remainder and the noise, by block cross-validation."""
    by_size = _folds(scaled)
    folds = [fold for same_size in by_size for fold in same_size]

    def loss(trial: ScaledSample) -> float:
        holdout = _BlockHoldout(trial, neighbour_count(trial), folds)
        return holdout.loss(*holdout.best(remainder_variance))[0]

    least = loss(scaled) if free else np.nan
    for axis in free:
        trials = [scaled.rescaled(axis, factor) for factor in _SCALE_FACTORS]
        losses = np.nan_to_num([loss(trial) for trial in trials], nan=np.inf)
        if losses.min() < least - _SCALE_GAIN:
            scaled, least = trials[np.argmin(losses)], losses.min()
    # What suits the points' own distances often serves the gaps too, and keeps the detail.
    fits = (
        by_leave_one_out(scaled, remainder_variance),
        _best(scaled, remainder_variance, partial(_BlockHoldout, scaled, folds=folds)),
    )
    (error, coverage), (block_error, block_coverage) = (
        _BlockHoldout(scaled, neighbour_count(scaled, *fit), by_size[0]).scores(*fit)
        for fit in fits
    )
    serves = error < _ERROR_RATIO * block_error and coverage > min(_LEAST_COVERAGE, block_coverage)
    return scaled, *fits[not serves]


def _folds(scaled: ScaledSample) -> list[list[blocks.PointFold]]:
    """The folds for each size of block, from the smallest. Hidden points are in maximin order."""
    tree, by_size = scaled.tree, []
    counts = {max(len(scaled.covering) // size, _FEWEST_BLOCKS) for size in _BLOCK_SIZES}
    for count in sorted(counts, reverse=True):
        labels = blocks.blocks(tree.points, tree.points[tree.order[:count]])
        folds = blocks.folds(labels, _FOLDS)[::-1][: -(-_ENOUGH_BLOCKS * _FOLDS // count)]
        ordered = ((kept, hidden[np.argsort(tree.ranks[hidden])]) for kept, hidden in folds)
        by_size.append([blocks.PointFold(*fold) for fold in ordered])
    return by_size


def _best(
    scaled: ScaledSample,
    remainder_variance: float | None,
    validation: Callable[[int], "_CrossValidation"],
) -> tuple[float, float]:
    """The best remainder and noise, found again if they call for more neighbours."""
    count = neighbour_count(scaled)
    if count < scaled.size and scaled.prior.is_flat:  # too few to score anything
        count = 2 * scaled.size
    found = validation(count).best(remainder_variance)
    enough = neighbour_count(scaled, *found)
    return validation(enough).best(remainder_variance) if enough > count else found


def by_global_rule(scaled: ScaledSample) -> float:
    """The remainder for which the residuals are as large as expected (eq. 6.4)."""
    windows = _LeaveOneOut(scaled, neighbour_count(scaled, 1e-300)).windows

    def excess(log: float) -> float:
        ratios = []
        for size, window in windows:
            fit = window.estimate(np.exp(log), 1)[0]
            residual = scaled.values[0, window.neighbours[0]] - fit.mean[0, 0]
            ratios.append((residual**2 / (fit.variance[0] + window.error_variance[0]))[:size])
        return float(np.nanmean(np.concatenate([*ratios, [1.0]])) - 1)

    if excess(_LOWEST) <= 0 or excess(_HIGHEST) >= 0:
        return float(np.exp(_LOWEST if excess(_LOWEST) <= 0 else _HIGHEST))
    return float(np.exp(optimize.brentq(excess, _LOWEST, _HIGHEST, xtol=1e-6)))


def by_local_rule(window: TaylorWindow) -> Floats:
    """For each target, the remainder for which the weighted residuals sum to m + N (eq. 6.7)."""
    low, high = np.array([[_LOWEST], [_HIGHEST]]).repeat(window.neighbours.shape[1], axis=1)
    no_probes = np.empty((0, len(window.scaled.prior.precision), 1))
    for _ in range(32):
        middle = (low + high) / 2
        squares = regress(window.regression(np.exp(middle)).rows, no_probes).squares[0]
        too_stiff = squares > window.scaled.size + window.taper.sum(axis=0)
        low, high = np.where(too_stiff, middle, low), np.where(too_stiff, high, middle)
    return np.asarray(np.exp((low + high) / 2))


@dataclass(frozen=True)
class _CrossValidation:
    """How well one cell's observations are predicted without them."""

    scaled: ScaledSample
    count: int

    @property
    def most_scored(self) -> int:
        return min(_SCORED // (1 + 7 * self.scaled.correlated), 2**21 // self.count + 1)

    def errors_and_variances(self, remainder_variance: float, noise: float) -> list[Floats]:
        """Batches of (error | variance, observation)."""
        raise NotImplementedError

    def best(self, remainder_variance: float | None) -> tuple[float, float]:
        """The remainder, unless it is given, and the noise with the least `loss`."""
        scaled = self.scaled
        free_noise, proper = scaled.sample.error_variance is None, scaled.prior.precision.any()
        if remainder_variance is not None:
            return remainder_variance, _least(lambda noise: self.loss(remainder_variance, noise)[0])
        if proper and free_noise:
            found, noise = 1.0, 1e-3
            for _ in range(4):
                found = self._best_remainder(noise)
                noise = self.best(found)[1]
            return found, noise
        # Under flat priors, a factor on both variances leaves the predictions as they are.
        if free_noise:
            found = _least(lambda trial: self.loss(trial, 1, True)[0])
            factor = self.loss(found, 1, True)[1]
            return found * factor, factor
        if not (proper or scaled.error_variance.any()):
            return self.loss(1, 1, True)[1], 1.0
        return self._best_remainder(1), 1.0

    def _best_remainder(self, noise: float) -> float:
        return _least(lambda trial: self.loss(trial, noise)[0])

    def loss(
        self, remainder_variance: float, noise: float, profiled: bool = False
    ) -> tuple[float, float]:
        """The negative log score, and the mean squared standardised error.

        If `profiled`, the score is that with all variances multiplied by that mean square.
        """
        error, variance = np.hstack(self.errors_and_variances(remainder_variance, noise))
        known = np.isfinite(error)
        if not known.any():
            return np.nan, np.nan
        mean_square = np.mean(error[known] ** 2 / variance[known])
        misfit = np.log(mean_square + 1e-300) if profiled else mean_square
        loss = np.mean(np.log(variance[known])) + misfit
        return float(loss), float(mean_square)


@dataclass(frozen=True)
class _LeaveOneOut(_CrossValidation):
    @cached_property
    def windows(self) -> list[tuple[int, TaylorWindow]]:
        sample = self.scaled.sample
        rows = neighbours.shuffled(len(sample))[: self.most_scored]
        found = _windows(self.scaled, sample.position[rows], self.count, rows)
        return [(len(chosen), window) for chosen, window in found]

    def errors_and_variances(self, remainder_variance: float, noise: float) -> list[Floats]:
        return [
            np.vstack(window.leave_out_first(remainder_variance, noise))[:, :size]
            for size, window in self.windows
        ]


@dataclass(frozen=True)
class _BlockHoldout(_CrossValidation):
    folds: list[blocks.PointFold]

    @cached_property
    def windows(self) -> list[tuple[Integers, TaylorWindow]]:
        scaled, windows = self.scaled, []
        for kept, hidden in self.folds:
            rows = hidden[: self.most_scored // len(self.folds) + 1]
            rest = replace(scaled, sample=scaled.sample.take(kept))
            found = _windows(rest, scaled.sample.position[rows], self.count)
            windows += [(rows[chosen], window) for chosen, window in found]
        return windows

    def errors_and_variances(self, remainder_variance: float, noise: float) -> list[Floats]:
        values, errors, parts = self.scaled.values[0], diagonal(self.scaled.error_variance), []
        for rows, window in self.windows:
            fit = window.estimate(remainder_variance, 1, noise)[0]
            mean, variance = fit.mean[0, 0, : len(rows)], fit.variance[0, : len(rows)]
            parts.append(np.array([values[rows] - mean, variance + noise * errors[rows]]))
        return parts

    def scores(self, remainder_variance: float, noise: float) -> tuple[float, float]:
        """The mean absolute error of the estimates as returned, and the share inside their band.

        Only the inner half of the blocks counts. The end of a cut line is no likely target.
        """
        values, parts = self.scaled.values[0], []
        errors = noise * diagonal(self.scaled.error_variance)
        for rows, window in self.windows:
            found = window.estimate(remainder_variance, 1, noise)[0]
            moments = fallback.with_fallback(window, found, remainder_variance, noise=noise)[0]
            mean, variance, _ = moments[:, 0, : len(rows), 0]
            depth = window.squared_distance.min(axis=0)[: len(rows)]
            parts.append([np.abs(values[rows] - mean), variance + errors[rows], depth])
        table = np.hstack(parts)
        error, variance, _ = table[:, table[2] >= np.median(table[2])]
        return float(error.mean()), float(np.mean(error < widening.BAND * np.sqrt(variance)))


def _windows(
    scaled: ScaledSample, position: Floats, count: int, left_out: Integers | None = None
) -> list[tuple[Integers, TaylorWindow]]:
    """Batches of targets with their windows, in an order that does not depend on threads."""
    found: list[tuple[Integers, TaylorWindow]] = []
    scaled.visit(position, count, lambda *batch: found.append(batch), left_out)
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
