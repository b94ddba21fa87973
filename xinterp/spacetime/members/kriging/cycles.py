"""The daily and the annual cycle of many series at once.

Each harmonic's amplitude has a Gaussian prior, whose variance is the power that the series have at
its frequency beyond that at the frequencies beside it. A cycle that does not stand out from the
weather therefore counts for nothing.
"""

import numpy as np

from xinterp.basics.arrays import Array, Floats
from xinterp.spacetime.clock import Clock

_HARMONICS = 3
_R = 1
#: In cycles over the whole record: where the background power is read.
_BESIDE = np.array([-2.0, -1.0, 1.0, 2.0])


def fitted_cycles(value: Array, weight: Array, clock: Clock) -> Array | None:
    """Of (series, time) values about zero, already times `weight`. None if there are no cycles."""
    times = clock.times - clock.times[0]
    periods = [
        period for period in (clock.year, clock.timed) if period and times[-1] > 1.5 * period
    ]
    frequencies = np.outer(np.reciprocal(periods, dtype=float), range(1, _HARMONICS + 1)).ravel()
    # A series seen at every third step cannot tell the quicker waves from the slower.
    some = weight[:: len(weight) // 16 + 1]
    waits = np.concatenate([np.diff(times[series > 0]) for series in some] + [[clock.step]])
    frequencies = frequencies[frequencies * np.median(waits) < 0.4]
    if not len(frequencies):
        return None
    # A few hundred series tell the spectrum as well as all.
    few = value[:: len(value) // 256 + 1]
    beside = frequencies[:, None] + _BESIDE / times[-1]
    power, background = _power(few, frequencies, times), _power(few, beside, times).mean(axis=1)
    signal = power > 1.5 * background
    if not signal.any():
        return None
    ridge = _R * np.tile(background[signal] / (power - background)[signal], 2) + 0.01
    waves = _waves(frequencies[signal], times)
    products = (waves[:, None] * waves).reshape(-1, len(times))
    normal = (weight @ products.T).reshape(-1, len(waves), len(waves)).astype(float)
    normal += (weight.sum(axis=1)[:, None, None] / 2) * np.diag(ridge) + np.eye(len(waves))
    amplitudes = np.linalg.solve(normal, (value @ waves.T)[..., None].astype(float))[..., 0]
    return np.asarray(amplitudes.astype(np.float32) @ waves)


def _waves(frequencies: Floats, times: Floats) -> Array:
    phase = 2 * np.pi * np.outer(frequencies, times)
    return np.vstack([np.cos(phase), np.sin(phase)]).astype(np.float32)


def _power(value: Array, frequencies: Floats, times: Floats) -> Floats:
    squares = np.mean((value @ _waves(frequencies.ravel(), times).T).astype(float) ** 2, axis=0)
    return np.asarray(squares.reshape(2, *frequencies.shape).sum(axis=0))
