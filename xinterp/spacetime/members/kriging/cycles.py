"""The daily and the annual cycle of many series at once.

Each harmonic's amplitude has a Gaussian prior, whose variance is the power that the series have at
its frequency beyond that at the frequencies beside it. A cycle that does not stand out from the
weather therefore counts for nothing. The weather is taken as a first-order autoregression, or a
slow swing that a gap cuts short would leak into the cycles.
"""

from typing import NamedTuple

import numpy as np

from xinterp.basics.arrays import Array, Floats
from xinterp.spacetime.clock import Clock

_HARMONICS = 3
#: In cycles over the whole record: where the background power is read.
_BESIDE = np.array([-2.0, -1.0, 1.0, 2.0])
#: The calendar's cycles are likelier than their power alone would say, by this factor.
_EXPECTED = 4.0


def fitted_cycles(value: Array, weight: Array, clock: Clock) -> Array | None:
    """The cycles in (series, time) anomalies, which are already times `weight`; or None."""
    times = clock.times - clock.times[0]
    periods = [
        period for period in (clock.year, clock.timed) if period and times[-1] > 1.5 * period
    ]
    frequencies = (np.arange(1.0, _HARMONICS + 1) / np.array(periods, float)[:, None]).ravel()
    # A series seen at every third step cannot tell the quicker waves from the slower.
    waits = [np.diff(np.flatnonzero(series)) for series in weight[:: len(weight) // 16 + 1]]
    lag = int(np.median(np.concatenate([*waits, [1]])))
    frequencies = frequencies[frequencies * lag * clock.step < 0.4]
    if not len(frequencies):
        return None
    whitened = _Whitened.of(value, weight, lag)
    power = whitened.power(frequencies, times)
    background = whitened.power(frequencies[:, None] + _BESIDE / times[-1], times).mean(axis=1)
    signal = power > 1.5 * background
    if not signal.any():
        return None
    ridge = np.tile(background[signal] / (power - background)[signal], 2) / _EXPECTED + 0.01
    waves = _waves(frequencies[signal], times)
    normal = whitened.normal(waves)
    normal += (normal * ridge + 0.1) * np.eye(len(waves))
    amplitudes = np.linalg.solve(normal, (whitened.weighted @ waves.T)[..., None].astype(float))
    return np.asarray(amplitudes[..., 0].astype(np.float32) @ waves)


class _Whitened(NamedTuple):
    """Generalised least squares for autoregressive errors, after Prais and Winsten."""

    #: The values times the errors' precision matrix.
    weighted: Array
    #: That matrix's diagonal, and its entries between each value and the one `lag` steps before.
    diagonal: Array
    between: Array
    lag: int

    @classmethod
    def of(cls, value: Array, weight: Array, lag: int) -> "_Whitened":
        pairs, now, before = weight[:, lag:] * weight[:, :-lag], value[:, lag:], value[:, :-lag]
        squares = np.vdot(pairs * now, now) + np.vdot(pairs * before, before)
        memory = np.float32(np.clip(2 * np.vdot(now, before) / (squares + 1e-12), 0, 0.95))
        diagonal, between = weight * (1 - memory**2), -memory * pairs
        diagonal[:, lag:] += memory**2 * pairs
        diagonal[:, :-lag] += memory**2 * pairs
        weighted = diagonal * value
        weighted[:, lag:] += between * before
        weighted[:, :-lag] += between * now
        return cls(weighted, diagonal, between, lag)

    def normal(self, waves: Array) -> Floats:
        """The normal matrix of each series, as (series, wave, wave)."""
        size, lag = len(waves), self.lag
        same = self.diagonal @ (waves[:, None] * waves).reshape(size**2, -1).T
        lagged = self.between @ (waves[:, None, lag:] * waves[:, :-lag]).reshape(size**2, -1).T
        same, lagged = same.reshape(-1, size, size), lagged.reshape(-1, size, size)
        return np.asarray(same + lagged + lagged.swapaxes(1, 2), float)

    def power(self, frequencies: Floats, times: Floats) -> Floats:
        """The periodogram of the whitened values. A few hundred series tell it as well as all."""
        rows, waves = (
            slice(None, None, len(self.weighted) // 256 + 1),
            _waves(frequencies.ravel(), times),
        )
        squares = np.mean((self.weighted[rows] @ waves.T).astype(float) ** 2, axis=0)
        sizes = waves**2 @ self.diagonal[rows].mean(axis=0)
        sizes += (
            2 * (waves[:, self.lag :] * waves[:, : -self.lag]) @ self.between[rows].mean(axis=0)
        )
        return np.asarray((squares / (sizes + 1e-6)).reshape(2, *frequencies.shape).sum(axis=0))


def _waves(frequencies: Floats, times: Floats) -> Array:
    phase = 2 * np.pi * np.outer(frequencies, times)
    return np.vstack([np.cos(phase), np.sin(phase)]).astype(np.float32)
