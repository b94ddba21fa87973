"""From values to the scale on which they are Gaussian, and from a Gaussian back to values.

The model is a Gaussian that is transformed back and then cut off at the bounds, so a value can
lie exactly on one. All arrays broadcast against each other.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr

from xinterp.basics.arrays import Floats, Mask
from xinterp.holdout.widening import BAND
from xinterp.labelled.scales.scale import Scale

#: A Gaussian has no mass to speak of beyond this many standard deviations.
_REACH = 7.5
#: Beyond this the logistic function is 0 or 1 to eight digits.
_SATURATED = 18.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(56)


@dataclass(frozen=True)
class Transform:
    """The identity between two bounds. Subclasses add a log, a square root or a logit."""

    domain: tuple[float, float]
    low: Floats
    high: Floats
    offset: Floats

    @staticmethod
    def of(scale: Scale, low: Floats, high: Floats, offset: Floats) -> "Transform":
        kind = {None: Transform, "log": _Log, "sqrt": _Sqrt, "logit": _Logit}[scale.transform]
        return kind(scale.domain, low, high, offset)

    @property
    def is_linear(self) -> bool:
        return type(self) is Transform

    @np.errstate(all="ignore")
    def forward(self, values: Floats) -> Floats:
        return self._forward(np.clip(values, self.low, self.high))

    @np.errstate(all="ignore")
    def back(self, fitted: Floats) -> Floats:
        inside = np.clip(self._back(fitted), self.low, self.high)
        if self.is_linear:
            return inside
        low, high = self.ends
        return np.where(fitted <= low, self.low, np.where(fitted >= high, self.high, inside))

    def band(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        reach = BAND * np.sqrt(variance)
        return self.back(mean - reach), self.back(mean + reach)

    @np.errstate(all="ignore")
    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of the values. With no variance known, the mean is the median."""
        arrays = np.broadcast_arrays(mean, variance, self.low, self.high, self.offset)
        mean, variance = (array.astype(float) for array in arrays[:2])
        moved = self._moves(mean, variance)
        if moved.any():
            part = type(self)(self.domain, *(array[moved] for array in arrays[2:]))
            mean[moved], variance[moved] = part._moments(mean[moved], variance[moved])
        return mean, variance

    def _moves(self, mean: Floats, variance: Floats) -> Mask:
        """Where the values' moments differ from the Gaussian's."""
        if not self.is_linear:
            return ~np.isnan(mean)
        room = np.minimum(mean - self.low, self.high - mean)
        return np.asarray((room < 0) | (room * room < _REACH**2 * variance))

    def _moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        centre, deviation = self.back(mean), np.sqrt(variance)
        below, above = ((end - mean) / deviation for end in self.ends)
        first, second = self._inside(mean, deviation, below, above, centre)
        for bound, mass in (self.low, ndtr(below)), (self.high, ndtr(-above)):
            distance = np.where(mass > 0, bound - centre, 0)
            first, second = first + mass * distance, second + mass * distance**2
        spread = np.where(np.isfinite(second), np.maximum(second - first**2, 0), np.inf)
        uncertain = (variance > 0) & np.isfinite(mean)
        return (
            np.where(uncertain, np.clip(centre + first, self.low, self.high), centre),
            np.where(uncertain, spread, variance),
        )

    @np.errstate(all="ignore")
    def slopes(self, fitted: Floats) -> tuple[Floats, Floats]:
        """The first two derivatives of `back`."""
        low, high = self.ends
        inside = (fitted >= low) & (fitted <= high)
        first, second = self._slopes(fitted)
        return first * inside, second * inside

    @property
    def ends(self) -> tuple[Floats, Floats]:
        """The bounds on the fitted scale."""
        return self._forward(self.low), self._forward(self.high)

    def _forward(self, values: Floats) -> Floats:
        return values

    def _back(self, fitted: Floats) -> Floats:
        return fitted

    def _slopes(self, fitted: Floats) -> tuple[Floats, Floats]:
        return np.ones_like(fitted), np.zeros_like(fitted)

    def _inside(
        self, mean: Floats, deviation: Floats, below: Floats, above: Floats, centre: Floats
    ) -> tuple[Floats, Floats]:
        """The first two moments about `centre` of the part between two standard scores."""
        (mass, first, second), shift = _partial_moments(below, above, 2), mean - centre
        first, second = deviation * first, deviation**2 * second
        return first + shift * mass, second + shift * (2 * first + shift * mass)


