"""The part of one record that its covariates' past explains, as months of rain do a well's level.

    response(t) = Σ b R[x; T](t - lag)  +  Σ c R[x tanh(z); T](t)  +  spline(z(t))

    R[x; T](t) = ∫ x(t - s) exp(-s / T) ds / T,   for s from 0 on

The first sum runs over covariates x and a ladder of times T, and so can take the shape of any
smooth impulse response. With the covariates' direct effect it makes z, the standardised linear
prediction. The second sum lets the state change the response, as rain does more on wet ground, and
the spline lets the level saturate. `octaves` fits the coefficients.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from xinterp.basics.arrays import Floats
from xinterp.kernels.compiling import kernel
from xinterp.series.responses.octaves import OctaveFit, Wavelets, regress

_FEWEST_POINTS = 60
#: The held-out log score that memory must gain, and then each lag, which is the best of many.
_LEAST_GAIN = 10.0
#: The record must hold this many of the longest response time, and of the longest lag.
_SPANS = 5
#: Each time on the ladder is this many times the one before.
_RUNG = 3.0
#: A covariate that explains less than this share of the variance has no response to report.
_NEGLIGIBLE = 2e-3

#: Gives a regressor at the covariates' positions. They are made when needed, to spare memory.
_Regressor = Callable[[], Floats]


class Response(NamedTuple):
    """The fitted effect of the covariates' past, as in a transfer function model."""

    #: The effect at the covariates' positions.
    curve: Floats
    #: For each covariate, those of the one running mean that is most like its linear effect. They
    #: are in the units of the axis, and negative against its direction.
    time: Floats
    lag: Floats


class DrivenRecord(NamedTuple):
    """One record and what may drive it. Positions increase, and all else is standardised."""

    position: Floats
    #: (position, covariate)
    covariates: Floats
    observed: Floats
    value: Floats
    #: (position, regressor): the covariates themselves, and then their splines and products.
    direct: Floats

    def mirrored(self) -> "DrivenRecord":
        position, covariates, observed, value, direct = (part[::-1] for part in self)
        return DrivenRecord(-position, covariates, -observed, value, direct)


def find(record: DrivenRecord, timed: bool) -> Response | None:
    """The response, or None if the past adds nothing. If not `timed`, it may lie either way."""
    if len(record.value) < _FEWEST_POINTS:
        return None
    search = _MemorySearch.of(record)
    linear, sign = search.linear(), 1
    if not timed:
        mirrored = _MemorySearch.of(record.mirrored())
        if (other := mirrored.linear()).gain > linear.gain:
            search, linear, sign = mirrored, other, -1
    if not linear.gain > _LEAST_GAIN:
        return None
    times, lags = np.transpose([search.summary(linear, i) for i in range(len(linear.lags))])
    return Response(search.curve(linear)[::sign], sign * times, sign * lags)


class _Group(NamedTuple):
    """Regressors whose coefficients are thought to be of one size."""

    regressors: Sequence[_Regressor]
    #: (wavelet, regressor)
    design: Floats
    #: The covariate whose linear effect this is a part of, if any.
    covariate: int | None = None


class _Linear(NamedTuple):
    """A fit of the first sum alone."""

    groups: list[_Group]
    fit: OctaveFit
    lags: Floats
    #: Its gain in held-out score over the direct effects alone.
    gain: float