class _Log(Transform):
    def _forward(self, values: Floats) -> Floats:
        return np.log(values + self.offset)

    def _back(self, fitted: Floats) -> Floats:
        return np.exp(fitted) - self.offset

    def _slopes(self, fitted: Floats) -> tuple[Floats, Floats]:
        return np.exp(fitted), np.exp(fitted)

    def _inside(
        self, mean: Floats, deviation: Floats, below: Floats, above: Floats, centre: Floats
    ) -> tuple[Floats, Floats]:
        def power(k: int) -> Floats:
            mass = ndtr(above - k * deviation) - ndtr(below - k * deviation)
            return np.asarray(np.exp(k * mean + (k * deviation) ** 2 / 2 + np.log(mass)))

        mass, first, about = power(0), power(1), centre + self.offset
        return first - about * mass, power(2) - about * (2 * first - about * mass)


class _Sqrt(Transform):
    def _forward(self, values: Floats) -> Floats:
        return np.sqrt(values)

    def _back(self, fitted: Floats) -> Floats:
        return fitted * fitted

    def _slopes(self, fitted: Floats) -> tuple[Floats, Floats]:
        return 2 * fitted, np.full_like(fitted, 2)

    def _inside(
        self, mean: Floats, deviation: Floats, below: Floats, above: Floats, centre: Floats
    ) -> tuple[Floats, Floats]:
        """At the score x, the value less `centre` is a + b x + c x²."""
        m0, m1, m2, m3, m4 = _partial_moments(below, above, 4)
        a, b, c = mean * mean - centre, 2 * mean * deviation, deviation * deviation
        first = a * m0 + b * m1 + c * m2
        return first, a * (first + b * m1 + c * m2) + b * b * m2 + c * (2 * b * m3 + c * m4)


class _Logit(Transform):
    @property
    def ends(self) -> tuple[Floats, Floats]:
        low, high = super().ends
        return np.maximum(low, -_SATURATED), np.minimum(high, _SATURATED)

    @property
    def _width(self) -> Floats:
        return self.domain[1] - self.domain[0] + 2 * self.offset

    def _forward(self, values: Floats) -> Floats:
        low, high = self.domain
        return np.asarray(np.log((values - low + self.offset) / (high - values + self.offset)))

    def _back(self, fitted: Floats) -> Floats:
        return np.asarray(self.domain[0] - self.offset + self._width * expit(fitted))

    def _slopes(self, fitted: Floats) -> tuple[Floats, Floats]:
        share = expit(fitted)
        first = self._width * share * (1 - share)
        return first, first * (1 - 2 * share)

    def _inside(
        self, mean: Floats, deviation: Floats, below: Floats, above: Floats, centre: Floats
    ) -> tuple[Floats, Floats]:
        """Integrate by Gauss-Legendre between the bounds, where the integrand is smooth."""
        start, end = np.clip(below, -_REACH, _REACH), np.clip(above, -_REACH, _REACH)
        half, middle = (end - start) / 2, (end + start) / 2
        first, second = np.zeros((2, *np.broadcast_shapes(half.shape, centre.shape)))
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            score = middle + half * node
            distance = self._back(mean + deviation * score) - centre
            term = weight * density(score) * distance
            first += term
            second += term * distance
        return half * first, half * second


def _partial_moments(below: Floats, above: Floats, highest: int) -> list[Floats]:
    """The integrals of x**k times the standard normal density, from `below` to `above`."""
    below, above = np.clip(below, -40, 40), np.clip(above, -40, 40)
    left, right = density(below), density(above)
    moments = [ndtr(above) - ndtr(below), left - right]
    for power in range(1, highest):
        left, right = left * below, right * above
        moments.append(power * moments[-2] + left - right)
    return moments


def density(score: Floats) -> Floats:
    """The standard normal density."""
    return np.asarray(np.exp(-0.5 * score * score) / np.sqrt(2 * np.pi))