@dataclass(frozen=True)
class _MemorySearch:
    record: DrivenRecord
    wavelets: Wavelets
    #: The wavelets of the values, and (wavelet, regressor) of the direct effects.
    target: Floats
    direct: Floats
    step: float
    ladder: Floats

    @classmethod
    def of(cls, record: DrivenRecord) -> "_MemorySearch":
        position, wavelets = record.position, Wavelets.of(record.observed)
        direct = [wavelets(np.interp(record.observed, position, x)) for x in record.direct.T]
        steps = np.diff(position)
        step = max(float(np.median(steps[steps > 0])), steps.mean() / 8)
        rungs = np.log(max(np.ptp(record.observed) / _SPANS / step, 1)) / np.log(_RUNG)
        ladder = step * _RUNG ** np.arange(int(rungs) + 1)
        return cls(record, wavelets, wavelets(record.value), np.transpose(direct), step, ladder)

    def linear(self) -> _Linear:
        """Fit the running means of each covariate, and then those of its likeliest lag."""
        covariates = self.record.covariates.T
        elapsed = self.record.position - self.record.position[0]
        groups = [self._running_means(x, self.ladder, 0, i) for i, x in enumerate(covariates)]
        # What is left of the state before the covariates begin.
        groups.append(self._group([partial(np.exp, -elapsed / time) for time in self.ladder]))
        fit, lags = self._fit(groups), np.zeros(len(covariates))
        for index, x in enumerate(covariates):
            if lag := self._likeliest_lag(x, fit):
                delayed = self._running_means(x, np.append(0, self.ladder), lag, index)
                if (trial := self._fit([*groups, delayed])).gain(fit) > _LEAST_GAIN:
                    groups, fit, lags[index] = [*groups, delayed], trial, lag
        without = self._fit([groups[len(covariates)]])
        return _Linear(groups, fit, lags, fit.gain(without))

    def curve(self, linear: _Linear) -> Floats:
        """The response, with the nonlinear terms if they raise the held-out score enough."""
        record, direct = self.record, self.direct.shape[1]
        state = (
            self._sum(linear.groups, linear.fit) + record.direct @ linear.fit.coefficients[:direct]
        )
        seen = np.interp(record.observed, record.position, state)
        state = (state - seen.mean()) / seen.std()
        bends = (np.quantile(seen, [0.15, 0.5, 0.85]) - seen.mean()) / seen.std()
        groups = [*linear.groups, self._group([partial(np.hypot, state - b, 0.5) for b in bends])]
        for x in record.covariates.T:
            product = x * np.tanh(state)
            groups.append(self._running_means(product - product.mean(), self.ladder[:5], 0))
        fit = self._fit(groups)
        if fit.scores.sum() < linear.fit.scores.sum() + _LEAST_GAIN:
            groups, fit = linear.groups, linear.fit
        return self._sum(groups, fit)

    def summary(self, linear: _Linear, index: int) -> tuple[float, float]:
        """One covariate's response time and lag."""
        x = self.record.covariates[:, index]
        effect = self._sum(linear.groups, linear.fit, index) + linear.fit.coefficients[index] * x
        if np.interp(self.record.observed, self.record.position, effect).var() < _NEGLIGIBLE:
            return 0.0, 0.0
        times = np.append(
            0, np.geomspace(self.step / 2, _RUNG * self.ladder[-1], 12 * len(self.ladder))
        )
        # The search finds an onset, which may be the step on either side of it.
        found = linear.lags[index]
        lags = [0.0, *(found + self.step * np.array([0, 1, -1]) if found else ())]
        trials = [(time, lag) for lag in lags for time in times]
        likeness = [np.corrcoef(effect, self._running_mean(x, *trial))[0, 1] for trial in trials]
        return trials[int(np.argmax(np.nan_to_num(np.abs(likeness))))]

    def _likeliest_lag(self, x: Floats, fit: OctaveFit) -> float:
        """The whole number of steps by which the covariate is most like what a fit leaves."""
        position, observed = self.record.position, self.record.observed
        ticks = np.rint((observed - position[0]) / self.step).astype(int).clip(0)
        residuals = np.bincount(ticks, self.wavelets.transposed(fit.weighted_residuals))
        regular = np.interp(position[0] + self.step * np.arange(len(residuals)), position, x)
        size = fft.next_fast_len(2 * len(residuals), real=True)
        products = fft.irfft(fft.rfft(residuals, size) * fft.rfft(regular, size).conj(), size)
        return self.step * int(np.abs(products[: round(self.ladder[-1] / self.step) + 1]).argmax())

    def _running_means(
        self, x: Floats, times: Floats, lag: float, covariate: int | None = None
    ) -> _Group:
        return self._group([partial(self._running_mean, x, time, lag) for time in times], covariate)

    def _running_mean(self, x: Floats, time: float, lag: float) -> Floats:
        position, mean = self.record.position, x.copy()
        if time:
            _exponential_mean(np.diff(position, prepend=position[0] - self.step), mean, time)
        return np.interp(position - lag, position, mean, left=0) if lag else mean

    def _group(self, regressors: Sequence[_Regressor], covariate: int | None = None) -> _Group:
        seen = (np.interp(self.record.observed, self.record.position, x()) for x in regressors)
        return _Group(regressors, np.transpose([self.wavelets(x) for x in seen]), covariate)

    def _fit(self, groups: list[_Group]) -> OctaveFit:
        count, direct = self.record.covariates.shape[1], self.direct.shape[1]
        sizes = [1] * count + [direct - count] + [len(group.regressors) for group in groups]
        design = np.hstack([self.direct, *(group.design for group in groups)])
        return regress(self.wavelets, design, np.repeat(np.arange(len(sizes)), sizes), self.target)

    def _sum(self, groups: list[_Group], fit: OctaveFit, covariate: int | None = None) -> Floats:
        """The fitted effect of the groups, or of those of one covariate."""
        total = np.zeros(len(self.record.position))
        coefficients = iter(fit.coefficients[self.direct.shape[1] :])
        for group in groups:
            for regressor, coefficient in zip(group.regressors, coefficients, strict=False):
                if covariate in (None, group.covariate):
                    total += coefficient * regressor()
        return total


@kernel
def _exponential_mean(steps: Floats, values: Floats, time: float) -> None:
    """The running mean, in place. Before it begins, a covariate is taken to be at its mean."""
    mean, step, gain = 0.0, 0.0, 0.0
    for row in range(len(values)):
        if abs(steps[row] - step) > 1e-9 * step:
            step, gain = steps[row], -np.expm1(-steps[row] / time)
        mean += gain * (values[row] - mean)
        values[row] = mean
